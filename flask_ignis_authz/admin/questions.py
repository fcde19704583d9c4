"""``check``, ``explain`` and ``who_can``, without the edges that the administrator may not see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

from ..core.edges import SCOPE_COLUMNS
from ..core.explanation import PATHS, Explanation, Match, Miss, RevealingReason
from ..core.names import EVERYONE
from ..core.records import Record
from ..core.schema import is_role
from .authority import Administrator
from .errors import Forbidden

AnyMatch = TypeVar("AnyMatch", bound=Match)

_USERS_PER_READ = 500
_NOT_THEIRS = ("role_not_held", "not_in_group")


def check(admin: Administrator, question: Mapping[str, Any]) -> bool:
    require_read(admin, question["domain"])
    return admin.service.can(**question)


def explain(admin: Administrator, question: Mapping[str, Any]) -> Explanation:
    require_read(admin, question["domain"])
    whole = admin.service.explain(**question)
    if admin.sees_all:
        return whole
    matches = tuple(_redact(admin, m) for m in whole.matches if admin.may("read", m.grant.domain))
    misses = _closest(_redact(admin, m) for m in whole.misses if admin.may("read", m.grant.domain))
    deciding = "allow" if whole.allowed else "deny"
    reason = whole.reason
    causes = [match for match in whole.matches if match.grant.effect == deciding]
    if causes and not any(admin.may("read", match.grant.domain) for match in causes):
        reason = admin.labels.worded("A rule from outside your domains decides this.")
        ways = (match.roles for match in causes if match.assigned_in == whole.domain)
        if held := [name for way in ways for name in way if is_role(name, admin.schema)]:
            reason += f" It comes with the role {admin.labels.name(held[0])}, held here."
    return replace(whole, reason=reason, matches=matches, misses=misses)


def who_can(admin: Administrator, query: Mapping[str, Any]) -> Iterator[str]:
    require_read(admin, query["domain"])
    users = admin.service.who_can(**query)
    return users if admin.sees_all else _visible_users(admin, users)


def require_read(admin: Administrator, domain: str) -> None:
    if not admin.may("read", domain):
        message = admin.labels.worded("You can ask only about the domains that you administer.")
        raise Forbidden(message, {"domain": [message]})


def _visible_users(admin: Administrator, users: Iterator[str]) -> Iterator[str]:
    """Those who are named in an edge that the administrator sees, and everyone.

    A group's members are not listed, or a grant to any group would reveal who is in it.
    """
    domains = admin.domains() or ()
    while chunk := list(islice(users, _USERS_PER_READ)):
        with admin.service.reading() as policy:
            visible = {
                record.subject
                for variant, column in SCOPE_COLUMNS.items()
                for record in policy.find(variant, subject=chunk, **{column: domains})
            }
        yield from (user for user in chunk if user in visible or user in EVERYONE)


def _closest(misses: Iterable[Miss]) -> tuple[Miss, ...]:
    """Filter and sort misses after redaction, or their order would reveal past groups."""

    def rank(miss: Miss) -> tuple[object, ...]:
        return is_remote(miss), len(miss.reasons), Record.of(miss.grant).sort_key

    def is_remote(miss: Miss) -> bool:
        return any(reason.kind in _NOT_THEIRS for reason in miss.reasons)

    return tuple(sorted((m for m in misses if len(m.reasons) == 1 or not is_remote(m)), key=rank))


def _redact(admin: Administrator, match: AnyMatch) -> AnyMatch:
    """Without the steps through groups and hierarchies, and what the user holds elsewhere."""
    changes: dict[str, Any] = dict.fromkeys(PATHS, ())
    for name in ("roles", "domains", "resources", "actions"):  # any other path is hidden whole
        path = getattr(match, name)
        changes[name] = (path[0], path[-1]) if len(path) > 2 else path
    if not admin.may("read", match.assigned_in):
        changes["assigned_in"] = None
    if isinstance(match, Miss):
        changes["reasons"] = tuple(
            r.redacted if isinstance(r, RevealingReason) else r for r in match.reasons
        )
        if match.assigned_in is None and len(match.roles) > 1:
            changes["roles"] = ()
    return replace(match, **changes)
