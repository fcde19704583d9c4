"""The condition, in SQL, that a row's chain has one of some domains. It mirrors ``chains.py``.

It follows foreign keys with subqueries, so its size depends on the domains that the policy names,
and not on the rows below them. It is true or false, and never NULL.
"""

from __future__ import annotations

from collections.abc import Callable

import sqlalchemy as sa

from ..core.domain_set import DomainSet
from ..core.names import SYSTEM_WIDE
from ..store.columns import AppColumn, Condition
from ..store.dialects import FewRows
from ..store.sql import Expression, Query, all_of, any_of, is_false, is_true
from ..store.where import is_named
from .lookups import ColumnOf, refers_to, table_of
from .model import Key, Link, Model


class LiesIn:
    """``domains`` is a finite set, or all: with ``SYSTEM_WIDE``, or without it.

    :param fails_wide: Whether to hold for every row if the database gives up on a deep tree, as
        MariaDB does without an error. A deny needs that.
    """

    def __init__(self, domains: DomainSet, *, fails_wide: bool = False) -> None:
        self._domains, self._fails_wide = domains, fails_wide

    def row(self, model: Model, columns: ColumnOf) -> Condition:
        return any_of([self._own(model, columns), self._above(model, columns, self._via)])

    def key(self, key: Key, column: Expression) -> Condition:
        """The row that ``column`` refers to lies in the domains."""
        return self._via(Link(key.ids, key.model.type, key), column)

    def _own(self, model: Model, columns: ColumnOf) -> Condition:
        if model.is_domain:
            return (
                sa.true()
                if self._domains.everywhere
                else self._names(model.type, columns(model.key.ids))
            )
        return sa.true() if not model.links and SYSTEM_WIDE in self._domains else sa.false()

    def _names(self, type_: str, column: Expression) -> Condition:
        if self._domains.everywhere:
            return column.is_not(None)
        return is_named(AppColumn(column, "parent="), type_, self._domains)

    def _above(
        self, model: Model, columns: ColumnOf, via: Callable[[Link, Expression], Condition]
    ) -> Condition:
        """``via`` holds for the first link that is not NULL."""
        if model.is_domain and self._domains.everywhere:
            return sa.false()  # the row is a domain itself, so it matches whatever is above
        ways, earlier = [], list[Condition]()
        for link in model.links:
            column = columns(link.ids)
            ways.append(all_of([*earlier, via(link, column)]))
            earlier.append(column.is_(None))
        return any_of(ways)

    def _via(self, link: Link, column: Expression) -> Condition:
        named, key = self._by_id_alone(link, column), link.target
        if key is None or not link.needs_lookup:
            return named
        if key.is_exact and key.model.is_domain and self._domains.everywhere:
            return named
        parents = self._nested(key) if key.model.is_nested else self._flat(key)
        if parents is None:
            return named
        return any_of([named, sa.and_(column.is_not(None), refers_to(link, column).in_(parents))])

    def _by_id_alone(self, link: Link, column: Expression) -> Condition:
        key = link.target
        if key is None or (key.is_exact and key.model.is_domain):
            return self._names(link.type, column)
        is_top = not link.needs_lookup and SYSTEM_WIDE in self._domains
        return column.is_not(None) if is_top else sa.false()

    def _flat(self, key: Key) -> Query | None:
        """The keys of the parents that lie in the domains, if there can be any."""
        table, columns = table_of(key.model)
        own = sa.false() if key.is_exact else self._own(key.model, columns)
        found = any_of([own, self._above(key.model, columns, self._via)])
        return None if is_false(found) else _keys(key, columns(key.ids), found).select_from(table)

    def _nested(self, key: Key) -> Query | None:
        """The same for a model whose rows lie in each other. UNION ends a cycle."""
        model = key.model

        def via(link: Link, column: Expression) -> Condition:
            return (self._by_id_alone if link.parent is model else self._via)(link, column)

        def keys(table: sa.FromClause, columns: ColumnOf) -> Query:
            labelled = (columns(each.ids).label(name) for name, each in model.keys.items())
            return sa.select(*labelled).select_from(table)

        def children(found: sa.CTE) -> tuple[Query, ColumnOf]:
            def is_child(link: Link, column: Expression) -> Condition:
                if link.target is None or link.parent is not model:
                    return sa.false()
                return refers_to(link, column) == found.c[link.target.ids.key]

            table, columns = table_of(model)
            return keys(table, columns).join(found, self._above(model, columns, is_child)), columns

        table, columns = table_of(model)
        top = any_of([self._own(model, columns), self._above(model, columns, via)])
        if is_false(top):
            return None
        if is_true(top):
            return _keys(key, columns(key.ids), top).select_from(table)
        # The hint is on the start alone. On the result it would bring a nested loop, and so a scan
        # for each parent where a foreign key has no index.
        first = keys(table, columns).where(top, FewRows(columns(model.key.ids))).cte(recursive=True)
        found = first.union(children(first)[0])
        result = _keys(key, found.c[key.ids.key], sa.true())
        if self._fails_wide:
            (step, child), (table, columns) = children(found), table_of(model)
            reached = sa.select(found.c[model.key.ids.key]).correlate(None)
            is_cut = step.where(child(model.key.ids).not_in(reached)).correlate(None).exists()
            counts = sa.or_(columns(model.key.ids).in_(reached), is_cut)
            result = _keys(key, columns(key.ids), counts).select_from(table)
        # A WITH before an UPDATE or a DELETE is an error on MariaDB, so it stays in the subquery.
        return result.add_cte(found, nest_here=True)


def _keys(key: Key, column: Expression, condition: Condition) -> Query:
    # One NULL in the list would make NOT IN hold for no row.
    is_set = sa.true() if key.is_primary else column.is_not(None)
    return sa.select(column).where(all_of([is_set, condition]))
