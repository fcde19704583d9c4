"""``ScopedAdapter``: the store, as the scoped enforcer reads it."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from ..core.records import Record
from ..core.schema import Schema
from .database import Database
from .layout import Layout
from .load import Load
from .overview import EverywhereLoad
from .transaction import has_uncommitted_writes

if TYPE_CHECKING:
    from flask_sqlalchemy import SQLAlchemy


class ScopedAdapter:
    """Reads one user's edges from the tables that ``schema`` names, through ``db.session``.

    Pass it to ``CasbinEnforcer`` for a second scoped enforcer. Its methods are not public.
    """

    def __init__(self, db: SQLAlchemy, schema: Schema = Schema()) -> None:
        self.schema = schema
        self.database = Database(db, schema)
        self._loads: WeakKeyDictionary[sa.Engine, tuple[Load, EverywhereLoad]] = WeakKeyDictionary()

    def read(self, user: str, domain: str | None) -> list[Record]:
        def query(connection: sa.Connection, layout: Layout) -> list[Record]:
            loads = self._loads.get(connection.engine)
            if loads is None:
                loads = self._loads[connection.engine] = Load(layout), EverywhereLoad(layout)
            if domain is None:
                return loads[1].run(connection, user)
            return loads[0].run(connection, user, domain)

        return self.database.read(query, committed=not self.has_uncommitted_writes())

    def identity(self) -> str:
        return self.database.identity()

    def has_uncommitted_writes(self) -> bool:
        return has_uncommitted_writes(self.database.existing_session())
