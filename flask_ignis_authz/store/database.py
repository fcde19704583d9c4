"""The app's database, as the store reaches it."""

from __future__ import annotations

import hashlib
import os
import secrets
import socket
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from ..core.errors import AuthzError, ConfigurationError, UnavailableError
from ..core.schema import Schema
from .layout import Layout
from .tables import declare_history, declare_tables
from .transaction import watch_commits

if TYPE_CHECKING:
    from flask_sqlalchemy import SQLAlchemy
    from sqlalchemy.orm import Session

Result = TypeVar("Result")

_LOCAL_HOSTS = (None, "", "localhost", "127.0.0.1", "::1")


class Database:
    """One ``db`` and one ``Schema``. It serves whichever app is current."""

    def __init__(self, db: SQLAlchemy, schema: Schema) -> None:
        if not hasattr(type(db), "engines"):
            raise ConfigurationError(f"db must be Flask-SQLAlchemy's object; got {db!r:.80}.")
        self.schema = schema
        self.history = declare_history(db.metadata, schema)
        self._db = db
        watch_commits(db.session)
        self._tables = None if schema.existing else declare_tables(db.metadata, schema)
        self._layouts: WeakKeyDictionary[sa.Engine, Layout] = WeakKeyDictionary()
        self._side_pools: WeakKeyDictionary[sa.Engine, tuple[int, sa.Pool]] = WeakKeyDictionary()

    @property
    def session(self) -> Session:
        return self._db.session()

    def existing_session(self) -> Session | None:
        """The session, if this app context has one. A warm request need not make one."""
        return self._db.session() if self._db.session.registry.has() else None

    def connection(self) -> sa.Connection:
        """The connection of the app's transaction. Using it flushes nothing."""
        return self.session.connection()

    def layout(self, connection: sa.Connection) -> Layout:
        layout = self._layouts.get(connection.engine)
        if layout is None:
            if self._tables is None:
                layout = Layout.reflect(connection, self.schema)
            else:
                layout = Layout(*self._tables, self.schema, connection.dialect)
            self._layouts[connection.engine] = layout
        return layout

    def read(
        self, query: Callable[[sa.Connection, Layout], Result], *, committed: bool = False
    ) -> Result:
        """Run ``query`` in the app's transaction or, with ``committed``, in a new one."""
        try:
            if committed and (pool := self._side_pool()):
                return self._read_aside(pool, query)
            connection = self.connection()
            return query(connection, self.layout(connection))
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, sa.exc.PendingRollbackError) as error:
            raise missing_tables(error) or outage(error) from error

    def _side_pool(self) -> sa.Pool | None:
        """A second pool, for reads that must not share the request's transaction.

        Taking a second connection from the app's pool would deadlock once every request held one.
        """
        engine = self.session.get_bind()
        if not isinstance(engine, sa.Engine) or _has_one_connection(engine):
            return None
        pid, pool = self._side_pools.get(engine, (None, None))
        if pid != os.getpid():
            if pid is None:
                sa.event.listen(engine, "engine_disposed", self._close_side_pool)
            pool = engine.pool.recreate()
            self._side_pools[engine] = os.getpid(), pool
        return pool

    def _close_side_pool(self, engine: sa.Engine) -> None:
        pid, pool = self._side_pools[engine]
        if pid == os.getpid():  # after a fork, its connections are the parent's
            pool.dispose()

    def _read_aside(
        self, pool: sa.Pool, query: Callable[[sa.Connection, Layout], Result], retry: bool = True
    ) -> Result:
        engine = self.session.get_bind().engine
        try:
            raw = pool.connect()
        except engine.dialect.loaded_dbapi.Error as error:
            raise outage(error) from error
        try:
            # On the app's engine, so that its options and event listeners apply.
            with sa.Connection(engine, connection=raw, _allow_revalidate=False) as connection:
                return query(connection, self.layout(connection))
        except sa.exc.DBAPIError as error:
            if not (error.connection_invalidated and retry):
                raise
        pool.dispose()  # the server restarted, so the other idle connections are dead too
        return self._read_aside(pool, query, retry=False)

    def identity(self) -> str:
        """Text that differs between databases, and holds no secret."""
        engine = self.session.get_bind().engine
        url = engine.url
        parts: list[Any] = [url.render_as_string(hide_password=True), self.schema]
        parts.append(engine.get_execution_options().get("schema_translate_map"))
        if url.host in _LOCAL_HOSTS:
            parts.append(socket.gethostname())
        if _has_one_connection(engine):
            parts.append(secrets.token_hex())
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _has_one_connection(engine: sa.Engine) -> bool:
    """As SQLite in memory has: a second connection would be to another database."""
    return isinstance(engine.pool, (sa.StaticPool, sa.SingletonThreadPool))


def missing_tables(error: Exception) -> AuthzError | None:
    """Our own words for a database's "no such table"."""
    cause: Any = getattr(error, "orig", None)
    if cause is None:
        return None
    state = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)
    if state == "42P01" or cause.args[:1] == (1146,) or str(cause).startswith("no such table"):
        return ConfigurationError(
            "The authorization tables are missing. Create them with db.create_all(), or with "
            "'flask db migrate' and 'flask db upgrade', after Authz(db=db) has declared them. "
            f"The database said: {_first_line(cause)}"
        )
    return None


def outage(error: Exception) -> UnavailableError:
    cause = getattr(error, "orig", None) or error
    return UnavailableError(f"The policy's database did not answer: {_first_line(cause)}")


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
