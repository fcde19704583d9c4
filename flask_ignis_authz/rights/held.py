"""``Rights``: the grants that count for users, groups and roles, in any number of domains."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache
from itertools import starmap

from ..core.decision import EdgeIndex, Mapped, UserPolicy, allows, deny_wins, expiry, is_live, meets
from ..core.edges import require_all_kinds
from ..core.graph import reach, reverse
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE, EVERY, EVERYONE, SCOPES
from ..core.records import Change, Record
from ..core.schema import Schema, is_role
from .view import PolicyView, Region, group_links, request_hierarchies


class Rights:
    """Applies the rule of ``core.decision`` to many users and domains, from now on.

    A *right* is a grant that counts for somebody in some domain. It has no subject or domain of
    its own, so that equal rights compare equal, and it expires with the last way to the grant.
    """

    def __init__(self, edges: Sequence[Record], schema: Schema, mapped: Mapped = Mapped()) -> None:
        self.index = EdgeIndex(edges, schema, mapped=mapped)
        self.resources_over = cache(self.index.resources_over)
        self.actions_over = cache(self.index.actions_over)
        self._action_children = reverse(self.index.action_parents)

    @classmethod
    def load(
        cls, policy: PolicyView, subjects: Collection[str], domains: Collection[str] | None
    ) -> Rights:
        """Read what bears on ``subjects``, and on everyone, in ``domains``. ``None`` is all."""
        region = None if domains is None else policy.region(domains)
        edges = _edges_of(policy, subjects, region)
        tree = region.tree if region else policy.tree(policy.stored_below(named_domains(edges)))
        return cls([*edges, *tree.records], policy.schema, tree.mapped)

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

    def requests(self, rights: Iterable[Record], named: Iterable[str]) -> Iterator[tuple[str, str]]:
        """The actions and resources that ``rights`` cover, of ``named`` and the hierarchy's.

        If ``named`` has the resources of all the rights in question, these stand for every request:
        a resource behaves as its longest dotted prefix that some edge names, or else as ``*``.
        """
        granted: dict[str, set[str]] = {}
        for right in rights:
            granted.setdefault(right.target, set()).add(str(right.action))
        resources = {EVERY, *self.index.resource_parents, *named}
        resources |= {
            model + dot + rest
            for model, bases in self.index.mapped.bases.items()
            for base, dot, rest in (resource.partition(".") for resource in resources)
            if base in bases
        }
        for resource in sorted(resources):
            if actions := [a for n in self.resources_over(resource) for a in granted.get(n, ())]:
                for action in sorted(reach(self._action_children, actions)):
                    yield action, resource

    def admin_actions(self, rights: Iterable[Record]) -> dict[str, int]:
        """Until when ``rights`` allow each of the admin's actions: 0 for one that they do not."""
        matching = self.matcher(rights)
        return {
            action: _allowed_until(matching(action, ADMIN_RESOURCE)) for action in ADMIN_ACTIONS
        }


def distinct_rows(
    policy: PolicyView, subjects: Collection[str], domains: Collection[str]
) -> set[str]:
    """The rows below ``domains`` in which the rights of ``subjects`` may differ from the parent's.

    Every other row below behaves as the nearest of these, or of ``domains``, that it lies in.
    """
    if not policy.rows_below(domains):
        return set()
    region = policy.region(domains, with_rows=True)
    return (named_domains(_edges_of(policy, subjects, region)) | region.domains) & region.rows


def _edges_of(policy: PolicyView, subjects: Collection[str], region: Region | None) -> list[Record]:
    """What bears on ``subjects`` and on everyone, but for the links between domains."""
    roles = {name for name in subjects if is_role(name, policy.schema)}
    groups = group_links(policy, set(subjects) - roles)
    members = set(subjects) - roles | {link.target for link in groups}
    principals = members.union(EVERYONE)
    assigned, joined, scopes = {}, {}, {}
    if region:
        assigned["domain"] = region.around(region.tree.assignment_domains)
        joined["target"] = region.around(region.tree.holding_domains)
        scopes["domain"] = region.around(region.tree.possible_scopes)
    assignments = policy.find("assign_role", subject=principals, **assigned)
    roles.update(assignment.target for assignment in assignments)
    role_links = policy.walk("role_inherits", roles)
    roles.update(link.target for link in role_links)
    edges = {
        "grant": policy.find("grant", subject=principals | roles, **scopes),
        "assign_role": assignments,
        "join_domain": policy.find("join_domain", subject=members, **joined),
        "join_group": groups,
        "role_inherits": role_links,
        **request_hierarchies(policy),
    }
    require_all_kinds({*edges, "domain_inherits"})
    return [edge for found in edges.values() for edge in found]


def named_domains(edges: Iterable[Record]) -> set[str]:
    """The single domains that ``edges`` belong to."""
    return {scope for edge in edges if (scope := edge.scope)} - SCOPES


def as_right(grant: Record, until: int) -> Record:
    _, _, resource, _, action, effect, conditions, _ = grant
    return Record("grant", "", resource, None, action, effect, conditions, until)


def end_of(edge: Record | None) -> int:
    """When one side of a change stops counting: 0 if there is no edge on that side."""
    return 0 if edge is None else expiry(edge)


def action_for(change: Change) -> str:
    """The action on the admin that a change needs. Bringing an expiry forward is a removal."""
    return "delete" if end_of(change.after) < end_of(change.before) else "create"


def _allowed_until(matching: Collection[Record]) -> int:
    # No edge starts in the future, so no deny can come to match a request that is allowed now.
    return max(expiry(r) for r in matching if meets(r, {})) if allows(matching, {}) else 0


def outcome_of(matching: Collection[Record]) -> str:
    """``allow``, ``deny``, ``conditional`` or nothing, given the rights that cover a request."""
    # With no facts, every conditional allow fails and every conditional deny matches.
    if allows(matching, {}):
        return "allow"
    always_denied = any(right.effect == "deny" and not right.conditions for right in matching)
    if deny_wins(any(right.effect == "allow" for right in matching), always_denied):
        return "conditional"
    return "deny" if always_denied else ""
