"""What a write will do: how many users gain or lose, as far as the administrator may know."""

from __future__ import annotations

import heapq
from collections.abc import Collection
from typing import NamedTuple

from ..core.names import ANYONE, AUTHENTICATED, EVERYONE
from ..core.records import Change, Record
from ..core.schema import Schema, is_user
from ..rights.escalation import TooMuchToCheck
from ..rights.impact import impact_of
from .authority import Administrator
from .changes import plan
from .errors import TooLarge
from .suggestions import natural_key, natural_sort

LISTED = 20


class Affected(NamedTuple):
    total: int
    #: The first of them. ``AUTHENTICATED`` and ``ANYONE`` lead, and count as one each.
    users: list[str]

    @property
    def everyone(self) -> list[str]:
        return [name for name in self.users if name in EVERYONE]


class Preview(NamedTuple):
    gain: Affected
    lose: Affected
    #: For a tenant, their groups that it may reach, since the members are not counted.
    groups: list[str]


def of_write(admin: Administrator, add: Collection[Record], remove: Collection[Record]) -> Preview:
    """Preview a write. If the write would be refused, this raises the same error."""
    changes = plan(admin, add, remove, is_logged=False)
    admin.service.refuse_unstorable(changes)
    try:
        return _preview(admin, changes)
    except TooMuchToCheck as error:
        raise TooLarge(str(error)) from error


def of_changes(admin: Administrator, changes: Collection[Change]) -> Preview | None:
    """For changes that ``plan`` has approved. It is ``None`` if they are too much to count."""
    try:
        return _preview(admin, changes)
    except TooMuchToCheck:
        return None


def reaches_far(record: Record, schema: Schema) -> bool:
    """Whether an edge is a deny, or is that of a role, a group, everyone or a hierarchy."""
    return record.effect == "deny" or record.scope is None or not is_user(record.subject, schema)


def _preview(admin: Administrator, changes: Collection[Change]) -> Preview:
    named = {change.record.subject for change in changes}

    def counted(users: Collection[str]) -> set[str]:
        # If the app refuses signed-out callers, the edges of ANYONE reach only signed-in users.
        callers = set(users) - {ANYONE}.difference(admin.service.everyone)
        return admin.names.seen(callers) | callers.intersection([*named, *EVERYONE])

    def visible(domains: set[str] | None) -> set[str] | None:
        theirs = admin.domains() if domains is None else admin.among(domains)
        return None if theirs is None else set(filter(None, theirs))

    def first(users: set[str]) -> Affected:
        everyone = [name for name in (AUTHENTICATED, ANYONE) if name in users]
        others = heapq.nsmallest(LISTED - len(everyone), users.difference(everyone), natural_key)
        return Affected(len(users), [*everyone, *others])

    with admin.service.reading() as policy:
        gain, lose, groups = impact_of(policy, changes, counted, visible)
    theirs = () if admin.sees_all else admin.names.seen(groups) | (groups & named)
    return Preview(first(gain), first(lose), natural_sort(theirs))
