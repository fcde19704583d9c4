"""The auditor's list: all that each user may do in one domain, and what gives it."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache

from ..core.decision import allows, deny_wins
from ..core.edges import ROLE_FIELDS, require_all_kinds
from ..core.implication import outcomes
from ..core.names import ANYONE, AUTHENTICATED, EVERYONE
from ..core.records import Record
from ..core.schema import is_group, is_user
from ..rights.held import Rights
from ..rights.reach import grantees, holders_of
from .authority import Administrator
from .questions import require_read
from .suggestions import known_requests, natural_sort

COLUMNS = ("user", "name", "resource", "action", "conditions", "given_by")
_USERS_PER_READ = 500
_OUTSIDE = "a rule from outside your domains"

# The report would not say so if somebody held a role by another kind of edge.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


def report(admin: Administrator, domain: str) -> Iterator[str]:
    """Pieces of CSV. It lists whom ``who_can`` would, and also what is allowed on conditions."""
    require_read(admin, domain)
    with admin.service.reading() as policy:
        domain = policy.checked_as(domain)
        names = holders_of(policy, grantees(policy, domain), [domain])
    listed = [name for name in names if is_user(name, admin.schema)]
    if not admin.sees_all:  # a tenant is not told a group's members, so list the group itself
        listed += [name for name in names if is_group(name, admin.schema)]
    users = admin.names.seen(listed)
    return _pieces(admin, domain, [*admin.service.everyone, *natural_sort(users)])


def _pieces(admin: Administrator, domain: str, users: list[str]) -> Iterator[str]:
    cell = cache(admin.service.as_cell)

    def lines(rows: Iterable[Sequence[str]]) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(map(cell, row) for row in rows)
        return text.getvalue()

    # Without the mark, Excel does not read the file as UTF-8.
    yield "\ufeff" + lines([COLUMNS])
    for start in range(0, len(users), _USERS_PER_READ):
        chunk = users[start : start + _USERS_PER_READ]
        with admin.service.reading() as policy:
            rows = _ReportRows(admin, Rights.load(policy, chunk, [domain]), domain)
        admin.labels.expect(chunk)
        yield from filter(None, (lines(rows.of(user)) for user in chunk))


class _ReportRows:
    def __init__(self, admin: Administrator, rights: Rights, domain: str) -> None:
        self._admin, self._rights, self._domain = admin, rights, domain
        self._checked = known_requests(admin)
        # Most users have the same grants.
        self._allowed = cache(self._allowed_by)
        self._sentence = cache(self._in_words)
        self._roles_over = cache(rights.index.roles_over)

    def of(self, user: str) -> Iterator[Sequence[str]]:
        index, domain = self._rights.index, self._domain
        # If the app refuses signed-out callers, the edges of ANYONE reach only signed-in users.
        is_merged = user == AUTHENTICATED and ANYONE not in self._admin.service.everyone
        holdings = index.holdings(user, domain, everyone=is_merged)
        grants = (
            index.grants_through(user, domain, holdings)
            if is_merged
            else index.personal_grants(user, domain)
        )
        name = self._admin.labels.name(user)

        @cache
        def ways(subject: str) -> list[str]:
            roles = (held for held in holdings if held.variant == "assign_role")
            held = [held for held in roles if subject in self._roles_over(held.target)]
            return [f"{self._held(user, each)}: " for each in held] or [""]

        for action, resource, conditions, giving in self._allowed(frozenset(g for g, _ in grants)):
            sources = {
                way + self._sentence(grant) for grant in giving for way in ways(grant.subject)
            }
            yield user, name, resource, action, conditions, "; ".join(sorted(sources))

    def _allowed_by(self, grants: frozenset[Record]) -> list[tuple[str, str, str, list[Record]]]:
        """Each action and resource that can be allowed, with its conditions and its allows."""
        named = {*(g.target for g in grants), *(resource for _, resource in self._checked)}
        matching, found = self._rights.matcher(grants), []
        for request in self._rights.requests((g for g in grants if g.effect == "allow"), named):
            covering = matching(*request)
            if (conditions := self._conditions(covering)) is not None:
                found.append((*request, conditions, [g for g in covering if g.effect == "allow"]))
        return found

    def _conditions(self, grants: list[Record]) -> str | None:
        """When ``grants`` allow the request that they cover, or ``None`` for never."""
        if allows(grants, {}):
            return ""
        denies = {n for n, grant in enumerate(grants) if grant.effect == "deny"}
        giving = set(range(len(grants))) - denies
        tested = [(g.parsed_conditions, g.effect == "deny") for g in grants]
        if not any(
            deny_wins(bool(met & giving), bool(met & denies))
            for met in outcomes(tested, giving, lambda: None)
        ):
            return None

        def clause(word: str, positions: Collection[int]) -> list[str]:
            texts = {self._condition(grants[n]) for n in positions}
            return [f"{word} {' or '.join(sorted(texts))}"] if texts and "" not in texts else []

        return ", ".join(clause("if", giving) + clause("unless", denies))

    def _condition(self, grant: Record) -> str:
        if grant.conditions and not self._admin.may("read", grant.scope):
            return f"a condition of {_OUTSIDE} holds"
        return self._admin.labels.conditions(grant)

    def _held(self, user: str, assignment: Record) -> str:
        admin = self._admin
        if not admin.may("read", assignment.scope):
            return "a role held outside your domains"
        if admin.sees_all or assignment.subject in (user, *EVERYONE):
            return self._in_words(assignment)
        # A tenant is not told who is in which group, or until when.
        return f"{self._in_words(assignment._replace(subject=user, expires=None))}, through a group"

    def _in_words(self, edge: Record) -> str:
        if not self._admin.may("read", edge.scope):
            return _OUTSIDE
        labels = self._admin.labels
        return labels.sentence(edge) + (
            f" until {labels.moment(edge.expires)}" if edge.expires else ""
        )
