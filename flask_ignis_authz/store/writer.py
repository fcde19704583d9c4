"""Every change to the policy goes through ``Writer.apply``."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from ..core.edges import HIERARCHIES, FieldType
from ..core.errors import PolicyError
from ..core.graph import cycle_through
from ..core.protocols import WriteObserver
from ..core.records import Record
from ..core.tags import touched_by
from . import locks
from .database import Database, missing_tables, outage
from .find import Finder, Stored
from .history import Change, record_changes
from .inserts import digest, insert
from .layout import Layout
from .permissions import permission_ids
from .rows import ENDS, SORTS, expiry_value, require_columns, to_row
from .sql import chunks
from .transaction import announce_on_commit, announced_at_once

#: Chooses the rows to remove.
Selection = Callable[[Finder], Iterable[Stored]]


class Writer:
    def __init__(self, database: Database, observer: Callable[[], WriteObserver]) -> None:
        self.database = database
        self._observer = observer

    def apply(
        self, *, add: Collection[Record] = (), remove: Selection | None = None
    ) -> list[Change]:
        """Remove rows, then add checked records: all or nothing, in the app's transaction."""
        database, observer = self.database, self._observer()
        actor = observer.actor() if database.history is not None else None
        with _own_errors():
            connection = database.connection()
            layout = database.layout(connection)
            locks.begin_writing(connection, layout)
            autocommits = connection._is_autocommit_isolation()
            with announced_at_once(observer) if autocommits else _savepoint(connection):
                changes = _remove(connection, layout, remove) if remove else []
                changes += _add(connection, layout, add) if add else []
                if changes and database.history is not None:
                    record_changes(connection, layout, database.history, changes, actor)
        if changes and not autocommits:
            tags = touched_by((change.record for change in changes), database.schema)
            announce_on_commit(database.session, observer, tags, written=True)
        return changes


@contextmanager
def _savepoint(connection: sa.Connection) -> Iterator[None]:
    with connection.begin_nested() as savepoint:
        try:
            yield
        except sa.exc.OperationalError:
            # After a deadlock MySQL has undone it already. Its complaint would hide the cause.
            with suppress(sa.exc.OperationalError):
                savepoint.rollback()
            raise


@contextmanager
def _own_errors() -> Iterator[None]:
    """A deadlock stays SQLAlchemy's error, which is what an app's retry loop looks for."""
    try:
        yield
    except (sa.exc.DataError, sa.exc.IntegrityError) as error:
        raise PolicyError(f"The database refused the write: {error.orig}") from error
    except sa.exc.DBAPIError as error:
        if refusal := missing_tables(error):
            raise refusal from error
        if error.connection_invalidated or error.statement is None:
            raise outage(error) from error
        raise
    except sa.exc.TimeoutError as error:
        raise outage(error) from error


def _remove(connection: sa.Connection, layout: Layout, select: Selection) -> list[Change]:
    policy = layout.policy
    doomed = dict(select(Finder(connection, layout, latest=True)))
    deletion = layout.deletion()
    statement = policy.update().values(deletion) if deletion else policy.delete()
    for ids in chunks(sorted(doomed)):
        connection.execute(statement.where(policy.c.id.in_(ids)))
    return [Change(record, None) for record in doomed.values()]


def _add(connection: sa.Connection, layout: Layout, records: Collection[Record]) -> list[Change]:
    new = {record.identity: record for record in records}
    if layout.schema.existing:
        for record in records:
            require_columns(layout, record)
        locks.hold(connection, layout, [*map(repr, new), *_resources(records)])

    stored = _already_stored(connection, layout, new.values())
    changes = _set_expiries(connection, layout, stored, new)
    for _, record in stored:
        new.pop(record.identity, None)
    if not new:
        return changes

    _refuse_cycles(Finder(connection, layout), new.values())
    ids = permission_ids(connection, layout, _resources(new.values()))
    # Close to the order of the indexes, which a large import then fills page by page.
    spelt = sorted(zip(map(_spelling, new.values()), new.values(), strict=True))
    rows = [{"id": digest(text), **to_row(layout, record, ids)} for text, record in spelt]
    insert(connection, layout, layout.policy, rows)
    return changes + [Change(None, record) for record in new.values()]


def _set_expiries(
    connection: sa.Connection,
    layout: Layout,
    stored: list[Stored],
    wanted: Mapping[tuple[object, ...], Record],
) -> list[Change]:
    changes = {
        id_: Change(record, after)
        for id_, record in stored
        if (after := wanted[record.identity]).expires != record.expires
    }
    if changes:
        update = layout.policy.update().where(layout.policy.c.id == sa.bindparam("row_id"))
        values = [
            {"row_id": id_, "expires_at": expiry_value(layout, changes[id_].record)}
            for id_ in sorted(changes)
        ]
        connection.execute(update, values)
    return list(changes.values())


def _already_stored(
    connection: sa.Connection, layout: Layout, records: Collection[Record]
) -> list[Stored]:
    if layout.schema.existing or layout.dialect != "mysql":
        return list(Finder(connection, layout, latest=True).matching(records))
    # MySQL's snapshot may show a row that is gone, so ask again with a lock. Asking so by anything
    # but the id would lock the gaps between rows too, and deadlock two who add at once.
    finder = Finder(connection, layout)
    return list(finder.again(finder.matching(records)))


def _spelling(record: Record) -> str:
    """Text that differs between any two edges. Its digest is the row's id."""
    variant, subject, target, domain, action, effect, conditions, _ = record
    parts = (variant, subject, domain or "", target, action or "", effect or "", conditions or "")
    return "\0".join(parts)


def _resources(records: Iterable[Record]) -> set[str]:
    return {
        getattr(record, end)
        for record in records
        for end in ENDS
        if SORTS[record.variant, end] is FieldType.RESOURCE
    }


def _refuse_cycles(finder: Finder, records: Collection[Record]) -> None:
    for variant in sorted(HIERARCHIES & {record.variant for record in records}):
        links = [(record.subject, record.target) for record in records if record.variant == variant]
        above = finder.walk(variant, {parent for _, parent in links})
        parents: dict[str, set[str]] = {}
        for child, parent in [*links, *((record.subject, record.target) for record in above)]:
            parents.setdefault(child, set()).add(parent)
        if cycle := cycle_through(parents, links):
            shown = cycle if len(cycle) <= 8 else [*cycle[:4], "...", *cycle[-3:]]
            raise PolicyError(
                f"That would make a cycle: {' -> '.join(map(repr, shown))}. The child comes first "
                "and the parent second, and nothing may inherit from itself.",
                field="parent",
            )
