"""The history as one administrator sees it, and undoing a part of it."""

from __future__ import annotations

from typing import NamedTuple

import sqlalchemy as sa

from ..core.names import is_storable
from ..core.records import Record
from ..core.validation import checked_record
from ..store.history import Change
from ..store.journal import Entry, read_entries
from ..store.sql import Expression
from .authority import Administrator
from .changes import Review, plan, rows_of, store, writing
from .errors import Conflict, NotFound, TooLarge

MAX_UNDO = 250_000


class Entries(NamedTuple):
    entries: list[Entry]
    #: Gives the next page, if there is one.
    cursor: int | None


def entries(
    admin: Administrator, limit: int, after: int | None = None, domain: str | None = None
) -> Entries:
    c = _table(admin).c
    conditions = [] if after is None else [c.id < after]
    if domain is not None:
        conditions.append(c.domain == domain)
    found = _read(admin, *conditions, limit=limit + 1)
    return Entries(found[:limit], found[limit - 1].id if len(found) > limit else None)


def undo_entry(admin: Administrator, id_: int, review: Review | None = None) -> list[Change]:
    return _undo(admin, _table(admin).c.id == id_ if 0 <= id_ < 2**63 else sa.false(), review)


def undo_batch(admin: Administrator, batch: str, review: Review | None = None) -> list[Change]:
    """Undo all that one call changed, as far as this administrator sees it."""
    return _undo(
        admin, _table(admin).c.batch == batch if is_storable(batch) else sa.false(), review
    )


def _undo(admin: Administrator, which: Expression, review: Review | None) -> list[Change]:
    found = _read(admin, which, limit=MAX_UNDO + 1)
    if not found:
        raise NotFound("There is no such change in the history.")
    if len(found) > MAX_UNDO:
        raise TooLarge(f"At most {MAX_UNDO:,} changes can be undone at once.")
    # Where a call touched an edge twice, it found the oldest state and left the newest.
    earlier = {entry.change.record.identity: entry.change.before for entry in found}
    left = {entry.change.record.identity: entry.change for entry in reversed(found)}
    add = [checked_record(old.edge(), admin.state.schema) for old in earlier.values() if old]
    remove = [left[identity].record for identity, old in earlier.items() if old is None]
    with writing(admin):
        _require_untouched(admin, list(left.values()))
        return store(admin, plan(admin, add, remove), review)


def _require_untouched(admin: Administrator, changes: list[Change]) -> None:
    rows = rows_of(admin, [change.record for change in changes])
    for change in changes:
        row = rows.get(change.record.identity)
        current: Record | None = row.record if row else None
        if current != change.after:
            raise Conflict(
                "Nothing was undone, since this has been changed again or undone already: "
                f"{admin.labels.sentence(change.record)}."
            )


def _read(admin: Administrator, *conditions: Expression, limit: int) -> list[Entry]:
    table, domains = _table(admin), admin.domains()
    return admin.database.read(
        lambda connection, _: read_entries(connection, table, domains, *conditions, limit=limit)
    )


def _table(admin: Administrator) -> sa.Table:
    if admin.database.history is None:
        raise NotFound("This app keeps no history. Schema(history=True) turns it on.")
    return admin.database.history
