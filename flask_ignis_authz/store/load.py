"""Load the edges that bear on one user: in one chain for checks, or everywhere for listings.

Each load is one statement, so it sees the policy at one moment. Every part of it is a lookup by
index that the part before drives, so its cost does not depend on other users, groups or tenants, on
a group's size or on the rest of the domain tree. Only the resource and action hierarchies are read
whole. A load may return too much, and never decides anything: ``core.decision`` does.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from flask_sqlalchemy import SQLAlchemy

from ..core.decision import Chain
from ..core.edges import REQUEST_HIERARCHIES, require_all_kinds
from ..core.names import ANY_MEMBER, EVERY, EVERYONE, SYSTEM_WIDE, split_name
from ..core.protocols import Everywhere
from ..core.records import Record
from ..core.schema import Schema
from .database import Database
from .dialects import AnyDepth, LoadParts, NameId, NameType, as_text, joined_name
from .domains import domain_name_column, domain_names, lookups_in, scope_lookups
from .ids import id_type, id_value, same_id
from .layout import OLD_VARIANTS, Layout, is_variant
from .rows import record_columns
from .sql import Expression, Query, constant


class ScopedAdapter:
    """Reads one user's edges from the tables that ``schema`` names, through ``db.session``.

    Pass it to ``CasbinEnforcer`` for a second scoped enforcer. Its methods are not public.
    """

    def __init__(self, db: SQLAlchemy, schema: Schema = Schema()) -> None:
        self.schema = schema
        self.database = Database(db, schema)

    def identity(self) -> str:
        return repr(self.schema)

    def read(self, user: str, domain: str | Chain | Everywhere) -> list[Record]:
        with self.database.reading() as reader:
            layout = reader.layout
            if isinstance(domain, Everywhere):
                chain: Chain = ()
                statement = layout.statement(domain, _InAllDomains.builder(layout, domain))
            else:
                chain = (domain,) if isinstance(domain, str) else domain
                key = _InOneChain, len(chain)
                statement = layout.statement(key, _InOneChain.builder(layout, len(chain)))
            rows = reader.connection.execute(statement, _parameters(layout, user, chain)).all()
            records = reader.records(rows)
            # Several lookups may find the same row.
            return list(dict.fromkeys(records) if len(chain) != 1 or layout.has_pair else records)


def _parameters(layout: Layout, user: str, chain: Chain) -> dict[str, Any]:
    """A value that no row can hold becomes NULL, which matches none."""
    c, (type_, id_) = layout.policy.c, split_name(user)
    values = {"user_type": id_value(c.subject_type, type_), "user_id": id_value(c.subject_id, id_)}
    values["user_text"] = None if values["user_id"] is None else id_
    for n, domain in enumerate(chain):
        type_, id_ = split_name(domain)
        values[f"domain{n}"] = id_value(domain_name_column(layout), domain)
        values[f"type{n}"] = id_value(c.subject_type, type_)
        values[f"key{n}"] = id_value(c.subject_id, id_)
        values[f"joined{n}"] = id_value(c.target_id, id_)
    return values


class _LoadBuilder:
    """Builds a load's statement, and notes which kinds of edge it has looked for."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.dialect = layout, layout.dialect
        # Names are short because psycopg parses a statement anew each time past 4,096 characters.
        self.policy = layout.policy.alias("p")
        self.c = c = self.policy.c
        self.user = (
            sa.bindparam("user_type", type_=c.subject_type.type),
            sa.bindparam("user_id", type_=c.subject_id.type),
        )
        #: The type and id of the user and, if the table can hold those, of everyone.
        self.callers: list[tuple[Expression, Expression]] = [self.user]
        self._has_alike_ends = id_type(c.subject_id) is id_type(c.target_id)
        if not self._has_alike_ends and id_type(c.subject_id) is not str:
            # The id is compared as text, and SQLAlchemy may send a UUID without its hyphens.
            self.callers = [(self.user[0], sa.bindparam("user_text", type_=sa.String))]
        if id_value(c.subject_id, "") is not None:
            types = [name for name in EVERYONE if id_value(c.subject_type, name)]
            self.callers += [(constant(type_), constant("")) for type_ in types]
        # Without group types, join_group rows do not count, so the load need not look for them.
        self._variants: set[str] = set() if layout.schema.group_types else {"join_group"}
        # Each load also looks for IGNIS 0.0.7's rows, so that one written after start-up raises.
        self.refused = OLD_VARIANTS if layout.schema.existing else ()

    @classmethod
    def builder(cls, layout: Layout, *arguments: Any) -> Callable[[], Query]:
        return lambda: cls(layout, *arguments).statement()

    def statement(self) -> Query:
        statement = self.build()
        require_all_kinds(self._variants)
        return statement

    def build(self) -> Query:
        raise NotImplementedError

    def live(self, *variants: str) -> list[Expression]:
        self._variants.update(variants)
        return [is_variant(self.policy, *variants), *self.layout.live(self.policy)]

    def has(self, end: str, type_: Expression, id_: Expression) -> list[Expression]:
        """The conditions that a row's subject or target is this one."""
        return [same_id(self.c[f"{end}_type"], type_), same_id(self.c[f"{end}_id"], id_)]

    def lookups_in(self, name: Expression) -> list[Expression]:
        return lookups_in(self.layout, self.policy, name)

    def scope_lookups(self, *scopes: str) -> list[Expression]:
        return scope_lookups(self.layout, self.policy, *scopes)

    def of_principals(self, lookup: Query) -> Query:
        """``lookup``, for at least the rows whose subject is one of the user's principals."""
        schema = self.layout.schema
        # With an existing table's indexes, PostgreSQL may scan all subjects' rows for two INs.
        has_lists = self.dialect.looks_up_lists and not (schema.existing and len(self.callers) > 1)
        if schema.group_types or not has_lists:
            return self.for_each(self.principals, lookup.where(*self.starts_at(self.principals)))
        types, ids = zip(*self.callers, strict=True)
        ids = (self.user[1], *ids[1:2])  # AUTHENTICATED and ANYONE both have the empty id
        return lookup.where(self.c.subject_type.in_(types), self.c.subject_id.in_(ids))

    def for_each(self, driver: sa.FromClause, lookup: Query) -> Query:
        found = self.dialect.for_each(driver, self.policy, lookup)
        return found.where(*self.dialect.few_rows(driver.c[1]))

    def end(self, type_: Expression, id_: Expression) -> tuple[Expression, Expression]:
        """Either end of a row as ``type`` and ``key``, in SQL types that both ends have."""
        key = id_ if self._has_alike_ends else as_text(id_)
        return as_text(type_).label("type"), key.label("key")

    def starts_at(self, ends: sa.FromClause) -> list[Expression]:
        return self.has("subject", ends.c.type, ends.c.key)

    def typed_as(self, *columns: Expression) -> list[Query]:
        """An empty query that gives a union of parameters an existing table's character set."""
        return [sa.select(*columns).where(sa.false())] if self.layout.schema.existing else []

    @cached_property
    def principals(self) -> sa.CTE:
        """The ``type`` and ``key`` of ``callers``, and of the user's groups to any depth."""
        callers = [sa.select(*self.end(*caller)) for caller in self.callers]
        if not self.layout.schema.group_types:
            subject = self.end(self.c.subject_type, self.c.subject_id)
            return sa.union_all(*self.typed_as(*subject), *callers).cte("principals")
        c, few = self.c, self.dialect.few_rows
        groups = sa.select(*self.end(c.target_type, c.target_id))
        groups = groups.where(*self.live("join_group"), *few(c.id))
        direct = groups.where(c.subject_type == self.user[0], c.subject_id == self.user[1])
        found = direct.cte("principals", recursive=True)
        step = self.dialect.for_each(found, self.policy, groups.where(*self.starts_at(found)))
        return found.union(*callers, step.where(*few(found.c.key)))


