"""The one statement that reads a user's edges in a domain.

Every part of it is a lookup by index, driven by the part before: the user's roles here, the
domain's ancestors, then the grants of those roles in those domains. So its cost does not depend
on other users, other tenants or the size of the domain tree. The resource and action hierarchies
are read whole. The parts pass on ids, and the rows are spelt out once, at the end.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import sqlalchemy as sa

from ..core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE, split_name
from ..core.records import Record
from .layout import Layout, id_type, id_value, same_id
from .rows import record_columns, to_records
from .sql import BuiltOnce, Expression, OrderedJoin, as_text, constant, joined_name, lateral, one_of

Query = sa.Select[Any]

# The quickest way back to a row. Someone else's table may be a view, which has neither.
_ADDRESSES = {"postgresql": "ctid", "sqlite": "rowid"}


class Load:
    """The statement, built once for a layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        builder = _WithArrays if layout.dialect == "postgresql" else _WithJoins
        self._statement = BuiltOnce(builder(layout).build())

    def run(self, connection: sa.Connection, user: str, domain: str) -> list[Record]:
        c = self._layout.policy.c
        user_type, user_id = split_name(user)
        domain_type, domain_id = split_name(domain)
        # A value that no row can hold becomes NULL, which matches none.
        parameters = {
            "user_type": id_value(c.subject_type, user_type),
            "user_id": id_value(c.subject_id, user_id),
            "domain": id_value(c.domain, domain),
            "domain_type": id_value(c.subject_type, domain_type),
            "domain_id": id_value(c.subject_id, domain_id),
            "joined_id": id_value(c.target_id, domain_id),
        }
        return to_records(self._layout, connection.execute(self._statement, parameters).all())


class _Builder(ABC):
    """What to look up. How to keep a planner from doing otherwise differs by database.

    Each domain, NULL included, has a lookup of its own. Given IN or OR, a planner may read the
    subject's rows in every tenant, and filter them.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        # Names are short since psycopg parses a statement anew each time past 4,096 characters.
        self.policy = layout.policy.alias("p")
        self.c = self.policy.c
        address = None if layout.schema.existing else _ADDRESSES.get(layout.dialect)
        self.id: Expression = sa.literal_column(f"p.{address}") if address else self.c.id
        self.user_type = sa.bindparam("user_type", type_=self.c.subject_type.type)
        self.user_id = sa.bindparam("user_id", type_=self.c.subject_id.type)
        self.domain = sa.bindparam("domain", type_=self.c.domain.type)

    def build(self) -> Query:
        c = self.c
        is_user = (c.subject_type == self.user_type, c.subject_id == self.user_id)
        is_domain = (
            c.subject_type == sa.bindparam("domain_type"),
            c.subject_id == sa.bindparam("domain_id"),
        )
        places = (c.domain == self.domain, c.domain == constant(EVERY), c.domain.is_(None))
        user: list[Expression] = [sa.null(), *self.end(self.user_type, self.user_id)]
        subjects = self.climb(
            "subjects",
            "role_inherits",
            *(self.links("assign_role", *is_user, place) for place in places),
            sa.select(*user),
        )
        ancestors = self.climb(
            "ancestors", "domain_inherits", self.links("domain_inherits", *is_domain)
        )
        others = [self.membership(), self.ids(["resource_inherits", "action_inherits"])]
        rows = sa.select(*record_columns(self.layout, self.policy))
        return self.gather(rows, subjects, ancestors, others)

    @abstractmethod
    def gather(self, rows: Query, subjects: sa.CTE, ancestors: sa.CTE, more: list[Query]) -> Query:
        """Narrow ``rows`` down to those given, and the subjects' grants that count here."""

    @abstractmethod
    def for_each(self, driver: sa.FromClause, lookup: Query) -> Query:
        """Run ``lookup`` once for each row of ``driver``, and never as a scan of the table."""

    def ids(self, variants: list[str], *conditions: Expression) -> Query:
        """The ids of live rows."""
        return sa.select(self.id.label("id")).where(
            one_of(self.c.variant, variants), *conditions, *self.layout.live(self.policy)
        )

    def links(self, variant: str, *conditions: Expression) -> Query:
        """Live rows, and where they lead. With the id, no collation folds two into one."""
        type_, key = self.end(self.c.target_type, self.c.target_id)
        return self.ids([variant], *conditions).add_columns(type_.label("type"), key.label("key"))

    def end(self, type_: Expression, id_: Expression) -> tuple[Expression, Expression]:
        """Either end of a row, in types that both ends have."""
        are_alike = id_type(self.c.subject_id) is id_type(self.c.target_id)
        return as_text(type_), id_ if are_alike else as_text(id_)

    def starts_at(self, links: sa.FromClause) -> list[Expression]:
        c = self.c
        return [same_id(c.subject_type, links.c.type), same_id(c.subject_id, links.c.key)]

    def climb(self, name: str, variant: str, first: Query, *others: Query) -> sa.CTE:
        """The links given, and the ``variant`` links above them. UNION ends a cycle."""
        found = first.cte(name, recursive=True)
        step = self.links(variant, *self.starts_at(found))
        return found.union(*others, self.for_each(found, step))

    def membership(self) -> Query:
        c = self.c
        is_of_type = c.subject_type == self.user_type
        if any(_leads_to_one_member(index) for index in self.layout.policy.indexes):
            # An index on the subject leads to all the user's memberships. It must not seem as good.
            is_of_type = as_text(c.subject_type).concat(constant("")) == as_text(self.user_type)
        is_user = (is_of_type, c.subject_id == self.user_id)
        return self.ids(["join_domain"], *is_user, c.target_id == sa.bindparam("joined_id"))


