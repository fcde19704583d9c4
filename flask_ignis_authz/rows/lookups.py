"""Statements that find rows together with the keys of all their parents."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.orm import aliased, undefer

from ..store.dialects import FewRows
from ..store.sql import Expression, Query
from .columns import Attribute
from .model import Key, Link, Model

# MariaDB joins at most 61 tables. Parents beyond these take another statement.
_MAX_JOINS = 16


class StoredKeys(NamedTuple):
    """A row's primary key and its foreign keys to parents, as its table has them."""

    id: Any
    #: The value of each of its model's links.
    parents: Sequence[Any]


class _Part(NamedTuple):
    """Where one table's columns are in a result."""

    keys: dict[Key, int]
    primary: int | None
    parents: slice
    #: For a parent that is read by a subquery, the column that is NULL if it does not exist.
    witness: int | None = None


#: What was found for a value of a key, and ``None`` if no row was.
Found = dict[tuple[Key, Any], StoredKeys | None]
#: Gives an attribute's column in one table of a statement.
ColumnOf = Callable[[Attribute], Expression]
#: Gives a query for an attribute's values in some rows.
_Values = Callable[[Attribute], Query]


def table_of(model: Model) -> tuple[sa.FromClause, ColumnOf]:
    """A new alias of the model's tables.

    It is no ORM entity, so the app's loader criteria cannot hide a parent, and with it a deny.
    """
    mapper, table = model.mapper, sa.inspect(aliased(model.cls, flat=True)).selectable
    if mapper.single and mapper.polymorphic_on is not None:  # other classes share its table
        kinds = (each.polymorphic_identity for each in mapper.self_and_descendants)
        is_its = mapper.polymorphic_on.in_([kind for kind in kinds if kind is not None])
        table = sa.select(mapper.persist_selectable).where(is_its).correlate(None).subquery()
    return table, lambda attribute: table.corresponding_column(attribute.column)


def refers_to(link: Link, column: Expression) -> Expression:
    """A foreign key, to be compared by the collation of the key that it refers to."""
    assert link.target is not None
    own, theirs = (getattr(c.type, "collation", None) for c in (column, link.target.ids.column))
    return column.collate(theirs) if theirs and theirs != own else column


def _looked_at(model: Model) -> list[Key | Link]:
    return [*model.keys.values(), *model.links]


def _is_one_column_enough(model: Model, link: Link, key: Key) -> bool:
    """Whether the parent's only foreign key ends the chain, and shows that the parent exists."""
    if len(key.model.links) != 1 or not key.is_exact or link.ids.kind is not key.ids.kind:
        return False
    [above] = key.model.links
    # A subquery that does not correlate would read another row's parent. That happens to a key
    # which is a subquery itself, and may to a polymorphic model, which can be read from a union.
    is_plain = len(model.mapper.base_mapper.self_and_descendants) == 1 and all(
        isinstance(each.ids.column, sa.Column) for each in (link, key, above)
    )
    return is_plain and not above.needs_lookup and not above.ids.column.nullable


