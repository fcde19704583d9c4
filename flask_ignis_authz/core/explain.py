"""Work out an ``Explanation`` from edges: the grants that match, or those that come closest."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from heapq import nsmallest
from itertools import pairwise
from typing import Any, cast

from .conditions import conditions_hold, why_unmet
from .decision import (
    FOREVER,
    EdgeIndex,
    UserGrants,
    allows,
    expiry,
    implied_principals,
    implied_resources,
    is_live,
    meets,
)
from .edges import Grant
from .explanation import (
    AssignmentReason,
    Explanation,
    GroupReason,
    Match,
    MembershipReason,
    Miss,
    Reason,
)
from .graph import Graph, path, reach, reverse
from .names import ANY_MEMBER, ANYONE, AUTHENTICATED, EVERY, EVERYONE, SYSTEM_WIDE
from .records import Record, to_datetime
from .schema import is_group, is_user
from .spelling import misspelt_grants

MAX_MISSES = 5
#: Reasons that hold for most grants. A grant with one of these and any other is no near miss.
_REMOTE = ("role_not_held", "not_in_group", "other_action")
_STALE = Reason(
    "stale_cache",
    "the rules that decided were loaded without it; after writing the tables with your own SQL, "
    "call authz.invalidate()",
)


def explain_decision(
    policy: UserGrants,
    action: str,
    resource: str,
    conditions: Mapping[str, Any] | None = None,
    *,
    nearby: Callable[[], Iterable[Record]] = tuple,
) -> Explanation:
    """The verdict on a request, with its grounds.

    Misses are looked for among the policy's edges, and those that ``nearby`` adds to them.
    """
    facts = conditions or {}
    grants = {grant for grant in policy.candidates(resource, action) if meets(grant, facts)}
    allowed = allows(grants, facts)
    matches, misses = [], []
    if grants:
        paths = _Paths(policy, action, resource)
        ordered = sorted(grants, key=lambda grant: (grant.effect != "deny", grant.sort_key))
        matches = [Match(**paths.to(grant)) for grant in ordered]
    else:
        records = list({*policy.index.records, *nearby()})
        index = EdgeIndex(records, policy.index.schema, mapped=policy.index.mapped)
        wider = UserGrants(policy.user, policy.domain, index)
        misses = _Misses(wider, action, resource, facts).closest()
    return Explanation(
        allowed=allowed,
        step="enforcer",
        reason=_summary(allowed, matches, facts),
        action=action,
        resource=resource,
        user=policy.user,
        domain=policy.domain,
        matches=tuple(matches),
        misses=tuple(misses),
    )


def _summary(allowed: bool, matches: Sequence[Match], facts: Mapping[str, Any]) -> str:
    if allowed:
        return "An allow matches, and no deny does."
    if not matches:
        return "No grant matches."
    summary = "A deny matches, and it outweighs every allow."
    if not all(conditions_hold(m.grant.conditions or {}, facts, deny=False) for m in matches):
        summary += " A condition that is left out, or has another type, satisfies a deny."
    return summary


class _Paths:
    """Finds the paths from a request's names to a grant's."""

    def __init__(self, policy: UserGrants, action: str, resource: str) -> None:
        self.user, self.domain, self.index = policy.user, policy.domain, policy.index
        self.action, self.resource = action, resource
        self.holdings = self.index.holdings(self.user, self.domain)
        self.principals = self.index.principals(self.user)
        #: The same edges with the expired ones among them.
        self.with_expired = EdgeIndex(
            self.index.records, self.index.schema, at=-FOREVER, mapped=self.index.mapped
        )
        self.ways_up = self.index.ways_up(self.domain)
        #: The principals that the user has, or had until an edge expired.
        self.ever = self.with_expired.principals(self.user)
        #: Their assignments by role, in every domain and whether expired or not.
        self.assignments = _by_role(self.with_expired, self.ever)

    def to(self, grant: Record) -> dict[str, Any]:
        """The fields of the grant's ``Match``."""
        index = self.index
        roles, assigned_in = self._to_subject(grant.subject)
        is_above = assigned_in not in (None, EVERY, self.domain)
        domains, members = self._to_scope(str(grant.domain))
        return {
            "grant": cast(Grant, grant.edge()),
            "roles": roles,
            "assigned_in": assigned_in,
            "cascade": self._up_to(str(assigned_in)) if is_above else (),
            "domains": domains,
            "members": members,
            "resources": _path(
                index.resource_parents, implied_resources(self.resource, index.mapped), grant.target
            ),
            "actions": _path(index.action_parents, [self.action], str(grant.action)),
        }

    def to_principal(self, name: str) -> tuple[str, ...]:
        """The path to a principal: through live edges if possible, else expired ones too."""
        index = self.index if name in self.principals else self.with_expired
        groups = {member: sorted(e.target for e in edges) for member, edges in index.groups.items()}
        return _path(groups, implied_principals(self.user), name)

    def _to_subject(self, subject: str) -> tuple[tuple[str, ...], str | None]:
        """The way to a subject, and the domain of the assignment that counts, if one does."""
        if subject in self.ever:
            return self.to_principal(subject), None
        held: dict[str, Record] = {}
        for assignment in self._nearest_first(self.holdings, "assign_role"):
            held.setdefault(assignment.target, assignment)
        if roles := path(self.index.role_parents, sorted(held), subject):
            return (*self.to_principal(held[roles[0]].subject), *roles), held[roles[0]].domain
        if roles := path(self.index.role_parents, sorted(self.assignments), subject):
            holder = min(self.assignments[roles[0]], key=self._distance).subject
            return (*self.to_principal(holder), *roles), None
        return (), None

    def _to_scope(self, scope: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The way to a grant's domain, and to the membership if that is a group's."""
        if scope != ANY_MEMBER:
            return _path(self.ways_up, [self.domain, SYSTEM_WIDE], scope), ()
        for joined in self._nearest_first(self.holdings, "join_domain")[:1]:
            groups = (*self.to_principal(joined.subject), joined.target)
            return (*self._up_to(joined.target), scope), groups if len(groups) > 2 else ()
        return (), ()

    def _up_to(self, domain: str) -> tuple[str, ...]:
        return _path(self.ways_up, [self.domain], domain)

    def _nearest_first(self, holdings: Iterable[Record], variant: str) -> list[Record]:
        return sorted((held for held in holdings if held.variant == variant), key=self._distance)

    def _distance(self, held: Record) -> tuple[object, ...]:
        """Sorts first the holdings in the request's own domain, and then the user's own."""
        holder = held.subject
        return held.scope != self.domain, holder != self.user, holder in EVERYONE, held.sort_key


class _Misses(_Paths):
    """Finds the allows that nearly match a request, and what keeps each from matching."""

    def __init__(
        self, policy: UserGrants, action: str, resource: str, facts: Mapping[str, Any]
    ) -> None:
        super().__init__(policy, action, resource)
        self._facts = facts
        self._misspelt = misspelt_grants(policy, action, resource)
        self._subjects = policy.subjects
        self._scopes = self.index.scopes(self.domain, self.holdings)
        self._actions = self.index.actions_over(action)
        self._role_children = reverse(self.index.role_parents)
        self._held_by_others = _by_role(
            self.index, self.index.assignments.keys() - self.ever.keys()
        )
        self._subject_reasons: dict[str, Reason] = {}

    def closest(self) -> list[Miss]:
        resources = self.index.resources_over(self.resource)
        close = []
        for grant in self.with_expired.grants:
            if grant.effect == "allow" and grant.target in resources and self._may_get(grant):
                reasons = tuple(self._reasons(grant)) or (_STALE,)
                is_remote = any(reason.kind in _REMOTE for reason in reasons)
                if len(reasons) == 1 or not is_remote:
                    close.append((is_remote, len(reasons), grant.sort_key, grant, reasons))
        chosen = {grant: (reason, *self._unmet(grant)) for grant, reason in self._misspelt.items()}
        for *_, grant, reasons in nsmallest(MAX_MISSES, close, key=lambda entry: entry[:3]):
            chosen.setdefault(grant, reasons)
        return [Miss(**self.to(grant), reasons=reasons) for grant, reasons in chosen.items()]

    def _may_get(self, grant: Record) -> bool:
        """Whether the user could come to have a grant: not if it names another user."""
        return grant.subject == self.user or not is_user(grant.subject, self.index.schema)

    def _reasons(self, grant: Record) -> Iterator[Reason]:
        if grant.subject not in self._subjects:
            if grant.subject not in self._subject_reasons:
                self._subject_reasons[grant.subject] = self._subject_reason(grant.subject)
            yield self._subject_reasons[grant.subject]
        if grant.domain not in self._scopes:
            yield self._domain_reason(grant)
        if grant.action not in self._actions:
            yield Reason("other_action", f"{grant.action} does not cover {self.action}")
        if not is_live(grant, self.index.at):
            yield Reason("expired", f"the grant {_expired([grant])}")
        yield from self._unmet(grant)

    def _unmet(self, grant: Record) -> Iterator[Reason]:
        for text in why_unmet(grant.parsed_conditions, self._facts):
            yield Reason("conditions", text)

    def _subject_reason(self, subject: str) -> Reason:
        if subject == AUTHENTICATED:
            return Reason("not_signed_in", "nobody is signed in")
        if not is_group(subject, self.index.schema):
            return self._role_reason(subject)
        if subject in self.ever:
            return GroupReason("expired", self._left(subject))
        return GroupReason("not_in_group", f"{self.user} is not in {subject}")

    def _role_reason(self, role: str) -> Reason:
        user, inheriting = self.user, reach(self._role_children, [role])
        here = self.index.assignment_domains(self.domain)
        held = [record for each in inheriting for record in self.assignments.get(each, ())]
        if ended := [record for record in held if record.domain in here]:
            return AssignmentReason("expired", self._ended(ended))
        if elsewhere := {str(record.domain) for record in held if self._lasts(record)}:
            above = elsewhere & self.index.lineage(self.domain)
            text = f"{user} holds this role only in {_some(elsewhere, first=above)}"
            if above:
                text += f" (held in {self._relative(above)}, and cascade is off)"
            return AssignmentReason("role_elsewhere", text)
        others = (record for each in inheriting for record in self._held_by_others.get(each, ()))
        holders = {record.subject for record in others if record.domain in here}
        if AUTHENTICATED in holders:
            return AssignmentReason("not_signed_in", "only signed-in callers hold this role")
        groups = {holder for holder in holders if is_group(holder, self.index.schema)}
        if groups and user != ANYONE:
            text = f"this role is held by {_some(groups)}, which {user} is not in"
            return AssignmentReason("not_in_group", text)
        # The roles that ANYONE holds in other domains are not read, so it may well hold it there.
        where = " here" if user == ANYONE else ""
        return AssignmentReason("role_not_held", f"{user} does not hold this role{where}")

    def _domain_reason(self, grant: Record) -> Reason:
        user, domain = self.user, self.domain
        if grant.domain != ANY_MEMBER:
            return Reason("other_domain", f"{domain} is not {grant.domain}, nor below it")
        memberships = self.with_expired.memberships
        if ended := memberships.get(user, {}).get(domain):
            return Reason("expired", self._ended(ended))
        holdings = self.with_expired.holdings(user, domain)
        # These are looked up again since a holding has its group's expiry, if that is earlier.
        joined = {(held.subject, held.target) for held in holdings if held.variant == "join_domain"}
        if ended := [record for member, name in joined for record in memberships[member][name]]:
            return MembershipReason("expired", self._ended(ended))
        theirs = {name for p in self.principals for name in self.index.memberships.get(p, ())}
        if above := theirs & self.index.lineage(domain):
            text = f"{user} has joined {_some(above)}, above {domain}, and cascade is off"
            return MembershipReason("not_joined", text)
        return MembershipReason("not_joined", f"{user} has not joined {domain}")

    def _lasts(self, held: Record) -> bool:
        return held.subject in self.principals and is_live(held, self.index.at)

    def _ended(self, holdings: Iterable[Record]) -> str:
        """What ended the last of these holdings: its own expiry, or that of a way to its group."""
        last = max(holdings, key=lambda h: (min(expiry(h), self.ever[h.subject]), h.sort_key))
        if is_live(last, self.index.at):
            return self._left(last.subject)
        what = "assignment" if last.variant == "assign_role" else f"membership of {last.target}"
        return f"{last.subject}'s {what} {_expired([last])}"

    def _left(self, group: str) -> str:
        """The first expired edge on the way to a group that the user is no longer in."""
        way = pairwise(self.to_principal(group))
        member, left = next(step for step in way if step[1] not in self.principals)
        edges = [edge for edge in self.with_expired.groups[member] if edge.target == left]
        return f"{member}'s membership of {left} {_expired(edges)}"

    def _relative(self, above: set[str]) -> str:
        is_parent = not above.isdisjoint(self.ways_up[self.domain])
        return "the parent" if is_parent else "an ancestor"


def _by_role(index: EdgeIndex, holders: Iterable[str]) -> dict[str, list[Record]]:
    by_role: dict[str, list[Record]] = {}
    for holder in holders:
        for assignments in index.assignments.get(holder, {}).values():
            for assignment in assignments:
                by_role.setdefault(assignment.target, []).append(assignment)
    return by_role


def _path(parents: Graph, starts: Sequence[str], goal: str) -> tuple[str, ...]:
    """The path from ``starts[0]`` to ``goal``. The other starts are one step away, with no edge."""
    names = path(parents, starts, goal)
    return tuple(dict.fromkeys([starts[0], *names])) if names else ()


def _expired(records: Iterable[Record]) -> str:
    return f"expired at {to_datetime(max(map(expiry, records))).isoformat(' ', 'seconds')}"


def _some(names: Collection[str], first: Collection[str] = ()) -> str:
    shown = nsmallest(3, names, key=lambda name: (name not in first, name))
    more = len(names) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
