"""Hybrid properties as facts, and any fact in SQL."""

from __future__ import annotations

from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import MANYTOONE, InstanceState
from sqlalchemy.sql import operators

from ..core.conditions import MISSING
from ..store.sql import Expression
from .columns import Attribute, Unreadable, without_flush

_attribute = lru_cache(maxsize=256)(Attribute)


class Hybrid:
    """A hybrid property that is a fact."""

    def __init__(self, key: str) -> None:
        self.key = key

    def value(self, state: InstanceState[Any]) -> Any:
        is_as_stored = state.key is not None and not state.modified
        try:
            if is_as_stored:
                return without_flush(state, self.key)
            with state.session.no_autoflush if state.session else nullcontext():
                return getattr(_Flushed(state), self.key)
        except (TypeError, AttributeError, Unreadable) as error:
            # Python raises for None > 100, where SQL has an answer.
            if is_as_stored:
                raise Unreadable from error
            return MISSING


class _Flushed:
    """Stands for ``self`` in a hybrid property, with the values that a flush would store."""

    def __init__(self, state: InstanceState[Any]) -> None:
        self.__state = state

    def __getattr__(self, key: str) -> Any:
        state = self.__state
        mapper = state.mapper
        if hybrid := hybrid_of(mapper.class_, key):
            return hybrid.fget(self)
        if key in mapper.column_attrs:
            if (value := _attribute(mapper, key).value(state)) is MISSING:
                raise Unreadable
            return value
        link = mapper.relationships.get(key)
        if link and link.direction is MANYTOONE and not state.attrs[key].history.has_changes():
            keys = (mapper.get_property_by_column(column).key for column in link.local_columns)
            if any(state.attrs[each].history.has_changes() for each in keys):
                raise Unreadable  # it does not follow its foreign key before the flush
        return without_flush(state, key)


def hybrid_of(cls: type, key: str) -> hybrid_property[Any] | None:
    found = next((vars(each)[key] for each in cls.__mro__ if key in vars(each)), None)
    return found if isinstance(found, hybrid_property) else None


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
