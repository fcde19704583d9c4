"""Look edges up in the stored policy, as it is or as some changes would leave it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import product

import sqlalchemy as sa

from ...core.records import Record
from ...store.history import Change
from ...store.layout import Layout
from ...store.paging import Pager, has_names
from ...store.sql import chunks

# Past this many pairs of names, it is cheaper to read by the first column and sift the rest.
_MAX_PROBES = 5000


class Excerpt:
    def __init__(
        self, connection: sa.Connection, layout: Layout, changes: Collection[Change] = ()
    ) -> None:
        self.schema = layout.schema
        self._pager = Pager(connection, layout)
        self._changed = {change.record.identity for change in changes}
        self._new = [change.after for change in changes if change.after]

    def find(self, variant: str, **wanted: Collection[str]) -> list[Record]:
        """The edges that have one of the given names in each of the given ``Record`` fields."""
        stored = (record for record in self._stored(variant, wanted) if has_names(record, wanted))
        return [
            *(record for record in stored if record.identity not in self._changed),
            *(
                record
                for record in self._new
                if record.variant == variant and has_names(record, wanted)
            ),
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

    def _stored(self, variant: str, wanted: dict[str, Collection[str]]) -> set[Record]:
        pager = self._pager
        if not wanted:
            return {stored.record for stored in pager.finder.where(variant)}
        (column, names), *others = wanted.items()
        found: set[Record] = set()
        for chunk in chunks(names):
            narrow = [item for item in others if len(chunk) * len(item[1]) <= _MAX_PROBES]
            lookups = (pager.lookups(variant, *item) for item in [(column, chunk), *narrow])
            for conditions in product(*lookups):
                found.update(stored.record for stored in pager.finder.where(variant, *conditions))
        return found
