"""Types that store a UUID as each database can: the GUID recipe, ``UUIDType``, and variants."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.types import TypeDecorator, TypeEngine

_SAMPLE = UUID("0123abcd-4567-4def-89ab-cdef01234567")


def as_uuid(type_: TypeDecorator[Any]) -> sa.Uuid[Any] | None:
    """The ``Uuid`` that gives the same values, if ``type_`` does no more than spell a UUID.

    It is tried on a sample, as on a database that has no type for them.
    """
    if any(
        getattr(type(type_), hook) is not getattr(TypeDecorator, hook)
        for hook in ("bind_expression", "column_expression")
    ):
        return None
    dialect = _dialect("sqlite")
    # Text must come back in another spelling, or a type that only lowers it would pass.
    for given, wanted in ((_SAMPLE, _SAMPLE), (_SAMPLE.hex.upper(), str(_SAMPLE))):
        with suppress(Exception):  # the app's own code may raise anything for a value of this kind
            stored = _writer(type_, dialect)(given)
            read = type_.dialect_impl(dialect).result_processor(dialect, None)
            is_spelling = len(stored) == 16 if type(stored) is bytes else UUID(stored) == _SAMPLE
            if is_spelling and (read(stored) if read else stored) == wanted:
                return sa.Uuid() if wanted is _SAMPLE else sa.Uuid(as_uuid=False)
    return None


def uuid_literals(type_: TypeDecorator[Any], dialect: sa.Dialect) -> Callable[[Any], str]:
    """Spells a value as ``type_`` binds it. Its own literals fail for bytes, or are left raw."""
    write = _writer(type_, dialect)

    def literal(value: Any) -> str:
        stored = write(value)
        stored = getattr(stored, "obj", getattr(stored, "adapted", stored))  # a driver's Binary
        if isinstance(stored, (bytes, bytearray)):
            is_bytea = dialect.name == "postgresql"
            return f"decode('{stored.hex()}', 'hex')" if is_bytea else f"X'{stored.hex()}'"
        UUID(str(stored))  # raises for text that would need escaping
        return f"'{stored}'"

    return literal


def is_uuid_somewhere(type_: TypeEngine[Any]) -> bool:
    """Whether text is a UUID on PostgreSQL, which fails to compare that with other text."""
    if not isinstance(getattr(type_, "impl_instance", type_), sa.String):
        return False
    there = type_.dialect_impl(_dialect("postgresql"))
    return isinstance(there.impl_instance if isinstance(there, TypeDecorator) else there, sa.Uuid)


def _writer(type_: TypeEngine[Any], dialect: sa.Dialect) -> Callable[[Any], Any]:
    return type_.dialect_impl(dialect).bind_processor(dialect) or (lambda value: value)


@cache
def _dialect(name: str) -> sa.Dialect:
    """Types choose by the name. The real dialect would take long to import."""
    dialect = DefaultDialect()
    dialect.name = name
    return dialect
