"""Compare the app's own columns as Python would compare the values that it reads from them.

Every condition made here is true or false, and never NULL, so it can safely be negated.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.types import TypeDecorator, TypeEngine, UserDefinedType

from ..core.conditions import ORDERINGS, fact_meets, tests_of, value_type
from ..core.errors import ConfigurationError
from ..core.names import id_text
from .dialects import (
    ExactFloat,
    ExactText,
    as_uuid,
    can_bind,
    is_mistyped,
    is_no_number,
    is_read_as_int,
    is_uuid_somewhere,
    uuid_literals,
)
from .ids import INTEGER, id_type, id_value
from .numbers import NUMBER_TYPES, compare
from .sql import Expression

Condition = sa.ColumnElement[bool]

#: A longer list is written into the SQL, where no driver's limit on parameters applies.
_MAX_BOUND = 10
_UUID = re.compile(r"[0-9a-f]{32}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_KNOWN_TYPES = (
    *(sa.String, sa.Integer, sa.Uuid, sa.Boolean, sa.Numeric, sa.Float),
    *(sa.Date, sa.DateTime, sa.Time, sa.LargeBinary),
)
_CONVERSIONS = (
    *("process_bind_param", "process_literal_param", "process_result_value"),
    *("bind_processor", "result_processor", "bind_expression", "column_expression"),
)


def is_column(value: object) -> bool:
    return isinstance(value, sa.ColumnElement) or hasattr(value, "__clause_element__")


class AppColumn:
    """A column or other SQL expression in the app's query."""

    def __init__(self, column: Any, argument: str) -> None:
        sql = column.__clause_element__() if hasattr(column, "__clause_element__") else column
        if not isinstance(sql, sa.ColumnElement):
            raise ConfigurationError(
                f"{argument} takes a column, such as Order.merchant_id; got {column!r:.80}."
            )
        type_ = sql.type
        while isinstance(type_, TypeDecorator) and not _converts(type_):
            type_ = type_.impl_instance
        #: The app's own type, if it spells UUIDs. Values are then bound through it.
        self._spelling: TypeEngine[Any] | None = None
        if isinstance(type_, TypeDecorator) and (uuid := as_uuid(type_)):
            self._spelling, type_ = type_, uuid
        elif is_uuid_somewhere(sql.type):
            self._spelling = sql.type
        if not isinstance(type_, _KNOWN_TYPES):
            raise ConfigurationError(
                f"{argument} cannot tell what values {sql} has, as its type is {type_!r}. Say how "
                "they are stored: type_coerce(column, String), or Integer, Uuid or Boolean."
            )
        self.sql: Expression = sql
        self.type: TypeEngine[Any] = type_
        #: The type of the values that the app reads, as a check's conditions see it.
        self.holds: type = type_.python_type
        if issubclass(self.holds, (str, int)) and self.holds is not bool:  # an enum may be either
            self.holds = str if issubclass(self.holds, str) else int

    @cached_property
    def _typed(self) -> Expression:
        return sa.type_coerce(self.sql, self.type)

    @property
    def kind(self) -> type | None:
        """Whether it holds ids that are integers, text or UUIDs."""
        return id_type(self._typed)

    def is_stored_like(self, other: AppColumn) -> bool:
        """Whether SQL can compare the two columns' ids."""
        return self.kind is other.kind and repr(self._spelling) == repr(other._spelling)

    def value_of(self, text: str) -> Any:
        """The value that is spelt so, or ``None`` if the column cannot hold one."""
        if self._spelling is not None and not _UUID.fullmatch(text):
            return None
        value = id_value(self._typed, text)
        return value if value is None or self.holds is UUID else str(value)

    def has_id(self, ids: Iterable[str]) -> Condition:
        """The value, spelt as it is in a name, is one of ``ids``. So ``01`` is no integer."""
        if isinstance(self.type, sa.Enum):
            ids = set(ids)
            return self._among([member for member in self._members() if id_text(member) in ids])
        if self.holds is int:
            return self._among([int(id_) for id_ in ids if INTEGER.fullmatch(id_)])
        return self._among(self._from_text(ids))

    def meets(self, conditions: Sequence[Any], *, deny: bool) -> Condition:
        """The value meets one of ``conditions``, as ``fact_meets`` would say."""
        found = self._meets(conditions, deny)
        if (is_whole := is_read_as_int(self.sql, self.type)) is not None:
            whole = AppColumn(sa.type_coerce(self.sql, sa.BigInteger()), "A condition")
            return sa.or_(is_whole & whole._meets(conditions, deny), ~is_whole & found)
        return found

    def _meets(self, conditions: Sequence[Any], deny: bool) -> Condition:
        def is_met_by(fact: object) -> bool:
            return any(fact_meets(condition, fact, deny=deny) for condition in conditions)

        if isinstance(self.type, (sa.Enum, sa.Boolean)):  # so few values that each can be asked
            values = [True, False] if self.holds is bool else self._members()
            found = [self._among([value for value in values if is_met_by(value)])]
        else:
            found = [self._passes("in", [c for c in conditions if not isinstance(c, dict)], deny)]
            for comparison in (c for c in conditions if isinstance(c, dict)):
                found.append(sa.and_(*(self._passes(*test, deny) for test in tests_of(comparison))))
        return sa.or_(*found, self.sql.is_(None) if is_met_by(None) else sa.false())

    def _passes(self, name: str, operand: Any, deny: bool) -> Condition:
        """The value is not NULL and passes one test or, for a deny, leaves it in doubt."""
        sql, type_, has_value = self.sql, self.type, self.sql.is_not(None)
        if name in ORDERINGS:
            if not isinstance(type_, NUMBER_TYPES):
                return has_value if deny else sa.false()
            passes, doubt = compare(sql, type_, name, operand), is_no_number(sql)
            return sa.and_(has_value, sa.or_(passes, doubt) if deny else sa.and_(passes, ~doubt))

        values = [value for value in (operand if name == "in" else [operand]) if value is not None]
        if not values:
            return has_value if name == "ne" else sa.false()
        comparable = [value for value in values if value_type(value) is self.holds]
        if not comparable or (deny and len(comparable) < len(values)):
            return has_value if deny else sa.false()
        passes = self._among(self._from_text(comparable) if self.holds is str else comparable)
        if name == "ne":
            passes = sa.and_(has_value, ~passes)
        if self.holds is str or not (deny or name == "ne"):
            return passes
        doubt = is_mistyped(sql, type_)
        return sa.or_(passes, doubt) if deny else sa.and_(passes, ~doubt)

    def _members(self) -> Iterable[Any]:
        return getattr(self.type, "enum_class", None) or getattr(self.type, "enums", ())

    def _from_text(self, texts: Iterable[str]) -> list[Any]:
        return [value for text in texts if (value := self.value_of(text)) is not None]

    def _among(self, values: list[Any]) -> Condition:
        sql, type_ = self.sql, self._spelling or self.type
        if self.holds is int and not isinstance(type_, sa.Enum):
            # PostgreSQL's drivers cast a parameter to its type, and fail if it is too large.
            values, type_ = [v for v in values if -(2**63) <= v < 2**64], sa.BigInteger()
        if not values:
            return sa.false()
        tests: list[Condition] = [sql.is_not(None)]
        if self.holds is bool:  # where a bool is a number, all but 0 are read as True
            tests.append(sa.or_(*(sql != sa.false() if v else sql == sa.false() for v in values)))
        elif self.holds is float:
            tests.append(_is_in(ExactFloat(sql), values, sa.Double()))
        else:
            tests.append(_is_in(sql, values, type_))
        if isinstance(self.type, sa.String) and not isinstance(self.type, sa.Enum):
            # The plain test above can use an index, and this one is exact. It stands under CASE so
            # that planners do not expect it to narrow the rows a second time.
            is_exact = _is_in(ExactText(sql), values, sa.String())
            tests.append(sa.case((is_exact, sa.literal_column("1"))).is_not(None))
        return sa.and_(*tests)


