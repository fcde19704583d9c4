"""Which numbers each database can hold, bind and spell."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from decimal import Context, Decimal
from typing import Any

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine

from ..sql import Expression
from .expressions import MYSQL, StoredType


def is_no_number(sql: Expression) -> sa.ColumnElement[bool]:
    """The value is text or bytes, which SQLite allows in any column, or PostgreSQL's NaN."""
    return _is_stored_as(sql, "text", "blob", "nan")


def is_mistyped(sql: Expression, type_: TypeEngine[Any]) -> sa.ColumnElement[bool]:
    """SQLite holds something other than the ``int`` or ``float`` that ``type_`` promises."""
    return _is_stored_as(sql, "text", "blob", *(["real"] if isinstance(type_, sa.Integer) else []))


def is_read_as_int(sql: Expression, type_: TypeEngine[Any]) -> sa.ColumnElement[bool] | None:
    """The app reads an ``int`` where ``type_`` promises a ``float``. ``None`` if it never does.

    SQLite keeps a whole NUMERIC as an integer, and SQLAlchemy does not convert it.
    """
    if type_.python_type is float and not isinstance(type_, sa.Float):
        return _is_stored_as(sql, "integer")
    return None


def _is_stored_as(sql: Expression, *types: str) -> sa.ColumnElement[bool]:
    return StoredType(sql).in_([sa.literal_column(f"'{name}'") for name in types])


def can_bind(integer: int) -> bool:
    """SQLite's driver refuses the upper half of the values of MySQL's BIGINT UNSIGNED."""
    return integer < 2**63


def finite_ordering(name: str, limit: float) -> tuple[str, float]:
    """The same test with the largest float in place of infinity, which MariaDB does not have."""
    if not math.isinf(limit):
        return name, limit
    name = {"lt": "le", "ge": "gt", "le": "lt", "gt": "ge"}[name]
    return name, math.copysign(sys.float_info.max, limit)


def number_literal(number: Decimal | float) -> str:
    # SQLite has no word for infinity, but reads a number that is too large as infinity.
    return format(Decimal(str(number)), "f").replace("Infinity", "9e999")


def nearest_number(
    dialect: sa.Dialect, rounding: str, as_float: Callable[[Decimal], float] | None
) -> Callable[[Decimal], Decimal | float]:
    """A function that turns a decimal into a number that the database can compare with.

    :param as_float: For SQLite, which has no decimals, if the nearest float will not do.
    """
    if dialect.name not in MYSQL:
        return (as_float or _sqlite_float) if dialect.name == "sqlite" else Decimal

    def shortened(number: Decimal) -> Decimal:
        # A DECIMAL of MariaDB's has at most 65 digits, and at most 38 of them after the point.
        if number.copy_abs() > (beyond := Decimal("1e65")):
            return beyond.copy_sign(number)
        if number == int(number):
            return Decimal(int(number))
        return number.quantize(Decimal("1e-38"), rounding, Context(prec=65))

    return shortened


def _sqlite_float(number: Decimal) -> float:
    # A number just below SQLite's least integer could round up to it, so it is moved further down.
    return math.nextafter(float(number), -math.inf) if number < -(2**63) else float(number)
