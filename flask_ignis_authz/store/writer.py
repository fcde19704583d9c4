"""``Writer.apply``, which every change to the policy goes through."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Set
from contextlib import contextmanager, nullcontext
from copy import copy
from itertools import chain

import sqlalchemy as sa

from ..core.config import Settings
from ..core.definitions import Definitions
from ..core.edges import ACYCLIC, HIERARCHIES, KINDS
from ..core.errors import PolicyError
from ..core.graph import cycle_text, cycle_through, graph_of
from ..core.protocols import WriteObserver
from ..core.records import Change, Record
from ..core.tags import EVERYTHING, touched_by
from ..core.validation import require_allowed
from . import removals
from .atomic import all_or_nothing
from .database import Database
from .history import record_changes
from .inserts import insert_edges, permission_ids
from .reader import Reader, StoredEdge
from .rows import PartId
from .values import expiry_value, require_columns, require_readable, resources_of

#: Chooses the rows to remove.
Selection = Callable[[Reader], Iterable[StoredEdge]]


class Writer:
    def __init__(self, database: Database, observer: Callable[[], WriteObserver]) -> None:
        self.database = database
        self.definitions = Definitions(database.schema)
        self._observer = observer

    @property
    def settings(self) -> Settings:
        """The settings of the current app."""
        return self._observer().settings

    def using(self, connection: sa.Connection) -> Writer:
        other = copy(self)
        other.database = self.database.using(connection)
        return other

    def apply(
        self, *, add: Collection[Record] = (), remove: Selection | None = None
    ) -> list[Change]:
        """Remove rows, then add checked records: all or nothing, in the app's transaction."""
        database, observer = self.database, self._observer()
        for record in add:
            require_allowed(record, observer.settings)
        actor = observer.actor() if database.history is not None else None
        with (
            database.writing() as (reader, transaction, autocommits),
            all_or_nothing(observer, reader.connection, autocommits) as tags,
        ):
            changes = _remove(reader, remove(reader.removing())) if remove else []
            changes += _add(reader, add, tags) if add else []
            if remove and EVERYTHING in tags:
                # A new operation may have made a subset grant count that is to be removed too.
                late = remove(reader.removing())
                changes += _remove(reader, [s for s in late if s.record.effect == "allow"])
            if changes and database.history is not None:
                record_changes(reader, database.history, changes, actor)
            tags |= touched_by((change.record for change in changes), database.schema)
        # In autocommit the tags are announced here too, in case the app sent a BEGIN of its own.
        if changes:
            transaction.announce(observer, tags, written=True)
        return changes

    def make(self, changes: Collection[Change]) -> list[Change]:
        """``apply`` for changes that are worked out already."""
        gone = [change.record for change in changes if change.after is None]
        add = [change.after for change in changes if change.after]
        return self.apply(add=add, remove=(lambda reader: reader.matching(gone)) if gone else None)

    def forget(self, names: Set[str]) -> list[Change]:
        """Remove every edge that names one of ``names``, unless another name inherits from it."""

        def select(reader: Reader) -> list[StoredEdge]:
            found = reader.naming(names)
            links = [r for _, r in found if r.variant in HIERARCHIES and r.subject not in names]
            if links:
                name = min(link.target for link in links)
                children = sorted({link.subject for link in links if link.target == name})
                raise PolicyError(
                    f"{name!r} cannot be forgotten while others inherit from it: "
                    f"{', '.join(map(repr, children[:5]))}. Remove those edges first."
                )
            return found

        return self.apply(remove=select)

    @contextmanager
    def locked(self, name: str = "") -> Iterator[Reader]:
        """A reader for working out a write, which the block then makes.

        Transactions that give the same ``name`` take turns. With none, they are those that change
        the policy as a whole.
        """
        with (
            self.database.writing() as (reader, _, autocommits),
            all_or_nothing(self._observer(), reader.connection, autocommits),
        ):
            connection, dialect = reader.connection, reader.layout.dialect
            # A lock lasts only as long as a transaction.
            is_begun = not autocommits or dialect.in_transaction(connection)
            with nullcontext() if is_begun else dialect.transaction(connection):
                dialect.take_turn(connection, reader.layout.policy, name)
                yield reader

    def require_newest(self, reader: Reader, name: str = "") -> None:
        """Within ``locked(name)``, raise if ``reader`` cannot see the last lock holder's write."""
        connection, layout = reader.connection, reader.layout
        if layout.schema.existing:
            # No lock row of ours may be put in these tables, so all names share the admin's lock.
            layout.dialect.lock_admin(connection, layout.policy, layout.permission)
        else:
            layout.dialect.require_newest(connection, layout.permission, name)


