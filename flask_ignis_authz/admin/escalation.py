"""Find privilege escalation: a tenant's administrator giving a request that they could not make.

A write can give somebody a new request in two ways:

- It changes their own assignments, memberships or denies. Then all their rights before and after
  are compared, so a role that carries a deny can be taken away whenever that allows nothing new.
- It changes an allow, or a role's deny. A role may get more holders later, so the grant is judged
  alone: the administrator must have all that it allows, or no longer denies.

A new assignment is also judged alone. Otherwise a right that the user has from elsewhere could be
copied, and the copy would outlast its revocation.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from ..core.conditions import conditions_hold
from ..core.decision import FOREVER, deny_wins, expiry, is_live, meets
from ..core.edges import HIERARCHIES, require_all_kinds
from ..core.graph import reach, reverse
from ..core.names import EVERY
from ..core.records import Change, Record, now
from .authority import Rights, as_right, end_of, is_role
from .errors import TooLarge
from .service import PolicyView

#: How many changes one write may hold, each counted once for every domain that it reaches.
MAX_REACH = 200_000

#: The kinds that this module can judge, each with how adding one gives more than it seems to.
CAUSES = {
    "grant": "A permission also covers all that lies below what it names.",
    "assign_role": "A role brings all that it allows, also by rules made elsewhere.",
    "join_domain": "A membership switches on the rights that they were given elsewhere for "
    "wherever they are a member.",
}
require_all_kinds({*CAUSES, *HIERARCHIES})  # a tenant cannot write the hierarchies

#: Somebody's rights before a change, and after it.
_Comparison = tuple[frozenset[Record], frozenset[Record]]


class Gain(NamedTuple):
    """A request that somebody gains and the administrator lacks."""

    action: str
    resource: str
    #: If the administrator can make the request for now: when that ends.
    since: int | None


class Escalation(NamedTuple):
    change: Change
    domain: str
    gain: Gain


def find_escalation(
    giver: str, before: PolicyView, after: PolicyView, changes: Collection[Change]
) -> Escalation | None:
    """The first of ``changes`` that gives more than ``giver`` has. Each belongs to one domain."""
    reached = _with_domains(before, [change for change in changes if _may_allow_more(change)])
    if not reached:
        return None
    subjects = {change.record.subject for change, _ in reached}
    domains = {domain for _, domain in reached}
    users = {name for name in subjects if not is_role(name, before.schema)}
    old = Rights.load(before, {giver, *subjects}, domains)
    new = Rights.load(after, subjects, domains)
    # Most tenants below a parent, and most holders of a role, have the very same rights.
    search = cache(partial(find_gain, old))
    own_rights = cache(partial(old.of_user, giver))
    held_as_roles = _held_as_roles(before, users)
    for change, domain in reached:
        own, record = own_rights(domain), change.record
        comparisons = list(_comparisons(change, domain, old, new, own, record.subject in users))
        if record.variant == "grant" and record.subject in held_as_roles:
            comparisons.insert(0, _grant_alone(change))
        for had, has in comparisons:
            if gain := search(had, has, own):
                return Escalation(change, domain, gain)
    return None


def _may_allow_more(change: Change) -> bool:
    present = now()
    old_end, new_end = (max(present, end_of(record)) for record in change)
    if change.record.variant != "grant":
        return old_end != new_end  # adding one can bring an allow, and removing one can lift a deny
    return new_end < old_end if change.record.effect == "deny" else new_end > old_end


def _with_domains(policy: PolicyView, changes: Collection[Change]) -> list[tuple[Change, str]]:
    """Each change with each domain that it bears on. Only grants flow down the tree."""
    roots = {str(c.record.scope) for c in changes if c.record.variant == "grant"}
    children: dict[str, list[str]] = {}
    for link in policy.walk("domain_inherits", roots, "target"):
        children.setdefault(link.target, []).append(link.subject)
    reached: list[tuple[Change, str]] = []
    for change in changes:
        root = str(change.record.scope)
        below = reach(children, [root]) - {root} if change.record.variant == "grant" else ()
        reached += [(change, domain) for domain in [root, *sorted(below)]]
        if len(reached) > MAX_REACH:
            raise TooLarge(
                f"That is too much to check at once: the limit is {MAX_REACH:,} changes, each "
                "counted once for every domain that it reaches. Make it in smaller parts."
            )
    return reached


def _comparisons(
    change: Change, domain: str, old: Rights, new: Rights, own: frozenset[Record], is_user: bool
) -> Iterator[_Comparison]:
    """Pairs of rights that between them show all that ``change`` newly allows."""
    record, subject = change.record, change.record.subject
    old_rights, new_rights = (old.of_user, new.of_user) if is_user else (old.of_role, new.of_role)
    if record.variant == "grant" and (record.effect == "allow" or not is_user):
        had, has = _grant_alone(change)
        # A right that is partly denied to the giver can go to a receiver with the same denies.
        if denies := {right.identity for right in own if right.effect == "deny"}:
            has |= {right for right in new_rights(subject, domain) if right.identity in denies}
        yield had, has
        return
    yield old_rights(subject, domain), new_rights(subject, domain)
    if record.variant == "assign_role" and end_of(change.after) > end_of(change.before):
        joined = [h for h in new.index.holdings(subject, domain) if h.variant == "join_domain"]
        had, has = (new.through([*joined, *filter(None, [held])], domain) for held in change)
        yield had, has


def _held_as_roles(policy: PolicyView, users: Collection[str]) -> set[str]:
    """Those of ``users`` that another program has assigned as roles, such as ``Group_1``."""
    variants = ("assign_role", "role_inherits")
    return {link.target for variant in variants for link in policy.find(variant, target=users)}


def _grant_alone(change: Change) -> _Comparison:
    """A changed grant as the only right there is. Lifting a deny counts as adding an allow."""

    def as_allow(grant: Record | None) -> frozenset[Record]:
        if grant is None:
            return frozenset()
        if grant.effect == "deny":  # it also stopped the requests that leave its conditions out
            grant = grant._replace(effect="allow", conditions=None)
        return frozenset([as_right(grant, expiry(grant))])

    had, has = change if change.record.effect == "allow" else reversed(change)
    return as_allow(had), as_allow(has)


def find_gain(
    rights: Rights, before: Collection[Record], after: Collection[Record], own: Collection[Record]
) -> Gain | None:
    """A request that ``after`` allows, and neither ``before`` nor ``own`` is sure to.

    There are endlessly many requests, but only a few need trying:

    - A resource behaves as its longest dotted prefix that some edge names, or else as ``*``.
    - An action that no edge names is allowed to nobody.
    - Between one expiry and the next, nothing changes.
    - A gain needs an allow, whose conditions fix some facts. For the others, the worst is assumed.

    So it misses no gain. With conditions, it may report one that several allows together rule out.
    """
    index, present = rights.index, now()
    matchers = [rights.matcher(held) for held in (before, after, own)]
    action_children = reverse(index.action_parents)
    granted: dict[str, set[str]] = {}
    for right in after:
        if right.effect == "allow":
            granted.setdefault(right.target, set()).add(str(right.action))
    named = {right.target for held in (before, after, own) for right in held}
    later = []
    for resource in sorted({EVERY, *index.resource_parents, *named}):
        actions = [a for name in rights.resources_over(resource) for a in granted.get(name, ())]
        for action in sorted(reach(action_children, actions)) if actions else ():
            moment = _first_gain([matching(action, resource) for matching in matchers], present)
            if moment == present:
                return Gain(action, resource, None)
            if moment is not None:
                later.append((moment, Gain(action, resource, moment)))
    return min(later)[1] if later else None


def _first_gain(matching: Sequence[Sequence[Record]], present: int) -> int | None:
    """When a request is first gained, given the rights of all three sets that cover it."""
    ends = {expiry(right) for rights in matching for right in rights}
    for moment in [present, *sorted(end for end in ends if present < end < FOREVER)]:
        before, after, own = ([r for r in rights if is_live(r, moment)] for rights in matching)
        denies = [right for right in after if right.effect == "deny"]
        for allow in (right for right in after if right.effect == "allow"):
            is_usable = not any(_implies(allow, deny) for deny in denies)
            if is_usable and not any(_covers(held, allow, denies) for held in (before, own)):
                return moment
    return None


def _covers(rights: Sequence[Record], allow: Record, denies: Sequence[Record]) -> bool:
    """Whether ``rights`` allow every request that meets ``allow`` and none of ``denies``."""
    facts = _conditions(allow)
    met = [right for right in rights if meets(right, facts)]
    return deny_wins(
        any(right.effect == "allow" for right in met),
        any(r.effect == "deny" and not any(_implies(r, deny) for deny in denies) for r in met),
    )


def _implies(first: Record, second: Record) -> bool:
    """Whether every condition of ``second`` is one of ``first`` too."""
    return conditions_hold(_conditions(second), _conditions(first), deny=False)


def _conditions(right: Record) -> dict[str, Any]:
    return json.loads(right.conditions) if right.conditions else {}
