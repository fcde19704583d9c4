"""Compare a column of numbers with a bound, as a check would compare the value that the app reads.

The app does not always read what is stored: a float means its shortest ``repr``, and SQLAlchemy
rounds a float that it gives as a ``Decimal``. Reading keeps the order, though. So the column stays
as it is, and the bound is moved to the stored value at which the verdict changes.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import lru_cache, partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine, UserDefinedType

from ..core.conditions import ORDERINGS, number_of
from .dialects import ExactFloat, ExactNumber, finite_ordering, nearest_number, number_literal
from .sql import Expression

NUMBER_TYPES = (sa.Integer, sa.Numeric, sa.Float)

#: A bound between two stored values is rounded down for these operators, and up for lt and ge.
_ROUNDED_DOWN = ("le", "gt")
#: The bits of infinity. Those of the positive floats count up to it, in their order.
_INFINITY_BITS = 0x7FF << 52


def compare(sql: Expression, type_: TypeEngine[Any], name: str, bound: float) -> Expression:
    """The ordering ``name``, for the rows in which ``sql`` is a number."""
    number = number_of(bound)
    assert number is not None
    value: Expression
    if isinstance(type_, sa.Float) or type_.python_type is float:
        name, limit = finite_ordering(name, _float_limit(name, number, _scale(type_)))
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
        if self.scale is None:
            return nearest_number(dialect, rounding, None)
        return nearest_number(dialect, rounding, partial(_float_limit, self.name, scale=self.scale))

    def literal_processor(self, dialect: sa.Dialect) -> Callable[[Any], str]:
        convert = self.bind_processor(dialect)
        return lambda bound: number_literal(convert(bound))
