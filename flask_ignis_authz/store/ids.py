"""Ids, which are text in a name and may be integers, text or UUIDs in a column."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from ..core.names import is_storable
from .dialects import ParsedId, as_text
from .sql import Expression, constant

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,19}")
UUID_TEXT = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def id_type(column: Expression) -> type | None:
    for sql_type, python_type in ((sa.String, str), (sa.Integer, int), (sa.Uuid, UUID)):
        if isinstance(column.type, sql_type):
            return python_type
    return None


def id_value(column: Expression, text: str) -> str | int | UUID | None:
    """``text`` as a value of ``column``, or ``None`` if no value of it is spelt so.

    Names are exact, so ``07`` is not the integer 7, though every database would say it is.
    """
    type_ = column.type
    if isinstance(type_, sa.Integer):
        return int(text) if INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63 else None
    if isinstance(type_, sa.Uuid):
        return UUID(text) if UUID_TEXT.fullmatch(text) else None
    if isinstance(type_, sa.Enum):
        return text if text in type_.enums else None
    return (
        text if is_storable(text) and _fits_charset(getattr(type_, "charset", None), text) else None
    )


def is_in(column: Expression, texts: Iterable[str]) -> Expression:
    return column.in_([value for text in texts if (value := id_value(column, text)) is not None])


def _fits_charset(charset: str | None, text: str) -> bool:
    """Whether a MySQL character set has ``text``. If not, comparing with it is an error."""
    if charset is None or text.isascii():
        return True
    if charset in ("utf8", "utf8mb3", "ucs2"):
        return max(text) <= "\uffff"
    try:
        text.encode("cp1252" if charset == "latin1" else charset)
    except UnicodeEncodeError:
        return False
    except LookupError:
        pass  # utf8mb4, which has everything, or one that Python does not know
    return True


def same_id(indexed: Expression, value: Expression) -> Expression:
    """Compare two id columns whose types may differ, so that the first one's index can be used."""
    text = as_text(value)
    if as_text(indexed) is indexed:
        return indexed == text
    if id_type(indexed) is id_type(value) is not str:
        return indexed == value
    # The second comparison is there because SQLite and MySQL would take "7 dwarfs" for 7.
    return sa.and_(indexed == ParsedId(_parsed(text, indexed.type), text), as_text(indexed) == text)


def _parsed(text: Expression, type_: sa.types.TypeEngine[Any]) -> Expression:
    """``text`` as a value of ``type_``, or NULL where PostgreSQL's cast would raise."""
    value: Expression = sa.cast(text, type_)
    if isinstance(type_, sa.Enum):
        return sa.case((text.in_(type_.enums), value))
    pattern = UUID_TEXT
    if isinstance(type_, sa.Integer):
        fits = sa.func.abs(sa.cast(text, sa.Numeric)) <= sa.literal_column(str(2**63 - 1))
        pattern, value = INTEGER, sa.case((fits, value))
    return sa.case((text.regexp_match(constant(f"^({pattern.pattern})$")), value))
