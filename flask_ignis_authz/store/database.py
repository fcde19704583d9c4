"""The app's database, as the store reaches it."""

from __future__ import annotations

import hashlib
import secrets
import socket
from collections.abc import Callable
from inspect import getclosurevars
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from ..core.errors import AuthzError, ConfigurationError, UnavailableError
from ..core.schema import Schema
from .layout import Layout
from .side_pool import SidePool, keeps_plans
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
        self._side_pools: WeakKeyDictionary[sa.Engine, SidePool] = WeakKeyDictionary()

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
                return pool.run(lambda connection: query(connection, self.layout(connection)))
            connection = self.connection()
            return query(connection, self.layout(connection))
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, sa.exc.PendingRollbackError) as error:
            raise missing_tables(error) or outage(error) from error

    def is_quicker_aside(self) -> bool:
        """Whether a read with ``committed`` would see what the session would, and sooner."""
        session = self.session
        # A listener may set each transaction up, with a search path or a role.
        if session.in_transaction() or session.dispatch.after_begin:
            return False
        return keeps_plans(session.get_bind().engine)

    def _side_pool(self) -> SidePool | None:
        engine = self.session.get_bind()
        if not isinstance(engine, sa.Engine) or _has_one_connection(engine):
            return None
        return self._side_pools.get(engine) or self._side_pools.setdefault(engine, SidePool(engine))

    def identity(self) -> str:
        """Text that differs between databases, and holds no secret."""
        engine = self.session.get_bind().engine
        url = engine.url
        parts: list[Any] = [url.render_as_string(hide_password=True), self.schema]
        parts.append(_connect_arguments(engine))
        parts.append(engine.get_execution_options().get("schema_translate_map"))
        if url.host in _LOCAL_HOSTS:
            parts.append(socket.gethostname())
        if _has_one_connection(engine):
            parts.append(secrets.token_hex())
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _connect_arguments(engine: sa.Engine) -> object:
    """They can choose the database or the search path, whatever the URL says."""
    # SQLAlchemy keeps them nowhere but in the function that it connects with.
    creator = engine.pool._creator
    is_own = getattr(creator, "__module__", None) == "sqlalchemy.engine.create"
    arguments = getclosurevars(creator).nonlocals.get("cparams") if is_own else None
    if arguments is None:
        return secrets.token_hex()  # the app's own creator may lead anywhere: share with nobody
    plain = {name: value for name, value in arguments.items() if isinstance(value, (str, int))}
    return sorted(item for item in plain.items() if "passw" not in item[0])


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