def _remove(reader: Reader, edges: Iterable[StoredEdge]) -> list[Change]:
    removed, others = removals.remove(reader, edges)
    if others:
        _insert(reader, others, set())
    return [Change(record, None) for record in removed]


def _add(latest: Reader, records: Collection[Record], tags: set[str]) -> list[Change]:
    """Store ``records``. Any cache tags that the changes do not show are added to ``tags``."""
    reader = Reader(latest.connection, latest.layout)
    changes, new = _renew(latest, records)
    if not new:
        return changes
    if reader.schema.existing:
        for record in new:
            require_readable(reader.layout, record)
    refuse_cycles(reader, new)
    _insert(reader, new, tags)
    return changes + [Change(None, record) for record in new]


def _renew(latest: Reader, records: Collection[Record]) -> tuple[list[Change], list[Record]]:
    """Update the expiries of stored ``records``. Returns those changes, and the new records."""
    connection, layout = latest.connection, latest.layout
    wanted = {record.identity: record for record in records}
    if layout.schema.existing:
        for record in records:
            require_columns(layout, record)
        names = chain(map(repr, wanted), resources_of(records))
        layout.dialect.lock(connection, layout.policy, names)

    if layout.dialect.locking_reads_see_newest and not layout.schema.existing:
        # The snapshot may show a row that is gone, so its rows are read again with a lock. A lock
        # by anything but the id would cover the gaps between rows, and deadlock two who add.
        reader = Reader(connection, layout)
        found = reader.locked(id_ for id_, _ in reader.matching(wanted.values()))
    else:
        found = latest.matching(wanted.values())
    differing = differing_rows(wanted, found)
    return _set_expiries(latest, differing), list(wanted.values())


def differing_rows(
    wanted: dict[tuple[object, ...], Record], found: Iterable[StoredEdge]
) -> list[tuple[StoredEdge, Record]]:
    """The rows that are not simply their wanted edge, each with that edge.

    Only the edges that have no row stay in ``wanted``.
    """
    differing, present = [], []
    for row in found:
        if record := wanted.get(row.record.identity):
            present.append(record)
            if row.record != record or isinstance(row.id, PartId):
                differing.append((row, record))
    for record in present:
        wanted.pop(record.identity, None)
    return differing


def _insert(reader: Reader, records: Collection[Record], tags: set[str]) -> None:
    connection, layout = reader.connection, reader.layout
    ids, created = permission_ids(connection, layout, records)
    if layout.has_subsets and any("." in code for code in created):
        tags.add(EVERYTHING)  # anyone's subset grant may list the new operation
    insert_edges(connection, layout, records, ids)


def _set_expiries(reader: Reader, differing: list[tuple[StoredEdge, Record]]) -> list[Change]:
    stored = [row for row, _ in differing]
    wanted = {record.identity: record for _, record in differing}
    changes = {
        id_: Change(record, after)
        for id_, record in stored
        if (after := wanted[record.identity]).expires != record.expires
    }
    # An edge moves to a new row if its old one holds other edges too, or names two domains.
    if parts := [
        s for s in stored if isinstance(s.id, PartId) and (s.id in changes or s.id.is_disputed)
    ]:
        _remove(reader, parts)
        _insert(reader, {wanted[record.identity] for _, record in parts}, set())
    if ids := sorted(id_ for id_ in changes if not isinstance(id_, PartId)):
        layout = reader.layout
        update = layout.policy.update().where(layout.policy.c.id == sa.bindparam("row_id"))
        values = [
            {"row_id": id_, "expires_at": expiry_value(layout, changes[id_].record)} for id_ in ids
        ]
        reader.connection.execute(update, values)
    return list(changes.values())


def refuse_cycles(reader: Reader, records: Collection[Record]) -> None:
    for variant in sorted(ACYCLIC & {record.variant for record in records}):
        links = [(record.subject, record.target) for record in records if record.variant == variant]
        above = reader.walk(variant, {parent for _, parent in links})
        parents = graph_of([*links, *((record.subject, record.target) for record in above)])
        if cycle := cycle_through(parents, links):
            first, second = (field.name for field in KINDS[variant].fields)
            raise PolicyError(
                f"That would make a cycle: {cycle_text(cycle)}. The {first} comes "
                f"first and the {second} second, and nothing may inherit from itself.",
                field=second,
            )