def _converts(type_: TypeDecorator[Any]) -> bool:
    return any(getattr(type(type_), n) is not getattr(TypeDecorator, n) for n in _CONVERSIONS)


def _is_in(sql: Expression, values: list[Any], type_: TypeEngine[Any]) -> Condition:
    bound, written = values, []
    if len(values) > _MAX_BOUND or (isinstance(type_, sa.Integer) and not can_bind(max(values))):
        bound = [value for value in values if _must_be_bound(value)]
        written = [value for value in values if not _must_be_bound(value)]
    tests = []
    if len(bound) == 1:  # SQLAlchemy rewrites a statement with a list each time that it runs
        tests.append(sql == sa.bindparam(None, bound[0], type_))
    elif bound:
        tests.append(sql.in_(sa.bindparam(None, bound, type_, expanding=True)))
    if written:
        listed = sa.bindparam(None, _Listed(written), _ListOf(type_), literal_execute=True)
        tests.append(sql.bool_op("IN", precedence=5)(listed))
    return sa.or_(*tests)


def _must_be_bound(value: object) -> bool:
    """SQLAlchemy reserves ``__[``, and a session can change what a backslash means."""
    return isinstance(value, str) and ("__[" in value or "\\" in value)


class _Listed:
    """Values, and their text for each dialect: a remembered condition is spelt out only once."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        self.texts: dict[sa.Dialect, str] = {}


class _ListOf(UserDefinedType[_Listed]):
    """Quotes each value as SQLAlchemy does for ``item_type``."""

    cache_ok = True

    def __init__(self, item_type: TypeEngine[Any]) -> None:
        self.item_type = item_type

    def literal_processor(self, dialect: sa.Dialect) -> Callable[[Any], str]:
        type_ = self.item_type
        quote = (
            uuid_literals(type_, dialect)
            if isinstance(type_, TypeDecorator)
            else type_.dialect_impl(dialect).literal_processor(dialect)
        )
        assert quote is not None

        def spell(listed: _Listed) -> str:
            if dialect not in listed.texts:
                listed.texts[dialect] = f"({', '.join(map(quote, listed.values))})"
            return listed.texts[dialect]

        return spell
