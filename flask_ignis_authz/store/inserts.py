"""Insert rows, so that two transactions that add the same thing both succeed and store it once.

In our own tables a row's id is a digest of what it says, so the primary key does that. Someone
else's tables have no such key: there the caller holds a lock.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any
from uuid import uuid4

import sqlalchemy as sa
from sqlalchemy.dialects import mysql, postgresql, sqlite

from ..core.errors import PolicyError
from .layout import Layout, id_type, id_value
from .sql import chunks

Row = dict[str, Any]

_BATCH = 10_000


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def insert(connection: sa.Connection, layout: Layout, table: sa.Table, rows: list[Row]) -> None:
    """Insert ``rows``, each of which has a digest as its id.

    Callers sort them, so that no two calls wait for each other.
    """
    if layout.schema.existing:
        statement = _foreign_insert(table, rows)
    else:
        _step_around_edited_rows(connection, layout, table, rows)
        statement = _upsert(layout, table)
    for batch in chunks(rows, _BATCH):
        connection.execute(statement, batch)
    if layout.dialect == "mysql" and not layout.schema.existing:
        _bring_into_view(connection, layout, table, rows)


def _step_around_edited_rows(
    connection: sa.Connection, layout: Layout, table: sa.Table, rows: list[Row]
) -> None:
    """Give another id to a row whose digest belongs to one that plain SQL has since edited."""
    columns = [table.c[name] for name in rows[0] if name != "expires_at"]
    taken = sa.select(*columns).where(table.c.id.in_(sa.bindparam("ids")))
    for chunk in chunks(rows):
        by_id = {row["id"]: row for row in chunk}
        for other in connection.execute(taken, {"ids": list(by_id)}).mappings().all():
            row = by_id[other["id"]]
            if any(row[name] != value for name, value in other.items()):
                row["id"] = uuid4().hex


def _bring_into_view(
    connection: sa.Connection, layout: Layout, table: sa.Table, rows: list[Row]
) -> None:
    """Let this transaction's checks see the rows that a twin inserted first.

    Such a row is newer than MySQL's snapshot, which shows it only once we have changed it.
    """
    visible = sa.select(table.c.id).where(table.c.id.in_(sa.bindparam("ids")), *layout.live(table))
    spoil = table.update().values({"code" if "code" in table.c else "action": table.c.id})
    for chunk in chunks(rows):
        seen = set(connection.scalars(visible, {"ids": [row["id"] for row in chunk]}))
        for row in chunk:
            if row["id"] not in seen:
                connection.execute(spoil.where(table.c.id == row["id"]))
                connection.execute(_upsert(layout, table), row)


def _upsert(layout: Layout, table: sa.Table) -> sa.Insert:
    """An insert that takes over the row with its id: a twin's, or a soft-deleted one."""
    names = [column.name for column in table.c if column.name != "id"]
    if layout.dialect == "mysql":
        statement = mysql.insert(table)
        return statement.on_duplicate_key_update({name: statement.inserted[name] for name in names})
    other = postgresql.insert(table) if layout.dialect == "postgresql" else sqlite.insert(table)
    if "code" in table.c:  # a permission has two unique columns, and nothing to bring up to date
        return other.on_conflict_do_nothing()
    values = {name: other.excluded[name] for name in names}
    return other.on_conflict_do_update(index_elements=["id"], set_=values)


def _foreign_insert(table: sa.Table, rows: Sequence[Row]) -> sa.Insert:
    makes_ids = table.c.id.server_default is not None or table.c.id.autoincrement is True
    if not makes_ids and id_type(table.c.id) is int:
        raise _no_default(table.c.id)
    length = getattr(table.c.id.type, "length", None) or 36
    for row in rows:
        del row["id"]
        if not makes_ids:
            row["id"] = id_value(table.c.id, str(uuid4()) if length >= 36 else uuid4().hex[:length])
    for column in table.c:
        is_given = column.name == "id" or column.name in rows[0]
        if not (is_given or column.nullable or column.server_default is not None):
            raise _no_default(column)
    return table.insert()


def _no_default(column: sa.Column[Any]) -> PolicyError:
    return PolicyError(
        f"The column {column} is required and has no default, so this library cannot add rows "
        "to that table. Give it a default, or add the row with your own SQL."
    )
