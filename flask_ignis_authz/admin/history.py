"""The history as one administrator sees it, and undoing a part of it."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..core.records import Change, Record
from ..core.validation import checked_record
from ..store.history import Entry, read_entries
from .authority import Administrator
from .changes import Review, plan, rows_of, store
from .errors import Conflict, NotFound, TooLarge

MAX_UNDO = 250_000


class Entries(NamedTuple):
    entries: list[Entry]
    #: Gives the next page, if there is one.
    cursor: int | None


def entries(
    admin: Administrator, limit: int, after: int | None = None, domain: str | None = None
) -> Entries:
    found = _read(admin, limit=limit + 1, before=after, domain=domain)
    return Entries(found[:limit], found[limit - 1].id if len(found) > limit else None)


def undo_entry(admin: Administrator, id_: int, review: Review | None = None) -> list[Change]:
    return _undo(admin, _read(admin, id=id_, limit=1), review)


def undo_batch(admin: Administrator, batch: str, review: Review | None = None) -> list[Change]:
    """Undo all that one call changed, as far as this administrator sees it."""
    return _undo(admin, _read(admin, batch=batch, limit=MAX_UNDO + 1), review)


def _undo(admin: Administrator, found: list[Entry], review: Review | None) -> list[Change]:
    if not found:
        raise NotFound("There is no such change in the history.")
    if len(found) > MAX_UNDO:
        raise TooLarge(f"At most {MAX_UNDO:,} changes can be undone at once.")
    # Where a call touched an edge twice, it found the oldest state and left the newest.
    earlier = {entry.change.record.identity: entry.change.before for entry in found}
    left = {entry.change.record.identity: entry.change for entry in reversed(found)}
    add = [checked_record(old.edge(), admin.state.schema) for old in earlier.values() if old]
    remove = [left[identity].record for identity, old in earlier.items() if old is None]

    def undo() -> list[Change]:
        _require_untouched(admin, list(left.values()))
        return store(admin, plan(admin, add, remove), review)

    return admin.database.exclusively(undo)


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


def _read(admin: Administrator, **which: Any) -> list[Entry]:
    if (table := admin.database.history) is None:
        raise NotFound("This app keeps no history. Schema(history=True) turns it on.")
    domains = admin.domains()
    return admin.read(lambda reader: read_entries(reader, table, domains, **which))
