"""The signed-in administrator, their domains, and the rights that subjects hold."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import starmap
from typing import Any

from ..core.decision import EdgeIndex, UserPolicy, allows, expiry, is_live, meets
from ..core.edges import KINDS, require_all_kinds
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE, EVERY, EVERYONE, SCOPES, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import Schema, is_group, is_role
from .labels import DisplayName, Labels
from .service import Caller, Entry, Page, PolicyView, Service


class Administrator:
    """The user of one request to the admin, and the edges that they may see and change."""

    def __init__(self, service: Service, caller: Caller, display_name: DisplayName | None) -> None:
        self.service = service
        self.caller = caller
        self.name = caller.name
        self.schema = service.schema
        self.labels = Labels(service.schema, display_name)

    def domains(self, action: str = "read") -> Collection[str] | None:
        """Where they may do ``action``. ``None`` is everywhere, edges of no domain included."""
        # A check also counts allows of AUTHENTICATED and ANYONE, which must not open the admin.
        is_system_wide = self.caller.is_always_allowed(action) or (
            self.caller.passes_system_wide(action) and self._system_wide_until[action]
        )
        return None if is_system_wide else self._tenants[action]

    def may(self, action: str, scope: str | None) -> bool:
        """Whether they may do ``action`` on an edge with this ``Record.scope``."""
        domains = self.domains(action)
        return domains is None or scope in domains

    def may_write_for(self, action: str, subject: str | None) -> bool:
        """False for the edges of everyone, unless they may do ``action`` system-wide."""
        return subject not in EVERYONE or self.domains(action) is None

    def may_write(self, action: str, record: Record) -> bool:
        return self.may(action, record.scope) and self.may_write_for(action, record.subject)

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
    def _system_wide_until(self) -> dict[str, int]:
        with self.service.reading() as policy:
            rights = Rights.load(policy, [self.name], [SYSTEM_WIDE])
        return rights.admin_actions(rights.personal(self.name, SYSTEM_WIDE))

    @cached_property
    def _tenants(self) -> dict[str, frozenset[str]]:
        with self.service.reading() as policy:
            candidates = _candidate_domains(policy, self.name)
            rights = Rights.load(policy, [self.name], candidates)
        held = {domain: rights.personal(self.name, domain) for domain in candidates}
        actions = cache(rights.admin_actions)  # most of their domains have the same rights
        return {
            action: frozenset(domain for domain in held if actions(held[domain])[action])
            for action in ADMIN_ACTIONS
        }


def _candidate_domains(policy: PolicyView, user: str) -> set[str]:
    """The domains in which a user may have access that they lack system-wide."""
    edges = {"join_group": group_links(policy, [user]), **admin_hierarchies(policy)}
    principals = {user, *(link.target for link in edges["join_group"])}
    edges["assign_role"] = policy.find("assign_role", subject=principals)
    edges["join_domain"] = policy.find("join_domain", subject=principals)
    roles = {held.target for held in edges["assign_role"] if held.domain == EVERY}
    edges["role_inherits"] = policy.walk("role_inherits", roles)
    subjects = principals | roles | {link.target for link in edges["role_inherits"]}
    edges["grant"] = policy.find("grant", subject=subjects)
    granted = {str(grant.domain) for grant in admin_grants(edges, policy.schema)} - SCOPES
    held = {str(held.scope) for held in edges["assign_role"] + edges["join_domain"]} - SCOPES
    roots = granted | held if policy.schema.cascade else granted
    edges["domain_inherits"] = policy.walk("domain_inherits", roots, "target")
    require_all_kinds(edges)
    tree = EdgeIndex(edges["domain_inherits"], policy.schema)
    return (tree.descendants(granted) | tree.holding_reach(held)) - SCOPES


def admin_hierarchies(policy: PolicyView) -> dict[str, list[Record]]:
    """The links by which a grant on another resource, or of another action, may reach the admin."""
    return {variant: policy.find(variant) for variant in ("resource_inherits", "action_inherits")}


def admin_grants(edges: Mapping[str, list[Record]], schema: Schema) -> list[Record]:
    """The grants among ``edges``, which are by variant, that cover an action on the admin."""
    index = EdgeIndex([*edges["resource_inherits"], *edges["action_inherits"]], schema)
    return [
        g
        for action in ADMIN_ACTIONS
        for g in index.covering(edges["grant"], ADMIN_RESOURCE, action)
    ]


def group_links(policy: PolicyView, names: Iterable[str], start: str = "subject") -> list[Record]:
    """The ways from ``names`` to their groups or, with ``start="target"``, to their members."""
    return policy.walk("join_group", names, start) if policy.schema.group_types else []


def kinds_of(schema: Schema) -> list[str]:
    """The variants that an app can write."""
    return [variant for variant in KINDS if variant != "join_group" or schema.group_types]


class Rights:
    """Applies the rule of ``core.decision`` to many users and domains, from now on.

    A *right* is a grant that counts for somebody in some domain. It has no subject or domain of
    its own, so that equal rights compare equal, and it expires with the last way to the grant.
    """

    def __init__(self, edges: Sequence[Record], schema: Schema) -> None:
        self.index = EdgeIndex(edges, schema)
        self.resources_over = cache(self.index.resources_over)
        self.actions_over = cache(self.index.actions_over)

    @classmethod
    def load(
        cls, policy: PolicyView, subjects: Collection[str], domains: Collection[str]
    ) -> Rights:
        """Read what bears on ``subjects``, and on everyone, in ``domains``."""
        schema = policy.schema
        roles = {name for name in subjects if is_role(name, schema)}
        groups = group_links(policy, set(subjects) - roles)
        members = set(subjects) - roles | {link.target for link in groups}
        principals = members.union(EVERYONE)
        domain_links = policy.walk("domain_inherits", domains)
        tree = EdgeIndex(domain_links, schema)

        def around(related: Callable[[str], Iterable[str]]) -> set[str]:
            return {name for domain in domains for name in related(domain)}

        assignments = policy.find(
            "assign_role", subject=principals, domain=around(tree.assignment_domains)
        )
        roles.update(assignment.target for assignment in assignments)
        role_links = policy.walk("role_inherits", roles)
        edges = {
            "grant": policy.find(
                "grant",
                subject=principals | roles | {link.target for link in role_links},
                domain=around(tree.possible_scopes),
            ),
            "assign_role": assignments,
            "join_domain": policy.find(
                "join_domain", subject=members, target=around(tree.holding_domains)
            ),
            "join_group": groups,
            "role_inherits": role_links,
            "domain_inherits": domain_links,
            **admin_hierarchies(policy),
        }
        require_all_kinds(edges)
        return cls([edge for found in edges.values() for edge in found], schema)

    def of_user(self, user: str, domain: str) -> frozenset[Record]:
        """A user's rights. For a group or for everyone, those that each member is sure to have."""
        return self.through(self.index.holdings(user, domain), domain, user)

    def personal(self, user: str, domain: str) -> frozenset[Record]:
        """The rights that count for access to the admin: no allow that comes through everyone."""
        return frozenset(starmap(as_right, self.index.personal_grants(user, domain)))

    def of_role(self, role: str, domain: str, *, as_member: bool = False) -> frozenset[Record]:
        """The rights that every holder of ``role`` has, or every one who is also a member."""
        membership = [Record("join_domain", "", domain)] if as_member else []
        return self.through([Record("assign_role", "", role), *membership], domain)

    def through(
        self, holdings: Iterable[Record], domain: str, user: str | None = None
    ) -> frozenset[Record]:
        """The rights that ``holdings`` bring, and with ``user``, their principals' grants."""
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
        return {
            action: _allowed_until(matching(action, ADMIN_RESOURCE)) for action in ADMIN_ACTIONS
        }


def as_right(grant: Record, until: int) -> Record:
    _, _, resource, _, action, effect, conditions, _ = grant
    return Record("grant", "", resource, None, action, effect, conditions, until)


def end_of(edge: Record | None) -> int:
    """When one side of a change stops counting: 0 if there is no edge on that side."""
    return 0 if edge is None else expiry(edge)


def is_user(name: str, schema: Schema) -> bool:
    """Whether a subject is one caller, and not a role, a group or everyone."""
    return not (is_role(name, schema) or is_group(name, schema) or name in EVERYONE)


def _allowed_until(matching: Collection[Record]) -> int:
    # No edge starts in the future, so no deny can come to match a request that is allowed now.
    return max(expiry(r) for r in matching if meets(r, {})) if allows(matching, {}) else 0
