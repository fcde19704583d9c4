"""Reads that start from a request and not from a user: who may make it, and which grants are near.

SQL only narrows the edges down. ``core.decision`` gives each verdict.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from ..core.decision import EdgeIndex, Mapped, allows, implied_resources
from ..core.edges import require_all_kinds
from ..core.names import AUTHENTICATED, EVERY, EVERYONE, split_name
from ..core.records import Record
from ..core.schema import is_user
from .database import Database
from .dialects import as_text, joined_name
from .reader import Reader
from .sql import CHUNK, Expression, Query, chunks

#: How many candidates the first page holds, and the largest. Pages double in size, because a
#: database with no index in their order sorts all the remaining rows for each page.
FIRST_PAGE, LARGEST_PAGE = 500, 16_000
#: A shared role may have grants in every tenant. This many are enough to choose misses from.
_MAX_REMOTE_EDGES = 50
#: The kinds of edge that this module reads.
_KINDS_READ = (
    "grant",
    "assign_role",
    "role_inherits",
    "join_domain",
    "join_group",
    "domain_inherits",
    "resource_inherits",
    "action_inherits",
)


def allowed_users(
    database: Database,
    action: str,
    resource: str,
    domain: str,
    facts: Mapping[str, Any],
    *,
    allow_anonymous: bool,
    mapped: Mapped = Mapped(),
) -> Iterator[str]:
    """``AUTHENTICATED``, ``ANYONE`` and the users, as far as their own edges allow them.

    Users are read a page at a time. No cursor stays open between pages, so the caller's loop may
    query and commit.
    """
    with database.reading() as reader:
        edges = _RequestEdges(reader, action, resource, domain, mapped)
        everyone = edges.allowed_everyone(reader, facts, allow_anonymous)
        candidates = edges.candidates(reader)
    yield from everyone
    for names in _pages(database, candidates):
        named = [name for name in names if all(split_name(name))]
        for users in chunks(name for name in named if is_user(name, database.schema)):
            with database.reading() as reader:
                allowed = edges.allowed(reader, users, facts)
            yield from allowed


def allowed_among(
    database: Database,
    users: Sequence[str],
    request: tuple[str, str, str],
    facts: Mapping[str, Any],
    mapped: Mapped,
    *,
    everyone: bool,
) -> list[str]:
    """Those of a few users who may make a ``request``: its action, resource and domain.

    With ``everyone``, the allows of ``AUTHENTICATED`` and ``ANYONE`` count for them.
    """
    with database.reading() as reader:
        edges = _RequestEdges(reader, *request, mapped)
        return edges.allowed(reader, users, facts, everyone=everyone)


def nearby_edges(
    database: Database, action: str, resource: str, domain: str, user: str, mapped: Mapped
) -> list[Record]:
    """The edges among which ``explain`` looks for a refused user's nearest misses."""
    with database.reading() as reader:
        return _RequestEdges(reader, action, resource, domain, mapped).nearby(reader, user)


