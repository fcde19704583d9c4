"""``Reader``: find stored edges.

SQL narrows the rows down by index. Python then compares the names exactly, because a column's
collation may take two names for one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import islice, product
from typing import Any, NamedTuple

import sqlalchemy as sa

from ..core.decision import is_live
from ..core.edges import (
    KINDS,
    ROLE_FIELDS,
    SUBJECT_KINDS,
    UNTYPED_FIELDS,
    FieldType,
    require_all_kinds,
)
from ..core.errors import ConfigurationError
from ..core.names import is_storable, split_name
from ..core.records import Change, Record, now, to_datetime
from .dialects import as_text
from .domains import NULL_DOMAINS, domain_names, lookups_among
from .ids import id_type, id_value, is_in, same_id
from .layout import Layout, is_variant
from .paging import Listing, Position, decode_cursor, encode_cursor, index_order, rows_after
from .rows import FIELD_TYPES, FIXED_TYPES, PartId, Reading, readings, record_columns, to_record
from .sql import CHUNK, Expression, Query, chunks
from .subsets import CUSTOM, is_subset, wholes_of

# Past this many pairs of names, it is cheaper to query by one column and filter in Python.
_MAX_PROBES = 5000

#: For some fields of a ``Record``, the names of which it must have one.
Wanted = Mapping[str, Collection[str]]

# An assignment that is skipped could lose a deny that its role reaches by another kind of edge.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


class StoredEdge(NamedTuple):
    #: The id of its row or, if the row is not simply this edge, a ``PartId``.
    id: Any
    record: Record


class Page(NamedTuple):
    edges: list[StoredEdge]
    #: Gives the next page, if there is one.
    cursor: str | None


class _Range(NamedTuple):
    """Rows of one variant that lie together in one index."""

    variant: str
    wanted: Wanted
    conditions: tuple[Expression, ...]


class Reader:
    """Reads edges on one connection. ``find`` caches its results, so do not keep a reader.

    With ``latest``, MySQL reads the newest rows and not its transaction's snapshot, as a revoke
    must. PostgreSQL's default isolation and SQLite's write lock already give that.
    """

    def __init__(self, connection: sa.Connection, layout: Layout, *, latest: bool = False) -> None:
        self.connection = connection
        self.layout = layout
        self.schema = layout.schema
        self._locking = latest and layout.dialect.locking_reads_see_newest
        self._is_removing = False
        self._found: dict[object, set[Record]] = {}
        self._changed: set[object] = set()
        self._new: list[Record] = []
        self._limit: int | None = None
        #: Whether a ``sampling`` reader may have left an edge out.
        self.is_cut_short = False

    # Edges by their names

    def find(self, variant: str, **wanted: Collection[str]) -> list[Record]:
        """The edges that have one of the given names in each of the given ``Record`` fields."""
        names = {column: frozenset(values) for column, values in wanted.items()}
        key = (variant, *names.items())
        if key not in self._found:
            self._found[key] = {stored.record for stored in self._named(variant, names)}
        return [
            *(r for r in self._found[key] if r.identity not in self._changed),
            *(r for r in self._new if r.variant == variant and _has_names(r, names)),
        ]

    def walk(self, variant: str, names: Iterable[str], start: str = "subject") -> list[Record]:
        """The edges of a hierarchy above ``names`` or, with ``start="target"``, below them."""
        links: list[Record] = []
        seen, level = set(names), set(names)
        while level:
            found = self.find(variant, **{start: level})
            links += found
            level = {name for link in found for name in (link.subject, link.target)} - seen
            seen |= level
        return links

    def after(self, changes: Collection[Change]) -> Reader:
        """A reader whose ``find`` and ``walk`` show the policy as ``changes`` would leave it."""
        changed = copy(self)
        identities = {change.record.identity for change in changes}
        changed._changed = self._changed | identities
        changed._new = [record for record in self._new if record.identity not in identities]
        changed._new += [change.after for change in changes if change.after]
        return changed

    def removing(self) -> Reader:
        """A reader that also finds the edges that do not count here, though they may for IGNIS."""
        reader = copy(self)
        reader._is_removing, reader._found = True, {}
        return reader

    def sampling(self, limit: int) -> Reader:
        """A reader for lists that may be partial: each lookup by name stops at ``limit`` rows."""
        reader = copy(self)
        reader._limit, reader._found = limit, {}
        return reader

    # Rows, with their ids

    def get(self, id_: str) -> Record | None:
        column = self.layout.policy.c.id
        for row_id in filter(None, (id_, PartId.row_in(id_))):
            if (value := id_value(column, row_id)) is not None:
                for stored in self.run(self.select(None, column == value)):
                    if str(stored.id) == id_ if isinstance(stored.id, PartId) else row_id == id_:
                        return stored.record
        return None

    def matching(self, records: Iterable[Record]) -> Iterator[StoredEdge]:
        """Every row that is one of ``records``, whatever its expiry."""
        by_variant: dict[str, dict[str, list[Record]]] = defaultdict(dict)
        for record in records:
            by_variant[record.variant].setdefault(record.subject, []).append(record)
        for variant, by_subject in by_variant.items():
            for subjects in chunks(sorted(by_subject)):
                wanted = {r.identity: r for name in subjects for r in by_subject[name]}
                # A role may have grants in every tenant, and a user memberships of them all.
                column = "domain" if variant in NULL_DOMAINS else "target"
                others = {getattr(record, column) for record in wanted.values()}
                is_few = len(subjects) * len(others) <= _MAX_PROBES
                conditions = [self.among(variant, column, others)] if is_few else []
                found = self._of_subjects(variant, subjects, *conditions)
                yield from (stored for stored in found if stored.record.identity in wanted)

    def locked(self, ids: Iterable[Any]) -> Iterator[StoredEdge]:
        """What the rows with these ids now say, locked in the order of their ids."""
        for chunk in chunks(sorted(ids)):
            yield from self.run(
                self.select(None, self.layout.policy.c.id.in_(chunk)).with_for_update()
            )

    def naming(self, names: Collection[str]) -> list[StoredEdge]:
        """The rows that name any of ``names``. One that does so twice comes twice."""
        return [
            stored
            for (variant, column), type_ in FIELD_TYPES.items()
            if type_ not in UNTYPED_FIELDS
            for stored in self._named(variant, {column: names})
        ]

    def has_subjects(self, type_: str) -> bool:
        """Whether the subject of some edge is of this type."""
        is_typed = is_in(self.layout.policy.c.subject_type, [type_])
        return any(
            split_name(stored.record.subject)[0] == type_
            for variant in SUBJECT_KINDS
            for stored in self.run(self.select(variant, is_typed).limit(1))
        )

    def expired(self) -> Iterator[StoredEdge]:
        """The expired edges, read with a lock so that one that is being renewed is left out."""
        layout, present = self.layout, now()
        if "expires_at" not in layout.options:
            return
        column = layout.policy.c.expires_at
        is_past = column <= layout.dialect.time_to_write(column, to_datetime(present))
        for variant, kind in KINDS.items():
            if "expires_at" in kind.options:
                for row in self.run(self.select(variant, is_past).with_for_update()):
                    if not is_live(row.record, present):
                        yield row

    def all(self, listing: Listing) -> Iterator[StoredEdge]:
        for variant, wanted, conditions in self._ranges(listing):
            yield from (
                s for s in self.where(variant, *conditions) if _is_listed(s, wanted, listing)
            )

    def page(self, listing: Listing, size: int, cursor: str | None = None) -> Page:
        start = decode_cursor(cursor) if cursor else None
        found = list(islice(self._from(listing, start, size + 1), size + 1))
        following = encode_cursor(found[size - 1][1]) if len(found) > size else None
        return Page([stored for stored, _ in found[:size]], following)

    # SQL, for the store's other modules

    def select(self, variant: str | None, *conditions: Expression) -> Query:
        """A query for live rows of one variant, or of any: the id, then the record's columns."""
        layout, policy, locking = self.layout, self.layout.policy, self._locking

        def build() -> Query:
            query = sa.select(policy.c.id, *record_columns(layout, policy, variant, locking))
            if variant is not None:
                query = query.where(is_variant(policy, variant))
            query = query.where(*layout.live(policy))
            return query.with_for_update() if locking else query

        return layout.statement((variant, locking), build).where(*conditions)

    def where(self, variant: str, *conditions: Expression) -> list[StoredEdge]:
        return self.run(self.select(variant, *conditions))

    def run(self, query: Query) -> list[StoredEdge]:
        """The edges of the rows that ``query`` finds. Some of a subset grant's may be unwanted."""
        if self._limit is None:
            return self._stored(self.connection.execute(query).all())
        rows = self.connection.execute(query.limit(self._limit)).all()
        self.is_cut_short |= len(rows) == self._limit
        return self._stored(rows)

    def stream(self, query: Query) -> Iterator[StoredEdge]:
        """As ``run``, but without holding every edge at once."""
        result = self.connection.execute(query)
        # Rows that are not simply edges are fetched first, since ``_counting`` may run a query.
        for rows in result.partitions(CHUNK) if self.layout.rows_are_edges else [result.all()]:
            yield from self._stored(rows)

    def records(self, rows: Iterable[Sequence[Any]]) -> Iterator[Record]:
        """The edges of rows that have only ``record_columns``."""
        layout = self.layout
        if layout.rows_are_edges:
            return (record for row in rows if (record := to_record(layout, row)))
        # The rows are fetched first, since ``_counting`` may use the connection.
        return (r.record for row in list(rows) for r in self._counting(readings(layout, row)))

    def _stored(self, rows: Iterable[Sequence[Any]]) -> list[StoredEdge]:
        layout = self.layout
        if layout.rows_are_edges:
            return [StoredEdge(row[0], r) for row in rows if (r := to_record(layout, row[1:]))]
        return [
            StoredEdge(reading.id_in(row[0]), reading.record)
            for row in rows
            for reading in self._counting(readings(layout, row[1:]))
        ]

    def _counting(self, found: list[Reading]) -> list[Reading]:
        if self._is_removing:
            return found
        counting = [reading for reading in found if reading.counts]
        if found and not counting and found[0].record.variant == "assign_role":
            self._refuse_to_lose_denies(found[0].record)
        return counting

    def _refuse_to_lose_denies(self, assignment: Record) -> None:
        """An assignment whose domain is in doubt is skipped, which is safe if it brings no deny."""
        role = assignment.target
        roles = {role, *(link.target for link in self.walk("role_inherits", [role]))}
        if self.find("grant", subject=roles, effect=["deny"]):
            raise ConfigurationError(
                f"A row of {self.layout.policy.name!r} gives {assignment.subject!r} the role "
                f"{role!r}, but its domain columns do not name one domain. Skipping it could lose "
                "a deny of that role. Correct the row, or remove it."
            )

    def among(self, variant: str, column: str, names: Collection[str]) -> Expression:
        """A condition that holds at least where a record's ``column`` is one of ``names``."""
        c, type_ = self.layout.policy.c, FIELD_TYPES[variant, column]
        if column == "effect":  # an unknown effect is read as a deny, and NULL as an allow
            return sa.true() if "allow" in names else c.effect.is_not(None) & (c.effect != "allow")
        if column == "domain":
            return sa.or_(sa.false(), *lookups_among(self.layout, variant, names))
        if column == "action":
            return is_in(c.action, [*names, CUSTOM] if self.layout.has_subsets else names)
        id_: Expression = c[f"{column}_id"]
        if type_ is FieldType.ACTION:
            return is_in(id_, names)
        if type_ is FieldType.RESOURCE:
            queries = self._permissions(variant, names)
            if id_type(id_) is not id_type(self.layout.permission.c.id):
                id_ = as_text(id_)
                queries = [q.with_only_columns(as_text(q.selected_columns.id)) for q in queries]
            return sa.or_(*map(id_.in_, queries))
        types, ids = zip(*map(split_name, names), strict=True)
        return sa.and_(is_in(c[f"{column}_type"], set(types)), is_in(id_, set(ids)))

    def _lookups(self, variant: str, column: str, names: Collection[str]) -> Iterator[Expression]:
        """Like ``among``, but in parts that are each one range of an index, as an OR is not."""
        c = self.layout.policy.c
        for chunk in chunks(sorted(names)):
            if FIELD_TYPES[variant, column] is FieldType.RESOURCE:
                queries = self._permissions(variant, chunk)
                if ids := {str(id_) for query in queries for id_ in self.connection.scalars(query)}:
                    yield is_in(c[f"{column}_id"], sorted(ids))
            elif column == "domain":
                yield from lookups_among(self.layout, variant, chunk)
            else:
                yield self.among(variant, column, chunk)

    def _permissions(self, variant: str, codes: Collection[str]) -> list[Query]:
        """Queries for the ids that a row may have, if it stands for an edge on one of ``codes``."""
        permission = self.layout.permission.alias()
        queries = [sa.select(permission.c.id).where(is_in(permission.c.code, codes))]
        if variant == "grant" and self.layout.has_subsets:
            queries.append(wholes_of(self.layout, codes))
        return [query.with_for_update(read=True) if self._locking else query for query in queries]

    def _named(self, variant: str, wanted: Wanted) -> Iterator[StoredEdge]:
        if not wanted:
            yield from self._stored(self.connection.execute(self.select(variant)).all())
            return
        (column, names), *others = wanted.items()
        if (variant, column) == ("domain_inherits", "subject") and len(names) > _MAX_PROBES // 2:
            # A domain has few parents, and an organization's many rows seldom have any.
            types = {split_name(name)[0] for name in names}
            rows = self.where(variant, is_in(self.layout.policy.c.subject_type, types))
            yield from (row for row in rows if _has_names(row.record, wanted))
            return
        for chunk in chunks(sorted(names)):
            exact = {**wanted, column: set(chunk)}
            few = [item for item in others if len(chunk) * len(item[1]) <= _MAX_PROBES]
            if column == "subject" and FIELD_TYPES[variant, column] not in FIXED_TYPES:
                lookups = product(*(self._lookups(variant, *item) for item in few))
                parts = (self._of_subjects(variant, chunk, *conditions) for conditions in lookups)
            else:
                lookups = product(*(self._lookups(variant, *i) for i in [(column, chunk), *few]))
                parts = (self.where(variant, *conditions) for conditions in lookups)
            yield from (row for rows in parts for row in rows if _has_names(row.record, exact))

    def _of_subjects(
        self, variant: str, names: list[str], *conditions: Expression
    ) -> list[StoredEdge]:
        """At least the rows that meet ``conditions``, and whose subject is one of ``names``."""
        dialect, policy = self.layout.dialect, self.layout.policy
        pairs = [split_name(name if is_storable(name) else "") for name in names]
        keys = None if FIELD_TYPES[variant, "subject"] in FIXED_TYPES else dialect.name_list(pairs)
        if keys is None:
            return self.where(variant, self.among(variant, "subject", names), *conditions)
        c = policy.c
        is_subject = same_id(c.subject_type, keys.c.type), same_id(c.subject_id, keys.c.id)
        lookup = self.select(variant, *is_subject, *conditions)
        return self.run(dialect.for_each(keys, policy, lookup))

    def _ranges(self, listing: Listing) -> Iterator[_Range]:
        for variant, wanted in listing.by_variant():
            lookups = {column: self._lookups(variant, column, wanted[column]) for column in wanted}
            if "target" in wanted and wanted.keys() & {"subject", "domain"}:
                # A planner with no statistics would take the target's index, and read the rows of
                # every tenant. It cannot use an index for a condition under CASE.
                lookups["target"] = (sa.case((c, 1), else_=0) == 1 for c in lookups["target"])
            words = [self._contains(variant, spellings) for spellings in listing.search]
            for conditions in product(*lookups.values()):
                yield _Range(variant, wanted, (*conditions, *words))

    def _contains(self, variant: str, spellings: Sequence[str]) -> Expression:
        named = {field.column for field in KINDS[variant].fields}
        columns = self.select(variant).selected_columns
        texts: list[Expression] = [columns[name] for name in sorted(named - {"domain"})]
        layout, policy, others = self.layout, self.layout.policy, []
        if "domain" in named:
            texts += domain_names(layout, policy)
            null = NULL_DOMAINS[variant]
            if layout.has_pair and any(part.upper() in null for part in spellings):
                others += lookups_among(layout, variant, [null])
        if variant == "grant" and layout.has_subsets:
            others.append(is_subset(policy))
        # A row has a type and an id, so SQL spells AUTHENTICATED with an underscore after it.
        word, names = spellings[0], ["_".join(split_name(name)) for name in spellings[1:]]
        found = [text.icontains(word, autoescape=True) for text in texts]
        found += (text.in_(names) for text in texts if names)
        return sa.or_(*found, *others)

    def _from(
        self, listing: Listing, start: Position | None, batch: int
    ) -> Iterator[tuple[StoredEdge, Position]]:
        first, after = start or (0, None)
        ranges = islice(enumerate(self._ranges(listing)), first, None)
        for number, (variant, wanted, conditions) in ranges:
            query, order = self.select(variant, *conditions), index_order(self.layout, wanted)
            key, last = after if number == first else None, None
            if key and len(key) == len(order) + 1:
                *key, last = key
            rows = rows_after(
                self.connection, self.layout, query, order, key, batch, inclusive=last is not None
            )
            for row, its_key in rows:
                edges = [s for s in self._stored([row]) if _is_listed(s, wanted, listing)]
                for stored in sorted(edges, key=lambda stored: str(stored.id)):
                    if not isinstance(stored.id, PartId):
                        yield stored, (number, its_key)
                    elif its_key != key or stored.id.key > (last or ""):
                        yield stored, (number, [*its_key, stored.id.key])


def _has_names(record: Record, wanted: Wanted) -> bool:
    return all(getattr(record, column) in names for column, names in wanted.items())


def _is_listed(stored: StoredEdge, wanted: Wanted, listing: Listing) -> bool:
    id_, record = stored
    if isinstance(id_, PartId):
        # SQL searched the whole row, so the words may have matched another of its edges.
        text = "\0".join(getattr(record, f.column) for f in KINDS[record.variant].fields).lower()
        if not all(any(part.lower() in text for part in word) for word in listing.search):
            return False
    return _has_names(record, wanted)
