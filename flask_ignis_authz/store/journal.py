"""Read the history that ``store.history`` writes."""

from __future__ import annotations

import json
from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from ..core.records import Record
from .history import Change
from .rows import aware
from .sql import Expression, chunks


class Entry(NamedTuple):
    id: int
    #: The same for all that one call changed.
    batch: str
    changed_at: datetime
    actor: str | None
    change: Change


def read_entries(
    connection: sa.Connection,
    table: sa.Table,
    domains: Collection[str] | None,
    *conditions: Expression,
    limit: int,
) -> list[Entry]:
    """The newest entries of ``domains``, newest first. With ``None``, of the whole policy."""
    c = table.c
    query = sa.select(c.id, c.batch, c.changed_at, c.actor, c.edge_before, c.edge_after)
    query = query.where(*conditions).order_by(c.id.desc()).limit(limit)
    queries = [query]
    if domains is not None:
        queries = [query.where(c.domain.in_(chunk)) for chunk in chunks(sorted(domains))]
    rows = [row for part in queries for row in connection.execute(part).all()]
    entries = [
        Entry(id_, batch, aware(moment), actor, Change(_record(before), _record(after)))
        for id_, batch, moment, actor, before, after in sorted(rows, reverse=True)[:limit]
    ]
    return [e for e in entries if domains is None or e.change.record.scope in domains]


def _record(text: str | None) -> Record | None:
    return Record._make(json.loads(text)) if text else None
