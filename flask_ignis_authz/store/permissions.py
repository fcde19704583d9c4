"""The permission table, which gives each resource name an id."""

from __future__ import annotations

from collections.abc import Collection

import sqlalchemy as sa

from ..core.errors import PolicyError
from .inserts import Row, digest, insert
from .layout import Layout
from .rows import fitted
from .sql import as_text, chunks


def permission_ids(
    connection: sa.Connection, layout: Layout, resources: Collection[str]
) -> dict[str, str]:
    """The id of each resource, adding a row for those that have none."""
    for code in resources:
        fitted(layout.permission.c.code, code)
    ids = _read(connection, layout, resources, latest=layout.schema.existing)
    if missing := sorted(set(resources) - ids.keys()):
        _refuse_lookalikes(connection, layout, missing)
        insert(connection, layout, layout.permission, [_row(layout, code) for code in missing])
        ids |= _read(connection, layout, missing, latest=True)
    return ids


def _read(
    connection: sa.Connection, layout: Layout, codes: Collection[str], *, latest: bool
) -> dict[str, str]:
    table = layout.permission
    query = sa.select(table.c.code, as_text(table.c.id)).where(*layout.live(table))
    if latest and layout.dialect == "mysql":  # its snapshot hides what a twin has just added
        query = query.with_for_update(read=True)
    return {
        code: id_
        for chunk in chunks(codes)
        for code, id_ in connection.execute(query.where(table.c.code.in_(chunk)))
    }


def _refuse_lookalikes(connection: sa.Connection, layout: Layout, codes: list[str]) -> None:
    """Refuse codes that the table's unique index takes for ones that it has."""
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


def _row(layout: Layout, code: str) -> Row:
    c = layout.permission.c
    subject, _, method = code.partition(".")
    # IGNIS's table describes a permission in columns that no decision reads.
    described = {"name": code, "subject": subject, "method": method, "action": "", "scope": ""}
    required = {
        name: text for name, text in described.items() if name in c and not c[name].nullable
    }
    return {"id": digest(code), "code": code, **required}