class _InOneChain(_LoadBuilder):
    """The user's roles here, the chain's ancestors, then those roles' grants in those domains.

    The parts pass on the addresses of rows, and the rows are read once, at the end. Each domain,
    NULL included, has a lookup of its own. Given IN or OR, a planner may read the subject's rows
    in every tenant and filter them.
    """

    def __init__(self, layout: Layout, length: int) -> None:
        super().__init__(layout)
        name = domain_name_column(layout).type
        self.chain: list[Expression] = [
            sa.bindparam(f"domain{n}", type_=name) for n in range(length)
        ]
        # An existing table may be a view, whose rows have no address but their id.
        address = None if layout.schema.existing else self.dialect.row_address
        self.address: Expression = sa.literal_column(f"p.{address}") if address else self.c.id

    def build(self) -> Query:
        c = self.c
        parents = [
            self._links(
                "domain_inherits",
                c.subject_type == sa.bindparam(f"type{n}"),
                c.subject_id == sa.bindparam(f"key{n}"),
            )
            for n in range(len(self.chain))
        ]
        ancestors = self._climb("ancestors", "domain_inherits", *parents)
        schema = self.layout.schema
        # An app with neither groups nor cascade gets a statement that takes less planning.
        is_flat = not (schema.group_types or schema.cascade)
        subjects, others = self._flat() if is_flat else self._nested(ancestors)
        parts = LoadParts(
            self.policy,
            self.address,
            columns=record_columns(self.layout, self.policy),
            subjects=self._climb("subjects", "role_inherits", *subjects),
            ancestors=ancestors,
            scopes=[*self.chain, constant(SYSTEM_WIDE), constant(ANY_MEMBER)],
            lookups_in=self.lookups_in,
            scope_lookups=self.scope_lookups(),
            grants_of=lambda subjects: self._addresses("grant").where(*self.starts_at(subjects)),
            # Given more variants in one lookup, SQLite would scan the table.
            others=[
                *others,
                *(self._addresses(*v) for v in (REQUEST_HIERARCHIES, self.refused) if v),
            ],
        )
        return self.dialect.gather(parts)

    def _flat(self) -> tuple[list[Query], list[Query]]:
        """Two lists of lookups: the principals with their assignments, and the memberships."""
        c = self.c
        places = [lookup for domain in self.chain for lookup in self.lookups_in(domain)]
        places += self.scope_lookups(EVERY)
        held = [self.of_principals(self._links("assign_role", place)) for place in places]
        callers = [sa.select(sa.null(), *self.end(*caller)) for caller in self.callers]
        joined = [c.target_id == sa.bindparam(f"joined{n}") for n in range(len(self.chain))]
        is_user = c.subject_id == self.user[1]
        return [*held, *callers], [self._memberships(self.user[0], is_user, j) for j in joined]

    def _nested(self, ancestors: sa.CTE) -> tuple[list[Query], list[Query]]:
        """As ``_flat``, with groups or cascade: one lookup for each principal in each domain."""
        c, principals, schema = self.c, self.principals, self.layout.schema
        names = [sa.select(as_text(domain).label("name")) for domain in self.chain]
        names.append(sa.select(constant(EVERY)))
        if schema.cascade:
            above = joined_name(ancestors.c.type, ancestors.c.key).label("name")
            names.insert(0, sa.select(above).where(*self.dialect.few_rows(ancestors.c.key)))
        else:
            names[:0] = self.typed_as(joined_name(c.target_type, c.target_id).label("name"))
        places = sa.union_all(*names).cte("places")
        pairs = sa.select(principals, places).select_from(principals.join(places, sa.true()))
        pair = pairs.cte("pairs")

        held = self._links("assign_role", *self.starts_at(pair))
        here = [self.for_each(pair, held.where(place)) for place in self.lookups_in(pair.c.name)]
        anywhere = [self.of_principals(self._links("assign_role", s)) for s in self.scope_lookups()]
        is_joined = same_id(c.subject_id, pair.c.key), same_id(c.target_id, NameId(pair.c.name))
        others = [self.for_each(pair, self._memberships(pair.c.type, *is_joined))]
        if schema.group_types:
            others.append(self.of_principals(self._addresses("join_group")))
        themselves: Query = sa.select(sa.null(), principals)
        return [*here, *anywhere, themselves], others

    def _addresses(self, *variants: str) -> Query:
        return sa.select(self.address.label("id")).where(*self.live(*variants))

    def _links(self, variant: str, *conditions: Expression) -> Query:
        """Each row's address and target.

        Without the address, a UNION would merge targets that are equal only by a collation.
        """
        links = self._addresses(variant).where(*conditions, *self.dialect.few_rows(self.address))
        return links.add_columns(*self.end(self.c.target_type, self.c.target_id))

    def _climb(self, name: str, variant: str, first: Query, *others: Query) -> sa.CTE:
        """The links given, and the ``variant`` links above them. UNION ends a cycle."""
        found = first.cte(name, recursive=True)
        step = self._links(variant, *self.starts_at(found))
        return found.union(*others, self.dialect.for_each(found, self.policy, step))

    def _memberships(self, member_type: Expression, *conditions: Expression) -> Query:
        c = self.c
        is_of_type = same_id(c.subject_type, member_type)
        by_member = {"target_id", "variant", "subject_id"}
        if any(set(index.columns.keys()[:3]) == by_member for index in self.layout.policy.indexes):
            # The subject's index leads to all of the user's memberships. An expression on the
            # type hides that index from the planner, which then takes the one that finds one row.
            is_of_type = as_text(c.subject_type).concat(constant("")) == as_text(member_type)
        return self._addresses("join_domain").where(is_of_type, *conditions)


