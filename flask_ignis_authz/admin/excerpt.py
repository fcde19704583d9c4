"""Look edges up in the stored policy, as it is or as some changes would leave it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from itertools import product

import sqlalchemy as sa

from ..core.records import Record
from ..store.history import Change
from ..store.layout import Layout
from ..store.paging import Pager, has_names
from ..store.sql import chunks

# Past this many pairs of names, it is cheaper to read by the first column and sift the rest.
_MAX_PROBES = 5000


class Excerpt:
    """It remembers what it has read, so it is for one question."""

    def __init__(self, connection: sa.Connection, layout: Layout) -> None:
        self.schema = layout.schema
        self._pager = Pager(connection, layout)
        self._read: dict[object, list[Record]] = {}
        self._changed: set[object] = set()
        self._new: list[Record] = []

    def after(self, changes: Collection[Change]) -> Excerpt:
        """The same policy, with ``changes`` made."""
        changed = copy(self)
        changed._changed = {change.record.identity for change in changes}
        changed._new = [change.after for change in changes if change.after]
        return changed

    def find(self, variant: str, **wanted: Collection[str]) -> list[Record]:
        """The edges that have one of the given names in each of the given ``Record`` fields."""
        names = {column: frozenset(values) for column, values in wanted.items()}
        key = (variant, *names.items())
        if key not in self._read:
            self._read[key] = [r for r in self._stored(variant, names) if has_names(r, names)]
        return [
            *(r for r in self._read[key] if r.identity not in self._changed),
            *(r for r in self._new if r.variant == variant and has_names(r, names)),
        ]

    def parents(self, variant: str, names: Iterable[str]) -> dict[str, list[str]]:
        """The part of a hierarchy that is above ``names``."""
        return self._walk(variant, names, "subject", "target")

    def children(self, variant: str, names: Iterable[str]) -> dict[str, list[str]]:
        """The part of a hierarchy that is below ``names``."""
        return self._walk(variant, names, "target", "subject")

    def _walk(
        self, variant: str, names: Iterable[str], near: str, far: str
    ) -> dict[str, list[str]]:
        graph: dict[str, list[str]] = {}
        seen = level = set(names)
        while level:
            links = self.find(variant, **{near: level})
            for link in links:
                graph.setdefault(getattr(link, near), []).append(getattr(link, far))
            level = {getattr(link, far) for link in links} - seen
            seen |= level
        return graph

    def _stored(self, variant: str, wanted: Mapping[str, Collection[str]]) -> set[Record]:
        pager = self._pager
        if not wanted:
            return {stored.record for stored in pager.where(variant)}
        (column, names), *others = wanted.items()
        found: set[Record] = set()
        for chunk in chunks(names):
            narrow = [item for item in others if len(chunk) * len(item[1]) <= _MAX_PROBES]
            lookups = (pager.lookups(variant, *item) for item in [(column, chunk), *narrow])
            for conditions in product(*lookups):
                found.update(stored.record for stored in pager.where(variant, *conditions))
        return found
