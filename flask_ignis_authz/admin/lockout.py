"""Writes that would lock somebody out: the last administrator, or the one who makes them."""

from __future__ import annotations

from collections.abc import Collection

from ..core.decision import FOREVER, EdgeIndex
from ..core.edges import require_all_kinds
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE, SYSTEM_WIDE
from .authority import (
    Administrator,
    Rights,
    admin_grants,
    admin_hierarchies,
    group_links,
    is_user,
)
from .service import PolicyView

# Somebody must keep all the actions together. Where nobody has them all, each still needs a holder.
_ACTION_SETS = (ADMIN_ACTIONS, *((action,) for action in ADMIN_ACTIONS))


def locks_everyone_out(actor: str, before: PolicyView, after: PolicyView) -> bool:
    """Whether the last system-wide administrator would go, now or by an earlier expiry."""
    if min(_held_until(after, [actor])) == FOREVER:
        return False
    old, new = (_held_until(policy, _possible_admins(policy)) for policy in (before, after))
    return any(will_end < ended for ended, will_end in zip(old, new, strict=True))


def ends_own_access(admin: Administrator, before: PolicyView, after: PolicyView) -> bool:
    """Whether they would lose an action on the admin somewhere, now or by an earlier expiry."""
    access = [
        (action, domain)
        for action in ADMIN_ACTIONS
        if not admin.caller.is_always_allowed(action)
        for domains in [admin.domains(action)]
        for domain in ([SYSTEM_WIDE] if domains is None else domains)
    ]

    def ends(policy: PolicyView) -> list[int]:
        domains = {domain for _, domain in access}
        rights = Rights.load(policy, [admin.name], domains)
        until = {d: rights.admin_actions(rights.personal(admin.name, d)) for d in domains}
        return [until[domain][action] for action, domain in access]

    return any(new < old for old, new in zip(ends(before), ends(after), strict=True))


def _held_until(policy: PolicyView, users: Collection[str]) -> list[int]:
    """For each set of actions, until when one of ``users`` has it system-wide."""
    rights = Rights.load(policy, users, [SYSTEM_WIDE])
    admins = list(map(rights.admin_actions, {rights.personal(user, SYSTEM_WIDE) for user in users}))
    return [
        max((min(until[action] for action in actions) for until in admins), default=0)
        for actions in _ACTION_SETS
    ]


def _possible_admins(policy: PolicyView) -> set[str]:
    """The users whom a system-wide grant on the admin may reach, other than through everyone."""
    # No domain lies above SYSTEM_WIDE, and nobody is a member of it.
    edges = {"domain_inherits": [], "join_domain": [], **admin_hierarchies(policy)}
    index = EdgeIndex(edges["resource_inherits"], policy.schema)
    resources, places = index.resources_over(ADMIN_RESOURCE), index.assignment_domains(SYSTEM_WIDE)
    edges["grant"] = policy.find("grant", target=resources, domain={SYSTEM_WIDE})
    subjects = {grant.subject for grant in admin_grants(edges, policy.schema)}
    edges["role_inherits"] = policy.walk("role_inherits", subjects, "target")
    subjects.update(link.subject for link in edges["role_inherits"])
    edges["assign_role"] = policy.find("assign_role", target=subjects, domain=places)
    subjects.update(assignment.subject for assignment in edges["assign_role"])
    edges["join_group"] = group_links(policy, subjects, "target")
    subjects.update(link.subject for link in edges["join_group"])
    require_all_kinds(edges)
    return {name for name in subjects if is_user(name, policy.schema)}
