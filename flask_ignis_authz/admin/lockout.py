"""Writes that would lock somebody out: the last administrator, or the one who makes them."""

from __future__ import annotations

from collections.abc import Collection

from ..core.graph import reach
from ..core.names import EVERY, SYSTEM_WIDE, split_name
from ..guard.signals import Step
from ..store.history import Change
from .authority import ACTIONS, FOREVER, RESOURCE, Administrator, Rights, Trees, end_of
from .errors import TooLarge
from .escalation import find_escalation
from .excerpt import Excerpt

# Where nobody has all three actions, whoever has one of them is still the last of their kind.
_OFFICES = (ACTIONS, *((action,) for action in ACTIONS))


def locks_everyone_out(actor: str, before: Excerpt, after: Excerpt) -> bool:
    """Whether the last system-wide administrator would go, now or by an earlier expiry."""
    if min(_terms(after, [actor])) == FOREVER:
        return False
    old, new = (_terms(excerpt, _candidates(excerpt)) for excerpt in (before, after))
    return any(will_end < ended for ended, will_end in zip(old, new, strict=True))


def _terms(excerpt: Excerpt, users: Collection[str]) -> list[int]:
    """For each office, until when one of ``users`` holds it."""
    trees, rights = Trees(excerpt), Rights(excerpt, users, [SYSTEM_WIDE])
    holders = [
        {action: trees.allowed_until(held, action, RESOURCE) for action in ACTIONS}
        for held in {rights.of(user, SYSTEM_WIDE) for user in users}
    ]
    return [
        max((min(until[action] for action in office) for until in holders), default=0)
        for office in _OFFICES
    ]


def _candidates(excerpt: Excerpt) -> set[str]:
    resources = Trees(excerpt).resources_over(RESOURCE)
    grants = excerpt.find("grant", target=resources, domain={SYSTEM_WIDE})
    granted = {grant.subject for grant in grants}
    subjects = reach(excerpt.children("role_inherits", granted), granted)
    assignments = excerpt.find("assign_role", target=subjects, domain={EVERY, SYSTEM_WIDE})
    subjects.update(assignment.subject for assignment in assignments)
    return {name for name in subjects if split_name(name)[0] != excerpt.schema.role_type}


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


def can_undo(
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
