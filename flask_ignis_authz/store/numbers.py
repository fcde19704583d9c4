"""Compare a column of numbers with a bound, as a check would compare the value that the app reads.

The app does not always read what is stored: a float means its shortest ``repr``, and SQLAlchemy
rounds a float that it gives as a ``Decimal``. Reading keeps the order, though. So the column stays
as it is, and the bound is moved to the stored value at which the verdict changes.
"""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine, UserDefinedType

from ..core.conditions import ORDERINGS, number_of
from .dialects import ExactFloat, ExactNumber, StoredType, nearest_number
from .sql import Expression

NUMBER_TYPES = (sa.Integer, sa.Numeric, sa.Float)

#: A bound between two stored values is rounded down for these operators, and up for lt and ge.
_ROUNDED_DOWN = ("le", "gt")
#: The bits of infinity. Those of the positive floats count up to it, in their order.
_INFINITY_BITS = 0x7FF << 52


def is_no_number(sql: Expression) -> sa.ColumnElement[bool]:
    """The value is neither NULL nor anything that an ordering can judge."""
    return _is_kind(sql, "text", "blob", "nan")


def is_mistyped(sql: Expression, type_: TypeEngine[Any]) -> sa.ColumnElement[bool]:
    """SQLite holds something other than the ``int`` or ``float`` that ``type_`` promises."""
    return _is_kind(sql, "text", "blob", *(["real"] if isinstance(type_, sa.Integer) else []))


def is_sqlite_integer(sql: Expression) -> sa.ColumnElement[bool]:
    return _is_kind(sql, "integer")


def _is_kind(sql: Expression, *kinds: str) -> sa.ColumnElement[bool]:
    return StoredType(sql).in_([sa.literal_column(f"'{kind}'") for kind in kinds])


def compare(sql: Expression, type_: TypeEngine[Any], name: str, bound: float) -> Expression:
    """The ordering ``name``, for the rows in which ``sql`` is a number."""
    number = number_of(bound)
    assert number is not None
    value: Expression
    if isinstance(type_, sa.Float) or type_.python_type is float:
        limit = _float_limit(name, number, _scale(type_))
        if math.isinf(limit):  # MariaDB has no infinity, so the largest float is used
            name = {"lt": "le", "ge": "gt", "le": "lt", "gt": "ge"}[name]
            limit = math.copysign(sys.float_info.max, limit)
        sql, value = ExactFloat(sql), sa.literal(limit, sa.Double())
    elif isinstance(type_, sa.Integer) and number == int(number) and -(2**63) <= number < 2**63:
        value = sa.literal(int(number), sa.BigInteger())  # so PostgreSQL can use an index
    else:
        value = ExactNumber(sa.literal(number, _Limit(name, _scale(type_))))
    test: Expression = ORDERINGS[name](sql, value)
    return test


def _scale(type_: Any) -> int | None:
    """To how many places SQLAlchemy rounds a float that it reads as this type, if it does."""
    if type_.python_type is not Decimal:
        return None
    scales = (type_.decimal_return_scale, getattr(type_, "scale", None))
    return next((scale for scale in scales if scale is not None), 10)


@lru_cache(maxsize=1024)
def _float_limit(name: str, bound: Decimal, scale: int | None) -> float:
    """The last float that is read as at most ``bound``, or the first that is read as at least."""
    if name not in _ROUNDED_DOWN:
        return 0.0 - _float_limit("le", bound.copy_negate(), scale)

    def nth_float(n: int) -> float:
        return math.copysign(struct.unpack("d", struct.pack("q", abs(n)))[0], n)

    low, high = -_INFINITY_BITS, _INFINITY_BITS
    while high - low > 1:
        value = nth_float(middle := (low + high) // 2)
        read = Decimal(repr(value) if scale is None else f"{value:.{scale}f}")
        low, high = (middle, high) if read <= bound else (low, middle)
    return nth_float(low)


class _Limit(UserDefinedType[Decimal]):
    """The bound of an ordering on integers or decimals, as a number that the database has."""

    cache_ok = True

    def __init__(self, name: str, scale: int | None) -> None:
        self.name = name
        self.scale = scale

    def bind_processor(self, dialect: sa.Dialect) -> Callable[[Any], Any]:
        rounding = ROUND_FLOOR if self.name in _ROUNDED_DOWN else ROUND_CEILING
        return nearest_number(dialect, rounding, self._as_float)

    def literal_processor(self, dialect: sa.Dialect) -> Callable[[Any], str]:
        convert = self.bind_processor(dialect)
        # SQLite has no word for infinity, and reads a number that is too large as that.
        return lambda bound: format(Decimal(str(convert(bound))), "f").replace("Infinity", "9e999")

    def _as_float(self, bound: Decimal) -> float:
        if self.scale is not None:
            return _float_limit(self.name, bound, self.scale)
        # A bound just below -2**63 could round up to that integer, so it is moved further down.
        return math.nextafter(float(bound), -math.inf) if bound < -(2**63) else float(bound)
