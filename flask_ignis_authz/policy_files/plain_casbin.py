"""Where plain Casbin would read an export and answer otherwise.

That is pycasbin with ``SCOPED_MODEL``, told only what ``*`` and a dotted prefix match. Each
difference gets a warning. If it could lose a deny, a line also stops Casbin from loading the file.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Final

from ..core.edges import require_all_kinds
from ..core.graph import reach, reverse
from ..core.names import ANY_MEMBER, EVERYONE
from ..core.records import Record
from ..core.schema import Schema, is_group
from .csv import STOP_CASBIN
from .lines import format_line

#: How many links of a chain pycasbin follows.
MAX_LINKS: Final = 9

# The kinds that Casbin's g follows, from a user to the subjects whose grants count for them.
_TO_SUBJECTS = ("join_group", "assign_role", "role_inherits")
# The kinds that form a chain, by the field of a grant that it leads to.
_CHAINS: Mapping[str, tuple[str, Sequence[str]]] = {
    "subject": ("groups and roles", _TO_SUBJECTS),
    "domain": ("domains", ["domain_inherits"]),
    "target": ("resources", ["resource_inherits"]),
    "action": ("actions", ["action_inherits"]),
}


class PlainCasbin:
    """Formats the lines of one policy. Once it has done them all, it knows ``warnings``."""

    def __init__(self, records: Iterable[Record], schema: Schema) -> None:
        require_all_kinds(["grant", "join_domain", *(v for _, vs in _CHAINS.values() for v in vs)])
        self._schema = schema
        self._lines: Counter[str] = Counter()
        edges: dict[str, list[Record]] = defaultdict(list)
        for record in records:
            edges[record.variant].append(record)
        memberships = edges["join_domain"]
        self._joining_groups = {m.subject for m in memberships if is_group(m.subject, schema)}
        self._too_far = {
            field: _too_far([link for variant in variants for link in edges[variant]])
            for field, (_, variants) in _CHAINS.items()
        }
        self._false_members = _false_members(edges, schema)

        denies = [grant for grant in edges["grant"] if grant.effect == "deny"]
        self._has_denies = bool(denies)
        self._denies_members = any(deny.domain == ANY_MEMBER for deny in denies)
        above: dict[str, list[str]] = defaultdict(list)
        for variant in _TO_SUBJECTS if denies else ():
            for link in edges[variant]:
                above[link.subject].append(link.target)
        #: The groups and roles that could bring a user under a deny.
        self._denied = reach(reverse(above), {deny.subject for deny in denies})

        parents = {link.target for link in edges["domain_inherits"]} if schema.cascade else set()
        cascading = [held.target for held in edges["assign_role"] if held.domain in parents]
        #: The subjects that a user may stand for here, and not in Casbin.
        self._missed = reach(above, [*EVERYONE, *cascading])
        self._misses_members = bool(self._joining_groups) or any(
            membership.target in parents for membership in memberships
        )

    def line(self, record: Record) -> str:
        is_missed = record.effect == "deny" and self._may_miss(record)
        line = format_line(record, carries_deny=self._may_carry_deny(record), plus=is_missed)
        if is_missed:
            self._lines["missed"] += 1
        elif line.partition(",")[0].endswith("+"):
            self._lines["plus"] += 1
            self._lines["stop"] += line.endswith(STOP_CASBIN)
        elif '"' in line:
            self._lines["quoted"] += 1
        if record.subject in EVERYONE and record.variant in ("grant", "assign_role"):
            self._lines[record.subject] += 1
        return line

    def _may_miss(self, grant: Record) -> bool:
        """Whether Casbin could read a grant, and then not find it for someone whom it covers."""
        return (
            grant.subject in self._missed
            or (grant.domain == ANY_MEMBER and self._misses_members)
            or any(getattr(grant, field) in names for field, names in self._too_far.items())
        )

    def _may_carry_deny(self, record: Record) -> bool:
        if record.variant in _TO_SUBJECTS:
            return record.target in self._denied
        if record.variant == "join_domain":
            return self._denies_members
        # Any other kind but a grant might lead to any deny.
        return self._has_denies and record.variant != "grant"

    def warnings(self) -> Iterator[str]:
        lines = self._lines
        if lines["plus"]:
            yield (
                f"Plain Casbin will not understand {lines['plus']:,} of the lines, whose prefix "
                "ends in +: they have conditions or comparisons, an expiry or an escaped name. "
                + (
                    f"Skipping them could lose a deny, so {STOP_CASBIN!r} on {lines['stop']:,} of "
                    "them makes it refuse the whole file."
                    if lines["stop"]
                    else "It will skip them."
                )
            )
        if lines["quoted"]:
            yield (
                f"pycasbin does not know CSV quotes, and will misread {lines['quoted']:,} of the "
                "lines: they have a name with a comma or a quote."
            )
        yield from self._unknown_features()
        if lines["missed"]:
            yield (
                f"Plain Casbin could therefore miss {lines['missed']:,} of the denies, so "
                f"{STOP_CASBIN!r} on their lines makes it refuse the whole file."
            )

    def _unknown_features(self) -> Iterator[str]:
        if self._schema.cascade:
            yield (
                "Plain Casbin does not cascade: there, a role or a membership counts only in its "
                "own domain. The file does not say that cascade is on, so an app that imports it "
                "needs Schema(cascade=True) too."
            )
        for name in EVERYONE:
            if self._lines[name]:
                yield (
                    f"Plain Casbin takes {name} for one user's name, so {self._lines[name]:,} of "
                    "the lines will count for nobody else."
                )
        if self._joining_groups:
            yield (
                "Plain Casbin does not pass a group's membership of a domain on to its members, "
                f"who will lack ANY_MEMBER grants there: {_some(self._joining_groups)}."
            )
        for field, names in self._too_far.items():
            if names:
                yield (
                    f"Plain Casbin follows at most {MAX_LINKS} links, and a longer chain of "
                    f"{_CHAINS[field][0]} leads to {_some(names)}."
                )
        if self._false_members:
            yield (
                "Plain Casbin takes a subject for a member of the domain of the same name, and "
                "passes its memberships on to that domain's members. These names are both: "
                f"{_some(self._false_members)}."
            )


def _too_far(links: Sequence[Record]) -> set[str]:
    """The names at the end of a chain of more than ``MAX_LINKS`` links."""
    ends = {link.target for link in links}
    for _ in range(MAX_LINKS):
        links = [link for link in links if link.subject in ends]
        ends = {link.target for link in links}
    return ends


def _false_members(edges: Mapping[str, list[Record]], schema: Schema) -> set[str]:
    """The names by which Casbin's g2 finds a membership that nobody has stored.

    It treats memberships as a hierarchy, in which each name is also below itself.
    """
    if not any(grant.domain == ANY_MEMBER for grant in edges["grant"]):
        return set()
    holders = [edges[variant] for variant in ("grant", "assign_role", "join_domain", "join_group")]
    domains = {edge.scope for of_kind in holders for edge in of_kind}
    domains.update(name for link in edges["domain_inherits"] for name in link[1:3])
    both = {edge.subject for of_kind in holders for edge in of_kind if edge.subject in domains}
    # A group is never a caller, so it matters only as a link in a chain of memberships.
    links = {m.subject for m in edges["join_domain"]} & {m.target for m in edges["join_domain"]}
    return links | {name for name in both if not is_group(name, schema)}


def _some(names: set[str]) -> str:
    shown = ", ".join(f"{name!r:.80}" for name in sorted(names)[:3])
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3:,} more"