class _InAllDomains(_LoadBuilder):
    """The load for listings.

    It reads a role's grants only for tenants where the user holds it, unless it is for chains.
    Which tenants lie in which is then known only to the app's tables.
    """

    def __init__(self, layout: Layout, extent: Everywhere) -> None:
        super().__init__(layout)
        self._for_chains = extent is Everywhere.CHAINS

    def build(self) -> Query:
        c, schema = self.c, self.layout.schema
        held = self._held()
        roles = sa.select(held.c.type, held.c.id).distinct().cte("roles")
        is_global = held.c.domain == constant(EVERY)
        global_roles = sa.select(held.c.type, held.c.id).where(is_global).cte("global_roles")
        if self._for_chains:
            global_roles = roles

        def of(subjects: sa.CTE, variant: str, *conditions: Expression) -> Query:
            is_theirs = self.has("subject", subjects.c.type, subjects.c.id)
            return self.for_each(subjects, self._rows(variant, *is_theirs, *conditions))

        # All grants of the principals, and of roles held everywhere, count and flow down the tree.
        is_global_role = self.has("subject", global_roles.c.type, global_roles.c.id)
        roots = []
        for domain in self.dialect.in_turn(domain_names(self.layout, self.policy)):
            granted = self._rows("grant", domain.is_not(None)).with_only_columns(
                _widened(domain, c.subject_type, c.subject_id).label("name")
            )
            roots.append(self.of_principals(granted))
            roots.append(self.for_each(global_roles, granted.where(*is_global_role)))
        if schema.cascade:  # with cascade, memberships flow down the tree too
            joined = self._rows("join_domain")
            name = joined_name(c.target_type, c.target_id)
            roots.append(self.of_principals(joined.with_only_columns(name)))
        below = self._below(*roots)
        # Of a role that is held in one domain, the grants in that domain and above it count.
        above = self._above(held)
        homes = sa.select(above.c.name).distinct().cte("homes")
        own = [
            "assign_role",
            "join_domain",
            "grant",
            *(["join_group"] if schema.group_types else []),
        ]

        local_grants = [
            *(of(above, "grant", here) for here in self.lookups_in(above.c.name)),
            *(of(roles, "grant", scope) for scope in self.scope_lookups(SYSTEM_WIDE, ANY_MEMBER)),
        ]
        parts = sa.union_all(
            *(self.of_principals(self._rows(variant)) for variant in own),
            of(roles, "role_inherits"),
            of(global_roles, "grant"),
            *([] if self._for_chains else local_grants),
            self.for_each(homes, self._domain_links("subject", homes.c.name)),
            self.for_each(below, self._domain_links("target", below.c.name)),
            *map(self._rows, REQUEST_HIERARCHIES),
            *self._refused_rows(),
        )
        # As a subquery, this would take MariaDB up to 50 times as long to prepare.
        return AnyDepth(parts.cte("parts"))

    def _refused_rows(self) -> list[Query]:
        columns = record_columns(self.layout, self.policy, "role_inherits")  # any kind would do
        return [sa.select(*columns).where(*self.live(*self.refused))] if self.refused else []

    def _held(self) -> sa.CTE:
        """Each role that the user reaches, with each domain in which they do."""
        c = self.c
        role = as_text(c.target_type).label("type"), c.target_id.label("id")
        names = domain_names(self.layout, self.policy)
        domain = sa.func.coalesce(*names, constant(EVERY)).label("domain")
        assigned = self.of_principals(self._rows("assign_role").with_only_columns(*role, domain))
        held = assigned.cte("held", recursive=True)
        step = self._rows("role_inherits", *self.has("subject", held.c.type, held.c.id))
        return held.union(self.for_each(held, step.with_only_columns(*role, held.c.domain)))

    def _above(self, held: sa.CTE) -> sa.CTE:
        """Each role, with each domain that its assignments count in and each ancestor of those."""
        home = _widened(held.c.domain, held.c.type, held.c.id).label("name")
        homes: Query = sa.select(held.c.type, held.c.id, home)
        if self.layout.schema.cascade:
            homes = sa.select(self._walk("reached", homes, start="target", end="subject"))
        return self._walk("above", homes, start="subject", end="target")

    def _walk(self, name: str, first: Query, *, start: str, end: str) -> sa.CTE:
        """Roles with a domain each, and the same roles with the domains that those lead to."""
        found = first.cte(name, recursive=True)
        further = joined_name(self.c[f"{end}_type"], self.c[f"{end}_id"]).label("name")
        links = self._domain_links(start, found.c.name)
        step = links.with_only_columns(found.c.type, found.c.id, further)
        return found.union(self.for_each(found, step))

    def _below(self, first: Query, *others: Query) -> sa.CTE:
        """The domains that the queries name, and their descendants."""
        below = first.cte("below", recursive=True)
        child = joined_name(self.c.subject_type, self.c.subject_id).label("name")
        step = self._domain_links("target", below.c.name).with_only_columns(child)
        return below.union(*others, self.for_each(below, step))

    def _domain_links(self, end: str, name: Expression) -> Query:
        """The edges of the domain tree that have ``name`` at one end."""
        id_ = NameId(name)
        hints = self.dialect.one_parent(self.c.target_id, id_) if end == "target" else []
        return self._rows("domain_inherits", *self.has(end, NameType(name), id_), *hints)

    def _rows(self, variant: str, *conditions: Expression) -> Query:
        columns = record_columns(self.layout, self.policy, variant)
        return sa.select(*columns).where(*self.live(variant), *conditions)

    def for_each(self, driver: sa.FromClause, lookup: Query) -> Query:
        few = self.dialect.very_few_rows
        found = self.dialect.for_each(driver, self.policy, lookup.where(*few(self.c.id)))
        return found.where(*few(driver.c[0]))


def _widened(name: Expression, type_: Expression, id_: Expression) -> Expression:
    """``name``, as wide as ``Type_id``. A recursive query's first rows set the type for all."""
    return sa.func.coalesce(as_text(name).concat(constant("")), joined_name(type_, id_))
