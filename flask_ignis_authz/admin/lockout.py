"""Writes that would lock somebody out: the last administrator, or the one who makes them."""

from __future__ import annotations

from collections.abc import Collection

from ..core.decision import FOREVER, assignment_domains
from ..core.names import SYSTEM_WIDE
from .authority import ACTIONS, Administrator, Rights, admin_resources, is_role
from .service import PolicyView

# Somebody must keep all the actions together. Where nobody has them all, each still needs a holder.
_ACTION_SETS = (ACTIONS, *((action,) for action in ACTIONS))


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
        for action in ACTIONS
        if not admin.caller.is_always_allowed(action)
        for domains in [admin.domains(action)]
        for domain in ([SYSTEM_WIDE] if domains is None else domains)
    ]

    def ends(policy: PolicyView) -> list[int]:
        domains = {domain for _, domain in access}
        rights = Rights.load(policy, [admin.name], domains)
        until = {d: rights.admin_actions(rights.of_user(admin.name, d)) for d in domains}
        return [until[domain][action] for action, domain in access]

    return any(new < old for old, new in zip(ends(before), ends(after), strict=True))


def _held_until(policy: PolicyView, users: Collection[str]) -> list[int]:
    """For each set of actions, until when one of ``users`` has it system-wide."""
    rights = Rights.load(policy, users, [SYSTEM_WIDE])
    admins = list(map(rights.admin_actions, {rights.of_user(user, SYSTEM_WIDE) for user in users}))
    return [
        max((min(until[action] for action in actions) for until in admins), default=0)
        for actions in _ACTION_SETS
    ]


def _possible_admins(policy: PolicyView) -> set[str]:
    """The users whom a system-wide grant on the admin may reach."""
    grants = policy.find("grant", target=admin_resources(policy), domain={SYSTEM_WIDE})
    granted = {grant.subject for grant in grants}
    subjects = granted | {link.subject for link in policy.walk("role_inherits", granted, "target")}
    holders = policy.find("assign_role", target=subjects, domain=assignment_domains(SYSTEM_WIDE))
    subjects.update(assignment.subject for assignment in holders)
    return {name for name in subjects if not is_role(name, policy.schema)}
