"""A tenant's administrator gives nobody a request that they could not make themselves.

A user comes by a new request in one of two ways, and each has its trial:

- Their own assignments, memberships or denies change. Then all their rights before and after are
  compared, so a role that carries a deny can be taken away whenever that opens nothing.
- A grant changes that reaches them as before. A role's holders are many and more may come, so the
  grant is judged alone: all that it allows, or no longer denies, must be the giver's to give.

A new assignment is also judged alone. Otherwise a right that the user has on loan from
elsewhere could be copied, and outlast its revocation.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from ..core.conditions import Conditions, conditions_hold
from ..core.graph import reach, reverse
from ..core.names import EVERY
from ..core.records import Record, now
from ..store.history import Change
from .authority import FOREVER, Right, Rights, Trees, end_of
from .errors import TooLarge
from .excerpt import Excerpt

#: How many changes one write may hold, each counted once for every domain that it reaches.
MAX_REACH = 200_000

_Trial = tuple[frozenset[Right], frozenset[Right]]


class Escalation(NamedTuple):
    change: Change
    domain: str
    gain: Gain


def find_escalation(
    giver: str, before: Excerpt, after: Excerpt, changes: Collection[Change]
) -> Escalation | None:
    """Each of ``changes`` is to a grant, an assignment or a membership in one domain."""
    places = _places(before, [change for change in changes if _may_open(change)])
    if not places:
        return None
    subjects = {change.record.subject for change, _ in places}
    domains = {domain for _, domain in places}
    old, new = Rights(before, {giver, *subjects}, domains), Rights(after, subjects, domains)
    # Most tenants below a parent, and most holders of a role, have the very same rights.
    search = cache(partial(find_gain, Trees(before)))
    own_rights = cache(partial(old.of, giver))
    posing = _held_as_roles(before, {name for name in subjects if not new.is_role(name)})
    for change, domain in places:
        own, trials = own_rights(domain), []
        if change.record.variant == "grant" and change.record.subject in posing:
            trials.append(_alone(change))
        for had, has in [*trials, *_trials(change, domain, old, new, own)]:
            if gain := search(had, has, own):
                return Escalation(change, domain, gain)
    return None


def _may_open(change: Change) -> bool:
    present = now()
    was, is_ = (max(present, end_of(record)) for record in change)
    if change.record.variant != "grant":
        return was != is_  # a role or a membership can bring allows, and take denies with it
    return is_ < was if change.record.effect == "deny" else is_ > was


def _places(excerpt: Excerpt, changes: Collection[Change]) -> list[tuple[Change, str]]:
    """Each change with each domain that it bears on. Only grants flow down the tree."""
    roots = {str(c.record.scope) for c in changes if c.record.variant == "grant"}
    children = excerpt.children("domain_inherits", roots)
    places: list[tuple[Change, str]] = []
    for change in changes:
        root = str(change.record.scope)
        below = reach(children, [root]) - {root} if change.record.variant == "grant" else ()
        places += [(change, domain) for domain in [root, *sorted(below)]]
        if len(places) > MAX_REACH:
            raise TooLarge(
                f"That is too much to check at once: the limit is {MAX_REACH:,} changes, each "
                "counted once for every domain that it reaches. Make it in smaller parts."
            )
    return places


def _trials(
    change: Change, domain: str, old: Rights, new: Rights, own: frozenset[Right]
) -> Iterator[_Trial]:
    """Pairs of rights, before and after, that between them show all that ``change`` opens."""
    record, subject = change.record, change.record.subject
    if record.variant == "grant" and (record.effect == "allow" or new.is_role(subject)):
        had, has = _alone(change)
        # A right may be passed on together with the exceptions that the giver has to it.
        exceptions = {right[:-1] for right in own if right.denies}
        kept = {r for r in new.of(subject, domain) if r[:-1] in exceptions} if exceptions else ()
        yield had, has.union(kept)
        return
    yield old.of(subject, domain), new.of(subject, domain)
    if record.variant == "assign_role" and end_of(change.after) > end_of(change.before):
        joined = [held for held in new.holdings(subject, domain) if held.variant == "join_domain"]
        was, is_ = (new.through([*joined, *filter(None, [held])], domain) for held in change)
        yield was, is_


def _held_as_roles(excerpt: Excerpt, users: Collection[str]) -> set[str]:
    """Another program may have assigned a name that lacks the type of roles, as in ``Group_1``."""
    variants = ("assign_role", "role_inherits")
    return {link.target for variant in variants for link in excerpt.find(variant, target=users)}


def _alone(change: Change) -> _Trial:
    had, has = change if change.record.effect == "allow" else reversed(change)
    return _opening(had), _opening(has)


def _opening(grant: Record | None) -> frozenset[Right]:
    """What an allow lets through, or what a deny would if it were gone."""
    if grant is None:
        return frozenset()
    right = Right.of(grant)
    if right.denies:  # it also stopped the requests that say nothing of its conditions
        right = right._replace(denies=False, conditions=Conditions({}))
    return frozenset([right])


class Gain(NamedTuple):
    action: str
    resource: str
    #: If the giver can make the request for now: when that ends.
    since: int | None


def find_gain(
    trees: Trees, before: Collection[Right], after: Collection[Right], own: Collection[Right]
) -> Gain | None:
    """A request that ``after`` allows, and neither ``before`` nor ``own`` is sure to.

    It never misses one. With conditions, it may see one where several allows together leave none.
    """
    present = now()
    indexes = [_by_resource(rights) for rights in (before, after, own)]
    action_children = reverse(trees.actions)
    gains = []
    for resource in sorted({EVERY, *trees.resources}.union(*indexes)):
        over = trees.resources_over(resource)
        if indexes[1].keys().isdisjoint(over):
            continue
        found = [[right for name in over for right in index.get(name, ())] for index in indexes]
        granted = [right.action for right in found[1] if not right.denies]
        for action in sorted(reach(action_children, granted)):
            matching = [trees.matching(rights, action, resource) for rights in found]
            moment = _first_gain(matching, present)
            if moment == present:
                return Gain(action, resource, None)
            if moment is not None:
                gains.append((moment, Gain(action, resource, moment)))
    return min(gains)[1] if gains else None


def _first_gain(matching: Sequence[Sequence[Right]], present: int) -> int | None:
    ends = {right.until for rights in matching for right in rights}
    for moment in [present, *sorted(end for end in ends if present < end < FOREVER)]:
        before, after, own = ([r for r in rights if r.until > moment] for rights in matching)
        denies = [right.conditions for right in after if right.denies]
        for facts in (right.conditions for right in after if not right.denies):
            if any(_is_part(deny, facts) for deny in denies):
                continue
            if not (_surely_allows(before, facts, denies) or _surely_allows(own, facts, denies)):
                return moment
    return None


def _surely_allows(rights: Sequence[Right], facts: Conditions, spared: list[Conditions]) -> bool:
    """Whether every request that has ``facts``, and meets no deny of ``spared``, is allowed."""
    return any(_is_part(r.conditions, facts) for r in rights if not r.denies) and all(
        not conditions_hold(r.conditions, facts, deny=True)
        or any(_is_part(deny, r.conditions) for deny in spared)
        for r in rights
        if r.denies
    )


def _is_part(part: Conditions, whole: Conditions) -> bool:
    return conditions_hold(part, whole, deny=False)


def _by_resource(rights: Iterable[Right]) -> dict[str, list[Right]]:
    index = defaultdict(list)
    for right in rights:
        index[right.resource].append(right)
    return index
