"""What a user may do in one domain."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from .decision import Snapshot, meets
from .graph import reach, reverse
from .names import EVERY, action_name, resource_name


class Permission(NamedTuple):
    action: str
    resource: str


class Permissions(Collection[Permission]):
    """What ``authz.permissions_for`` answers.

    ``(action, resource) in permissions`` is what ``can`` says, for any names. Iterating gives,
    in order, the allowed pairs among the names that the user's grants and the hierarchies hold.
    """

    def __init__(self, rules: Snapshot | bool, facts: Mapping[str, Any]) -> None:
        #: A bool, if the pipeline decides before it comes to the edges.
        self._rules = rules
        self._facts = facts

    def __contains__(self, pair: object) -> bool:
        if not (isinstance(pair, (tuple, list)) and len(pair) == 2):
            return False
        action, resource = action_name(pair[0]), resource_name(pair[1])
        if isinstance(self._rules, bool):
            return self._rules
        return allows(self._rules.current(), action, resource, self._facts)

    def __iter__(self) -> Iterator[Permission]:
        return iter(self._named)

    def __len__(self) -> int:
        return len(self._named)

    def __repr__(self) -> str:
        return f"<Permissions {', '.join(map(' '.join, self)) or 'none'}>"

    @cached_property
    def _named(self) -> list[Permission]:
        snapshot = self._rules
        if isinstance(snapshot, bool):
            return [Permission(EVERY, EVERY)] if snapshot else []
        granted = {str(grant.action) for grants in snapshot.grants.values() for grant in grants}
        actions = reach(reverse(snapshot.action_parents), granted)
        resources = {*snapshot.grants, *snapshot.resource_parents}
        resources.update(*snapshot.resource_parents.values())
        pairs = (Permission(action, name) for action in actions for name in resources)
        return sorted(pair for pair in pairs if all(pair) and pair in self)


def allows(snapshot: Snapshot, action: str, resource: str, facts: Mapping[str, Any]) -> bool:
    """The scoped decision: some allow matches, and no deny does."""
    candidates = snapshot.candidates(resource, action)
    return {grant.effect for grant in candidates if meets(grant, facts)} == {"allow"}
