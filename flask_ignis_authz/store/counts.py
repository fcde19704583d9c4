"""Count edges by one of their names, without loading them."""

from __future__ import annotations

from collections import Counter

import sqlalchemy as sa

from .reader import Reader


def count_by(edges: Reader, variant: str, end: str, type_: str | None = None) -> Counter[str]:
    """How many rows have each name as their ``subject`` or ``target``, of ``type_`` if given.

    A collation may take two names for one, so this is for overviews and never for a decision.
    """
    conditions = [] if type_ is None else [edges.layout.policy.c[f"{end}_type"] == type_]
    name = edges.select(variant, *conditions).subquery().c[end]
    rows = edges.connection.execute(sa.select(name, sa.func.count()).group_by(name))
    return Counter({name: count for name, count in rows if name})
