"""The app's database, as the store reaches it: always through ``db.session``'s own connection.

So whatever the app sets up there holds for the policy too: listeners, ``SET LOCAL``, row-level
security, a test's outer transaction.
"""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from itertools import count
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from flask_sqlalchemy import SQLAlchemy
from flask_sqlalchemy.session import Session as FlaskSession
from sqlalchemy.orm import Session, SessionTransaction, scoped_session

from ..core.errors import ConfigurationError, UnavailableError
from ..core.schema import Schema
from .dialects import (
    Dialect,
    Place,
    shares_connections,
    suspend_autocommit,
)
from .errors import is_conflict, own_errors
from .layout import Layout
from .reader import Reader
from .tables import declare_history, declare_tables, declare_versions
from .transaction import Transaction, follow

Result = TypeVar("Result")
Bind = sa.Engine | sa.Connection

_MAX_ATTEMPTS = 10
_MAX_RETRY_SECONDS = 10

_NO_DEFAULT_DATABASE = (
    "The policy is stored in the app's default database, and there is none. Set "
    "SQLALCHEMY_DATABASE_URI; it may be the URL of one of your SQLALCHEMY_BINDS."
)
_BETWEEN_TRANSACTIONS = (
    "The policy is read through db.session, which can run no SQL here, as in its events "
    "after_begin, after_commit and after_rollback. Ask outside the listener. SQLAlchemy said: {}"
)

# Kept from the time of import, because test fixtures patch the class.
_PLAIN_GET_BIND, _PLAIN_INIT = FlaskSession.get_bind, FlaskSession.__init__

#: The items of a ``schema_translate_map``.
_Schemas = frozenset[tuple[str | None, str | None]] | None
#: The tables, and whether this request must see policy writes in them that others must not.
Location = tuple[Hashable, bool]


