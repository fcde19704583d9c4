"""``Finder``: reads rows and their parents' keys, and remembers the keys within a request."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa
from flask import has_request_context
from sqlalchemy.orm import ORMExecuteState, Session
from sqlalchemy.orm.attributes import instance_state

from ..core.errors import UnavailableError
from ..guard.errors import Outage
from ..guard.request_state import current_state
from ..store.database import Database
from ..store.dialects import is_outage, is_unspellable, message_of
from ..store.sql import chunks
from .lookups import Found, Lookup, StoredKeys
from .model import Key, Link, Model

# After this many lookups through one link, the request is probably looping over loaded rows.
_MISSES_OF_A_LOOP = 3


class Finder:
    """Reads rows as they are stored, without a flush. A ``value`` comes from ``key.ids.parse``."""

    def __init__(self, database: Database, session: Session, row_writes: int = 0) -> None:
        self._database, self._session = database, session
        #: ``RequestState.row_writes`` when it was made. After another write, its keys are old.
        self.row_writes = row_writes
        self._found: Found = {}
        self._misses: dict[Link, int] = {}

    def known(self, key: Key, value: Any) -> StoredKeys | None:
        return self._found.get((key, value))

    def parent(self, model: Model, link: Link, key: Key, value: Any) -> StoredKeys | None:
        """A row's parent. In a loop over rows, it reads the parents of all loaded rows at once."""
        if (key, value) not in self._found:
            misses = self._misses[link] = self._misses.get(link, 0) + 1
            if misses == _MISSES_OF_A_LOOP:
                rows = (
                    row for row in self._session.identity_map.values() if isinstance(row, model.cls)
                )
                values = (key.ids.parse(instance_state(row).dict.get(link.ids.key)) for row in rows)
                self.prefetch((key, each) for each in (value, *values) if each is not None)
        return self.stored(key, value)

    def stored(self, key: Key, value: Any) -> StoredKeys | None:
        if (key, value) not in self._found:
            lookup = Lookup.of(key)
            entries = list(lookup.read(self._find(key, lookup, value)))
            self._found.update(entries)
            self._found[key, value] = entries[0][1] if entries else None
        return self._found[key, value]

    def row(self, cls: Any, key: Key, value: Any) -> Any:
        """The object of ``cls``, as it is stored now unless the session has changes to lose."""
        lookup, session = Lookup.of(key, cls), self._session
        rows = self._find(key, lookup, value, keep=True, populate_existing=not session.dirty)
        self._found.update(lookup.read(rows))
        # Several rows match if the database does not enforce uniqueness. Then none is returned.
        return rows[0][0] if rows and all(row[0] is rows[0][0] for row in rows) else None

    def prefetch(self, wanted: Iterable[tuple[Key, Any]]) -> None:
        """Look up many rows and their parents, with a statement for each model and level."""
        found = self._found
        while missing := {each for each in wanted if each not in found}:
            entries: Found = {}
            for key in {key for key, _ in missing}:
                lookup = Lookup.of(key, many=True)
                for values in chunks(value for each, value in missing if each is key):
                    entries.update(lookup.read(self._find(key, lookup, values)))
            # Text that found no row may still name one, under the column's collation.
            found.update((each, None) for each in missing if each[0].ids.kind is not str)
            found.update(entries)
            wanted = [
                (link.target, link.target.ids.respelt(value))
                for (key, _), stored in entries.items()
                for link, value in zip(
                    key.model.links, stored.parents if stored else (), strict=True
                )
                if link.target and link.needs_lookup and value is not None
            ]

    def all(
        self, model: Model, statement: Any, value: Any = None, *, keep: bool = False, **options: Any
    ) -> Sequence[Any]:
        """The rows of a statement on the model's database. ``keep`` keeps the transaction open."""
        session, database = self._session, self._database

        def read() -> Sequence[Any]:
            result = session.execute(
                statement,
                None if value is None else {"key": value},
                bind_arguments={"mapper": model.mapper},
                execution_options=options,
            )
            # A joined eager load demands unique(). Comparing rows by identity is its cheapest form.
            return result.unique(id).all() if keep else result.all()

        try:
            with session.no_autoflush:
                if keep or session.in_transaction() or session is not database.session:
                    return read()
                with database.short_transaction():
                    database.connect()
                    return read()
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            if not is_outage(error):
                raise
            cause = UnavailableError(f"The row's database did not answer: {message_of(error)}")
            raise Outage(cause) from error

    def _find(self, key: Key, lookup: Lookup, value: Any, **options: Any) -> Sequence[Any]:
        try:
            return self.all(key.model, lookup.statement, value, **options)
        except sa.exc.DBAPIError as error:
            if is_unspellable(error):
                return []
            raise


@cache
def follow_writes() -> None:
    """From now on, a request that may have moved a row forgets the keys that it has read."""

    def forget(*_: object) -> None:
        if has_request_context():
            current_state().row_writes += 1

    def forget_unless_it_reads(execution: ORMExecuteState) -> None:
        if not execution.is_select:
            forget()

    for event in ("after_flush", "after_commit", "after_soft_rollback"):
        sa.event.listen(Session, event, forget)
    sa.event.listen(Session, "do_orm_execute", forget_unless_it_reads)
