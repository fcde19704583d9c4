"""The versions in a table beside the policy, where a write changes them in its own transaction.

A slot's version is a set of random numbers, and each write adds one. No such set ever comes back,
in whatever order transactions commit or roll back. So a claim holds while its sets are unchanged.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ..core.protocols import SlotVersions, VersionStore
from .versions import Versions

#: Every write touches this slot, and no tag does. Its version is the token.
_ANY_WRITE = -1


@dataclass(frozen=True, slots=True, eq=False)
class TableClaim:
    slots: tuple[int, ...]
    #: ``None`` if it can never be confirmed.
    versions: SlotVersions | None


class TableVersions(Versions[SlotVersions, TableClaim]):
    """The methods raise ``UnavailableError`` when the database does not answer."""

    slot_count = 2**16

    def __init__(self, table: VersionStore) -> None:
        self._table = table

    def refresh(self) -> SlotVersions:
        return self._table.read((_ANY_WRITE,))

    def claim(self, tags: Collection[str], token: SlotVersions) -> TableClaim:
        slots = tuple(self.slots(tags))
        found = self._table.read((_ANY_WRITE, *slots))
        versions = frozenset(pair for pair in found if pair[0] != _ANY_WRITE)
        # A policy's tags are known only once it is read. Their versions as they are now describe
        # it only if nothing at all has been written since before that.
        return TableClaim(slots, versions if found - versions == token else None)

    def confirm(self, claim: TableClaim) -> bool:
        return claim.versions is not None and self._table.read(claim.slots) == claim.versions

    def write(self, connection: Any, tags: Collection[str]) -> None:
        self._table.write(connection, [_ANY_WRITE, *self.written_slots(tags)])

    def outdate(self, tags: Collection[str]) -> None:
        self._table.outdate([_ANY_WRITE, *self.written_slots(tags)])
