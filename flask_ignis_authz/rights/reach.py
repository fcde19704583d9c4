"""Whom an edge can bear on: the rule read from a grant to its users."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ..core.decision import EdgeIndex
from ..core.edges import SCOPE_COLUMNS, require_all_kinds
from ..core.names import EVERYONE
from ..core.records import Record
from .view import PolicyView, group_links


def subjects_of(policy: PolicyView, edges: Collection[Record]) -> set[str]:
    """The subjects for whom ``edges`` change what counts."""
    own = {"grant", "assign_role", "join_domain", "join_group", "role_inherits"}
    require_all_kinds({*own, "domain_inherits", "resource_inherits", "action_inherits"})

    def above(variant: str) -> set[str]:
        parents = {edge.target for edge in edges if edge.variant == variant}
        return parents | {link.target for link in policy.walk(variant, parents)}

    # Any other link makes the edges of its parent, and of all above that, count for its child.
    domains = above("domain_inherits")
    found = [
        *(edge for edge in edges if edge.variant in own),
        *policy.find("grant", target=above("resource_inherits")),
        *policy.find("grant", action=above("action_inherits")),
        *(
            e
            for kind, field in SCOPE_COLUMNS.items()
            for e in policy.find(kind, **{field: domains})
        ),
    ]
    return {edge.subject for edge in found}


def behind(
    policy: PolicyView, subjects: Iterable[str], domains: Collection[str] | None
) -> set[str]:
    """``subjects``, and at least all who stand for one of them in one of ``domains``."""
    names, where = set(subjects), {}
    names.update(link.subject for link in policy.walk("role_inherits", names, "target"))
    if domains is not None:
        tree = EdgeIndex(policy.walk("domain_inherits", domains), policy.schema)
        where["domain"] = {name for domain in domains for name in tree.assignment_domains(domain)}
    names.update(held.subject for held in policy.find("assign_role", target=names, **where))
    return names | {link.subject for link in group_links(policy, names, "target")}


def every_subject(policy: PolicyView) -> set[str]:
    kinds = [*SCOPE_COLUMNS, "join_group"]
    return {edge.subject for kind in kinds for edge in policy.find(kind)}.union(EVERYONE)


def grantees(policy: PolicyView, domain: str) -> set[str]:
    """The subjects of the allows that can count in ``domain``."""
    tree = EdgeIndex(policy.walk("domain_inherits", [domain]), policy.schema)
    grants = policy.find("grant", domain=tree.possible_scopes(domain))
    return {grant.subject for grant in grants if grant.effect == "allow"}
