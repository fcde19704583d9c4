"""The tables as they really are: ours as declared, and existing ones as the database has them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from datetime import datetime, timezone
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from ..core.errors import ConfigurationError
from ..core.schema import Schema
from .dialects import Dialect
from .ids import id_type, id_value
from .sql import Expression, Query, one_of

#: The columns of a policy table. An existing one may have ``PAIR`` in place of ``domain``.
POLICY_COLUMNS = (
    *("id", "variant", "subject_type", "subject_id", "target_type", "target_id"),
    *("action", "effect", "domain"),
)
PAIR = ("domain_type", "domain_id")
#: The variants of IGNIS 0.0.7, whose tables have the same columns.
OLD_VARIANTS = ("policy", "group")
_ID_COLUMNS = ("id", "subject_id", "target_id", "domain_id")


class Layout:
    """The policy and permission tables in one database."""

    def __init__(
        self, policy: sa.Table, permission: sa.Table, schema: Schema, dialect: Dialect
    ) -> None:
        self.policy = policy
        self.permission = permission
        self.schema = schema
        self.dialect = dialect
        #: Whether a domain is stored as ``PAIR``: see ``domains``.
        self.has_pair = _has(policy, *PAIR)
        #: Whether a row may be a subset grant: see ``subsets``.
        self.has_subsets = _has(policy, "metadata") and _has(
            permission, "subject", "method", "action"
        )
        #: Whether a row is always one edge or none.
        self.rows_are_edges = not (self.has_pair or self.has_subsets)
        self._statements: dict[Hashable, Query] = {}

    @classmethod
    def of(
        cls, connection: sa.Connection, schema: Schema, declared: tuple[sa.Table, sa.Table] | None
    ) -> Layout:
        """The tables that were declared or, if there are none, those that the database has."""
        dialect = Dialect.of(connection)
        if dialect is None:
            raise ConfigurationError(
                f"The policy can be stored in SQLite, PostgreSQL or MariaDB/MySQL, "
                f"not in {connection.dialect.name}."
            )
        dialect.check(connection)
        if declared:
            return cls(*declared, schema, dialect)
        layout = cls(*_reflect_both(connection, schema, dialect), schema, dialect)
        policy = layout.policy
        old = sa.select(policy.c.variant).where(is_variant(policy, *OLD_VARIANTS))
        if variant := connection.scalar(old.where(*layout.live(policy)).limit(1)):
            raise layout.too_old(variant)
        return layout

    def too_old(self, variant: str) -> ConfigurationError:
        return ConfigurationError(
            f"The table {self.policy.name!r} has rows with the variant {variant!r}, as IGNIS 0.0.7 "
            "wrote them. They cannot be read, and skipping them could lose a deny. Migrate them "
            "to variants such as 'grant' and 'assign_role', or delete them."
        )

    def is_like(self, other: Layout) -> bool:
        """Whether the same statements suit both, as they do for most tenants' schemas."""
        return self._columns == other._columns

    @cached_property
    def _columns(self) -> list[str]:
        return [
            f"{c} {c.type!r} {c.nullable} {c.server_default is None}"
            for c in (*self.policy.c, *self.permission.c)
        ]

    def statement(self, key: Hashable, build: Callable[[], Query]) -> Query:
        """What ``build`` gives, kept under ``key``. Building one takes longer than running it."""
        if key not in self._statements:
            self._statements[key] = build()
        return self._statements[key]

    @cached_property
    def options(self) -> frozenset[str]:
        """Which of ``conditions`` and ``expires_at`` the policy table can hold."""
        return frozenset(name for name in ("conditions", "expires_at") if name in self.policy.c)

    def live(self, table: sa.FromClause) -> list[Expression]:
        """The condition, if any, that a row of either table is not soft-deleted."""
        column = table.c.get(self.schema.soft_delete or "")
        if column is None:
            return []
        if isinstance(column.type, sa.Boolean):
            return [sa.or_(column.is_(None), sa.not_(column))]
        if isinstance(column.type, sa.Integer):
            return [sa.or_(column.is_(None), column == 0)]
        return [column.is_(None)]

    def deletion(self) -> dict[str, Any]:
        """The values that soft-delete a policy row. Empty if rows are really deleted."""
        if not self.schema.soft_delete:
            return {}
        column = self.policy.c[self.schema.soft_delete]
        if isinstance(column.type, (sa.Boolean, sa.Integer)):
            return {column.name: column.type.python_type(1)}
        return {column.name: self.dialect.time_to_write(column, datetime.now(timezone.utc))}


def _has(table: sa.Table, *columns: str) -> bool:
    return all(column in table.c for column in columns)


def is_variant(row: sa.FromClause, *variants: str) -> Expression:
    """Whether a row has one of ``variants``. To name one that an enum lacks would be an error."""
    possible = [variant for variant in variants if id_value(row.c.variant, variant)]
    return one_of(row.c.variant, possible) if possible else row.c.variant.in_([])


def _reflect_both(
    connection: sa.Connection, schema: Schema, dialect: Dialect
) -> tuple[sa.Table, sa.Table]:
    soft_delete = [schema.soft_delete] if schema.soft_delete else []
    policy = _reflect(connection, schema, schema.policy_table)
    pair = PAIR if _has(policy, *PAIR) else ()
    _require(
        policy, *(name for name in POLICY_COLUMNS if name != "domain" or not pair), *soft_delete
    )
    permission = _reflect(connection, schema, schema.permission_table)
    _require(permission, "id", "code")
    ids = [policy.c[name] for name in ("id", "subject_id", "target_id", *pair[1:])]
    for column in (*ids, permission.c.id):
        if id_type(column) is None:
            raise ConfigurationError(
                f"The column {column} is {column.type}; ids must be integers, text or UUIDs."
            )
    expiry = policy.c.get("expires_at")
    if expiry is not None and not isinstance(expiry.type, sa.DateTime):
        raise ConfigurationError(f"The column {expiry} is {expiry.type}; it must be a timestamp.")
    for table in (policy, permission):
        dialect.adjust(table)
        _adjust_types(table)
    return policy, permission


def _reflect(connection: sa.Connection, schema: Schema, name: str) -> sa.Table:
    try:
        return sa.Table(
            name, sa.MetaData(), schema=schema.schema, autoload_with=connection, resolve_fks=False
        )
    except sa.exc.NoSuchTableError:
        raise ConfigurationError(
            f"There is no table {name!r}. With Schema(existing=True) its owner creates it; check "
            "Schema's table names and schema. To have db.create_all() create it, drop existing."
        ) from None


def _require(table: sa.Table, *columns: str) -> None:
    if missing := ", ".join(column for column in columns if column not in table.c):
        raise ConfigurationError(f"The table {table.name!r} lacks the columns {missing}.")


def _adjust_types(table: sa.Table) -> None:
    for column in table.c:
        type_ = column.type
        if isinstance(type_, sa.Integer) and column.name in _ID_COLUMNS:
            # PostgreSQL's drivers cast a parameter to the column's type, and would fail on an
            # id from a URL that is past 32 bits.
            column.type = sa.BigInteger()
        elif isinstance(type_, sa.JSON):
            type_.none_as_null = True  # or no conditions would be stored as the JSON text "null"