class _RequestEdges:
    """Reads the edges that bear on one action on one resource in one domain."""

    def __init__(
        self, reader: Reader, action: str, resource: str, domain: str, mapped: Mapped
    ) -> None:
        require_all_kinds(_KINDS_READ)
        self._action, self._resource, self._domain = action, resource, domain
        self._links = [
            *reader.walk("domain_inherits", [domain, *mapped.parents.values()]),
            *reader.walk("resource_inherits", implied_resources(resource, mapped)),
            *reader.walk("action_inherits", [action]),
        ]
        self._hierarchies = index = EdgeIndex(self._links, reader.schema, mapped=mapped)
        self._on_resource = reader.among("grant", "target", index.resources_over(resource))
        self._of_action = reader.among("grant", "action", index.actions_over(action))
        self._in_scope = reader.among("grant", "domain", index.possible_scopes(domain))
        self._may_match = (self._on_resource, self._of_action, self._in_scope)
        subject_type = as_text(reader.layout.policy.c.subject_type)
        self._of_role = subject_type == reader.schema.role_type
        self._of_group = subject_type.in_(reader.schema.group_types)
        self._held_here = reader.among("assign_role", "domain", index.assignment_domains(domain))

    def nearby(self, reader: Reader, user: str) -> list[Record]:
        def some(variant: str, *conditions: Expression) -> list[Record]:
            query = reader.select(variant, *conditions).limit(_MAX_REMOTE_EDGES)
            return [stored.record for stored in reader.run(query)]

        groups = _groups_of(reader, [user])
        own = {user, *_targets(groups)}.difference(EVERYONE)
        lineage = self._hierarchies.lineage(self._domain)
        held = reader.find("assign_role", subject=own)
        # What everyone has in other tenants may be very much, and says nothing about this user.
        held += reader.find("assign_role", subject=EVERYONE, domain={*lineage, EVERY})
        held += reader.walk("role_inherits", _targets(held))
        records = [*self._links, *groups, *held, *_memberships(reader, own, lineage)]
        subjects = own | _targets(held)
        here = self._on_resource, self._in_scope
        records += _edges_of(reader, "grant", subjects.union(EVERYONE), *here)
        for chunk in chunks(subjects):
            theirs = reader.among("grant", "subject", chunk)
            records += some("grant", theirs, self._on_resource, self._of_action)
        records += some("grant", self._of_role, *self._may_match)
        if reader.schema.group_types:
            records += some("grant", self._of_group, *self._may_match)
            held = some("assign_role", self._of_group, self._held_here)
            records += held + reader.walk("role_inherits", _targets(held))
        return records

    def candidates(self, reader: Reader) -> sa.Subquery:
        """A query for at least the users who have an allow here: by a grant, a role or a group."""

        def edges_to(variant: str, targets: set[str], *conditions: Expression) -> list[Query]:
            # If each tenant has its own role, the targets may be too many to list in SQL. More
            # candidates are then read, and sifted.
            listed = [reader.among(variant, "target", targets)] if 0 < len(targets) <= CHUNK else []
            return [reader.select(variant, *conditions, *listed)] if targets else []

        grants = (s.record for s in reader.where("grant", self._of_role, *self._may_match))
        roles = {grant.subject for grant in grants if grant.effect == "allow"}
        roles |= {link.subject for link in reader.walk("role_inherits", roles, "target")}
        sources = [reader.select("grant", sa.not_(self._of_role), *self._may_match)]
        sources += edges_to("assign_role", roles, self._held_here)
        if reader.schema.group_types:
            sources += edges_to("join_group", self._groups_among(reader, sources))
        c = reader.layout.policy.c
        name = joined_name(c.subject_type, c.subject_id).label("name")
        return sa.union_all(*(s.with_only_columns(c.subject_id, name) for s in sources)).subquery()

    def allowed(
        self,
        reader: Reader,
        users: Sequence[str],
        facts: Mapping[str, Any],
        *,
        everyone: bool = False,
    ) -> list[str]:
        """Those of ``users`` whom a check would allow; unless ``everyone``, by their own edges."""
        domain, index = self._domain, self._index_for(reader, users)
        if everyone:
            return [user for user in users if _allows(_all_grants(index, user, domain), facts)]
        grantees = {grant.subject for grant in index.grants}
        verdicts: dict[object, bool] = {}

        def is_allowed(user: str) -> bool:
            holdings = index.holdings(user, domain, everyone=False)
            # Most users have the same grants, so they share one verdict.
            subjects = grantees.intersection(index.subjects(user, holdings, everyone=False))
            key = frozenset(subjects), frozenset(index.scopes(domain, holdings))
            if key not in verdicts:
                verdicts[key] = _allows(index.personal_grants(user, domain), facts)
            return verdicts[key]

        return list(filter(is_allowed, users))

    def allowed_everyone(
        self, reader: Reader, facts: Mapping[str, Any], allow_anonymous: bool
    ) -> list[str]:
        domain, index = self._domain, self._index_for(reader, [])
        if allow_anonymous:
            return [n for n in EVERYONE if _allows(index.personal_grants(n, domain), facts)]
        # The app refuses signed-out callers, so the edges of ANYONE reach only signed-in users.
        return [AUTHENTICATED] if _allows(_all_grants(index, AUTHENTICATED, domain), facts) else []

    def _index_for(self, reader: Reader, users: Sequence[str]) -> EdgeIndex:
        """The edges that decide this request for ``users``, and for everyone."""
        groups = _groups_of(reader, users)
        own = {*users, *_targets(groups)}
        principals = own.union(EVERYONE)
        held = _edges_of(reader, "assign_role", principals, self._held_here)
        held += reader.walk("role_inherits", _targets(held))
        grants = _edges_of(reader, "grant", principals | _targets(held), *self._may_match)
        grants = self._hierarchies.covering(grants, self._resource, self._action)
        joined = _memberships(reader, own, self._hierarchies.holding_domains(self._domain))
        records = [*self._links, *groups, *held, *joined, *grants]
        return EdgeIndex(records, reader.schema, mapped=self._hierarchies.mapped)

    def _groups_among(self, reader: Reader, sources: Iterable[Query]) -> set[str]:
        """The groups among the subjects of ``sources``, and those within them to any depth."""
        groups: set[str] = set()
        while level := {
            stored.record.subject
            for query in sources
            for stored in reader.run(query.where(self._of_group))
            if stored.record.subject not in groups
        }:
            groups |= level
            sources = [
                reader.select("join_group", reader.among("join_group", "target", chunk))
                for chunk in chunks(level)
            ]
        return groups


def _all_grants(index: EdgeIndex, user: str, domain: str) -> Iterator[tuple[Record, int]]:
    return index.grants_through(user, domain, index.holdings(user, domain))


def _allows(grants: Iterable[tuple[Record, int]], facts: Mapping[str, Any]) -> bool:
    return allows((grant for grant, _ in grants), facts)


def _targets(records: Iterable[Record]) -> set[str]:
    return {record.target for record in records}


def _groups_of(reader: Reader, users: Collection[str]) -> list[Record]:
    return reader.walk("join_group", users) if reader.schema.group_types else []


def _memberships(
    reader: Reader, members: Collection[str], domains: Collection[str]
) -> list[Record]:
    return _edges_of(reader, "join_domain", members, reader.among("join_domain", "target", domains))


def _edges_of(
    reader: Reader, variant: str, subjects: Collection[str], *conditions: Expression
) -> list[Record]:
    return [
        stored.record
        for chunk in chunks(subjects)
        for stored in reader.where(variant, reader.among(variant, "subject", chunk), *conditions)
    ]


def _pages(database: Database, candidates: sa.Subquery) -> Iterator[list[str]]:
    def fetch(query: sa.Select[Any]) -> list[Any]:
        with database.reading() as reader:
            return list(reader.connection.execute(query))

    id_, whole = candidates.c.subject_id, sa.select(candidates)
    rest, size = whole.where(id_.is_not(None)), FIRST_PAGE
    while True:
        rows = fetch(rest.order_by(id_).limit(size))
        is_last = len(rows) < size
        if not is_last:
            # The next page starts after this id. So this page must take every row whose id the
            # collation treats as equal to it, or some would be lost.
            last = rows[-1].subject_id
            rows += fetch(whole.where(id_ == last))
            rest, size = whole.where(id_ > last), min(2 * size, LARGEST_PAGE)
        yield list(dict.fromkeys(row.name for row in rows if row.name))
        if is_last:
            return
