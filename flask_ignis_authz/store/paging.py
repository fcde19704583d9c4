"""Edges a page at a time.

A page begins where the last one ended, in the order of an index. Nothing is counted or skipped
over, so a page costs the same however many edges there are.
"""

from __future__ import annotations

import base64
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from ..core.edges import KINDS, FieldType
from ..core.errors import PolicyError
from ..core.records import Record
from .find import Finder, Stored, columns_filtered
from .layout import Layout, id_value
from .rows import NULL_DOMAINS, SORTS, record_columns, to_record
from .sql import Expression, chunks

#: The field of a ``Record`` that is its ``scope``, for the kinds that have one.
SCOPE_COLUMNS = {
    variant: field.column
    for variant, kind in KINDS.items()
    for field in kind.fields
    if field.name == "domain"
}

# The order of the index that serves each filter, the most selective filter first.
_ORDERS = {
    "subject": ("subject_type", "subject_id", "domain", "id"),
    "domain": ("domain", "subject_type", "subject_id", "id"),
    "target": ("target_id", "subject_id", "id"),
}

# Building one of these costs more than running it, and a page of the admin runs dozens.
_selects: WeakKeyDictionary[Layout, dict[str, sa.Select[Any]]] = WeakKeyDictionary()

#: A place in a listing: the number of a run, and a row's values in that run's order.
_Place = tuple[int, list[str | None]]


@dataclass(frozen=True)
class Listing:
    """Which edges to list."""

    #: As for ``Policy.edges``.
    filters: Mapping[str, str] = field(default_factory=dict)
    #: Only the edges of these domains. ``None`` is every edge, the hierarchies too.
    domains: Collection[str] | None = None
    #: For each word of a search, spellings of which one must be part of one of the edge's names.
    search: Sequence[Collection[str]] = ()


class Page(NamedTuple):
    edges: list[Stored]
    #: Gives the next page, if there is one.
    cursor: str | None


class _Run(NamedTuple):
    """Rows of one variant that are one range of one index."""

    variant: str
    wanted: Mapping[str, Collection[str]]
    conditions: tuple[Expression, ...]
    order: tuple[str, ...]


