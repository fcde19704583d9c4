"""The edges around one action on one resource in one domain: whom they let in, and nearly so."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from ..core.decision import EdgeIndex, UserGrants, allows, implied_resources
from ..core.names import EVERY, split_name
from ..core.records import Record
from .database import Database
from .find import Finder
from .layout import Layout
from .rows import to_records
from .sql import CHUNK, Expression, as_text, chunks, joined_name

#: Candidates in the first page of ``who_can``, and in the largest. Pages double, since a database
#: that has no index in their order sorts the rest for each.
FIRST_PAGE, LARGEST_PAGE = 500, 16_000
#: A shared role may have grants in every tenant. So many are enough to show as misses.
_FAR_GRANTS = 50


class Audience:
    """Each method reads on the connection that it is given, and leaves no cursor open."""

    def __init__(
        self, action: str, resource: str, domain: str, connection: sa.Connection, layout: Layout
    ) -> None:
        self._layout = layout
        self._action, self._resource, self._domain = action, resource, domain
        finder = Finder(connection, layout)
        self._links = [
            *finder.walk("domain_inherits", [domain]),
            *finder.walk("resource_inherits", implied_resources(resource)),
            *finder.walk("action_inherits", [action]),
        ]
        anyone = EdgeIndex(self._links)
        self._on_resource = finder.among("grant", "target", anyone.resources_over(resource))
        self._of_action = finder.among("grant", "action", anyone.actions_over(action))
        self._in_scope = finder.among("grant", "domain", anyone.possible_scopes(domain))
        self._fitting = (self._on_resource, self._of_action, self._in_scope)
        self._to_role = as_text(layout.policy.c.subject_type) == layout.schema.role_type

    def nearby(self, connection: sa.Connection, user: str) -> list[Record]:
        """The edges that a refused user's nearest misses are found among."""
        finder = Finder(connection, self._layout)
        held = [stored.record for stored in finder.by("assign_role", "subject", [user])]
        held += finder.walk("role_inherits", {record.target for record in held})
        records = [*self._links, *held, *self._memberships(finder, [user])]
        for subjects in chunks({user, *(record.target for record in held)}):
            theirs = finder.among("grant", "subject", subjects)
            records += _records(finder, "grant", theirs, self._on_resource, self._in_scope)
            records += self._few(connection, theirs, self._on_resource, self._of_action)
        return records + self._few(connection, self._to_role, *self._fitting)

    def candidates(self, connection: sa.Connection) -> sa.Subquery:
        """At least everyone who has an allow here, or holds a role that has one."""
        finder, c = Finder(connection, self._layout), self._layout.policy.c
        grants = _records(finder, "grant", self._to_role, *self._fitting)
        roles = {grant.subject for grant in grants if grant.effect == "allow"}
        roles |= {link.subject for link in finder.walk("role_inherits", roles, "target")}
        sources = [finder.select("grant", sa.not_(self._to_role), *self._fitting)]
        if roles:
            # With a role for each tenant there may be too many to list; few are held here.
            listed = [finder.among("assign_role", "target", roles)] if len(roles) <= CHUNK else []
            sources.append(finder.select("assign_role", self._held_here(finder), *listed))
        name = joined_name(c.subject_type, c.subject_id).label("name")
        return sa.union_all(*(s.with_only_columns(c.subject_id, name) for s in sources)).subquery()

    def admitted(
        self, connection: sa.Connection, users: Sequence[str], conditions: Mapping[str, Any]
    ) -> list[str]:
        """Those of ``users`` whom a check would allow."""
        finder = Finder(connection, self._layout)
        theirs = finder.among("assign_role", "subject", users)
        held = _records(finder, "assign_role", theirs, self._held_here(finder))
        shared = [*self._links, *finder.walk("role_inherits", {r.target for r in held})]
        roles = {r.target for r in [*held, *shared] if r.variant in _TO_ROLES}
        grants = [
            grant
            for subjects in chunks({*users, *roles})
            for grant in _records(
                finder, "grant", finder.among("grant", "subject", subjects), *self._fitting
            )
        ]
        shared += [grant for grant in grants if grant.subject in roles]
        own: dict[str, list[Record]] = {user: [] for user in users}
        for record in [*held, *grants, *self._memberships(finder, users)]:
            own.get(record.subject, []).append(record)

        answers: dict[object, bool] = {}

        def is_allowed(user: str) -> bool:
            # Most users' edges differ in nothing but their name.
            alike = user if user in roles else frozenset((r.variant, *r[2:]) for r in own[user])
            if alike not in answers:
                snapshot = UserGrants(user, self._domain, own[user] + shared)
                answers[alike] = allows(
                    snapshot.candidates(self._resource, self._action), conditions
                )
            return answers[alike]

        return list(filter(is_allowed, users))

    def _held_here(self, finder: Finder) -> Expression:
        return finder.among("assign_role", "domain", [self._domain, EVERY])

    def _memberships(self, finder: Finder, users: Collection[str]) -> list[Record]:
        theirs = finder.among("join_domain", "subject", users)
        return _records(
            finder, "join_domain", theirs, finder.among("join_domain", "target", [self._domain])
        )

    def _few(self, connection: sa.Connection, *conditions: Expression) -> list[Record]:
        query = Finder(connection, self._layout).select("grant", *conditions).limit(_FAR_GRANTS)
        return to_records(self._layout, (row[1:] for row in connection.execute(query).all()))


_TO_ROLES = ("assign_role", "role_inherits")


def nearby_edges(
    database: Database, action: str, resource: str, domain: str, user: str
) -> list[Record]:
    def query(connection: sa.Connection, layout: Layout) -> list[Record]:
        return Audience(action, resource, domain, connection, layout).nearby(connection, user)

    return database.read(query)


def allowed_users(
    database: Database, action: str, resource: str, domain: str, conditions: Mapping[str, Any]
) -> Iterator[str]:
    """The users whom the stored edges allow, read a page at a time.

    No cursor stays open between pages, so the caller's loop may query and commit.
    """
    audience = database.read(partial(Audience, action, resource, domain))
    candidates = database.read(lambda connection, _: audience.candidates(connection))

    def admitted(users: list[str]) -> list[str]:
        return database.read(lambda connection, _: audience.admitted(connection, users, conditions))

    for names in _pages(database, candidates):
        users = [name for name in names if _is_user(name, database.schema.role_type)]
        for chunk in chunks(users):
            yield from admitted(chunk)


def _pages(database: Database, candidates: sa.Subquery) -> Iterator[list[str]]:
    def fetch(query: sa.Select[Any]) -> list[Any]:
        return database.read(lambda connection, _: list(connection.execute(query)))

    id_, everyone = candidates.c.subject_id, sa.select(candidates)
    rest, size = everyone.where(id_.is_not(None)), FIRST_PAGE
    while True:
        rows = fetch(rest.order_by(id_).limit(size))
        is_last = len(rows) < size
        if not is_last:
            # The next page starts past this id, and so past all that the collation equates with it.
            last = rows[-1].subject_id
            rows += fetch(everyone.where(id_ == last))
            rest, size = everyone.where(id_ > last), min(2 * size, LARGEST_PAGE)
        yield list(dict.fromkeys(row.name for row in rows if row.name))
        if is_last:
            return


def _is_user(name: str, role_type: str) -> bool:
    type_, id_ = split_name(name)
    return bool(type_ and id_) and type_ != role_type


def _records(finder: Finder, variant: str, *conditions: Expression) -> list[Record]:
    return [stored.record for stored in finder.where(variant, *conditions)]
