"""Edges as plain tuples of one shape: what the store reads, the cache holds and checks use."""

from __future__ import annotations

import json
import time
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from .conditions import dump_conditions
from .edges import KINDS, SCOPE_COLUMNS, Edge

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_MICROSECOND = timedelta(microseconds=1)
_RANKS = {variant: rank for rank, variant in enumerate(KINDS)}


class Record(NamedTuple):
    """An edge of any kind. The kind's ``fields`` say which of its arguments goes where."""

    variant: str
    subject: str
    target: str
    domain: str | None = None
    action: str | None = None
    effect: str | None = None
    #: JSON, spelt as ``dump_conditions`` does.
    conditions: str | None = None
    #: Microseconds since 1970.
    expires: int | None = None

    @classmethod
    def of(cls, edge: Edge) -> Record:
        values = {column: getattr(edge, name) for name, _, column in edge.fields}
        if conditions := getattr(edge, "conditions", None):
            values["conditions"] = dump_conditions(conditions)
        if expires_at := getattr(edge, "expires_at", None):
            values["expires"] = to_microseconds(expires_at)
        return cls(str(edge.variant), **values)

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[Any]]) -> list[Record]:
        """Records from rows, which are plain lists if they were cached as JSON."""
        return [row if isinstance(row, cls) else cls._make(row) for row in rows]

    def edge(self) -> Edge:
        kind = KINDS[self.variant]
        arguments: dict[str, Any] = {name: getattr(self, column) for name, _, column in kind.fields}
        if self.conditions is not None:
            arguments["conditions"] = json.loads(self.conditions)
        if self.expires is not None:
            arguments["expires_at"] = to_datetime(self.expires)
        return kind(**arguments)

    @property
    def identity(self) -> tuple[object, ...]:
        """What makes two records the same edge: everything but the expiry."""
        return self[:-1]

    @property
    def sort_key(self) -> tuple[object, ...]:
        """Orders edges by kind, as ``KINDS`` has them, and then by their names."""
        return (_RANKS[self.variant], *(text or "" for text in self[1:-1]), self.expires or 0)

    @property
    def parsed_conditions(self) -> dict[str, Any]:
        return json.loads(self.conditions) if self.conditions else {}

    @property
    def scope(self) -> str | None:
        """The domain that the edge belongs to. Hierarchy edges belong to none."""
        column = SCOPE_COLUMNS.get(self.variant)
        return getattr(self, column) if column else None


class Change(NamedTuple):
    """An edge was added (no ``before``), removed (no ``after``) or given another expiry."""

    before: Record | None
    after: Record | None

    @property
    def record(self) -> Record:
        record = self.after or self.before
        assert record is not None
        return record


def changes_between(stored: Collection[Record], wanted: Collection[Record]) -> list[Change]:
    after = {record.identity: record for record in wanted}
    present = {record.identity for record in stored}
    changes = [Change(record, after.get(record.identity)) for record in stored]
    changes += [Change(None, record) for key, record in after.items() if key not in present]
    return sorted((c for c in changes if c.before != c.after), key=lambda c: c.record.sort_key)


def now() -> int:
    """The present, on the scale of ``Record.expires``."""
    return int(time.time() * 1_000_000)


def to_microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def to_datetime(microseconds: int) -> datetime:
    return _EPOCH + microseconds * _MICROSECOND
