"""The signed-in administrator, their domains, and the rights that users and roles hold."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, cached_property
from itertools import starmap
from typing import Any

from ..core.decision import (
    EdgeIndex,
    UserPolicy,
    allows,
    assignment_domains,
    expiry,
    is_live,
    meets,
)
from ..core.edges import require_all_kinds
from ..core.names import EVERY, SCOPES, split_name
from ..core.records import Record
from ..core.schema import Schema
from .labels import DisplayName, Labels
from .service import RESOURCE, Caller, Entry, Page, PolicyView, Service

ACTIONS = ("read", "create", "delete")


class Administrator:
    """The user of one request to the admin, and the edges that they may see and change."""

    def __init__(self, service: Service, caller: Caller, display_name: DisplayName | None) -> None:
        self.service = service
        self.caller = caller
        self.name = caller.name
        self.schema = service.schema
        self.labels = Labels(service.schema, display_name)

    def domains(self, action: str = "read") -> Collection[str] | None:
        """Where they may do ``action``. ``None`` is everywhere, the hierarchies included."""
        return None if self.caller.is_system_wide(action) else self._tenants[action]

    def may(self, action: str, scope: str | None) -> bool:
        """Whether they may do ``action`` on an edge with this ``Record.scope``."""
        domains = self.domains(action)
        return domains is None or scope in domains

    def may_somewhere(self, action: str) -> bool:
        domains = self.domains(action)
        return domains is None or bool(domains)

    @property
    def sees_all(self) -> bool:
        return self.domains() is None

    def page(
        self,
        size: int,
        cursor: str | None = None,
        search: Sequence[Collection[str]] = (),
        **filters: str,
    ) -> Page:
        """A page of the edges that they may see."""
        return self.service.page(self.domains(), filters, search, size, cursor)

    def history(
        self, limit: int, after: int | None = None, **which: Any
    ) -> tuple[list[Entry], int | None]:
        """A page of the changes that they may see, newest first, and the next page's ``after``."""
        found = self.service.history(self.domains(), limit + 1, before=after, **which)
        return found[:limit], found[limit - 1].id if len(found) > limit else None

    @cached_property
    def _tenants(self) -> dict[str, frozenset[str]]:
        with self.service.reading() as policy:
            candidates = _candidate_domains(policy, self.name)
            rights = Rights.load(policy, [self.name], candidates)
        held = {domain: rights.of_user(self.name, domain) for domain in candidates}
        actions = cache(rights.admin_actions)  # most of their domains have the same rights
        return {
            action: frozenset(domain for domain in held if actions(held[domain])[action])
            for action in ACTIONS
        }


def _candidate_domains(policy: PolicyView, user: str) -> set[str]:
    """The domains in which a user may have access that they lack system-wide."""
    assignments = policy.find("assign_role", subject={user})
    holdings = [*assignments, *policy.find("join_domain", subject={user})]
    roles = {held.target for held in assignments if held.domain == EVERY}
    subjects = {user, *roles, *(link.target for link in policy.walk("role_inherits", roles))}
    resources = admin_resources(policy)
    grants = policy.find("grant", subject=subjects)
    roots = {str(grant.domain) for grant in grants if grant.target in resources}
    granted = roots | {link.subject for link in policy.walk("domain_inherits", roots, "target")}
    return granted.union(str(held.scope) for held in holdings) - SCOPES


def admin_resources(policy: PolicyView) -> set[str]:
    """The resources whose grants count for the admin."""
    return EdgeIndex(policy.find("resource_inherits")).resources_over(RESOURCE)


class Rights:
    """Applies the rule of ``core.decision`` to many users and domains, from now on.

    A *right* is a grant that counts for somebody in some domain. It has no subject or domain of
    its own, so that equal rights compare equal, and it expires with the last way to the grant.
    """

    def __init__(self, edges: Sequence[Record]) -> None:
        self.index = EdgeIndex(edges)
        self.resources_over = cache(self.index.resources_over)
        self.actions_over = cache(self.index.actions_over)

    @classmethod
    def load(
        cls, policy: PolicyView, subjects: Collection[str], domains: Collection[str]
    ) -> Rights:
        """Read what bears on ``subjects``, who are users or roles, in ``domains``."""
        roles = {name for name in subjects if is_role(name, policy.schema)}
        users = set(subjects) - roles
        places = {place for domain in domains for place in assignment_domains(domain)}
        assignments = policy.find("assign_role", subject=users, domain=places)
        roles.update(assignment.target for assignment in assignments)
        role_links = policy.walk("role_inherits", roles)
        domain_links = policy.walk("domain_inherits", domains)
        tree = EdgeIndex(domain_links)
        edges = {
            "grant": policy.find(
                "grant",
                subject=users | roles | {link.target for link in role_links},
                domain={scope for domain in domains for scope in tree.possible_scopes(domain)},
            ),
            "assign_role": assignments,
            "join_domain": policy.find("join_domain", subject=users, target=set(domains)),
            "role_inherits": role_links,
            "domain_inherits": domain_links,
            "resource_inherits": policy.find("resource_inherits"),
            "action_inherits": policy.find("action_inherits"),
        }
        require_all_kinds(edges)
        return cls([edge for found in edges.values() for edge in found])

    def of_user(self, user: str, domain: str) -> frozenset[Record]:
        return self.through(self.index.holdings(user, domain), domain, user)

    def of_role(self, role: str, domain: str, *, as_member: bool = False) -> frozenset[Record]:
        """The rights that every holder of ``role`` has, or every one who is also a member."""
        membership = [Record("join_domain", "", domain)] if as_member else []
        return self.through([Record("assign_role", "", role), *membership], domain)

    def through(
        self, holdings: Iterable[Record], domain: str, user: str | None = None
    ) -> frozenset[Record]:
        """The rights that ``holdings`` bring, and with ``user``, that user's own grants."""
        live = [held for held in holdings if is_live(held, self.index.at)]
        return frozenset(starmap(as_right, self.index.grants_through(user, domain, live)))

    def matcher(self, rights: Iterable[Record]) -> Callable[[str, str], list[Record]]:
        """A function that gives those of ``rights`` that cover an action and a resource."""
        policy = UserPolicy("", self.index, rights)
        return lambda action, resource: policy.grants_on(
            self.resources_over(resource), self.actions_over(action)
        )

    def admin_actions(self, rights: Iterable[Record]) -> dict[str, int]:
        """Until when ``rights`` allow each of the admin's actions: 0 for one that they do not."""
        matching = self.matcher(rights)
        return {action: _allowed_until(matching(action, RESOURCE)) for action in ACTIONS}


def as_right(grant: Record, until: int) -> Record:
    _, _, resource, _, action, effect, conditions, _ = grant
    return Record("grant", "", resource, None, action, effect, conditions, until)


def end_of(edge: Record | None) -> int:
    """When one side of a change stops counting: 0 if there is no edge on that side."""
    return 0 if edge is None else expiry(edge)


def is_role(name: str, schema: Schema) -> bool:
    return split_name(name)[0] == schema.role_type


def _allowed_until(matching: Collection[Record]) -> int:
    # No edge starts in the future, so no deny can come to match a request that is allowed now.
    return max(expiry(r) for r in matching if meets(r, {})) if allows(matching, {}) else 0
