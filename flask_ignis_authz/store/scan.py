"""Reads of the whole policy that never hold much of it."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import sqlalchemy as sa

from ..core.records import Record
from .database import Database
from .reader import Reader
from .sql import Expression, chunks

ROWS_PER_READ = 5000


def batches(database: Database) -> Iterator[list[Record]]:
    """Every edge. No cursor stays open between batches, so the caller may query."""
    after: list[Expression] = []
    while True:
        with database.reading() as reader:
            id_ = reader.layout.policy.c.id
            query = reader.select(None, *after).order_by(id_).limit(ROWS_PER_READ)
            rows = reader.connection.execute(query).all()
            records = list(reader.records(row[1:] for row in rows))
        yield records
        if len(rows) < ROWS_PER_READ:
            return
        after = [id_ > rows[-1][0]]


def with_grants(reader: Reader, subjects: Collection[str]) -> set[str]:
    """Those of ``subjects`` that have a grant. A role may have some in every tenant."""
    found: set[str] = set()
    for names in chunks(sorted(subjects)):
        grants = reader.select("grant", reader.among("grant", "subject", names)).subquery()
        found.update(reader.connection.scalars(sa.select(grants.c.subject).distinct()))
    # A collation may have taken two names for one, and so left one of them out.
    found.update(grant.subject for grant in reader.find("grant", subject={*subjects} - found))
    return found.intersection(subjects)
