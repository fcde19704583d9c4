"""The one statement that reads a user's edges in a domain.

Every part of it is a lookup by index, driven by the part before: the user's roles here, the
domain's ancestors, then the grants of those roles in those domains. So its cost does not depend
on other users, other tenants or the size of the domain tree. The resource and action hierarchies
are read whole.
"""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa

from ..core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE, split_name
from ..core.records import Record
from .layout import Layout, id_type, id_value, same_id
from .rows import record_columns, to_records
from .sql import AnyDepth, Expression, OrderedJoin, as_text, constant, joined_name


class Load:
    """The statement, built once for a layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._policy = layout.policy
        self._statement = AnyDepth(self._build())

    def run(self, connection: sa.Connection, user: str, domain: str) -> list[Record]:
        c = self._policy.c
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

    def _build(self) -> sa.CompoundSelect[Any]:
        c = self._policy.c
        user_type = sa.bindparam("user_type", type_=c.subject_type.type)
        user_id = sa.bindparam("user_id", type_=c.subject_id.type)
        domain = sa.bindparam("domain", type_=c.domain.type)
        is_user = (c.subject_type == user_type, c.subject_id == user_id)
        is_domain = (
            c.subject_type == sa.bindparam("domain_type"),
            c.subject_id == sa.bindparam("domain_id"),
        )

        # NULL has a branch of its own throughout: "IN (...) OR IS NULL" would not use the index.
        roles = self._climb(
            "role_inherits",
            self._rows("assign_role", *is_user, c.domain.in_([domain, constant(EVERY)])),
            self._rows("assign_role", *is_user, c.domain.is_(None)),
        )
        ancestors = self._climb("domain_inherits", self._rows("domain_inherits", *is_domain))
        ids: list[Expression] = [roles.c.target_id, user_id]
        if id_type(c.subject_id) is not id_type(c.target_id):
            ids = [as_text(id_) for id_ in ids]
        subjects = sa.union(
            sa.select(as_text(roles.c.target_type).label("type"), ids[0].label("id")),
            sa.select(as_text(user_type), ids[1]),
        )
        scopes = sa.union(
            sa.select(joined_name(ancestors.c.target_type, ancestors.c.target_id).label("name")),
            *map(sa.select, (domain, constant(SYSTEM_WIDE), constant(ANY_MEMBER))),
        )

        return sa.union_all(
            sa.select(*record_columns(self._layout, roles, "role_inherits")),
            sa.select(*record_columns(self._layout, ancestors, "domain_inherits")),
            *self._grants(subjects.cte("subjects"), scopes.cte("scopes")),
            self._records("join_domain", *is_user, c.target_id == sa.bindparam("joined_id")),
            self._records("resource_inherits"),
            self._records("action_inherits"),
        )

    def _rows(self, variant: str, *conditions: Expression) -> sa.Select[Any]:
        """Live rows of one variant. With the id, UNION cannot fold two names into one."""
        policy = self._policy
        names = ["id", "variant", "subject_type", "subject_id", "target_type", "target_id"]
        names += ["domain", "action", "effect", *sorted(self._layout.options)]
        columns = [
            as_text(policy.c[name]).label(name) if name == "conditions" else policy.c[name]
            for name in names
        ]
        return sa.select(*columns).where(
            policy.c.variant == constant(variant), *conditions, *self._layout.live(policy)
        )

    def _records(self, variant: str, *conditions: Expression) -> sa.Select[Any]:
        columns = record_columns(self._layout, self._policy, variant)
        return self._rows(variant, *conditions).with_only_columns(*columns)

    def _climb(self, variant: str, *starts: sa.Select[Any]) -> sa.CTE:
        """The rows of ``starts``, and the ``variant`` rows above them. UNION ends a cycle."""
        first, *others = starts
        found = first.cte(variant, recursive=True)
        step = self._rows(variant, *self._is_subject(found.c.target_type, found.c.target_id))
        return found.union(*others, self._for_each(found, step))

    def _grants(self, subjects: sa.CTE, scopes: sa.CTE) -> list[sa.Select[Any]]:
        c = self._policy.c
        grants = self._records("grant", *self._is_subject(subjects.c.type, subjects.c.id))
        if self._layout.dialect == "postgresql":
            names = sa.func.array(sa.select(scopes.c.name).scalar_subquery())
            in_scope = self._for_each(subjects, grants.where(c.domain == sa.any_(names)))
        else:
            pairs = OrderedJoin(subjects, scopes, sa.true())
            in_scope = self._for_each(pairs, grants.where(c.domain == scopes.c.name))
        return [in_scope, self._for_each(subjects, grants.where(c.domain.is_(None)))]

    def _is_subject(self, type_: Expression, id_: Expression) -> list[Expression]:
        c = self._policy.c
        return [as_text(c.subject_type) == as_text(type_), same_id(c.subject_id, id_)]

    def _for_each(self, driver: sa.FromClause, lookup: sa.Select[Any]) -> sa.Select[Any]:
        """Run ``lookup`` once for each row of ``driver``, and never as a scan of the table."""
        if self._layout.dialect != "postgresql":
            return lookup.select_from(OrderedJoin(driver, self._policy, sa.true()))
        # OFFSET 0 keeps PostgreSQL from flattening this into a join that it would then reorder.
        found = lookup.correlate(driver).offset(sa.literal_column("0")).lateral()
        return sa.select(found).select_from(driver.join(found, sa.true()))
