"""A second pool to the app's database, for reads that need not share the request's transaction.

Taking a second connection from the app's own pool would deadlock once every request held one.
"""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import sqlalchemy as sa

Result = TypeVar("Result")

_AUTOCOMMITS = "flask_ignis_authz.autocommits"


def keeps_plans(engine: sa.Engine) -> bool:
    """Whether reads on the side pool do without transactions, and so without planning.

    Planning is most of a load's cost on PostgreSQL. psycopg prepares a statement that it sees
    often, but forgets it at each rollback.
    """
    # A listener may set each transaction up, with SET LOCAL.
    return engine.driver == "psycopg" and not engine.dispatch.begin


class SidePool:
    """As large as the app's pool, and with its listeners. It connects only as needed."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = weakref.ref(engine)
        self._pid, self._pool = os.getpid(), engine.pool.recreate()
        sa.event.listen(engine, "engine_disposed", self._close)

    def run(self, query: Callable[[sa.Connection], Result]) -> Result:
        try:
            return self._run(query)
        except sa.exc.DBAPIError as error:
            if not error.connection_invalidated:
                raise
        self._pool.dispose()  # the server restarted, so the other idle connections are dead too
        return self._run(query)

    def _run(self, query: Callable[[sa.Connection], Result]) -> Result:
        engine = self._engine()
        assert engine is not None  # the caller's session is bound to it
        if self._pid != os.getpid():  # after a fork, the connections are the parent's
            self._pid, self._pool = os.getpid(), self._pool.recreate()
        try:
            raw: Any = self._pool.connect()
        except engine.dialect.loaded_dbapi.Error as error:
            raise sa.exc.OperationalError(None, None, error) from error
        if keeps_plans(engine) and not raw.info.get(_AUTOCOMMITS):
            engine.dialect.set_isolation_level(raw.dbapi_connection, "AUTOCOMMIT")
            raw.info[_AUTOCOMMITS] = True
        # On the app's engine, so that its options and event listeners apply.
        with sa.Connection(engine, connection=raw, _allow_revalidate=False) as connection:
            return query(connection)

    def _close(self, engine: sa.Engine) -> None:
        if self._pid == os.getpid():
            self._pool.dispose()