class Database:
    """One ``db`` and one ``Schema``. It serves whichever app is current."""

    def __init__(self, db: SQLAlchemy, schema: Schema) -> None:
        if not hasattr(type(db), "engines"):
            raise ConfigurationError(f"db must be Flask-SQLAlchemy's object; got {db!r:.80}.")
        self.schema = schema
        self.history = declare_history(db.metadata, schema)
        self._db = db
        self._tables = None if schema.existing else declare_tables(db.metadata, schema)
        named = sa.Table(schema.policy_table, sa.MetaData(), schema=schema.schema)
        self._policy = self._tables[0] if self._tables else named
        # A routing session sends an UPDATE to the primary, where the policy is read as well.
        self._write = self._policy.update()
        self._layouts: WeakKeyDictionary[sa.Pool, dict[Hashable, Layout]] = WeakKeyDictionary()
        self._is_cached = False
        #: The class of the last session. ``follow`` has put its listeners on that one already.
        self._followed: type[Session] | None = None
        #: Whether a connection was seen with a ``schema_translate_map`` that its engine lacks.
        self._listener_sets_schemas = False
        self._borrowed: sa.Connection | None = None

    def set_up(self, config: Mapping[str, Any], *, is_cached: bool) -> None:
        """Prepare for an app, and refuse one that has nowhere to keep the policy."""
        self._is_cached |= is_cached
        self._followed = None
        factory: Any = getattr(self._db.session, "session_factory", None)
        if hasattr(factory, "class_"):
            follow(factory.class_, for_cache=self._is_cached)
        binds = config.get("SQLALCHEMY_BINDS")
        has_url = config.get("SQLALCHEMY_DATABASE_URI") or "url" in config.get(
            "SQLALCHEMY_ENGINE_OPTIONS", ()
        )
        is_unbound = binds and None not in binds and not has_url
        if is_unbound and self._makes_plain_sessions() and not factory.kw.get("bind"):
            raise ConfigurationError(_NO_DEFAULT_DATABASE)

    def using(self, connection: sa.Connection) -> Database:
        """The same tables, read and written on ``connection`` in place of the session's."""
        other = copy(self)
        other._borrowed = connection
        return other

    def declare_versions(self) -> sa.Table:
        return declare_versions(self._db.metadata, self.schema)

    # The session and its connection

    @property
    def session(self) -> Session:
        """Whichever session ``db.session`` is now. Test fixtures often replace it."""
        sessions: Any = self._db.session
        session: Session = sessions() if callable(sessions) else sessions
        if type(session) is not self._followed:
            follow(type(session), for_cache=self._is_cached)
            self._followed = type(session)
        return session

    def new_session(self) -> Session:
        """Another session like ``db.session``, with the app's listeners. The caller closes it."""
        return getattr(self._db.session, "session_factory", Session)()

    def transaction(self) -> Transaction | None:
        """The session's transaction, if it is in one."""
        session = self._existing_session()
        return None if session is None else Transaction.of(session)

    def bind(self) -> Bind:
        """The engine that the session has for the policy, or the connection that it was given."""
        return self._bind(self.session)

    def held_connection(self) -> sa.Connection | None:
        """The connection that the session's transaction has to the policy, if any."""
        transaction = self.transaction()
        return None if transaction is None else _held_connection(transaction, self.bind())

    def connect(self) -> tuple[sa.Connection, Transaction]:
        """The connection of the app's transaction. Using it flushes nothing."""
        if self._borrowed is not None:
            return self._borrowed, Transaction(None)  # nothing tells us how this one ends
        session = self.session
        bind = self._bind(session)
        if not session.in_transaction():
            session.begin()
            is_private = isinstance(bind, sa.Engine) and not shares_connections(bind)
            cast(Transaction, Transaction.of(session)).is_disposable = is_private
        transaction = cast(Transaction, Transaction.of(session))
        # A session opens a connection for each engine object, even for two that are alike.
        held = _held_connection(transaction, bind)
        if held is not None and isinstance(bind, sa.Engine):
            bind = held.engine
        try:
            connection = session.connection(bind_arguments={"bind": bind})
        except sa.exc.InvalidRequestError as error:
            if session.is_active or isinstance(error, sa.exc.PendingRollbackError):
                raise
            raise ConfigurationError(_BETWEEN_TRANSACTIONS.format(error)) from error
        transaction.connections.setdefault(connection, None)
        self._listener_sets_schemas |= _schemas(connection) != _schemas(bind)
        return connection, transaction

    def short_transaction(self) -> AbstractContextManager[None]:
        """End the transaction that the block's reads begin, if the session was in none.

        After a check, a view can then still call ``session.begin()`` or choose an isolation level.
        """
        return nullcontext() if self.transaction() else self._ending_transaction()

    @contextmanager
    def _ending_transaction(self) -> Iterator[None]:
        try:
            yield
        finally:
            transaction = self.transaction()
            if transaction and transaction.is_disposable and not transaction.announcement:
                # A rollback would also expire the session's objects, and call the app's listeners.
                with own_errors(is_reading=True):
                    cast(SessionTransaction, self.session.get_transaction()).close()

    def _bind(self, session: Session) -> Bind:
        # Flask-SQLAlchemy's own get_bind gives this too, but more slowly, and every check asks.
        is_plain = getattr(session.get_bind, "__func__", None) is _PLAIN_GET_BIND
        if is_plain and (engine := self._db.engines.get(None)):
            return engine
        try:
            return session.get_bind(clause=self._write)
        except sa.exc.UnboundExecutionError:
            if session.bind is None:
                raise ConfigurationError(_NO_DEFAULT_DATABASE) from None
            return session.bind

    def _existing_session(self) -> Session | None:
        """The session, if there is one. Making one would slow a cached request by a tenth."""
        sessions = self._db.session
        if not isinstance(sessions, scoped_session):
            return self.session
        if not sessions.registry.has():
            return None
        session = sessions.registry()
        return session if type(session) is self._followed else self.session

    def _makes_plain_sessions(self) -> bool:
        """Whether a new session would use the default engine just as it is."""
        try:
            factory = self._db.session.session_factory
            made = factory.class_
        except AttributeError:
            return False  # db.session was replaced with something of another kind
        is_plain = made.get_bind is _PLAIN_GET_BIND and made.__init__ is _PLAIN_INIT
        return is_plain and "execution_options" not in factory.kw

    def layout(self, connection: sa.Connection) -> Layout:
        layouts = self._layouts.setdefault(connection.engine.pool, {})
        # Existing tables may have other columns in each schema.
        key = None if self._tables else _schemas(connection)
        if key not in layouts:
            layout = Layout.of(connection, self.schema, self._tables)
            self._refuse_replica(connection, layout.dialect)
            layouts[key] = next(filter(layout.is_like, list(layouts.values())), layout)
        return layouts[key]

    def _refuse_replica(self, connection: sa.Connection, dialect: Dialect) -> None:
        default = self._db.engines.get(None)
        is_routed = default is not None and default.engine.pool is not connection.engine.pool
        if is_routed and dialect.is_read_only(connection):
            raise ConfigurationError(
                "The session's get_bind chose a read-only database for the policy, and a replica "
                "may not have heard of a revoke. Have it return the primary when its clause is an "
                "UPDATE: isinstance(clause, sqlalchemy.UpdateBase)."
            )

    # Reading and writing

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """A reader in the app's transaction. Any error of the database is an outage."""
        with own_errors(is_reading=True):
            connection, transaction = self.connect()
            transaction.last_read = time.monotonic(), connection
            yield Reader(connection, self.layout(connection), latest=transaction.is_exclusive)

    @contextmanager
    def writing(self) -> Iterator[tuple[Reader, Transaction, bool]]:
        """A reader of the newest rows, the transaction, and whether each statement commits."""
        with own_errors(is_reading=False):
            connection, transaction = self.connect()
            layout = self.layout(connection)
            with layout.dialect.writing(connection, layout.policy) as autocommits:
                yield Reader(connection, layout, latest=True), transaction, autocommits

    def exclusively(self, work: Callable[[], Result]) -> Result:
        """Run ``work`` and commit, while no other call of this method runs in any process.

        Its reads see what earlier calls wrote. After a conflict it is rolled back and run again.
        """
        deadline, session = time.monotonic() + _MAX_RETRY_SECONDS, self.session
        set_up = self._tables_and_place()
        for attempt in count(1):
            try:
                result = self._while_locked(work)
                with own_errors(is_reading=False):
                    session.commit()
                return result
            except BaseException as error:
                session.rollback()
                if not is_conflict(error):
                    raise
                # The rollback undid any SET LOCAL, so a new attempt might reach another tenant.
                is_same = not set_up[1].hides_rows and self._tables_and_place() == set_up
                if not is_same or attempt == _MAX_ATTEMPTS or time.monotonic() > deadline:
                    raise UnavailableError(
                        "The write conflicted with another one, and nothing was stored. Try again."
                    ) from error
        raise AssertionError("count() has no end")

    def _tables_and_place(self) -> tuple[Hashable, Place]:
        location = self.location()
        return location and location[0], self.place()

    def _while_locked(self, work: Callable[[], Result]) -> Result:
        with self.writing() as (reader, transaction, autocommits):
            connection, layout = reader.connection, reader.layout
            if autocommits:
                suspend_autocommit(connection)  # the lock lasts only as long as a transaction
            layout.dialect.lock_admin(connection, layout.policy, layout.permission)
            transaction.is_exclusive = True
            return work()

    # What may be cached

    def location(self) -> Location | None:
        """Which tables this request reaches, as far as SQLAlchemy knows. Every check asks."""
        session = self._existing_session()
        try:
            is_plain = session is None and self._makes_plain_sessions()
            bind: Bind | None = self._db.engines.get(None) if is_plain else None
            if bind is None:
                session = session or self.session
                bind = self._bind(session)
        except Exception:
            # Other enforcers work without db.init_app, and before the app has chosen a tenant.
            # A load that needs the database meets the same error, and raises it.
            return None
        # A session that is bound to a connection may be inside a transaction that it cannot see.
        is_private = isinstance(bind, sa.Connection)
        # A connection may have a schema_translate_map that its engine lacks.
        held, must_connect = None, self._listener_sets_schemas
        if session is not None:
            # From SQLAlchemy 2.1 on, a session has options that it gives to its connections.
            must_connect |= "schema_translate_map" in getattr(session, "execution_options", ())
            if transaction := Transaction.of(session):
                held = _held_connection(transaction, bind)
                must_connect |= transaction.began is None
                is_private |= transaction.announcement is not None
        if held is None and must_connect:
            with self.short_transaction(), own_errors(is_reading=True):
                held, _ = self.connect()
        # The pool stands for the database, since an engine may be made anew for each call.
        return (weakref.ref(bind.engine.pool), _schemas(held or bind)), is_private

    def place(self) -> Place:
        """Which server and database hold the policy, as the server says. It takes a round trip."""
        with self.short_transaction(), own_errors(is_reading=True):
            connection, _ = self.connect()
            dialect = Dialect.of(connection)
            address, hides_rows = dialect.place(connection, self._policy) if dialect else Place(())
        url = connection.engine.url.render_as_string(hide_password=True)
        return Place((url, sorted(map(repr, _schemas(connection) or ())), *address), hides_rows)

    def read_as_of(self, started: float) -> float | None:
        """A time before which a read that ``started`` then has seen every commit.

        It is ``None`` if there is no such time, or if the read may have seen uncommitted rows.
        """
        transaction = self.transaction()
        return started if transaction is None else transaction.read_as_of(started)


def _held_connection(transaction: Transaction, bind: Bind) -> sa.Connection | None:
    """The connection that the transaction has to ``bind``, or to an engine just like it."""
    if isinstance(bind, sa.Connection):
        return bind
    for connection in transaction.connections:
        if connection.engine is bind:
            return connection
    return next((c for c in transaction.connections if _are_alike(c.engine, bind)), None)


def _are_alike(one: sa.Engine, other: sa.Engine) -> bool:
    first, second = (
        {**engine.get_execution_options(), "schema_translate_map": _schemas(engine)}
        for engine in (one, other)
    )
    return one.pool is other.pool and first == second


def _schemas(bind: Bind) -> _Schemas:
    translations = bind.get_execution_options().get("schema_translate_map")
    if not translations:
        return None
    # At its first use, SQLAlchemy adds to the app's map a copy of the entry for None.
    return frozenset(item for item in list(translations.items()) if item[0] != "_none")
