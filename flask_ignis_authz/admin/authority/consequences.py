"""What a write that is allowed would cost the administrator who makes it."""

from __future__ import annotations

from collections.abc import Collection

from ...core.names import SYSTEM_WIDE
from ...guard.signals import Step
from ...store.history import Change
from ..errors import TooLarge
from .administrator import ACTIONS, RESOURCE, Administrator
from .escalation import find_escalation
from .excerpt import Excerpt
from .rights import Rights, Trees, end_of


def action_for(change: Change) -> str:
    """To bring an expiry forward is to remove the edge, only later."""
    return "delete" if end_of(change.after) < end_of(change.before) else "create"


def ends_own_access(admin: Administrator, before: Excerpt, after: Excerpt) -> bool:
    """Whether they would lose an action on the admin somewhere, now or by an earlier expiry."""
    offices = [
        (action, domain)
        for action in ACTIONS
        if admin.verdict(action).step is not Step.ROLES
        for domains in [admin.domains(action)]
        for domain in ([SYSTEM_WIDE] if domains is None else domains)
    ]

    def terms(excerpt: Excerpt) -> list[int]:
        trees, rights = Trees(excerpt), Rights(excerpt, [admin.name], {d for _, d in offices})
        return [trees.allowed_until(rights.of(admin.name, d), a, RESOURCE) for a, d in offices]

    return any(new < old for old, new in zip(terms(before), terms(after), strict=True))


def can_take_back(
    admin: Administrator, before: Excerpt, after: Excerpt, changes: Collection[Change]
) -> bool:
    """Whether the opposite write would be allowed afterwards, if they keep their access."""
    opposite = [Change(change.after, change.before) for change in changes]
    if not all(admin.may(action_for(change), change.record.scope) for change in opposite):
        return False
    limited = [change for change in opposite if admin.domains(action_for(change)) is not None]
    try:
        return find_escalation(admin.name, after, before, limited) is None
    except TooLarge:
        return False
