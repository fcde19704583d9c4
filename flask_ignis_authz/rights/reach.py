"""Whom an edge can bear on, and where: the rule read from a grant to its users."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ..core.edges import SCOPE_COLUMNS, SUBJECT_KINDS, require_all_kinds
from ..core.names import EVERYONE, SCOPES
from ..core.records import Record
from .view import PolicyView, group_links


def domains_of(views: Iterable[PolicyView], edges: Collection[Record]) -> set[str] | None:
    """Where ``edges`` can count, besides the rows below. ``None`` if that may be anywhere."""
    roots = {edge.subject if edge.variant == "domain_inherits" else edge.scope for edge in edges}
    named = {root for root in roots if root and root not in SCOPES}
    return {d for view in views for d in view.stored_below(named)} if named == roots else None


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


def holders_of(
    policy: PolicyView,
    subjects: Iterable[str],
    domains: Collection[str] | None,
    *,
    with_rows: bool = False,
) -> set[str]:
    """``subjects``, and a superset of those who get their grants in one of ``domains``."""
    names, where = set(subjects), {}
    names.update(link.subject for link in policy.walk("role_inherits", names, "target"))
    if domains is not None:
        region = policy.region(domains, with_rows=with_rows)
        where["domain"] = region.around(region.tree.assignment_domains)
    names.update(held.subject for held in policy.find("assign_role", target=names, **where))
    return names | {link.subject for link in group_links(policy, names, "target")}


def every_subject(policy: PolicyView) -> set[str]:
    return {edge.subject for kind in SUBJECT_KINDS for edge in policy.find(kind)}.union(EVERYONE)


def grantees(policy: PolicyView, domain: str) -> set[str]:
    """The subjects of the allows that can count in ``domain``."""
    grants = policy.find("grant", domain=policy.tree([domain]).possible_scopes(domain))
    return {grant.subject for grant in grants if grant.effect == "allow"}
