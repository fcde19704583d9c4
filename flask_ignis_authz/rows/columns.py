"""A declared model's attributes: their values on a row, and the same values in SQL."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, Final
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import MANYTOONE, InstanceState, Mapper
from sqlalchemy.sql import operators

from ..core.conditions import MISSING
from ..core.errors import ConfigurationError
from ..core.names import id_text
from ..store.columns import AppColumn
from ..store.ids import id_type, id_value
from ..store.sql import Expression

#: Stands for a relationship that has no unflushed change.
UNCHANGED: Final[Any] = object()

_INTEGER = re.compile(r" *[+-]?0*[0-9]{1,19} *")
_LONGEST_INTEGER = 255


class Attribute:
    """A column attribute, together with the relationships that write it at a flush."""

    def __init__(self, mapper: Mapper[Any], key: str) -> None:
        self.key = key
        self.column: Any = mapper.column_attrs[key].columns[0]
        #: Each such relationship, and the attribute of its target that is copied.
        self.relationships = dict(_relationships_on(mapper, mapper.column_attrs[key].columns))

    def assigned(self, state: InstanceState[Any]) -> tuple[Any, str]:
        """What a relationship was set to since the last flush, and the attribute to copy."""
        for key, remote in self.relationships.items() if state.modified else ():
            if (history := state.attrs[key].history).has_changes():
                return next(iter(history.added), None), remote
        return UNCHANGED, ""

    def value(self, state: InstanceState[Any]) -> Any:
        """What the column will hold after a flush, or ``MISSING`` if only the flush can tell."""
        if state.modified:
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
        column = AppColumn(self.column, f"authz.model, for {name},")
        self._typed = sa.type_coerce(self.column, column.type)
        self._holds = column.holds
        self.kind = id_type(self._typed)
        if self.kind is None or isinstance(column.type, sa.Enum):
            raise ConfigurationError(
                f"{name} must hold ids: Integer, String or Uuid. Its type is {column.type!r}."
            )
        # PostgreSQL's drivers cast a parameter to its type, and fail if it is too large.
        self.bind_type = sa.BigInteger() if self.kind is int else self.column.type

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
            return id_value(
                self._typed, str.__str__(value) if isinstance(value, str) else str(value)
            )
        try:
            parsed = value if isinstance(value, UUID) else UUID(str(value))
        except ValueError:
            return None
        return parsed if self._holds is UUID else str(parsed)


class Hybrid:
    """A hybrid property that is a fact."""

    def __init__(self, key: str) -> None:
        self.key = key

    def value(self, state: InstanceState[Any]) -> Any:
        try:
            return without_flush(state, self.key)
        except (TypeError, AttributeError):
            if state.key is not None:
                raise
            return MISSING  # it reads something that an unsaved row does not have yet


def without_flush(state: InstanceState[Any], key: str) -> Any:
    """An attribute's value. Loading an expired one would otherwise flush the session."""
    session = state.session
    with session.no_autoflush if session else nullcontext():
        return getattr(state.object, key)


def fact_sql(entity: Any, fact: Attribute | Hybrid) -> Expression:
    """A fact of a class or an alias, in SQL."""
    sql = getattr(entity, fact.key)
    sql = sql.__clause_element__() if hasattr(sql, "__clause_element__") else sql
    return _two_valued(sql) if isinstance(fact, Hybrid) else sql


def _two_valued(sql: Any) -> Expression:
    """In Python ``None == "open"`` is false. In SQL it is NULL, which no deny would match."""
    operator = getattr(sql, "operator", None)
    if isinstance(sql, (sa.Label, sa.Grouping)):
        return _two_valued(sql.element)
    if isinstance(sql, sa.BooleanClauseList):
        join = sa.and_ if operator is operators.and_ else sa.or_
        return join(*map(_two_valued, sql.clauses))
    if isinstance(sql, sa.UnaryExpression) and operator is operators.inv:
        return sa.not_(_two_valued(sql.element))
    if isinstance(sql, sa.BinaryExpression):
        if operator is operators.eq:
            return sql.left.is_not_distinct_from(sql.right)
        if operator is operators.ne:
            return sql.left.is_distinct_from(sql.right)
        if operator in (operators.in_op, operators.not_in_op):
            if_null = sa.true() if operator is operators.not_in_op else sa.false()
            return sa.func.coalesce(sql, if_null, type_=sa.Boolean)
    expression: Expression = sql
    return expression


def _relationships_on(mapper: Mapper[Any], columns: list[Any]) -> Iterator[tuple[str, str]]:
    for relationship in mapper.relationships:
        if relationship.direction is MANYTOONE and not relationship.viewonly:
            for remote, local in relationship.synchronize_pairs:
                if any(local is column for column in columns):
                    yield relationship.key, relationship.mapper.get_property_by_column(remote).key
