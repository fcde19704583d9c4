"""Who may use the admin, and where."""

from __future__ import annotations

from collections.abc import Mapping

from ..core.decision import EdgeIndex
from ..core.edges import require_all_kinds
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE, EVERY, SCOPES, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import Schema, is_user
from .held import Rights
from .view import PolicyView, group_links, request_hierarchies


def admin_actions_in(policy: PolicyView, user: str, domain: str) -> dict[str, int]:
    """Until when a user may do each of the admin's actions in a domain: 0 if they may not."""
    rights = Rights.load(policy, [user], [domain])
    return rights.admin_actions(rights.personal(user, domain))


def candidate_domains(policy: PolicyView, user: str) -> set[str]:
    """The domains in which a user may have access that they lack system-wide.

    They may also have it in the rows below these.
    """
    edges = {"join_group": group_links(policy, [user]), **request_hierarchies(policy)}
    principals = {user, *(link.target for link in edges["join_group"])}
    edges["assign_role"] = policy.find("assign_role", subject=principals)
    edges["join_domain"] = policy.find("join_domain", subject=principals)
    roles = {held.target for held in edges["assign_role"] if held.domain == EVERY}
    edges["role_inherits"] = policy.walk("role_inherits", roles)
    subjects = principals | roles | {link.target for link in edges["role_inherits"]}
    edges["grant"] = policy.find("grant", subject=subjects)
    granted = {str(grant.domain) for grant in _admin_grants(edges, policy.schema)} - SCOPES
    held = {str(held.scope) for held in edges["assign_role"] + edges["join_domain"]} - SCOPES
    roots = granted | held if policy.schema.cascade else granted
    edges["domain_inherits"] = policy.walk("domain_inherits", roots, "target")
    require_all_kinds(edges)
    tree = EdgeIndex(edges["domain_inherits"], policy.schema)
    return (tree.descendants(granted) | tree.holding_reach(held)) - SCOPES


def possible_admins(policy: PolicyView) -> set[str]:
    """The users whom a system-wide grant on the admin may reach, other than through everyone."""
    # No domain lies above SYSTEM_WIDE, and nobody is a member of it.
    edges = {"domain_inherits": [], "join_domain": [], **request_hierarchies(policy)}
    index = EdgeIndex(edges["resource_inherits"], policy.schema)
    resources, places = index.resources_over(ADMIN_RESOURCE), index.assignment_domains(SYSTEM_WIDE)
    edges["grant"] = policy.find("grant", target=resources, domain={SYSTEM_WIDE})
    subjects = {grant.subject for grant in _admin_grants(edges, policy.schema)}
    edges["role_inherits"] = policy.walk("role_inherits", subjects, "target")
    subjects.update(link.subject for link in edges["role_inherits"])
    edges["assign_role"] = policy.find("assign_role", target=subjects, domain=places)
    subjects.update(assignment.subject for assignment in edges["assign_role"])
    edges["join_group"] = group_links(policy, subjects, "target")
    subjects.update(link.subject for link in edges["join_group"])
    require_all_kinds(edges)
    return {name for name in subjects if is_user(name, policy.schema)}


def _admin_grants(edges: Mapping[str, list[Record]], schema: Schema) -> list[Record]:
    """The grants among ``edges``, which are by variant, that cover an action on the admin."""
    index = EdgeIndex([*edges["resource_inherits"], *edges["action_inherits"]], schema)
    return [
        g
        for action in ADMIN_ACTIONS
        for g in index.covering(edges["grant"], ADMIN_RESOURCE, action)
    ]
