"""One user's edges in one domain, compiled for checks."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from .conditions import conditions_hold
from .graph import reach
from .names import ANY_MEMBER, EVERY, SYSTEM_WIDE
from .records import Record, now

#: How many answers a snapshot remembers before it starts afresh.
MEMO_SIZE = 256
# No stored resource is this long. Cutting here keeps a name with a million dots cheap.
_LONGEST_PREFIX = 2048


class Snapshot:
    """What the edges say about ``user`` in ``domain``, at one moment.

    ``records`` may hold more than concerns them. Every name is compared here, exactly, so a
    database that matches too much (by its collation, say) changes no answer.
    """

    __slots__ = (
        "_successor",
        "action_parents",
        "answers",
        "assigned",
        "domain",
        "domain_parents",
        "grants",
        "has_conditions",
        "is_member",
        "lineage",
        "records",
        "resource_parents",
        "role_parents",
        "subjects",
        "user",
        "valid_until",
    )

    def __init__(
        self, user: str, domain: str, records: Sequence[Record], at: int | None = None
    ) -> None:
        self.user = user
        self.domain = domain
        self.records = records
        self.role_parents: dict[str, list[str]] = {}
        self.domain_parents: dict[str, list[str]] = {}
        self.resource_parents: dict[str, list[str]] = {}
        self.action_parents: dict[str, list[str]] = {}
        #: The roles that the user holds here directly.
        self.assigned: list[str] = []
        self.is_member = False
        #: When the first of the edges expires.
        self.valid_until: int | None = None
        #: Answers by (resource, action): with the successor, all that ever changes here.
        self.answers: dict[tuple[str, str], bool] = {}
        self._successor: Snapshot | None = None

        grants = self._sort_out(now() if at is None else at)
        #: The user, and every role that they reach here.
        self.subjects = reach(self.role_parents, self.assigned) | {user}
        #: The domain and its ancestors.
        self.lineage = reach(self.domain_parents, [domain])
        #: The grants that pass on subject and domain, by resource.
        self.grants: dict[str, list[Record]] = {}
        self.has_conditions = any(grant.conditions for grant in grants)
        scopes = self.scopes()
        for grant in grants:
            if grant.subject in self.subjects and grant.domain in scopes:
                self.grants.setdefault(grant.target, []).append(grant)

    def _sort_out(self, at: int) -> list[Record]:
        hierarchies = {
            "role_inherits": self.role_parents,
            "domain_inherits": self.domain_parents,
            "resource_inherits": self.resource_parents,
            "action_inherits": self.action_parents,
        }
        grants = []
        for record in self.records:
            variant, subject, target, domain, _, _, _, expires = record
            if expires is not None:
                if expires <= at:
                    continue
                self.valid_until = min(expires, self.valid_until or expires)
            if variant == "grant":
                grants.append(record)
            elif variant in hierarchies:
                hierarchies[variant].setdefault(subject, []).append(target)
            elif subject != self.user:
                continue
            elif variant == "assign_role" and domain in (self.domain, EVERY):
                self.assigned.append(target)
            elif variant == "join_domain" and target == self.domain:
                self.is_member = True
        return grants

    def current(self) -> Snapshot:
        """This snapshot or, once one of its edges has expired, one without that edge."""
        if self.valid_until is None or now() < self.valid_until:
            return self
        successor = self._successor or Snapshot(self.user, self.domain, self.records)
        self._successor = successor.current()
        return self._successor

    def scopes(self) -> set[str]:
        """The domains whose grants count here."""
        # A request that names ANY_MEMBER or * as its domain gains nothing by it.
        scopes = (self.lineage - {ANY_MEMBER, EVERY}) | {SYSTEM_WIDE}
        return scopes | {ANY_MEMBER} if self.is_member else scopes

    def resources_over(self, resource: str) -> set[str]:
        """The resources whose grants count for ``resource``."""
        return reach(self.resource_parents, resource_starts(resource))

    def actions_over(self, action: str) -> set[str]:
        """The actions whose grants count for ``action``."""
        return reach(self.action_parents, (action,))

    def candidates(self, resource: str, action: str) -> list[Record]:
        """The grants that match a request, if their conditions hold."""
        return self.grants_on(self.resources_over(resource), self.actions_over(action))

    def grants_on(self, resources: set[str], actions: set[str]) -> list[Record]:
        return [
            grant
            for name in resources
            for grant in self.grants.get(name, ())
            if grant.action in actions
        ]

    def remember(self, resource: str, action: str, allowed: bool) -> None:
        if len(resource) + len(action) > _LONGEST_PREFIX:
            return
        if len(self.answers) >= MEMO_SIZE:
            self.answers.clear()
        self.answers[resource, action] = allowed


def resource_starts(resource: str) -> list[str]:
    """A resource, its dotted prefixes and ``*``."""
    starts = [resource]
    end = _LONGEST_PREFIX
    while (end := resource.rfind(".", 0, end)) > 0:
        starts.append(resource[:end])
    starts.append(EVERY)
    return starts


def meets(grant: Record, conditions: Mapping[str, Any]) -> bool:
    """Whether a request with ``conditions`` meets those of ``grant``."""
    return grant.conditions is None or conditions_hold(
        json.loads(grant.conditions), conditions, deny=grant.effect == "deny"
    )