class _WithJoins(_Builder):
    """For SQLite and MySQL."""

    def gather(self, rows: Query, subjects: sa.CTE, ancestors: sa.CTE, more: list[Query]) -> Query:
        holders = sa.select(subjects.c.type, subjects.c.key).distinct().cte("holders")
        scopes = sa.union(
            sa.select(joined_name(ancestors.c.type, ancestors.c.key).label("name")),
            *map(sa.select, (self.domain, constant(SYSTEM_WIDE), constant(ANY_MEMBER))),
        ).cte("scopes")
        pairs = OrderedJoin(holders, scopes, sa.true())
        grants = self.ids(["grant"], *self.starts_at(holders))
        wanted = sa.union_all(
            sa.select(subjects.c.id),
            sa.select(ancestors.c.id),
            self.for_each(pairs, grants.where(self.c.domain == scopes.c.name)),
            self.for_each(holders, grants.where(self.c.domain.is_(None))),
            *more,
        ).subquery("wanted")
        return self.for_each(wanted, rows.where(self.id == wanted.c.id))

    def for_each(self, driver: sa.FromClause, lookup: Query) -> Query:
        return lookup.select_from(OrderedJoin(driver, self.policy, sa.true()))


class _WithArrays(_Builder):
    """For PostgreSQL, which plans the statement for each request.

    That takes longer than running it, and subqueries in arrays leave less to plan than joins.
    """

    def gather(self, rows: Query, subjects: sa.CTE, ancestors: sa.CTE, more: list[Query]) -> Query:
        scopes = _concat(
            _array(sa.select(joined_name(ancestors.c.type, ancestors.c.key))),
            constant(f"{{{SYSTEM_WIDE},{ANY_MEMBER}}}"),
            sa.cast(self.domain, sa.Text),
        )
        each_scope = sa.func.unnest(scopes).alias("scope")
        grants = self.ids(["grant"], *self.starts_at(subjects)).correlate_except(self.policy)
        in_scope = _array(grants.where(self.c.domain == sa.literal_column("scope.scope")))
        of_subject = _concat(
            subjects.c.id,
            _array(sa.select(sa.func.unnest(in_scope)).select_from(each_scope)),
            _array(grants.where(self.c.domain.is_(None))),
        )
        held = sa.select(sa.func.unnest(of_subject)).where(_seems_rare(subjects.c.key))
        parts = [held, sa.select(ancestors.c.id), *more]
        wanted = _concat(*(_array(part.correlate(None)) for part in parts))
        return rows.where(self.id == sa.any_(wanted))

    def for_each(self, driver: sa.FromClause, lookup: Query) -> Query:
        return lateral(driver, lookup)

    def links(self, variant: str, *conditions: Expression) -> Query:
        return super().links(variant, *conditions, _seems_rare(self.id))


def _leads_to_one_member(index: sa.Index) -> bool:
    return set(index.columns.keys()[:3]) == {"target_id", "variant", "subject_id"}


def _seems_rare(column: Expression) -> Expression:
    """A condition that any value meets, and that PostgreSQL guesses few do.

    It multiplies its guesses at each step of a recursion. Left alone, they reach the cost at which
    it compiles a statement (JIT), which takes far longer than running this one.
    """
    return sa.func.coalesce(column) == column


def _array(query: Query) -> Expression:
    return sa.func.array(query.scalar_subquery())


def _concat(*parts: Expression) -> Expression:
    return reduce(lambda left, right: left.op("||")(right), parts)
