"""The one statement that reads a user's edges in all domains.

Being one, it sees the policy at one moment. Like the load for one domain it is all lookups by
index, so a shared role's grants are not read in tenants where the user does not hold it.
"""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa

from ..core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE, split_name
from ..core.records import Record
from .layout import Layout, id_value, same_id
from .rows import record_columns, to_records
from .spelling import NameId, NameType
from .sql import BuiltOnce, Expression, OrderedJoin, as_text, constant, joined_name, lateral


class EverywhereLoad:
    """The statement, built once for a layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._policy = layout.policy.alias("p")
        self._statement = BuiltOnce(self._build())

    def run(self, connection: sa.Connection, user: str) -> list[Record]:
        c, (type_, id_) = self._policy.c, split_name(user)
        values = {
            "user_type": id_value(c.subject_type, type_),
            "user_id": id_value(c.subject_id, id_),
        }
        rows = connection.execute(self._statement, values).all()
        return list(dict.fromkeys(to_records(self._layout, rows)))

    def _build(self) -> sa.CompoundSelect[Any]:
        c = self._policy.c
        is_user = (
            c.subject_type == sa.bindparam("user_type", type_=c.subject_type.type),
            c.subject_id == sa.bindparam("user_id", type_=c.subject_id.type),
        )
        held = self._held(*is_user)
        roles = sa.select(held.c.type, held.c.id).distinct().cte("roles")
        is_global = held.c.domain == constant(EVERY)
        global_roles = sa.select(held.c.type, held.c.id).where(is_global).cte("global_roles")

        def of(subjects: sa.CTE, variant: str, *conditions: Expression) -> sa.Select[Any]:
            is_theirs = self._is("subject", subjects.c.type, subjects.c.id)
            return self._for_each(subjects, self._records(variant, *is_theirs, *conditions))

        # The user, and roles held everywhere: all their grants count, and flow down the tree.
        granted = self._records("grant", c.domain.is_not(None)).with_only_columns(
            _with_room(c.domain, c.subject_type, c.subject_id).label("name")
        )
        is_global_role = self._is("subject", global_roles.c.type, global_roles.c.id)
        below = self._below(
            granted.where(*is_user), self._for_each(global_roles, granted.where(*is_global_role))
        )
        # A role held in one domain: its grants count from there upwards.
        above = self._above(held)
        homes = sa.select(above.c.name).distinct().cte("homes")
        scopes = [constant(SYSTEM_WIDE), constant(ANY_MEMBER)]

        return sa.union_all(
            *(self._records(variant, *is_user) for variant in ("assign_role", "join_domain")),
            of(roles, "role_inherits"),
            self._records("grant", *is_user),
            of(global_roles, "grant"),
            of(above, "grant", c.domain == above.c.name),
            of(roles, "grant", c.domain.in_(scopes)),
            of(roles, "grant", c.domain.is_(None)),
            self._for_each(homes, self._links("subject", homes.c.name)),
            self._for_each(below, self._links("target", below.c.name)),
            self._records("resource_inherits"),
            self._records("action_inherits"),
        )

    def _held(self, *is_user: Expression) -> sa.CTE:
        """Each role that the user reaches, with each domain in which they do."""
        c = self._policy.c
        role = as_text(c.target_type).label("type"), c.target_id.label("id")
        domain = sa.func.coalesce(as_text(c.domain), constant(EVERY)).label("domain")
        assigned = self._records("assign_role", *is_user).with_only_columns(*role, domain)
        held = assigned.cte("held", recursive=True)
        step = self._records("role_inherits", *self._is("subject", held.c.type, held.c.id))
        return held.union(self._for_each(held, step.with_only_columns(*role, held.c.domain)))

    def _above(self, held: sa.CTE) -> sa.CTE:
        """Each role, with each domain that it is held in and each ancestor of those."""
        c = self._policy.c
        home = _with_room(held.c.domain, held.c.type, held.c.id).label("name")
        above = sa.select(held.c.type, held.c.id, home).cte("above", recursive=True)
        parent = joined_name(c.target_type, c.target_id).label("name")
        links = self._links("subject", above.c.name)
        step = links.with_only_columns(above.c.type, above.c.id, parent)
        return above.union(self._for_each(above, step))

    def _below(self, first: sa.Select[Any], *others: sa.Select[Any]) -> sa.CTE:
        """The domains that the queries name, and their descendants."""
        c = self._policy.c
        below = first.cte("below", recursive=True)
        child = joined_name(c.subject_type, c.subject_id).label("name")
        step = self._links("target", below.c.name).with_only_columns(child)
        return below.union(*others, self._for_each(below, step))

    def _links(self, end: str, name: Expression) -> sa.Select[Any]:
        """The edges of the domain tree that have ``name`` at one end."""
        id_, wanted = self._policy.c[f"{end}_id"], NameId(name)
        links = self._records("domain_inherits", *self._is(end, NameType(name), wanted))
        if end == "target" and self._layout.dialect == "postgresql" and as_text(id_) is id_:
            # Where one parent has most of the tree, PostgreSQL expects as much of every leaf, and
            # would scan the table for each. It takes a range to be narrow.
            return links.where(id_.between(wanted, wanted))
        return links

    def _is(self, end: str, type_: Expression, id_: Expression) -> list[Expression]:
        c = self._policy.c
        return [same_id(c[f"{end}_type"], type_), same_id(c[f"{end}_id"], id_)]

    def _records(self, variant: str, *conditions: Expression) -> sa.Select[Any]:
        layout, policy = self._layout, self._policy
        return sa.select(*record_columns(layout, policy, variant)).where(
            policy.c.variant == constant(variant), *conditions, *layout.live(policy)
        )

    def _for_each(self, driver: sa.FromClause, lookup: sa.Select[Any]) -> sa.Select[Any]:
        """Run ``lookup`` once for each row of ``driver``, and never as a scan of the table."""
        if self._layout.dialect != "postgresql":
            return lookup.select_from(OrderedJoin(driver, self._policy, sa.true()))
        # PostgreSQL multiplies its guesses at each step, up to a cost at which it would compile the
        # statement (JIT) for far longer than it runs. It takes this, true of any row, to be rare.
        rare = [[sa.func.nullif(c, c).is_(None)] * 2 for c in (driver.c[0], self._policy.c.id)]
        return lateral(driver, lookup.where(*rare[1])).where(*rare[0])


def _with_room(name: Expression, type_: Expression, id_: Expression) -> Expression:
    """``name``, typed like ``Type_id``: a recursive query's first rows set the type for all."""
    return sa.func.coalesce(as_text(name).concat(constant("")), joined_name(type_, id_))
