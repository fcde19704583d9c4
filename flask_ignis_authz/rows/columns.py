"""A declared model's attributes: their values on a row, as a flush would store them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from decimal import ROUND_HALF_UP, Context, Decimal
from enum import Enum
from functools import lru_cache
from typing import Any, Final, cast
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.orm import MANYTOONE, ONETOMANY, InstanceState, Mapper
from sqlalchemy.orm.attributes import instance_state
from sqlalchemy.orm.exc import DetachedInstanceError

from ..core.conditions import MISSING, number_of
from ..core.errors import ConfigurationError
from ..core.names import id_text
from ..store.columns import AppColumn, is_column
from ..store.mappers import key_attributes

#: Stands for a relationship that has no unflushed change.
UNCHANGED: Final[Any] = object()

_INTEGER = re.compile(r" *[+-]?0*[0-9]{1,19} *")
_LONGEST_INTEGER = 255


class Unreadable(Exception):
    """The object cannot give a value, though its table may."""


class Attribute:
    """A column attribute, together with the relationships that write it at a flush."""

    #: A type whose values are stored as they are.
    _usual: type | None = None

    def __init__(self, mapper: Mapper[Any], key: str) -> None:
        self.key = key
        self.column: Any = mapper.column_attrs[key].columns[0]
        #: Each such relationship, and the attribute of its target that is copied.
        self.relationships = dict(_relationships_on(mapper, mapper.column_attrs[key].columns))
        #: Other models' collections that write it and have no backref: class, name, attribute.
        self.collections = list(_collections_on(mapper, mapper.column_attrs[key].columns))
        self._as_stored = _conversion(self.column.type)

    def assigned(self, state: InstanceState[Any]) -> tuple[Any, str]:
        """What a relationship was set to since the last flush, and the attribute to copy."""
        for key, remote in self.relationships.items() if state.modified else ():
            if (history := state.attrs[key].history).has_changes():
                return next(iter(history.added), None), remote
        return self._collected(state) if self.collections else (UNCHANGED, "")

    def _collected(self, state: InstanceState[Any]) -> tuple[Any, str]:
        session, row, found = state.session, state.object, UNCHANGED
        for holder in (*session.dirty, *session.new) if session else ():
            for cls, key, remote in self.collections:
                if isinstance(holder, cls):
                    history = instance_state(holder).attrs[key].history
                    if any(each is row for each in history.added):
                        return holder, remote
                    if any(each is row for each in history.deleted):
                        found = None
        return found, ""

    def value(self, state: InstanceState[Any]) -> Any:
        """What the column will hold after a flush, or ``MISSING`` if only the flush can tell."""
        value = state.dict.get(self.key, MISSING)
        if value is MISSING or state.modified or state.key is None or self.collections:
            value = self._given(state)
        if value is None or value is MISSING or type(value) is self._usual:
            return value
        if state.modified and is_column(value):
            return MISSING
        return self._as_stored(value) if self._as_stored else value

    def _given(self, state: InstanceState[Any]) -> Any:
        if state.modified or self.collections:
            target, remote = self.assigned(state)
            if target is None:
                return None
            if target is not UNCHANGED:
                value = without_flush(sa.inspect(target), remote)
                return MISSING if value is None else value
        value = state.dict.get(self.key, MISSING)
        if state.key is not None:
            return without_flush(state, self.key) if value is MISSING else value
        # An INSERT gives the default to an attribute that is None, too.
        return self._default() if value is MISSING or value is None else value

    def _default(self) -> Any:
        if not isinstance(self.column, sa.Column) or self.column.server_default is not None:
            return MISSING
        default: Any = self.column.default
        return None if default is None else default.arg if default.is_scalar else MISSING


class IdColumn(Attribute):
    """An attribute that holds integer, text or UUID ids."""

    def __init__(self, mapper: Mapper[Any], key: str) -> None:
        super().__init__(mapper, key)
        name = f"{mapper.class_.__name__}.{key}"
        wrong_type = ConfigurationError(
            f"{name} must hold ids: Integer, String, Uuid, or a TypeDecorator that only spells a "
            f"UUID. Its type is {self.column.type!r}."
        )
        try:
            self.stored = column = AppColumn(self.column, name)
        except ConfigurationError:
            raise wrong_type from None
        self._holds, self.kind = column.holds, column.kind
        if self.kind is None or isinstance(column.type, sa.Enum):
            raise wrong_type
        self._as_stored, self._usual = self.respelt, self.kind
        # PostgreSQL's drivers cast a parameter to its type, and fail if it is too large.
        self.bind_type = sa.BigInteger() if self.kind is int else self.column.type

    def respelt(self, value: Any) -> Any:
        """An id as it will be read back. Until then, an object keeps what the app gave it."""
        if type(value) is self.kind:
            return value
        parsed = self.parse(value)
        return value if parsed is None else parsed

    def parse(self, value: object) -> Any:
        """``value`` as the column would hold it, or ``None`` if it cannot. ``"01"`` is 1."""
        if self.kind is int:
            if type(value) is not int:
                text = id_text(value) or ""
                if len(text) > _LONGEST_INTEGER or not _INTEGER.fullmatch(text):
                    return None
                value = int(text)
            return value if -(2**63) <= value < 2**63 else None
        if not isinstance(value, (str, int, UUID)):
            return None
        if self.kind is str:
            text = str.__str__(value) if isinstance(value, str) else str(value)
            return self.stored.value_of(text)
        try:
            parsed = value if isinstance(value, UUID) else UUID(str(value))
        except ValueError:
            return None
        return parsed if self._holds is UUID else str(parsed)


def respelt_key(mapper: Mapper[Any], id_: Any) -> Any:
    """A primary key of one column, as it will be read back: a UUID with its dashes."""
    if isinstance(id_, str):
        with suppress(ConfigurationError):
            return _id_column(mapper, key_attributes(mapper)[0]).respelt(id_)
    return id_


_id_column = lru_cache(maxsize=256)(IdColumn)


def without_flush(state: InstanceState[Any], key: str) -> Any:
    """An attribute's value. Loading an expired one would otherwise flush the session."""
    session = state.session
    with session.no_autoflush if session else nullcontext():
        try:
            return getattr(state.object, key)
        except (DetachedInstanceError, sa.exc.InvalidRequestError) as error:
            raise Unreadable from error  # it is detached or gone, or has raiseload


