"""Work out an ``Explanation`` from edges: the grants that match, or those that come closest."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from heapq import nsmallest
from typing import Any, cast

from .conditions import conditions_hold
from .decision import (
    FOREVER,
    EdgeIndex,
    UserGrants,
    allows,
    expiry,
    implied_resources,
    implied_scopes,
    is_live,
    meets,
)
from .edges import Grant
from .explanation import AssignmentReason, Explanation, Match, Miss, Reason
from .graph import Graph, path, reach, reverse
from .names import ANY_MEMBER, split_name
from .records import Record, to_datetime
from .schema import Schema

MAX_MISSES = 5
#: Reasons that hold for most grants of a policy. With a second reason, a grant is not close.
_REMOTE = ("role_not_held", "other_action")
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
    schema: Schema = Schema(),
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
        wider = UserGrants(
            policy.user,
            policy.domain,
            EdgeIndex(list({*policy.index.records, *nearby()}), policy.index.schema),
        )
        misses = _Misses(wider, action, resource, facts).closest(schema.role_type)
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
        #: The same edges with the expired ones among them.
        self.with_expired = EdgeIndex(self.index.records, self.index.schema, at=-FOREVER)
        #: The user's assignments by role, in every domain and whether expired or not.
        self.assignments: dict[str, list[Record]] = {}
        for assignments in self.with_expired.assignments.get(self.user, {}).values():
            for assignment in assignments:
                self.assignments.setdefault(assignment.target, []).append(assignment)

    def to(self, grant: Record) -> dict[str, Any]:
        """The fields of the grant's ``Match``."""
        index, scopes = self.index, [self.domain, *implied_scopes(self.holdings)]
        roles, assigned_in = self._to_subject(grant.subject)
        return {
            "grant": cast(Grant, grant.edge()),
            "roles": roles,
            "assigned_in": assigned_in,
            "domains": _path(index.domain_parents, scopes, str(grant.domain)),
            "resources": _path(
                index.resource_parents, implied_resources(self.resource), grant.target
            ),
            "actions": _path(index.action_parents, [self.action], str(grant.action)),
        }

    def _to_subject(self, subject: str) -> tuple[tuple[str, ...], str | None]:
        """The roles on the way, and the domain of the assignment that counts, if one does."""
        if subject == self.user:
            return (subject,), None
        # Holdings come nearest first, and the nearest is the one to show.
        held = {h.target: h.domain for h in reversed(self.holdings) if h.variant == "assign_role"}
        if roles := path(self.index.role_parents, sorted(held), subject):
            return (self.user, *roles), held[roles[0]]
        roles = path(self.index.role_parents, sorted(self.assignments), subject)
        return ((self.user, *roles) if roles else ()), None


class _Misses(_Paths):
    """Finds the allows that nearly match a request, and what keeps each from matching."""

    def __init__(
        self, policy: UserGrants, action: str, resource: str, facts: Mapping[str, Any]
    ) -> None:
        super().__init__(policy, action, resource)
        self._facts = facts
        self._subjects = policy.subjects
        self._scopes = self.index.scopes(self.domain, self.holdings)
        self._actions = self.index.actions_over(action)
        self._role_children = reverse(self.index.role_parents)
        self._role_reasons: dict[str, Reason] = {}

    def closest(self, role_type: str) -> list[Miss]:
        resources = self.index.resources_over(self.resource)
        close = []
        for grant in self.with_expired.grants:
            # A grant to another user is no miss of this one's.
            is_relevant = grant.subject == self.user or split_name(grant.subject)[0] == role_type
            if is_relevant and grant.effect == "allow" and grant.target in resources:
                reasons = tuple(self._reasons(grant)) or (_STALE,)
                is_remote = any(reason.kind in _REMOTE for reason in reasons)
                if len(reasons) == 1 or not is_remote:
                    close.append((is_remote, len(reasons), grant.sort_key, grant, reasons))
        return [
            Miss(**self.to(grant), reasons=reasons)
            for *_, grant, reasons in nsmallest(MAX_MISSES, close, key=lambda entry: entry[:3])
        ]

    def _reasons(self, grant: Record) -> Iterator[Reason]:
        if grant.subject not in self._subjects:
            if grant.subject not in self._role_reasons:
                self._role_reasons[grant.subject] = self._role_reason(grant.subject)
            yield self._role_reasons[grant.subject]
        if grant.domain not in self._scopes:
            yield self._domain_reason(grant)
        if grant.action not in self._actions:
            yield Reason("other_action", f"{grant.action} does not cover {self.action}")
        if not is_live(grant, self.index.at):
            yield Reason("expired", f"the grant {_expired([grant])}")
        for key, wanted in json.loads(grant.conditions or "{}").items():
            if not conditions_hold({key: wanted}, self._facts, deny=False):
                given = f"{self._facts[key]!r:.80}" if key in self._facts else "not given"
                yield Reason("conditions", f"{key} must be {wanted!r}, and is {given}")

    def _role_reason(self, role: str) -> Reason:
        user, heirs = self.user, reach(self._role_children, [role])
        held = [record for heir in heirs for record in self.assignments.get(heir, ())]
        if expired := [r for r in held if r.domain in self.index.assignment_domains(self.domain)]:
            return AssignmentReason("expired", f"{user}'s assignment {_expired(expired)}")
        if elsewhere := {str(r.domain) for r in held if is_live(r, self.index.at)}:
            text = f"{user} holds this role only in {_some(elsewhere)}"
            return AssignmentReason("role_elsewhere", text)
        return AssignmentReason("role_not_held", f"{user} does not hold this role")

    def _domain_reason(self, grant: Record) -> Reason:
        user, domain = self.user, self.domain
        if grant.domain != ANY_MEMBER:
            return Reason("other_domain", f"{domain} is not {grant.domain}, nor below it")
        if expired := self.with_expired.memberships.get(user, {}).get(domain):
            return Reason("expired", f"{user}'s membership of {domain} {_expired(expired)}")
        return Reason("not_joined", f"{user} has not joined {domain}")


def _path(parents: Graph, starts: Sequence[str], goal: str) -> tuple[str, ...]:
    """The path from ``starts[0]`` to ``goal``. The other starts are one step away, with no edge."""
    names = path(parents, starts, goal)
    return tuple(dict.fromkeys([starts[0], *names])) if names else ()


def _expired(records: Iterable[Record]) -> str:
    return f"expired at {to_datetime(max(map(expiry, records))).isoformat(' ', 'seconds')}"


def _some(names: Collection[str]) -> str:
    first = nsmallest(3, names)
    more = len(names) - len(first)
    return ", ".join(first) + (f" and {more:,} more" if more else "")
