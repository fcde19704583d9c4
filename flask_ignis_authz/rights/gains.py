"""Search all requests for one that a set of rights allows, and others do not."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ..core.decision import FOREVER, deny_wins, expiry, is_live, meets
from ..core.implication import deny_implies, excludes, implies
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE
from ..core.records import Record, now
from .held import Rights


class Gain(NamedTuple):
    """A request that somebody gains and the giver lacks."""

    action: str
    resource: str
    #: If the giver can make the request for now: when that ends.
    since: int | None


def find_gain(
    rights: Rights, before: Collection[Record], after: Collection[Record], own: Collection[Record]
) -> Gain | None:
    """A request that ``after`` allows, and neither ``before`` nor ``own`` is sure to.

    There are endlessly many requests, but only a few need trying:

    - Those of ``Rights.requests`` stand for all actions and resources.
    - Between one expiry and the next, nothing changes.
    - A gain needs an allow, whose conditions limit the facts. Within those, the worst is assumed.

    So it misses no gain. With conditions, it may report one that several allows together rule out.
    """
    present = now()
    matchers = [rights.matcher(held) for held in (before, after, own)]
    named = {right.target for held in (before, after, own) for right in held}
    later = []
    for action, resource in rights.requests([r for r in after if r.effect == "allow"], named):
        moment = _first_gain([matching(action, resource) for matching in matchers], present)
        if moment == present:
            return Gain(action, resource, None)
        if moment is not None:
            later.append((moment, Gain(action, resource, moment)))
    return min(later)[1] if later else None


def find_admin_gain(rights: Rights, *compared: Collection[Record]) -> Gain | None:
    """Like ``find_gain``, for the admin's own requests, which have no facts."""
    present = now()
    matchers = [
        rights.matcher(right._replace(conditions=None) for right in held if meets(right, {}))
        for held in compared
    ]
    for action in ADMIN_ACTIONS:
        moment = _first_gain([matching(action, ADMIN_RESOURCE) for matching in matchers], present)
        if moment is not None:
            return Gain(action, ADMIN_RESOURCE, None if moment == present else moment)
    return None


def _first_gain(matching: Sequence[Sequence[Record]], present: int) -> int | None:
    """When a request is first gained, given the rights of all three sets that cover it."""
    ends = {expiry(right) for rights in matching for right in rights}
    for moment in [present, *sorted(end for end in ends if present < end < FOREVER)]:
        before, after, own = ([r for r in rights if is_live(r, moment)] for rights in matching)
        denies = [right.parsed_conditions for right in after if right.effect == "deny"]
        for allow in (right.parsed_conditions for right in after if right.effect == "allow"):
            is_usable = not any(deny_implies({}, deny, among=allow) for deny in denies)
            if is_usable and not any(_covers(held, allow, denies) for held in (before, own)):
                return moment
    return None


def _covers(
    rights: Sequence[Record], allow: Mapping[str, Any], denies: Sequence[Mapping[str, Any]]
) -> bool:
    """Whether ``rights`` surely allow every request that meets ``allow`` and none of ``denies``."""

    def may_stop(stopped: Mapping[str, Any]) -> bool:
        return not excludes(allow, stopped) and not any(
            deny_implies(stopped, deny, among=allow) for deny in denies
        )

    return deny_wins(
        any(implies(allow, right.parsed_conditions) for right in rights if right.effect == "allow"),
        any(may_stop(right.parsed_conditions) for right in rights if right.effect == "deny"),
    )
