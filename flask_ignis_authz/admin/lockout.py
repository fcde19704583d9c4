"""Writes that would lock somebody out: the last administrator, or the one who makes them."""

from __future__ import annotations

from collections.abc import Collection

from ..core.decision import FOREVER
from ..core.names import ADMIN_ACTIONS, SYSTEM_WIDE
from ..core.records import Change
from ..rights.administrators import possible_admins
from ..rights.held import Rights, distinct_rows
from ..rights.reach import domains_of
from ..rights.view import PolicyView
from .authority import Administrator

# Somebody must keep all the actions together. Where nobody has them all, each still needs a holder.
_ACTION_SETS = (ADMIN_ACTIONS, *((action,) for action in ADMIN_ACTIONS))


def locks_everyone_out(actor: str, before: PolicyView, after: PolicyView) -> bool:
    """Whether the last system-wide administrator would go, now or by an earlier expiry."""
    if min(_held_until(after, [actor])) == FOREVER:
        return False
    old, new = (_held_until(policy, possible_admins(policy)) for policy in (before, after))
    return any(will_end < ended for ended, will_end in zip(old, new, strict=True))


def ends_own_access(admin: Administrator, before: PolicyView, changes: Collection[Change]) -> bool:
    """Whether they would lose an action on the admin somewhere, now or by an earlier expiry."""
    after = before.after(changes)

    def places(action: str) -> Collection[str]:
        if admin.is_system_wide(action):
            return [SYSTEM_WIDE]
        reached = domains_of((before, after), [change.record for change in changes])
        if reached is None:
            return admin.domains(action) or ()
        rows = (distinct_rows(policy, [admin.name], reached) for policy in (before, after))
        return list(filter(None, admin.among(reached.union(*rows), action)))

    actions = (action for action in ADMIN_ACTIONS if not admin.caller.is_always_allowed(action))
    access = [(action, domain) for action in actions for domain in places(action)]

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
