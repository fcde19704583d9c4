"""Search every possible request for one that somebody gains and the giver lacks.

There are endlessly many requests, but few that differ:

- A resource behaves as its longest dotted prefix that some edge names, or as ``*`` if none does.
- An action that no edge names is allowed to nobody.
- Between one expiry and the next, nothing changes.
- Conditions are not tried one by one. A gain needs an allow, which fixes the values of its own
  keys; for the other keys, the worst is assumed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ...core.conditions import Conditions, conditions_hold
from ...core.graph import reach, reverse
from ...core.names import EVERY
from ...core.records import now
from .rights import FOREVER, Right, Trees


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