class Lookup:
    """Finds by the parameter ``key``: the ORM ``entity`` if there is one, else only the keys.

    With ``many``, the parameter is a list, and parents that lie in each other are left out.
    """

    def __init__(self, key: Key, entity: Any = None, *, many: bool = False) -> None:
        self._key, self._many = key, many
        self._parameter = sa.bindparam("key", type_=key.ids.bind_type, expanding=many)
        self._parts: list[_Part] = []
        self._columns: list[Any] = [] if entity is None else [entity]
        self._joins: list[tuple[sa.FromClause, Any]] = []

        table, columns = (
            table_of(key.model) if entity is None else (entity, lambda a: getattr(entity, a.key))
        )
        self._add(key.model, columns, self._values(key, self._is_asked), key.model.links)
        statement = sa.select(*self._columns).select_from(table)
        for each in key.model.columns if entity is not None else ():
            if key.model.mapper.column_attrs[each.key].deferred:
                statement = statement.options(undefer(getattr(entity, each.key)))
        for joined, condition in self._joins:
            statement = statement.outerjoin(joined, condition)
        self.statement = statement.where(self._is_asked(columns(key.ids)))

    @staticmethod
    def of(key: Key, entity: Any = None, *, many: bool = False) -> Lookup:
        """The same for each call, since building a statement takes longer than running it."""
        lookup: Lookup | None = key.lookups.get((entity, many))
        return lookup or key.lookups.setdefault((entity, many), Lookup(key, entity, many=many))

    def read(self, rows: Iterable[Sequence[Any]]) -> Iterator[tuple[tuple[Key, Any], StoredKeys]]:
        """The entries of ``Found`` in a result. Those of the row that was asked for come first."""
        for row in rows:
            for keys, primary, parents, witness in self._parts:
                if witness is not None and row[witness] is None:
                    continue
                stored = StoredKeys(None if primary is None else row[primary], row[parents])
                for key, position in keys.items():
                    if (value := row[position]) is not None:
                        yield (key, key.ids.respelt(value)), stored

    def _is_asked(self, column: Expression) -> Expression:
        return column.in_(self._parameter) if self._many else column == self._parameter

    def _add(self, model: Model, columns: ColumnOf, values: _Values, links: list[Link]) -> None:
        keys = {key: at for at, key in enumerate(model.keys.values(), len(self._columns))}
        primary = next((at for key, at in keys.items() if key.is_primary), None)
        end = len(self._columns) + len(keys)
        self._parts.append(_Part(keys, primary, slice(end, end + len(model.links))))
        self._columns += [columns(each.ids).label(None) for each in _looked_at(model)]
        for link in links:
            if link.target is None or not link.needs_lookup or len(self._joins) >= _MAX_JOINS:
                continue
            if _is_one_column_enough(model, link, link.target):
                self._select(link, link.target, columns, end + model.links.index(link))
            elif not link.target.model.is_nested:
                self._join(link, link.target, columns, values)
            elif not self._many:
                self._climb(link, link.target, columns, values)

    def _select(self, link: Link, key: Key, child: ColumnOf, position: int) -> None:
        """Read the parent's foreign key by a subquery, which PostgreSQL plans sooner than a join.

        :param position: Where the result has the link's column, which is the parent's key too.
        """
        table, columns = table_of(key.model)
        above = sa.select(columns(key.model.links[0].ids)).select_from(table)
        above = above.where(columns(key.ids) == child(link.ids)).correlate_except(table)
        above = above.limit(sa.literal_column("1"))  # a view may repeat a row
        at = len(self._columns)
        self._parts.append(_Part({key: position}, position, slice(at, at + 1), at))
        self._columns.append(above.scalar_subquery().label(None))

    def _join(self, link: Link, key: Key, child: ColumnOf, values: _Values) -> None:
        table, columns = table_of(key.model)
        self._joins.append((table, columns(key.ids) == child(link.ids)))
        parents = self._values(key, lambda column: column.in_(values(link.ids)))
        self._add(key.model, columns, parents, key.model.links)

    def _climb(self, link: Link, key: Key, child: ColumnOf, values: _Values) -> None:
        """Join the parent and all that it lies in. UNION ends a cycle."""
        model = key.model
        wanted = {each.ids.key: each.ids for each in _looked_at(model)}

        def rows() -> tuple[Query, ColumnOf]:
            table, columns = table_of(model)
            labelled = [columns(ids).label(name) for name, ids in wanted.items()]
            return sa.select(*labelled).select_from(table), columns

        (first, start), (step, above) = rows(), rows()
        found = first.where(start(key.ids).in_(values(link.ids))).cte(recursive=True)
        ways = [
            above(each.target.ids) == found.c[each.ids.key]
            for each in model.links
            if each.target and each.parent is model
        ]
        lineage = found.union(step.join(found, sa.or_(*ways)))
        # Every row of the lineage is wanted. Without the comparison, which adds none, SQLAlchemy
        # would warn of a cartesian product on MySQL.
        is_parent = lineage.c[key.ids.key] == child(link.ids)
        few = FewRows(lineage.c[model.key.ids.key])
        self._joins.append((lineage, sa.and_(child(link.ids).is_not(None) | is_parent, few)))
        self._add(
            model,
            lambda attribute: lineage.c[attribute.key],
            lambda attribute: sa.select(lineage.c[attribute.key]).where(few).correlate(None),
            [each for each in model.links if each.parent is not model],
        )

    @staticmethod
    def _values(key: Key, is_wanted: Callable[[Expression], Expression]) -> _Values:
        def values(attribute: Attribute) -> Query:
            table, columns = table_of(key.model)
            return (
                sa.select(columns(attribute)).select_from(table).where(is_wanted(columns(key.ids)))
            )

        return values
