"""The table of the database cache's versions: each row gives a slot one random number.

A write only inserts, so writers share no row. Once a slot has a few rows, its next write deletes
the older ones, but for those that it would have to wait for.
"""

from __future__ import annotations

import logging
import secrets
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache, partial
from heapq import nlargest

import sqlalchemy as sa

from ..core.errors import AuthzError
from ..core.protocols import SlotVersions
from .atomic import atomic
from .database import Bind, Database
from .dialects import Dialect, Namespace, has_spare_connection, schema_of
from .errors import own_errors
from .sql import Expression, Query

_log = logging.getLogger("flask_ignis_authz")

# A slot with this many rows is compacted, and one write compacts at most so many slots.
_CROWDED = 3
_MAX_COMPACTED = 100
# Where a read can conflict with other writers, only one write in this many looks for old rows.
_RARELY = 16


class VersionTable:
    def __init__(self, database: Database, table: sa.Table) -> None:
        self._database = database
        self._table = table
        self._query = cache(self._build_query)

    def read(self, slots: Sequence[int]) -> SlotVersions:
        """In one statement, on the session's connection."""
        database = self._database
        with database.short_transaction(), own_errors(is_reading=True):
            connection, transaction = database.connect()
            transaction.versions_read_on = connection
            dialect = Dialect.of(connection) or database.layout(connection).dialect
            query = self._query(dialect)
            rows = connection.execute(query, {"slots": dialect.numbers(slots)}).all()
            return frozenset(map(tuple, rows))

    def _build_query(self, dialect: Dialect) -> Query:
        c = self._table.c
        columns: list[Expression] = [c.slot, c.token]
        return sa.select(*columns).where(dialect.is_among(c.slot, "slots"))

    def write(self, connection: sa.Connection, slots: Collection[int]) -> None:
        """Give ``slots`` a new version, as part of a write that is under way on ``connection``."""
        table, transaction = self._table, self._database.transaction()
        is_sessions = transaction is not None and connection in transaction.connections
        # A migration may be older than the table, and nothing is cached where that is missing.
        if is_sessions or sa.inspect(connection).has_table(
            table.name, schema_of(connection, table)
        ):
            self._renew(connection, slots)

    def _renew(self, connection: sa.Connection, slots: Collection[int]) -> None:
        table, dialect = self._table, self._database.layout(connection).dialect
        dialect.check_for_cache(connection)
        token, old = secrets.randbits(63), defaultdict(list)
        if not dialect.reads_can_conflict(connection) or token % _RARELY == 0:
            rows = sa.select(table.c.id, table.c.slot).where(
                dialect.is_among(table.c.slot, "slots")
            )
            for id_, slot in connection.execute(rows, {"slots": dialect.numbers(slots)}):
                old[slot].append(id_)
        connection.execute(table.insert(), [{"slot": slot, "token": token} for slot in slots])
        # Delete only from slots that just got a new row, or an earlier version could return.
        for ids in nlargest(_MAX_COMPACTED, old.values(), key=len):
            if len(ids) >= _CROWDED:
                dialect.delete_unless_busy(connection, table, ids)

    def outdate(self, slots: Collection[int]) -> None:
        """Give ``slots`` a new version after the app's own SQL, committed already or not.

        The session's transaction may hold that SQL, or may never commit. So this writes at once on
        another connection if it can, then with the commit, and again when the transaction ends.
        """
        database = self._database
        with database.short_transaction(), own_errors(is_reading=False):
            bind, namespace, connection = database.bind(), None, None
            if isinstance(bind, sa.Connection):  # its owner's transaction decides, as in a test
                return self._write_alone(database.connect()[0], slots)
            if database.session.is_active:  # it can run no SQL in an after_commit listener
                connection, _ = database.connect()
                dialect = database.layout(connection).dialect
                namespace = dialect.namespace(connection)
            engine = _engine_like(database.held_connection() or bind)
        apart = partial(self._write_apart, engine, namespace, slots)
        if (transaction := database.transaction()) is None:
            return apart()
        transaction.after_end.append(partial(_warn_if_it_fails, apart))
        if connection is not None:
            if dialect.allows_other_writers(connection) and has_spare_connection(connection.engine):
                apart()
            transaction.before_commit(partial(self._write_alone, connection, slots))
        return None

    def _write_apart(
        self, engine: sa.Engine, namespace: Namespace | None, slots: Collection[int]
    ) -> None:
        with own_errors(is_reading=False):
            if namespace is None:
                namespace = self._namespace_of_new_session(engine)
            with engine.begin() as connection:
                self._write_alone(connection, slots, namespace)

    def _namespace_of_new_session(self, engine: sa.Engine) -> Namespace:
        """What the app's ``after_begin`` listeners choose, for when its session cannot be asked."""
        with self._database.new_session() as session:
            connection = session.connection(bind_arguments={"bind": engine})
            return self._database.layout(connection).dialect.namespace(connection)

    def _write_alone(
        self, connection: sa.Connection, slots: Collection[int], namespace: Namespace = ()
    ) -> None:
        with own_errors(is_reading=False):
            dialect = self._database.layout(connection).dialect
            with (
                dialect.writing(connection, self._table) as autocommits,
                atomic(connection, autocommits),
                dialect.in_namespace(connection, namespace),
            ):
                self._renew(connection, slots)


def _engine_like(bind: Bind) -> sa.Engine:
    """An engine whose connections have the ``schema_translate_map`` that ``bind`` has."""
    schemas = bind.get_execution_options().get("schema_translate_map")
    return bind.engine.execution_options(schema_translate_map=schemas) if schemas else bind.engine


def _warn_if_it_fails(write: partial[None]) -> None:
    try:
        write()
    except (AuthzError, sa.exc.SQLAlchemyError) as error:
        _log.warning("An invalidation could not be repeated after its transaction: %s", error)
