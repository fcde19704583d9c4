"""Insert edges and permissions, so that two transactions that add the same one both succeed.

In our own tables a row's id is a digest of what it says, so the primary key stores it once.
Existing tables have no such key, and there the caller holds a lock.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any
from uuid import uuid4

import sqlalchemy as sa

from ..core.errors import PolicyError
from ..core.records import Record
from .dialects import as_text
from .ids import id_type, id_value
from .layout import Layout
from .rows import needs_live_permission
from .sql import BATCH, Expression, chunks, digest
from .subsets import WHOLE, listed_ops
from .values import fitted, resources_of, to_row

RowValues = dict[str, Any]

# The action that covers every other in IGNIS's own hierarchy.
_WIDEST_ACTION = "manage"


def insert_edges(
    connection: sa.Connection, layout: Layout, records: Collection[Record], ids: Mapping[str, str]
) -> None:
    """Insert a row for each record. ``ids`` are those of the resources' permissions."""
    # Sorted nearly as the indexes are, so that a large import fills their pages in order.
    ordered = sorted(records, key=_unique_text)
    digests = [digest(_unique_text(record)) for record in ordered]
    rows: Iterable[RowValues] = (
        {"id": id_, **to_row(layout, record, ids)}
        for id_, record in zip(digests, ordered, strict=True)
    )
    if layout.schema.existing and not connection.in_nested_transaction():
        # In autocommit nothing can be rolled back, so every row is checked before any is sent.
        rows = list(rows)
    _insert(connection, layout, layout.policy, rows, digests)


def _unique_text(record: Record) -> str:
    """Text that differs between any two edges. Its digest is the row's id."""
    variant, subject, target, domain, action, effect, conditions, _ = record
    parts = (variant, subject, domain or "", target, action or "", effect or "", conditions or "")
    return "\0".join(parts)


def _insert(
    connection: sa.Connection,
    layout: Layout,
    table: sa.Table,
    rows: Iterable[RowValues],
    ids: list[str],
) -> None:
    """Insert ``rows``, whose ``ids`` are digests.

    Callers sort them, so that no two calls wait for each other.
    """
    # All are looked up first: PostgreSQL keeps the plan for a small table while that one grows.
    taken = {} if layout.schema.existing else _rows_with(connection, table, ids)
    for batch in chunks(rows, BATCH):
        if layout.schema.existing:
            connection.execute(_existing_insert(table, batch), batch)
            continue
        for row in batch:
            other = taken.get(row["id"])
            if other and any(row[name] != other[name] for name in row if name != "expires_at"):
                row["id"] = uuid4().hex  # plain SQL has since edited the row with this digest
        connection.execute(_upsert(layout, table), batch)
        if layout.dialect.locking_reads_see_newest:
            _bring_into_view(connection, layout, table, batch)


def _rows_with(connection: sa.Connection, table: sa.Table, ids: list[str]) -> dict[str, Any]:
    columns = [column for column in table.c if column.name != "expires_at"]
    query = sa.select(*columns).where(table.c.id.in_(sa.bindparam("ids")))
    found = (connection.execute(query, {"ids": chunk}).mappings().all() for chunk in chunks(ids))
    return {row["id"]: row for rows in found for row in rows}


def _bring_into_view(
    connection: sa.Connection, layout: Layout, table: sa.Table, rows: list[RowValues]
) -> None:
    """Let this transaction's checks see the rows that another transaction inserted first.

    Such a row is newer than MySQL's snapshot, which shows it only once this transaction has
    changed it. So it is changed, and then set right again.
    """
    visible = sa.select(table.c.id).where(table.c.id.in_(sa.bindparam("ids")), *layout.live(table))
    touch = table.update().values({"code" if "code" in table.c else "action": table.c.id})
    for chunk in chunks(rows):
        seen = set(connection.scalars(visible, {"ids": [row["id"] for row in chunk]}))
        for row in chunk:
            if row["id"] not in seen:
                connection.execute(touch.where(table.c.id == row["id"]))
                connection.execute(_upsert(layout, table), row)


def _upsert(layout: Layout, table: sa.Table) -> sa.Insert:
    """An insert that overwrites a row with the same id: a concurrent or a soft-deleted one."""
    return layout.dialect.upsert(table, [column.name for column in table.c if column.name != "id"])


def _existing_insert(table: sa.Table, rows: Sequence[RowValues]) -> sa.Insert:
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


