"""IGNIS's subset grants: one row that stands for a grant on each of several operations.

The row has the action ``custom``, and lists *ops* in its ``metadata``. Its permission is a whole
resource, whose ``method`` is ``*``. An op is the ``method`` of another permission with the same
``subject``, whose ``code`` and ``action`` the grant then has.

Removing one of those grants takes its op out, and the row goes with its last. Adding one changes
nothing, unless another expiry moves it to a row of its own. The action ``custom`` is never added.
An op with no live permission or no action gives no grant, and stays in the row. With two
permissions, a deny counts on both and an allow on neither. Ops on any other action or permission
give no grant; nor do ops that are no list of names, though a deny of another action is then plain.
An import with ``replace`` that creates a listed operation takes it out of the allows that it lacks.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from ..core.errors import ConfigurationError
from ..core.records import Record
from .dialects import CountedRows, ExactText, as_text
from .ids import is_in, same_id
from .layout import Layout, is_variant
from .sql import Expression, Query, chunks, constant

#: The action of a subset grant's row.
CUSTOM = "custom"
#: The method of a permission that is a whole resource.
WHOLE = "*"


def is_subset(row: sa.FromClause) -> Expression:
    return as_text(row.c.action) == constant(CUSTOM)


def operations(layout: Layout, row: sa.FromClause, locking: bool) -> Expression:
    """For a subset grant's row, the operations of its resource, as ``grants_of`` reads them."""
    whole, op = layout.permission.alias("whole"), layout.permission.alias("op")
    found = sa.select(CountedRows(*(as_text(op.c[name]) for name in ("method", "code", "action"))))
    found = found.select_from(whole.join(op, op.c.subject == whole.c.subject)).where(
        same_id(whole.c.id, row.c.target_id),
        ExactText(as_text(whole.c.method)) == constant(WHOLE),
        ExactText(as_text(op.c.subject)) == ExactText(as_text(whole.c.subject)),
        *layout.live(op),
    )
    found = found.correlate_except(whole, op)
    found = found.with_for_update(read=True) if locking else found
    return sa.case((is_subset(row), found.scalar_subquery()))


def wholes_of(layout: Layout, codes: Collection[str]) -> Query:
    """The ids of the permissions whose subset grants may stand for a grant on one of ``codes``."""
    whole, op = layout.permission.alias(), layout.permission.alias()
    both = whole.join(op, op.c.subject == whole.c.subject)
    is_whole = as_text(whole.c.method) == constant(WHOLE)
    return sa.select(whole.c.id).select_from(both).where(is_in(op.c.code, codes), is_whole)


def listed_ops(
    connection: sa.Connection, layout: Layout, subjects: Collection[str]
) -> set[tuple[str, str]]:
    """Each subject and op that a subset grant lists, whether or not the op has a permission."""
    row, whole, found = layout.policy, layout.permission, set[tuple[str, str]]()
    query = sa.select(as_text(whole.c.subject), as_text(row.c["metadata"]))
    query = query.select_from(whole.join(row, same_id(row.c.target_id, whole.c.id))).where(
        as_text(whole.c.method) == constant(WHOLE),
        is_variant(row, "grant"),
        is_subset(row),
        *layout.live(row),
        *layout.live(whole),
    )
    for chunk in chunks(subjects):
        for subject, metadata in connection.execute(query.where(is_in(whole.c.subject, chunk))):
            found.update((subject, op) for op in _names(_decoded(metadata).get("ops")))
    return found


def grants_of(
    grant: Record, metadata: str | None, catalog: str | None
) -> Iterator[tuple[Record, str | None, bool]]:
    """The grants that a grant's row stands for, each with its op and with whether it counts.

    A subset grant as a whole is among them, so that it can be removed, but does not count.

    :param catalog: What ``operations`` selected.
    """
    listed = _decoded(metadata).get("ops")
    ops = _names(listed)
    is_deny = grant.effect == "deny"
    if grant.action != CUSTOM:
        # IGNIS skips a row that has both ops and an action. Ops that cannot be read open nothing.
        yield grant, None, listed is None or (is_deny and not ops)
        return
    yield grant, None, False
    by_op = _by_op(catalog)
    for op in dict.fromkeys(ops):
        for code, action in by_op.get(op, ()):
            # Of two permissions with one subject and method, IGNIS may take either.
            yield grant._replace(target=code, action=action), op, is_deny or len(by_op[op]) == 1


def without(layout: Layout, metadata: str | None, ops: Collection[str | None]) -> object:
    """The value of ``metadata`` once ``ops`` are taken out, or ``None`` if no op is left."""
    rest = _decoded(metadata)
    rest["ops"] = [op for op in rest.get("ops") or () if op not in ops]
    if not rest["ops"]:
        return None
    return rest if isinstance(layout.policy.c["metadata"].type, sa.JSON) else json.dumps(rest)


def _decoded(metadata: Any) -> dict[str, Any]:
    try:
        for _ in range(2):  # some drivers store a JSON object as a JSON string, which IGNIS reads
            metadata = json.loads(metadata) if isinstance(metadata, str) else metadata
    except (ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) else {}


def _names(ops: object) -> list[str]:
    return ops if isinstance(ops, list) and all(op and type(op) is str for op in ops) else []


def _by_op(catalog: str | None) -> dict[str, list[tuple[str, str]]]:
    rows = CountedRows.read(catalog)
    if rows is None:
        raise ConfigurationError(
            "The database cut short the list of a resource's operations, so a subset grant "
            "cannot be read. Raise its group_concat_max_len."
        )
    by_op: dict[str, list[tuple[str, str]]] = {}
    for method, code, action in rows:
        if code and action:
            by_op.setdefault(method, []).append((code, action))
    return by_op
