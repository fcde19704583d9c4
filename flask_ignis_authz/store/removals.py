"""Take edges out of the policy table, where one row of IGNIS's may stand for several."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..core.records import Record
from .reader import Reader, StoredEdge
from .rows import RECORD_WIDTH, PartId, readings
from .sql import chunks
from .subsets import without


def remove(reader: Reader, edges: Iterable[StoredEdge]) -> tuple[list[Record], list[Record]]:
    """Remove ``edges``.

    It gives those of them that counted, and the other edges that had to go with them. The caller
    must insert the latter again.
    """
    parts: dict[Any, list[PartId]] = {}
    rows, removed, others = list[Any](), list[Record](), list[Record]()
    for id_, record in dict(edges).items():
        if isinstance(id_, PartId):
            parts.setdefault(id_.row, []).append(id_)
        else:
            rows.append(id_)
            removed.append(record)

    connection, layout, policy = reader.connection, reader.layout, reader.layout.policy
    for chunk in chunks(sorted(parts)):
        # The rows are read again with a lock, or this could put back an op that another call took.
        query = reader.select(None, policy.c.id.in_(chunk)).order_by(policy.c.id).with_for_update()
        for values in connection.execute(query).all():
            id_, row = values[0], values[1:]
            ops, keys = {part.op for part in parts[id_]}, {part.key for part in parts[id_]}
            found = readings(layout, row)
            # A reading with no op stands for the whole row, in one of its domains.
            domains = {r.record.domain for r in found if r.op is None and r.key in keys}
            for reading in found:
                if reading.counts and (reading.op in ops or None in ops):
                    is_taken = reading.key in keys or reading.record.domain in domains
                    (removed if is_taken else others).append(reading.record)
            if None in ops or (rest := without(layout, row[RECORD_WIDTH], ops)) is None:
                rows.append(id_)
            else:
                connection.execute(policy.update().where(policy.c.id == id_).values(metadata=rest))

    deletion = layout.deletion()
    statement = policy.update().values(deletion) if deletion else policy.delete()
    for chunk in chunks(sorted(rows)):
        connection.execute(statement.where(policy.c.id.in_(chunk)))
    return removed, others
