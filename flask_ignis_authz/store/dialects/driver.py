"""Questions and commands about a connection itself, which go straight to its driver."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

import sqlalchemy as sa

from ..events import listen


def shares_connections(engine: sa.Engine) -> bool:
    """Whether its pool hands one connection to several sessions at once."""
    return isinstance(engine.pool, (sa.StaticPool, sa.SingletonThreadPool))


def has_spare_connection(engine: sa.Engine) -> bool:
    """Whether its pool can give one more connection with no wait."""
    pool = engine.pool
    return not isinstance(pool, sa.QueuePool) or pool.checkedin() > 0 or pool.overflow() < 0


def suspend_autocommit(connection: sa.Connection) -> None:
    """Begin a transaction on the server, which ends when the connection's own does."""
    ask(connection, "BEGIN")
    is_open = True

    def end(sql: str, _: sa.Connection) -> None:
        nonlocal is_open
        was_open, is_open = is_open, False
        if was_open and not connection.invalidated:
            try:
                ask(connection, sql)
            except sa.exc.DBAPIError as error:
                # The transaction may still be open, so the pool must not reuse this connection.
                connection.invalidate(error)
                if sql == "COMMIT":
                    raise

    # Some drivers send nothing for commit() and rollback() while they are in autocommit.
    listen(connection, "commit", partial(end, "COMMIT"))
    listen(connection, "rollback", partial(end, "ROLLBACK"))


def driver_of(connection: sa.Connection) -> Any:
    return connection.connection.dbapi_connection


def ask(connection: sa.Connection, sql: str, *values: object) -> Sequence[Sequence[Any]]:
    """Ask about the connection itself, on a plain cursor as SQLAlchemy does for such questions."""
    driver_error = connection.dialect.loaded_dbapi.Error
    cursor = None
    try:
        with closing(connection.connection.cursor()) as cursor:
            cursor.execute(sql, *([values] if values else []))
            return cursor.fetchall() if cursor.description else []
    except driver_error as error:
        # mysql-connector reports a lost connection by refusing a cursor.
        is_lost = cursor is None or connection.dialect.is_disconnect(
            error, connection.connection, None
        )
        if is_lost:
            connection.invalidate(error)
        raise sa.exc.OperationalError(sql, values, error, connection_invalidated=is_lost) from error
