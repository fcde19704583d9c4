"""What an import or a sync changed, or would change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ..core.edges import Edge
from ..core.records import Record
from .lines import format_line
from .streams import Remark


class Difference:
    """False if nothing differs. It prints as lines that begin with ``-``, ``+`` or ``~``."""

    def __init__(
        self,
        changes: Iterable[tuple[Record | None, Record | None]],
        total: int,
        notes: Sequence[Remark],
    ) -> None:
        # Edges are built only on request, since that takes longer than reading the file.
        self._removed: list[Record] = []
        self._added: list[Record] = []
        self._updated: list[Record] = []
        for before, after in changes:
            if after:
                (self._updated if before else self._added).append(after)
            elif before:
                self._removed.append(before)
        # Someone else's table may hold an edge in several rows.
        self._removed, self._updated = list(set(self._removed)), list(set(self._updated))
        #: How many of the file's edges were stored already, as they are.
        self.unchanged = total - len(self._added) - len(self._updated)
        #: A (line number, remark) for each title or header, and for a guess at the encoding.
        self.notes = sorted(notes)

    @property
    def added(self) -> list[Edge]:
        return _edges(self._added)

    @property
    def removed(self) -> list[Edge]:
        return _edges(self._removed)

    @property
    def updated(self) -> list[Edge]:
        """The edges that got another expiry, with the new one."""
        return _edges(self._updated)

    def __bool__(self) -> bool:
        return bool(self._added or self._removed or self._updated)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        return f"<Difference: {self._summary()}>"

    def _by_change(self) -> dict[str, list[str]]:
        groups = {"removed": self._removed, "added": self._added, "updated": self._updated}
        return {
            name: [format_line(record) for record in _in_order(records)]
            for name, records in groups.items()
        }

    def _lines(self) -> Iterator[str]:
        for sign, lines in zip("-+~", self._by_change().values(), strict=True):
            yield from (f"{sign} {line}" for line in lines)

    def _summary(self) -> str:
        return (
            f"{len(self._added):,} added, {len(self._removed):,} removed, "
            f"{len(self._updated):,} with a new expiry, {self.unchanged:,} unchanged"
        )


def _edges(records: Iterable[Record]) -> list[Edge]:
    return [record.edge() for record in _in_order(records)]


def _in_order(records: Iterable[Record]) -> list[Record]:
    return sorted(records, key=lambda record: record.sort_key)