def permission_ids(
    connection: sa.Connection, layout: Layout, records: Collection[Record]
) -> tuple[dict[str, str], list[str]]:
    """The id of each resource in the permission table, and the resources that needed a new row."""
    resources, table = resources_of(records), layout.permission
    for code in resources:
        fitted(table.c.code, code)
    ids = _stored_ids(
        connection, layout, resources, *layout.live(table), latest=layout.schema.existing
    )
    needed = resources_of(
        record for record in records if needs_live_permission(layout, record.variant)
    )
    ids |= _stored_ids(connection, layout, resources - needed - ids.keys(), latest=True)
    if missing := sorted(resources - ids.keys()):
        _refuse_lookalikes(connection, layout, missing)
        actions: dict[str, set[str]] = {code: set() for code in missing}
        for record in records:
            if record.action and record.target in actions:
                actions[record.target].add(record.action)
        rows = [_permission_row(layout, code, actions[code]) for code in missing]
        if layout.has_subsets:
            _refuse_second_operations(connection, layout, rows)
        _insert(connection, layout, table, rows, [row["id"] for row in rows])
        ids |= _stored_ids(connection, layout, missing, *layout.live(table), latest=True)
    return ids, missing


def awaited_operations(
    connection: sa.Connection, layout: Layout, records: Collection[Record]
) -> set[str]:
    """The operations in ``records`` that have no permission yet, though a subset grant lists them.

    Storing an edge on one creates its permission, and so makes those grants count too.
    """
    if not layout.has_subsets:
        return set()
    codes = {code for code in resources_of(records) if "." in code}
    codes -= _stored_ids(connection, layout, codes, latest=False).keys()
    listed = listed_ops(connection, layout, {code.partition(".")[0] for code in codes})
    return {code for code in codes if code.partition(".")[::2] in listed}


def _stored_ids(
    connection: sa.Connection,
    layout: Layout,
    codes: Collection[str],
    *where: Expression,
    latest: bool,
) -> dict[str, str]:
    table = layout.permission
    query = sa.select(table.c.code, as_text(table.c.id)).where(*where)
    if latest and layout.dialect.locking_reads_see_newest:
        query = query.with_for_update(read=True)
    return {
        code: id_
        for chunk in chunks(codes)
        for code, id_ in connection.execute(query.where(table.c.code.in_(chunk)))
    }


def _refuse_lookalikes(connection: sa.Connection, layout: Layout, codes: list[str]) -> None:
    """Refuse a new code that collides with a stored one: soft-deleted, or equal by collation."""
    table = layout.permission
    query = sa.select(table.c.code, sa.and_(sa.true(), *layout.live(table)))
    for chunk in chunks(codes):
        for code, is_live in connection.execute(query.where(table.c.code.in_(chunk))).all():
            if not is_live:
                # Restoring it would bring back every old grant on it.
                raise PolicyError(
                    f"The permission {code!r} is soft-deleted. Restore or purge its row first."
                )
            if code not in chunk:
                raise PolicyError(
                    f"The collation of {table.c.code} cannot tell a new resource from {code!r}. "
                    "Use that spelling, or give the column a binary collation."
                )


def _refuse_second_operations(
    connection: sa.Connection, layout: Layout, rows: list[RowValues]
) -> None:
    """Refuse another code for a stored operation, since a subset grant could then mean either."""
    c = layout.permission.c
    new = {(row["subject"], row["method"]): row["code"] for row in rows if row["method"] != WHOLE}
    query = sa.select(c.code, c.subject, c.method).where(*layout.live(layout.permission))
    for chunk in chunks({subject for subject, _ in new}):
        for code, subject, method in connection.execute(query.where(c.subject.in_(chunk))).all():
            if new.get((subject, method), code) != code:
                raise PolicyError(
                    f"The operation {new[subject, method]!r} already has a permission, with the "
                    f"code {code!r}. Use that as the resource.",
                    field="resource",
                )


def _permission_row(layout: Layout, code: str, actions: set[str]) -> RowValues:
    """A resource or, if ``code`` has a dot, an operation. ``actions`` are being granted on it."""
    c = layout.permission.c
    subject, is_operation, method = code.partition(".")
    action = min(actions - {_WIDEST_ACTION}, default=_WIDEST_ACTION)
    if not is_operation:
        method, action = WHOLE, _WIDEST_ACTION
    # IGNIS resolves subset grants through these columns, so they are filled even if nullable.
    read = {"subject": subject, "method": method, "action": action}
    unread = {"name": code, "scope": ""}
    return {
        "id": digest(code),
        "code": code,
        **{name: fitted(c[name], text) for name, text in read.items() if name in c},
        **{name: text for name, text in unread.items() if name in c and not c[name].nullable},
    }
