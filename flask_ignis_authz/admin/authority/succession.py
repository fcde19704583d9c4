"""Somebody is always left who can manage the whole policy."""

from __future__ import annotations

from collections.abc import Collection

from ...core.graph import reach
from ...core.names import EVERY, SYSTEM_WIDE, split_name
from .administrator import ACTIONS, RESOURCE
from .excerpt import Excerpt
from .rights import FOREVER, Rights, Trees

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
