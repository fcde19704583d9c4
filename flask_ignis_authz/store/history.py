"""Who changed which edge: written in the same transaction as the change, and read back."""

from __future__ import annotations

import json
import operator
from collections.abc import Collection, Sequence
from datetime import date, datetime, time, timezone
from typing import NamedTuple
from uuid import uuid4

import sqlalchemy as sa

from ..core.edges import KINDS, unknown_kind
from ..core.errors import AuthzError
from ..core.names import MAX_NAME_LENGTH, is_storable
from ..core.records import Change, Record
from .reader import Reader
from .rows import aware
from .sql import BATCH, chunks

# Format 1 stored an edge as an array in this order, which later fields of Record do not change.
_ARRAY_FIELDS = (
    *("variant", "subject", "target", "domain"),
    *("action", "effect", "conditions", "expires"),
)
_to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode


class HistoryEntry(NamedTuple):
    id: int
    #: The same for all that one call changed.
    batch: str
    changed_at: datetime
    actor: str | None
    change: Change


def record_changes(
    reader: Reader, table: sa.Table, changes: Sequence[Change], actor: str | None
) -> None:
    """Store one call's changes as one batch."""
    if actor is not None and not is_storable(actor):
        actor = ascii(actor)
    present = reader.layout.dialect.time_to_write(table.c.changed_at, datetime.now(timezone.utc))
    shared = {
        "batch": uuid4().hex,
        "changed_at": present,
        "actor": actor and actor[:MAX_NAME_LENGTH],
    }
    for chunk in chunks(changes, BATCH):
        rows = [
            {
                **shared,
                "domain": change.record.scope,
                "edge_before": change.before and _dump(change.before),
                "edge_after": change.after and _dump(change.after),
            }
            for change in chunk
        ]
        reader.connection.execute(table.insert(), rows)


def read_entries(
    reader: Reader,
    table: sa.Table,
    domains: Collection[str] | None,
    *,
    limit: int,
    before: int | None = None,
    person: str | None = None,
    since: date | None = None,
    until: date | None = None,
    **equal: int | str | None,
) -> list[HistoryEntry]:
    """The newest entries of ``domains``, newest first. With ``None``, of the whole policy.

    :param before: Only those that are older than the entry with this id.
    :param person: Only those that this user made, or whose edge names this subject.
    :param since: Only those of this day or a later one, in UTC. ``until`` is the last day.
    :param equal: Only those with this ``id``, ``batch`` or ``domain``, unless it is ``None``.
    """
    c = table.c
    query = sa.select(c.id, c.batch, c.changed_at, c.actor, c.edge_before, c.edge_after)
    query = query.order_by(c.id.desc()).limit(limit)
    for name, value in equal.items():
        if value is not None:
            fits = is_storable(value) if isinstance(value, str) else 0 <= value < 2**63
            query = query.where(c[name] == value if fits else sa.false())
    for day, hour, compare in ((since, time.min, operator.ge), (until, time.max, operator.le)):
        if day is not None:
            moment = datetime.combine(day, hour, timezone.utc)
            bound = reader.layout.dialect.time_to_write(c.changed_at, moment)
            query = query.where(compare(c.changed_at, bound))
    if person is not None:
        edge = sa.func.coalesce(c.edge_after, c.edge_before)
        is_named = edge.contains(_to_json(person), autoescape=True) | (c.actor == person)
        query = query.where(is_named if is_storable(person) else sa.false())
    queries = [query]
    if domains is not None:
        queries = [query.where(c.domain.in_(chunk)) for chunk in chunks(sorted(domains))]

    def is_wanted(entry: HistoryEntry) -> bool:
        record = entry.change.record
        is_theirs = person is None or person in (entry.actor, record.subject, record.target)
        return is_theirs and (domains is None or record.scope in domains)

    # SQL may find too much, as LIKE ignores letter case, so it is asked until the page is full.
    found: list[HistoryEntry] = []
    while len(found) < limit:
        older = queries if before is None else [part.where(c.id < before) for part in queries]
        rows = [row for part in older for row in reader.connection.execute(part).all()]
        entries = [
            HistoryEntry(id_, batch, aware(moment), actor, Change(_load(old), _load(new)))
            for id_, batch, moment, actor, old, new in sorted(rows, reverse=True)[:limit]
        ]
        found += filter(is_wanted, entries)
        if len(entries) < limit:
            break
        before = entries[-1].id
    return found[:limit]


def _dump(record: Record) -> str:
    fields = zip(record._fields, record, strict=True)
    return _to_json({name: value for name, value in fields if value is not None})


def _load(text: str | None) -> Record | None:
    if not text:
        return None
    stored = json.loads(text)
    fields = stored if isinstance(stored, dict) else dict(zip(_ARRAY_FIELDS, stored, strict=True))
    if fields["variant"] not in KINDS:
        raise unknown_kind(fields["variant"])
    if unknown := fields.keys() - Record._fields:
        # An undo that dropped the field could store a wider edge than the one that was removed.
        raise AuthzError(f"A later release wrote this history: it has the field {min(unknown)!r}.")
    return Record(**fields)
