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

from collections.abc import Collection, Iterator
from functools import cache, partial
from typing import NamedTuple

from ...core.conditions import Conditions
from ...core.graph import reach
from ...core.records import Record, now
from ...store.history import Change
from ..errors import TooLarge
from .excerpt import Excerpt
from .gains import Gain, find_gain
from .rights import Right, Rights, Trees, end_of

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