class Pager:
    def __init__(self, connection: sa.Connection, layout: Layout) -> None:
        self._connection = connection
        self._layout = layout
        self._finder = Finder(connection, layout)

    def page(self, listing: Listing, size: int, cursor: str | None = None) -> Page:
        start = _decode(cursor) if cursor else None
        found = list(islice(self._walk(listing, size + 1, start), size + 1))
        following = _encode(found[size - 1][1]) if len(found) > size else None
        return Page([stored for stored, _ in found[:size]], following)

    def all(self, listing: Listing) -> Iterator[Stored]:
        for run in self._runs(listing):
            found = self.where(run.variant, *run.conditions)
            yield from (stored for stored in found if has_names(stored.record, run.wanted))

    def where(self, variant: str, *conditions: Expression) -> list[Stored]:
        rows = self._connection.execute(self._select(variant).where(*conditions)).all()
        return [
            Stored(row[0], record) for row in rows if (record := to_record(self._layout, row[1:]))
        ]

    def get(self, id_: str) -> Record | None:
        layout, policy = self._layout, self._layout.policy
        if (value := id_value(policy.c.id, id_)) is None:
            return None
        query = sa.select(*record_columns(layout, policy))
        row = self._connection.execute(query.where(policy.c.id == value, *layout.live(policy)))
        return next((to_record(layout, values) for values in row.all()), None)

    def lookups(self, variant: str, column: str, names: Collection[str]) -> Iterator[Expression]:
        """Conditions that between them find ``names``. Each can use an index; an OR could not."""
        c = self._layout.policy.c
        for chunk in chunks(sorted(names)):
            if SORTS[variant, column] is FieldType.RESOURCE:
                permission = self._layout.permission.c
                query = sa.select(permission.id).where(_among(permission.code, chunk))
                if ids := self._connection.scalars(query).all():
                    yield _among(c[f"{column}_id"], list(map(str, ids)))
            elif column == "domain":
                yield _among(c.domain, chunk)
                if NULL_DOMAINS[variant] in chunk:
                    yield c.domain.is_(None)
            elif column == "effect" and "allow" not in chunk:
                yield c.effect.is_not(None) & (c.effect != "allow")
            else:
                yield self._finder.among(variant, column, chunk)

    def _select(self, variant: str) -> sa.Select[Any]:
        selects = _selects.setdefault(self._layout, {})
        if variant not in selects:
            selects[variant] = self._finder.select(variant)
        return selects[variant]

    def _runs(self, listing: Listing) -> Iterator[_Run]:
        for variant, values in columns_filtered(listing.filters):
            wanted = {column: {value} for column, value in values.items()}
            if listing.domains is not None:
                if (column := SCOPE_COLUMNS.get(variant)) is None:
                    continue
                wanted[column] = wanted.get(column, set(listing.domains)) & set(listing.domains)
            lead = next((column for column in _ORDERS if column in wanted), "subject")
            lookups = {column: self.lookups(variant, column, wanted[column]) for column in wanted}
            if lead != "target" and "target" in lookups:
                lookups["target"] = map(_without_index, lookups["target"])
            words = [self._holds_one_of(variant, spellings) for spellings in listing.search]
            # MariaDB would sort the rows for a column that has but one value among them.
            single = {column for column, names in wanted.items() if len(names) == 1}
            order = tuple(name for name in _ORDERS[lead] if name.partition("_")[0] not in single)
            for conditions in product(*lookups.values()):
                yield _Run(variant, wanted, (*conditions, *words), order)

    def _holds_one_of(self, variant: str, spellings: Collection[str]) -> Expression:
        columns = record_columns(self._layout, self._layout.policy, variant)
        named = {field.column for field in KINDS[variant].fields}
        texts = [column for column in columns if column.name in named]
        return sa.or_(*(t.icontains(part, autoescape=True) for t in texts for part in spellings))

    def _walk(
        self, listing: Listing, batch: int, start: _Place | None
    ) -> Iterator[tuple[Stored, _Place]]:
        first, after = start or (0, None)
        for number, run in islice(enumerate(self._runs(listing)), first, None):
            for row in self._rows(run, batch, after if number == first else None):
                record = to_record(self._layout, row[1 : -len(run.order)])
                if record and has_names(record, run.wanted):
                    yield Stored(row[0], record), (number, _key(run, row))

    def _rows(self, run: _Run, batch: int, after: list[str | None] | None) -> Iterator[Any]:
        columns = [self._layout.policy.c[name] for name in run.order]
        query = self._select(run.variant).where(*run.conditions).limit(batch)
        query = query.add_columns(*(column.label(f"key_{column.name}") for column in columns))
        ranges = [(0, [])] if after is None else self._beyond(columns, after)
        while ranges:
            fixed, conditions = ranges.pop()
            ordered = query.where(*conditions).order_by(*columns[fixed:])
            rows = self._connection.execute(ordered).all()
            yield from rows
            if len(rows) == batch:
                ranges = self._beyond(columns, _key(run, rows[-1]))

    def _beyond(
        self, columns: Sequence[sa.Column[Any]], key: Sequence[str | None]
    ) -> list[tuple[int, list[Expression]]]:
        """The rows after ``key`` as ranges of the index, the farthest first.

        Each comes with the number of columns that it fixes. One comparison of tuples would be
        shorter, but MariaDB scans for it, and NULL would make it false.
        """
        if len(key) != len(columns):
            raise _bad_cursor()
        nulls_last = self._layout.dialect == "postgresql"
        ranges = []
        same: list[Expression] = []
        for fixed, (column, text) in enumerate(zip(columns, key, strict=True)):
            later: list[Expression]
            if text is None:
                later = [] if nulls_last else [column.is_not(None)]
                equal: Expression = column.is_(None)
            elif (value := id_value(column, text)) is None:
                raise _bad_cursor()
            else:
                later = [column.is_(None)] if nulls_last and column.nullable else []
                later.append(column > value)
                equal = column == value
            ranges += [(fixed, [*same, condition]) for condition in later]
            same.append(equal)
        return ranges


def has_names(record: Record, wanted: Mapping[str, Collection[str]]) -> bool:
    """The exact comparison, which a database's collation may not have made."""
    return all(getattr(record, column) in names for column, names in wanted.items())


def _among(column: Expression, texts: Sequence[str]) -> Expression:
    return column.in_([value for text in texts if (value := id_value(column, text)) is not None])


def _without_index(condition: Expression) -> Expression:
    """A planner with no statistics would take its index, and read every tenant's rows."""
    return sa.case((condition, 1), else_=0) == 1


def _key(run: _Run, row: Sequence[Any]) -> list[str | None]:
    return [None if value is None else str(value) for value in row[-len(run.order) :]]


def _encode(place: _Place) -> str:
    return base64.urlsafe_b64encode(json.dumps(place).encode()).decode()


def _decode(cursor: str) -> _Place:
    try:
        number, key = json.loads(base64.urlsafe_b64decode(cursor))
        if type(number) is int and 0 <= number < 2**31:
            return number, [None if text is None else str(text) for text in key]
    except (ValueError, TypeError, RecursionError):
        pass
    raise _bad_cursor()


def _bad_cursor() -> PolicyError:
    return PolicyError("That is no page of this list. Start again from the first.", field="after")
