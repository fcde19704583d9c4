"""Who could do more after a write, and who less.

A user *gains* if there is one check that refuses them now and would allow them afterwards: in any
domain, and with any facts. To *lose* is the reverse, and one user may do both.

No check is made. Users with the same edges are compared once, and so are equal sets of rights.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import NamedTuple

from ..core.decision import FOREVER, EdgeIndex, deny_wins
from ..core.edges import HIERARCHIES, REQUEST_HIERARCHIES, require_all_kinds
from ..core.implication import outcomes
from ..core.names import ANYONE, EVERY, EVERYONE, SCOPES
from ..core.records import Change, Record
from ..core.schema import is_group, is_user
from .escalation import TooMuchToCheck
from .held import Rights, as_right, distinct_rows
from .reach import domains_of, every_subject, holders_of, subjects_of
from .view import PolicyView

#: How many comparisons one write may need: of a user's rights in a domain, or of a request's facts.
MAX_COMPARISONS = 500_000

#: Some of ``"gain"`` and ``"lose"``.
_Outcome = frozenset[str]

# Two users who differ only by another kind of edge would be taken to have the same rights.
require_all_kinds({"grant", "assign_role", "join_domain", "join_group", *HIERARCHIES})


class Impact(NamedTuple):
    """``AUTHENTICATED`` stands for a user with no edge, and ``ANYONE`` for one not signed in."""

    gain: set[str]
    lose: set[str]
    #: The groups through which the write may reach somebody.
    groups: set[str]


def impact_of(
    before: PolicyView,
    changes: Collection[Change],
    counted: Callable[[Collection[str]], Collection[str]],
    visible: Callable[[set[str] | None], set[str] | None],
) -> Impact:
    """The impact on the users whom ``counted`` picks, in the domains that ``visible`` does.

    For the latter, ``None`` stands for all domains.
    """
    views, records = (before, before.after(changes)), [change.record for change in changes]
    domains = domains_of(views, records)
    names: set[str] = set()
    for policy in views:
        names |= holders_of(policy, subjects_of(policy, records), domains, with_rows=True)
    if not names.isdisjoint(EVERYONE):
        names |= every_subject(before)
    users = counted([name for name in names if name in EVERYONE or is_user(name, before.schema)])
    impact = Impact(set(), set(), {name for name in names if is_group(name, before.schema)})
    if users:
        if domains is not None:
            domains = domains.union(*(distinct_rows(policy, users, domains) for policy in views))
        domains = visible(domains)
        loaded = [Rights.load(policy, users, domains) for policy in views]
        # A row that only one side's edges name is compared too, so both must know what it lies in.
        rows = {row for rights in loaded for row in rights.index.mapped.parents}
        old, new = (_Side(*side, rows) for side in zip(views, loaded, strict=True))
        comparison = _Comparison(old, new, domains)
        for user in users:
            for direction in comparison.of_user(user):
                getattr(impact, direction).add(user)
    return impact


class _Side:
    """The rights of users, either before the write or after it."""

    def __init__(self, policy: PolicyView, rights: Rights, rows: set[str]) -> None:
        if not rows <= rights.index.mapped.parents.keys():
            tree = policy.tree(rows)
            rights = Rights([*{*rights.index.records, *tree.records}], policy.schema, tree.mapped)
        self.rights, self.index, self._checked_as = rights, rights.index, policy.checked_as
        self._scopes_of: dict[str, set[str]] = {}
        self._granted: dict[str, set[Record]] = {}
        for grant in self.index.grants:
            self._scopes_of.setdefault(grant.subject, set()).add(str(grant.domain))
            self._granted.setdefault(grant.subject, set()).add(grant._replace(subject=""))
        self._known: dict[object, frozenset[Record]] = {}

    def of_user(self, user: str, domain: str) -> frozenset[Record]:
        """Without their expiries, since only the present is compared."""
        domain = self._checked_as(domain)
        index, holdings = self.index, self.index.holdings(user, domain)
        scopes = index.scopes(domain, holdings).keys()
        key = frozenset(
            (subject, scope)
            for subject in index.subjects(user, holdings)
            for scope in scopes
            if scope in self._scopes_of.get(subject, ())
        )
        if key not in self._known:
            grants = index.grants_through(user, domain, holdings)
            self._known[key] = frozenset(as_right(grant, FOREVER) for grant, _ in grants)
        return self._known[key]

    def edges_of(self, user: str) -> frozenset[object]:
        """All that sets a user's rights apart from another's."""
        groups = self.index.principals(user).keys() - {user}
        held = ((edge.variant, *edge[2:4]) for edge in self._holdings([user]))
        return frozenset([*groups, *held, *self._granted.get(user, ())])

    def roles_everywhere(self, user: str) -> frozenset[str]:
        return frozenset(self.index.subjects(None, self.index.holdings(user, EVERY)))

    def places(self, subjects: Collection[str]) -> set[str]:
        """The domains that the holdings and the grants of ``subjects`` reach by naming one."""
        held = {str(edge.scope) for edge in self._holdings(subjects)} - {EVERY}
        granted = {scope for name in subjects for scope in self._scopes_of.get(name, ())} - SCOPES
        return self.index.holding_reach(held) | self.index.descendants(granted)

    def _holdings(self, principals: Iterable[str]) -> list[Record]:
        return [
            edge
            for name in principals
            for holdings in (self.index.assignments, self.index.memberships)
            for edges in holdings.get(name, {}).values()
            for edge in edges
        ]


class _Comparison:
    def __init__(self, old: _Side, new: _Side, domains: set[str] | None) -> None:
        self._sides = old, new
        self._domains = domains
        self._has_same_hierarchies = _hierarchies(old.index) == _hierarchies(new.index)
        self._by_edges: dict[object, _Outcome] = {}
        #: For users who are alike outside their own domains: the domains by outcome, or untried.
        self._elsewhere: dict[object, dict[_Outcome | None, set[str]]] = {}
        self._of_rights = cache(self._compare_rights)
        self._of_request = cache(self._compare_request)
        self._left = MAX_COMPARISONS

    def of_user(self, user: str) -> _Outcome:
        key = tuple(side.edges_of(user) for side in self._sides)
        if key not in self._by_edges:
            own = self._places(lambda side: side.index.principals(user).keys() - EVERYONE)
            found = [self._in(user, domain) for domain in own]
            self._by_edges[key] = frozenset().union(*found, *self._outside(user, own))
        return self._by_edges[key]

    def _outside(self, user: str, own: set[str]) -> list[_Outcome]:
        """The outcomes where the user has no edge. Most users have the same rights there."""
        key = (
            user == ANYONE,
            *((s.of_user(user, EVERY), s.roles_everywhere(user)) for s in self._sides),
        )
        if (known := self._elsewhere.get(key)) is None:
            places = self._places(lambda side: side.roles_everywhere(user).union(EVERYONE))
            # A domain that no edge reaches has the same rights as *, which stands for them all.
            untried = places | {EVERY} if self._domains is None else set(self._domains)
            known = self._elsewhere[key] = {None: untried}
        for domain in known[None] - own:
            known[None].remove(domain)
            known.setdefault(self._in(user, domain), set()).add(domain)
        return [outcome for outcome, domains in known.items() if outcome and not domains <= own]

    def _places(self, subjects: Callable[[_Side], Collection[str]]) -> set[str]:
        places = {domain for side in self._sides for domain in side.places(subjects(side))}
        return places if self._domains is None else places & self._domains

    def _in(self, user: str, domain: str) -> _Outcome:
        self._count()
        return self._of_rights(*(side.of_user(user, domain) for side in self._sides))

    def _compare_rights(self, had: frozenset[Record], has: frozenset[Record]) -> _Outcome:
        old, new = (side.rights for side in self._sides)
        changed = had ^ has if self._has_same_hierarchies else had | has
        if not changed:
            return frozenset()
        named = {right.target for right in had | has}
        named.update(old.index.resource_parents, new.index.resource_parents)
        before, after = old.matcher(had), new.matcher(has)
        return frozenset().union(
            *(
                self._of_request(frozenset(before(*request)), frozenset(after(*request)))
                for request in {*old.requests(changed, named), *new.requests(changed, named)}
            )
        )

    def _compare_request(self, had: frozenset[Record], has: frozenset[Record]) -> _Outcome:
        """The outcome for one action on one resource, given the rights that cover it."""
        rights = list(had | has)
        tested = [(r.parsed_conditions, r.effect == "deny") for r in rights]
        changed = {n for n, right in enumerate(rights) if (right in had) != (right in has)}
        found = set()
        for met in outcomes(tested, changed, self._count) if changed else ():
            effects = ({rights[n].effect for n in met if rights[n] in held} for held in (had, has))
            could, can = (deny_wins("allow" in each, "deny" in each) for each in effects)
            if could != can:
                found.add("gain" if can else "lose")
        return frozenset(found)

    def _count(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise TooMuchToCheck(
                f"That is too much to preview: the limit is {MAX_COMPARISONS:,} comparisons. "
                "Preview it in smaller parts."
            )


def _hierarchies(index: EdgeIndex) -> set[Record]:
    return {e for e in index.records if e.variant in REQUEST_HIERARCHIES}
