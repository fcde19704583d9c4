"""What the linter has found, in bounded memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from ..core.records import Record
from ..policy_files.lines import format_line

#: The kinds of finding, in the order in which they are printed.
FINDING_KINDS = (
    "unsynced",
    "no-grant",
    "post-creates",
    "misspelt",
    "unknown-fact",
    "empty-role",
    "no-id",
    "missing-row",
)
MAX_PER_KIND = 1000


@dataclass
class Finding:
    kind: str
    #: What it is about: an endpoint, an action, a resource, a fact or a ``Type_id``.
    name: str
    message: str
    fix: str
    #: How many edges have this fault, and the line of one of them.
    edges: int = 0
    example: str | None = None


class Findings:
    """The same fault in many edges is one finding.

    :param ignored: Kinds and names to leave out.
    """

    def __init__(self, ignored: Collection[str] = ()) -> None:
        self._ignored = ignored
        self._by_kind: dict[str, dict[str, Finding]] = {kind: {} for kind in FINDING_KINDS}
        #: By kind, the faults that were met after ``MAX_PER_KIND`` findings.
        self.left_out: Counter[str] = Counter()

    def add(
        self, kind: str, name: str, message: str, fix: str, edges: Collection[Record] = ()
    ) -> None:
        if kind in self._ignored or name in self._ignored:
            return
        found = self._by_kind[kind]
        if message not in found:
            if len(found) >= MAX_PER_KIND:
                self.left_out[kind] += len(edges) or 1
                return
            example = next(map(format_line, edges), None)
            found[message] = Finding(kind, name, message, fix, example=example)
        found[message].edges += len(edges)

    def discard(self, kind: str, name: str) -> None:
        self._by_kind[kind] = {m: f for m, f in self._by_kind[kind].items() if f.name != name}

    def listed(self) -> list[Finding]:
        return [found[message] for found in self._by_kind.values() for message in sorted(found)]