def _conversion(type_: Any) -> Callable[[Any], Any] | None:
    """What storing a value does to it, where a condition could tell."""
    if isinstance(type_, sa.Enum) and type_.enum_class:
        dialect, enum = DefaultDialect(), cast("Any", type_)
        write, read = enum.bind_processor(dialect), enum.result_processor(dialect, None)

        def member(value: Any) -> Any:
            try:
                return value if isinstance(value, Enum) else read(write(value))
            except (LookupError, TypeError):
                return MISSING

        return member
    if isinstance(type_, sa.Numeric) and type_.asdecimal and type_.scale is not None:
        step, context = Decimal(1).scaleb(-type_.scale), Context(prec=1000, rounding=ROUND_HALF_UP)

        def rounded(value: Any) -> Any:
            with suppress(ArithmeticError):
                if (number := number_of(value)) is not None:
                    return number.quantize(step, context=context)
            return value

        return rounded
    return None


def _collections_on(mapper: Mapper[Any], columns: list[Any]) -> Iterator[tuple[type, str, str]]:
    for holder in mapper.registry.mappers:
        for each in holder.relationships:
            is_one_way = each.parent is holder and not (each.viewonly or each.back_populates)
            if each.direction is ONETOMANY and is_one_way:
                for remote, local in each.synchronize_pairs:
                    if any(local is column for column in columns):
                        yield holder.class_, each.key, holder.get_property_by_column(remote).key


def _relationships_on(mapper: Mapper[Any], columns: list[Any]) -> Iterator[tuple[str, str]]:
    for relationship in mapper.relationships:
        if relationship.direction is MANYTOONE and not relationship.viewonly:
            for remote, local in relationship.synchronize_pairs:
                if any(local is column for column in columns):
                    yield relationship.key, relationship.mapper.get_property_by_column(remote).key
