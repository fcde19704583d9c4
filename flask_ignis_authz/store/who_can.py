"""Reads that start from a request and not from a user: who may make it, and which grants are near.

SQL only narrows the edges down. ``core.decision`` gives each verdict.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from ..core.decision import EdgeIndex, allows, implied_resources
from ..core.edges import require_all_kinds
from ..core.names import split_name
from ..core.records import Record
from .database import Database
from .dialects import as_text, joined_name
from .reader import Reader
from .sql import CHUNK, Expression, chunks

#: How many candidates the first page holds, and the largest. Pages double in size, because a
#: database with no index in their order sorts all the remaining rows for each page.
FIRST_PAGE, LARGEST_PAGE = 500, 16_000
#: A shared role may have grants in every tenant. This many are enough to choose misses from.
_MAX_REMOTE_GRANTS = 50
#: The kinds of edge that this module reads.
_KINDS_READ = (
    "grant",
    "assign_role",
    "role_inherits",
    "join_domain",
    "domain_inherits",
    "resource_inherits",
    "action_inherits",
)


def allowed_users(
    database: Database, action: str, resource: str, domain: str, facts: Mapping[str, Any]
) -> Iterator[str]:
    """The users whom the stored edges allow, read a page at a time.

    No cursor stays open between pages, so the caller's loop may query and commit.
    """
    with database.reading() as reader:
        edges = _RequestEdges(reader, action, resource, domain)
        candidates = edges.candidates(reader)
    for names in _pages(database, candidates):
        for users in chunks([name for name in names if _is_user(name, database.schema.role_type)]):
            with database.reading() as reader:
                allowed = edges.allowed(reader, users, facts)
            yield from allowed


def nearby_edges(
    database: Database, action: str, resource: str, domain: str, user: str
) -> list[Record]:
    """The edges among which ``explain`` looks for a refused user's nearest misses."""
    with database.reading() as reader:
        return _RequestEdges(reader, action, resource, domain).nearby(reader, user)


class _RequestEdges:
    """Reads the edges that bear on one action on one resource in one domain."""

    def __init__(self, reader: Reader, action: str, resource: str, domain: str) -> None:
        require_all_kinds(_KINDS_READ)
        self._action, self._resource, self._domain = action, resource, domain
        self._links = [
            *reader.walk("domain_inherits", [domain]),
            *reader.walk("resource_inherits", implied_resources(resource)),
            *reader.walk("action_inherits", [action]),
        ]
        self._hierarchies = index = EdgeIndex(self._links, reader.schema)
        self._on_resource = reader.among("grant", "target", index.resources_over(resource))
        self._of_action = reader.among("grant", "action", index.actions_over(action))
        self._in_scope = reader.among("grant", "domain", index.possible_scopes(domain))
        self._may_match = (self._on_resource, self._of_action, self._in_scope)
        self._to_role = as_text(reader.layout.policy.c.subject_type) == reader.schema.role_type
        self._held_here = reader.among("assign_role", "domain", index.assignment_domains(domain))

    def nearby(self, reader: Reader, user: str) -> list[Record]:
        def some_grants(*conditions: Expression) -> list[Record]:
            query = reader.select("grant", *conditions).limit(_MAX_REMOTE_GRANTS)
            return [stored.record for stored in reader.run(query)]

        held = reader.find("assign_role", subject=[user])
        held += reader.walk("role_inherits", {record.target for record in held})
        records = [*self._links, *held, *self._memberships(reader, [user])]
        subjects = {user, *(record.target for record in held)}
        records += _edges_of(reader, "grant", subjects, self._on_resource, self._in_scope)
        for chunk in chunks(subjects):
            theirs = reader.among("grant", "subject", chunk)
            records += some_grants(theirs, self._on_resource, self._of_action)
        return records + some_grants(self._to_role, *self._may_match)

    def candidates(self, reader: Reader) -> sa.Subquery:
        """A query for at least everyone who has an allow here, or holds a role that has one."""
        c = reader.layout.policy.c
        grants = (s.record for s in reader.where("grant", self._to_role, *self._may_match))
        roles = {grant.subject for grant in grants if grant.effect == "allow"}
        roles |= {link.subject for link in reader.walk("role_inherits", roles, "target")}
        sources = [reader.select("grant", sa.not_(self._to_role), *self._may_match)]
        if roles:
            # If each tenant has its own role, the roles may be too many to list in SQL. The
            # domain alone then narrows the assignments enough.
            listed = [reader.among("assign_role", "target", roles)] if len(roles) <= CHUNK else []
            sources.append(reader.select("assign_role", self._held_here, *listed))
        name = joined_name(c.subject_type, c.subject_id).label("name")
        return sa.union_all(*(s.with_only_columns(c.subject_id, name) for s in sources)).subquery()

    def allowed(self, reader: Reader, users: Sequence[str], facts: Mapping[str, Any]) -> list[str]:
        """Those of ``users`` whom a check would allow."""
        domain = self._domain
        held = _edges_of(reader, "assign_role", users, self._held_here)
        held += reader.walk("role_inherits", {record.target for record in held})
        grants = _edges_of(reader, "grant", {*users, *(r.target for r in held)}, *self._may_match)
        grants = self._hierarchies.covering(grants, self._resource, self._action)
        index = EdgeIndex(
            [*self._links, *held, *self._memberships(reader, users), *grants], reader.schema
        )
        grantees = {grant.subject for grant in grants}
        verdicts: dict[object, bool] = {}

        def is_allowed(user: str) -> bool:
            holdings = index.holdings(user, domain)
            # Most users have the same grants, so they share one verdict.
            subjects = grantees.intersection(index.subjects(user, holdings))
            key = frozenset(subjects), frozenset(index.scopes(domain, holdings))
            if key not in verdicts:
                theirs = index.grants_through(user, domain, holdings)
                verdicts[key] = allows((grant for grant, _ in theirs), facts)
            return verdicts[key]

        return list(filter(is_allowed, users))

    def _memberships(self, reader: Reader, users: Collection[str]) -> list[Record]:
        here = reader.among("join_domain", "target", [self._domain])
        return _edges_of(reader, "join_domain", users, here)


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

    id_, everyone = candidates.c.subject_id, sa.select(candidates)
    rest, size = everyone.where(id_.is_not(None)), FIRST_PAGE
    while True:
        rows = fetch(rest.order_by(id_).limit(size))
        is_last = len(rows) < size
        if not is_last:
            # The next page starts after this id. So this page must take every row whose id the
            # collation treats as equal to it, or some would be lost.
            last = rows[-1].subject_id
            rows += fetch(everyone.where(id_ == last))
            rest, size = everyone.where(id_ > last), min(2 * size, LARGEST_PAGE)
        yield list(dict.fromkeys(row.name for row in rows if row.name))
        if is_last:
            return


def _is_user(name: str, role_type: str) -> bool:
    type_, id_ = split_name(name)
    return bool(type_ and id_) and type_ != role_type
