"""The tables that we own, declared on the app's metadata so that migrations see them."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from ..core.errors import ConfigurationError
from ..core.names import MAX_NAME_LENGTH, MAX_TYPE_LENGTH
from ..core.schema import Schema
from .dialects import name_column, serial_column, text_column, time_column
from .layout import POLICY_COLUMNS

# The soft-delete column of each table declared here. In Table.info it would show in migrations.
_declared: WeakKeyDictionary[sa.Table, str | None] = WeakKeyDictionary()


def declare_tables(metadata: sa.MetaData, schema: Schema) -> tuple[sa.Table, sa.Table]:
    """The policy table and the permission table."""
    if schema.soft_delete in (*POLICY_COLUMNS, "conditions", "expires_at", "code"):
        raise ConfigurationError(
            f"Schema.soft_delete names the column {schema.soft_delete!r}, which has another job. "
            "Choose a name such as 'deleted_at'."
        )
    name = schema.policy_table
    policy = _declare(
        metadata,
        schema,
        name,
        sa.Column("id", name_column(64), primary_key=True),
        sa.Column("variant", name_column(32), nullable=False),
        sa.Column("subject_type", name_column(MAX_TYPE_LENGTH), nullable=False),
        sa.Column("subject_id", name_column(MAX_NAME_LENGTH), nullable=False),
        sa.Column("target_type", name_column(MAX_TYPE_LENGTH), nullable=False),
        sa.Column("target_id", name_column(MAX_NAME_LENGTH), nullable=False),
        sa.Column("action", name_column(MAX_NAME_LENGTH)),
        sa.Column("effect", name_column(16)),
        sa.Column("domain", name_column(MAX_NAME_LENGTH)),
        sa.Column("conditions", text_column()),
        sa.Column("expires_at", time_column()),
        *_soft_delete(schema),
        # A check asks by subject and domain, so either of the first two indexes serves it.
        # Each index ends in the id, so that listings can be paged in its order.
        _index(name, "subject", "variant", "subject_type", "subject_id", "domain", "id"),
        _index(name, "domain", "domain", "variant", "subject_type", "subject_id", "id"),
        _index(name, "target", "target_id", "variant", "subject_id", "id"),
    )
    permission = _declare(
        metadata,
        schema,
        schema.permission_table,
        sa.Column("id", name_column(64), primary_key=True),
        sa.Column("code", name_column(MAX_NAME_LENGTH), nullable=False, unique=True),
        *_soft_delete(schema),
    )
    return policy, permission


def declare_history(metadata: sa.MetaData, schema: Schema) -> sa.Table | None:
    """The history table, if the schema keeps one."""
    if schema.history is False or (schema.history is None and schema.existing):
        return None
    name = schema.history_table or f"{schema.policy_table}_history"
    return _declare(
        metadata,
        schema,
        name,
        sa.Column("id", serial_column(), primary_key=True),
        sa.Column("batch", name_column(32), nullable=False),
        sa.Column("changed_at", time_column(), nullable=False),
        sa.Column("actor", name_column(MAX_NAME_LENGTH)),
        sa.Column("domain", name_column(MAX_NAME_LENGTH)),
        sa.Column("edge_before", text_column()),
        sa.Column("edge_after", text_column()),
        _index(name, "batch", "batch"),
        _index(name, "domain", "domain", "id"),
    )


def declare_versions(metadata: sa.MetaData, schema: Schema) -> sa.Table:
    """The table of the database cache."""
    name = f"{_shortened(schema.policy_table)}_versions"
    return _declare(
        metadata,
        schema,
        name,
        # New rows come last in this key, away from the gaps that MySQL locks to delete old ones.
        sa.Column("id", serial_column(), primary_key=True),
        sa.Column("slot", sa.Integer, nullable=False),
        sa.Column("token", sa.BigInteger, nullable=False),
        _index(name, "slot", "slot", "token"),
    )


def _declare(metadata: sa.MetaData, schema: Schema, name: str, *parts: Any) -> sa.Table:
    namespace = schema.schema or metadata.schema
    table = metadata.tables.get(f"{namespace}.{name}" if namespace else name)
    if table is None:
        table = sa.Table(name, metadata, *parts, schema=namespace)
        _declared[table] = schema.soft_delete
    if _declared.get(table, ...) != schema.soft_delete:
        raise ConfigurationError(
            f"The app already declares a different table {name!r}. To use it as it is, pass "
            "Schema(existing=True); otherwise give Schema another table name."
        )
    return table


def _soft_delete(schema: Schema) -> Iterator[sa.Column[Any]]:
    if schema.soft_delete:
        yield sa.Column(schema.soft_delete, time_column())


def _index(table: str, purpose: str, *columns: str) -> sa.Index:
    return sa.Index(f"ix_{_shortened(table)}_{purpose}", *columns)


def _shortened(table: str) -> str:
    """A table's name, with room to add to it. PostgreSQL cuts names at 63 characters."""
    if len(table) <= 48:
        return table
    return f"{table[:40]}_{hashlib.sha256(table.encode()).hexdigest()[:7]}"
