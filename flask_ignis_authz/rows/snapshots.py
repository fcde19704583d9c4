"""What a check sees of a row: as it stands and, if that may differ, as it is stored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.orm import InstanceState, Session

from ..core.conditions import MISSING, OWN
from ..core.decision import Chain
from ..core.errors import ConfigurationError
from ..core.names import id_text
from .chains import Walk
from .columns import Unreadable
from .facts import fact_sql
from .finder import Finder
from .lookups import StoredKeys
from .model import Model


class Snapshot(NamedTuple):
    chain: Chain
    #: The names of its owners.
    owners: list[str]
    #: ``own`` is false here, until ``facts_for``. It is missing if only a flush can tell the owner.
    facts: dict[str, Any]

    def facts_for(self, user: str) -> dict[str, Any]:
        return {**self.facts, OWN: True} if user in self.owners else self.facts


def snapshots_of(
    model: Model,
    state: InstanceState[Any],
    session: Session,
    finder: Callable[[], Finder],
    user_type: str,
    *,
    trusts_loaded: bool,
) -> list[Snapshot]:
    """The row as it is stored and, if it has unflushed changes, as it stands.

    A check must pass both. Otherwise a view could take over a row by setting its owner first.
    """
    walk = Walk(finder, session, trusts_loaded=trusts_loaded)
    try:
        chain = walk.chain(model, state)
        owners = [owner.value(state) for owner in model.owners]
        facts = {
            name: value
            for name, fact in model.facts.items()
            if (value := fact.value(state)) is not MISSING
        }
    except Unreadable as error:
        if state.key is None or model.has_changes(state):
            raise ConfigurationError(
                f"This {model.cls.__name__} is new or changed, and a column that the check needs "
                "cannot be loaded. Add detached objects to db.session, and drop raiseload."
            ) from error
        return _stored(model, state, finder, user_type, walk)
    standing = _snapshot(chain, owners, facts, user_type)
    if not walk.saw_changes:
        return [standing]
    if model.has_changes(state):
        [stored] = _stored(model, state, finder, user_type)
    else:
        stored = standing._replace(chain=Walk(finder, None).chain(model, state))
    return [stored, standing]


def _snapshot(
    chain: Chain, owners: Sequence[Any], facts: dict[str, Any], user_type: str
) -> Snapshot:
    if owners and MISSING not in owners:
        facts[OWN] = False
    return Snapshot(
        chain, [f"{user_type}_{text}" for id_ in owners if (text := id_text(id_))], facts
    )


def _stored(
    model: Model,
    state: InstanceState[Any],
    finder: Callable[[], Finder],
    user_type: str,
    walk: Walk | None = None,
) -> list[Snapshot]:
    """Read the row from its table, since an attribute's history lacks a value that had expired.

    With ``walk``, a second snapshot follows if a parent has unflushed changes.
    """
    cls, identity = model.cls, state.identity or ()
    ids = [*(link.ids for link in model.links), *model.owners]
    columns = [fact_sql(cls, each).label(None) for each in (*ids, *model.facts.values())]
    is_row = [c == value for c, value in zip(model.mapper.primary_key, identity, strict=True)]
    rows = finder().all(model, sa.select(*columns).select_from(cls).where(*is_row))
    if not rows:
        return [Snapshot((), [], {})]
    values, links = tuple(rows[0]), len(model.links)
    node = StoredKeys(identity[0], values[:links])
    stored = _snapshot(
        Walk(finder, None).chain(model, node),
        list(values[links : len(ids)]),
        dict(zip(model.facts, values[len(ids) :], strict=True)),
        user_type,
    )
    chain = walk.chain(model, node) if walk else stored.chain
    return [stored] if chain == stored.chain else [stored, stored._replace(chain=chain)]
