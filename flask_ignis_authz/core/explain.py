"""Work out an ``Explanation`` from records: the grants that match, or those that come closest."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from heapq import nsmallest
from typing import Any, cast

from .conditions import conditions_hold
from .decision import Snapshot, meets, resource_starts
from .edges import Grant
from .explanation import Explanation, Match, Miss, Reason
from .graph import Graph, path, reach, reverse
from .names import ANY_MEMBER, EVERY, SYSTEM_WIDE, split_name
from .records import Record, now, to_datetime
from .schema import Schema

MAX_MISSES = 5
#: Reasons that hold for most grants of a policy. With a second reason, a grant is not close.
_REMOTE = ("role_not_held", "other_action")


def explain_snapshot(
    snapshot: Snapshot,
    action: str,
    resource: str,
    conditions: Mapping[str, Any] | None = None,
    *,
    schema: Schema = Schema(),
    nearby: Callable[[], Iterable[Record]] = tuple,
) -> Explanation:
    """The scoped decision on a snapshot, explained.

    Misses are looked for in the snapshot's records, and in what ``nearby`` adds to them.
    """
    case = _Case(snapshot, action, resource, conditions or {})
    matches, misses = case.matches(), []
    effects = {match.grant.effect for match in matches}
    if "deny" in effects:
        reason = "A deny matches, and it outweighs every allow."
        if any(_in_doubt(match.grant, case.conditions) for match in matches):
            reason += " A condition that is left out, or has another type, satisfies a deny."
    elif effects:
        reason = "An allow matches, and no deny does."
    else:
        reason = "No grant matches."
        wider = Snapshot(snapshot.user, snapshot.domain, list({*snapshot.records, *nearby()}))
        misses = _NearCase(schema, wider, action, resource, case.conditions).misses()
    return Explanation(
        allowed=effects == {"allow"},
        step="enforcer",
        reason=reason,
        action=action,
        resource=resource,
        user=snapshot.user,
        domain=snapshot.domain,
        matches=tuple(matches),
        misses=tuple(misses),
    )


class _Case:
    """One request, put to one snapshot."""

    def __init__(
        self, snapshot: Snapshot, action: str, resource: str, conditions: Mapping[str, Any]
    ) -> None:
        self.snapshot = snapshot
        self.action = action
        self.resource = resource
        self.conditions = conditions
        self._at = now()
        self._own = [record for record in snapshot.records if record.subject == snapshot.user]
        #: The user's assignments by role: in every domain, and expired ones too.
        self._assignments: dict[str, list[Record]] = {}
        for record in self._own:
            if record.variant == "assign_role":
                self._assignments.setdefault(record.target, []).append(record)

    def matches(self) -> list[Match]:
        candidates = self.snapshot.candidates(self.resource, self.action)
        grants = {grant for grant in candidates if meets(grant, self.conditions)}
        ordered = sorted(grants, key=lambda grant: (grant.effect != "deny", grant.sort_key))
        return [Match(**self._ways_to(grant)) for grant in ordered]

    def _ways_to(self, grant: Record) -> dict[str, Any]:
        snapshot, scope = self.snapshot, str(grant.domain)
        roles, assigned_in = self._way_to_subject(grant.subject)
        implied = [SYSTEM_WIDE, ANY_MEMBER] if snapshot.is_member else [SYSTEM_WIDE]
        domains = _way(snapshot.domain_parents, [snapshot.domain, *implied], scope)
        resources = _way(snapshot.resource_parents, resource_starts(self.resource), grant.target)
        return {
            "grant": cast(Grant, grant.edge()),
            "roles": roles,
            "assigned_in": assigned_in,
            "domains": domains,
            "resources": resources,
            "actions": _way(snapshot.action_parents, [self.action], str(grant.action)),
        }

    def _way_to_subject(self, subject: str) -> tuple[tuple[str, ...], str | None]:
        snapshot = self.snapshot
        if subject == snapshot.user:
            return (subject,), None
        if way := path(snapshot.role_parents, sorted(snapshot.assigned), subject):
            live = filter(self._is_live, self._assignments[way[0]])
            is_here = any(assignment.domain == snapshot.domain for assignment in live)
            return (snapshot.user, *way), snapshot.domain if is_here else EVERY
        way = path(snapshot.role_parents, sorted(self._assignments), subject)
        return ((snapshot.user, *way) if way else ()), None

    def _is_live(self, record: Record) -> bool:
        return record.expires is None or record.expires > self._at


class _NearCase(_Case):
    """A request that no grant matched, put to more edges than a check needs."""

    def __init__(self, schema: Schema, snapshot: Snapshot, *request: Any) -> None:
        super().__init__(snapshot, *request)
        self._role_type = schema.role_type
        self._actions = snapshot.actions_over(self.action)
        self._scopes = snapshot.scopes()
        self._role_children = reverse(snapshot.role_parents)
        self._subject_faults: dict[str, Reason] = {}

    def misses(self) -> list[Miss]:
        resources = self.snapshot.resources_over(self.resource)
        close = []
        for grant in self.snapshot.records:
            if grant.effect == "allow" and grant.target in resources and self._concerns(grant):
                reasons = tuple(self._faults(grant)) or (_STALE,)
                is_remote = any(reason.kind in _REMOTE for reason in reasons)
                if len(reasons) == 1 or not is_remote:
                    close.append((is_remote, len(reasons), grant.sort_key, grant, reasons))
        return [
            Miss(**self._ways_to(grant), reasons=reasons)
            for *_, grant, reasons in nsmallest(MAX_MISSES, close, key=lambda entry: entry[:3])
        ]

    def _concerns(self, grant: Record) -> bool:
        """Another user's own grant is no miss of this one's."""
        return (
            grant.subject == self.snapshot.user or split_name(grant.subject)[0] == self._role_type
        )

    def _faults(self, grant: Record) -> Iterator[Reason]:
        if grant.subject not in self.snapshot.subjects:
            if grant.subject not in self._subject_faults:
                self._subject_faults[grant.subject] = self._subject_fault(grant.subject)
            yield self._subject_faults[grant.subject]
        if grant.domain not in self._scopes:
            yield self._domain_fault(grant)
        if grant.action not in self._actions:
            yield Reason("other_action", f"{grant.action} does not cover {self.action}")
        if not self._is_live(grant):
            yield _expired("the grant", [grant])
        for key, wanted in json.loads(grant.conditions or "{}").items():
            if not conditions_hold({key: wanted}, self.conditions, deny=False):
                given = f"{self.conditions[key]!r:.80}" if key in self.conditions else "not given"
                yield Reason("conditions", f"{key} must be {wanted!r}, and is {given}")

    def _subject_fault(self, role: str) -> Reason:
        user, here = self.snapshot.user, (self.snapshot.domain, EVERY)
        heirs = reach(self._role_children, [role])
        held = [record for heir in heirs for record in self._assignments.get(heir, ())]
        if lapsed := [record for record in held if record.domain in here]:
            return _expired(f"{user}'s assignment", lapsed)
        if elsewhere := {str(record.domain) for record in held if self._is_live(record)}:
            return Reason("role_elsewhere", f"{user} holds this role only in {_some(elsewhere)}")
        return Reason("role_not_held", f"{user} does not hold this role")

    def _domain_fault(self, grant: Record) -> Reason:
        user, domain = self.snapshot.user, self.snapshot.domain
        if grant.domain != ANY_MEMBER:
            return Reason("other_domain", f"{domain} is not {grant.domain}, nor below it")
        if lapsed := [r for r in self._own if r.variant == "join_domain" and r.target == domain]:
            return _expired(f"{user}'s membership of {domain}", lapsed)
        return Reason("not_joined", f"{user} has not joined {domain}")


_STALE = Reason(
    "stale_cache",
    "the rules that decided were loaded without it; after writing the tables with your own SQL, "
    "call authz.invalidate()",
)


def _way(parents: Graph, starts: Sequence[str], goal: str) -> tuple[str, ...]:
    """The path from the first of ``starts``, to which the others are one implied step."""
    way = path(parents, starts, goal)
    return tuple(dict.fromkeys([starts[0], *way])) if way else ()


def _expired(what: str, records: Iterable[Record]) -> Reason:
    moment = to_datetime(max(record.expires or 0 for record in records))
    return Reason("expired", f"{what} expired at {moment.isoformat(' ', 'seconds')}")


def _some(names: Collection[str]) -> str:
    first = nsmallest(3, names)
    more = len(names) - len(first)
    return ", ".join(first) + (f" and {more:,} more" if more else "")


def _in_doubt(grant: Grant, conditions: Mapping[str, Any]) -> bool:
    return not conditions_hold(grant.conditions or {}, conditions, deny=False)
