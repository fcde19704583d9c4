"""The record of who changed which edge, written in the same transaction as the change."""

from __future__ import annotations

import json
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import NamedTuple
from uuid import uuid4

import sqlalchemy as sa

from ..core.names import MAX_NAME_LENGTH, is_storable
from ..core.records import Record
from .layout import Layout
from .sql import chunks

_BATCH = 10_000
_dump = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode


class Change(NamedTuple):
    """An edge was added (no ``before``), removed (no ``after``) or given another expiry."""

    before: Record | None
    after: Record | None

    @property
    def record(self) -> Record:
        record = self.after or self.before
        assert record is not None
        return record


def record_changes(
    connection: sa.Connection,
    layout: Layout,
    table: sa.Table,
    changes: Sequence[Change],
    actor: str | None,
) -> None:
    """Store one call's changes as one batch. An edge is kept as its ``Record``, a JSON array."""
    if actor is not None and not is_storable(actor):
        actor = ascii(actor)
    shared = {
        "batch": uuid4().hex,
        "changed_at": layout.moment(table.c.changed_at, datetime.now(timezone.utc)),
        "actor": actor and actor[:MAX_NAME_LENGTH],
    }
    for chunk in chunks(changes, _BATCH):
        rows = [
            {
                **shared,
                "domain": change.record.scope,
                "edge_before": change.before and _dump(change.before),
                "edge_after": change.after and _dump(change.after),
            }
            for change in chunk
        ]
        connection.execute(table.insert(), rows)
