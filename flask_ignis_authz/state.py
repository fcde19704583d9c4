"""``AppState``: one app's parts, wired together."""

from __future__ import annotations

import logging
from collections.abc import Collection, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, cast

from flask import Flask, has_request_context

from .cache.cache import MAX_SCOPES, PolicyCache, PolicyVersion, load_uncached
from .cache.connection import connect
from .cache.redis_versions import RedisVersions
from .cache.table_versions import TableVersions
from .cache.versions import Versions
from .core.config import Settings
from .core.decision import Mapped, UserGrants
from .core.definitions import Definitions
from .core.errors import ConfigurationError, UnavailableError
from .core.names import is_name
from .core.protocols import Compiled, Enforcer, Load, Loader
from .core.schema import Schema
from .core.tags import EVERYTHING
from .core.users import NamedUser, user_name
from .engine.enforcer import CasbinEnforcer
from .engine.scoped import ScopedEngine
from .guard.errors import Outage
from .guard.guard import Callbacks, Guard, current_guard
from .guard.request_state import current_state, forget_in_all_requests
from .rows.naming import name_of, non_user_category
from .rows.registry import Models
from .rows.rows import AppRows
from .store.database import Database
from .store.load import ScopedAdapter
from .store.versions import VersionTable
from .store.writer import Writer

_log = logging.getLogger("flask_ignis_authz")


class AppState(Guard):
    """``app.extensions["authz"]``: the guard, and what enforcers and writers ask of the app."""

    def __init__(
        self,
        app: Flask,
        schema: Schema,
        callbacks: Callbacks,
        redis: object,
        writer: Writer | None,
        models: Models,
    ) -> None:
        super().__init__(app, schema, callbacks)
        self._import_name = app.import_name
        self._writer = writer
        self.models, self.declared = models, models.declared
        self.rows: AppRows = AppRows(
            self, models, writer.database if writer else None, self.scoped_engine
        )
        self.definitions = writer.definitions if writer else Definitions(schema)
        self._versions = _versions_for(self.settings, redis, writer)
        self._policy_version = None if self._versions is None else PolicyVersion(self._versions)
        self._caches: list[PolicyCache[Any]] = []
        self._identities: dict[Hashable, str | None] = {}
        #: The scoped enforcers' databases. They share the app's session, so the first is asked.
        self._databases: list[Database] = []

    @property
    def writer(self) -> Writer:
        return require_writer(self._writer)

    @staticmethod
    def current() -> AppState:
        return cast(AppState, current_guard())

    def check_set_up(self) -> None:
        self.definitions.check()
        self.mapped()

    def schema_of(self, enforcer: object) -> Schema | None:
        engine = self.scoped_engine(enforcer)
        return engine.source.schema if engine else None

    def decides_by_edges(self, enforcer: Enforcer | None) -> bool:
        engine, cls, base = self.scoped_engine(enforcer), cast(Any, type(enforcer)), CasbinEnforcer
        if not (engine and engine.is_stock and type(engine.source) is ScopedAdapter):
            return False
        return cls.build_rules is base.build_rules and cls.evaluate is base.evaluate

    def add_enforcer(self, app: Flask, name: str, enforcer: Enforcer, default: bool) -> None:
        super().add_enforcer(app, name, enforcer, default)
        engine = self.scoped_engine(enforcer)
        if engine and isinstance(engine.source, ScopedAdapter):
            engine.source.database.set_up(app.config, is_cached=self._versions is not None)
            self._databases.append(engine.source.database)
            self._identities.clear()

    def scoped_engine(self, enforcer: object) -> ScopedEngine | None:
        engine = enforcer._engines.get(self) if isinstance(enforcer, CasbinEnforcer) else None
        return engine if isinstance(engine, ScopedEngine) else None

    # Reading

    def mapped(self) -> Mapped:
        return self.models.resolved.mapped

    def grants_in_row(self, engine: ScopedEngine, user: Any, domain: str) -> UserGrants | None:
        if not self.declared:
            return None
        state = current_state()
        if (chain := self.rows.chain_of(domain, state)) is None:
            return None
        name = user_name(user, engine.source.schema)
        return self.rows.loads(engine, user, name, state).in_chain(chain, state)

    def load_with(self, loader: Loader[Compiled], settings: Settings) -> Load[Compiled]:
        if self._versions is None:
            return partial(load_uncached, loader, self)
        cache = PolicyCache(loader, self._versions, settings, self)
        self._caches.append(cache)
        return cache.get

    def policy_version(self) -> object:
        if not self.may_use_cache(scope := self.cache_scope()):
            return object()  # it equals no other, so no other request uses what this one loads
        return self._policy_version and self._policy_version.current(scope)

    def cache_scope(self) -> Hashable:
        try:
            location = self._databases[0].location() if self._databases else None
        except UnavailableError as error:
            raise Outage(error) from error
        if self.callbacks.cache_scope is None:
            return location, None
        scope = self.callbacks.cache_scope()
        if not isinstance(scope, str):
            raise ConfigurationError(f"@authz.cache_scope must return a string; got {scope!r:.80}.")
        return location, scope

    def cache_identity(self, scope: Any) -> str | None:
        if (identity := self._identities.get(scope, "")) != "":
            return identity
        location, name = scope
        try:
            places = [database.place() for database in self._databases if location]
        except UnavailableError:
            return None  # a load that needs the database will report the outage
        if self.cache_scope() != scope:
            return None  # a listener chose other tables as the connection was taken
        identity = repr((self._import_name, name, [place.address for place in places]))
        if name is None and any(place.hides_rows for place in places):
            identity = None
            _log.warning(
                "The policy is not cached, because row-level security may show each request other "
                "rows of it. Say what tells those apart with @authz.cache_scope."
            )
        if len(self._identities) >= MAX_SCOPES:
            self._identities.clear()
        self._identities[scope] = identity
        return identity

    def may_use_cache(self, scope: Any) -> bool:
        location, _ = scope
        return location is None or not location[1]

    def short_transaction(self) -> AbstractContextManager[None]:
        return self._databases[0].short_transaction() if self._databases else nullcontext()

    def read_as_of(self, started: float) -> float | None:
        return self._databases[0].read_as_of(started) if self._databases else started

    def name_of(self, user: Any) -> str:
        return user_name(_user_object(user), self.schema)

    def key_of(self, user: Any) -> str:
        # The callback expects the app's own user objects, so it gets no user given by name.
        if self.callbacks.cache_key is None or isinstance(user, NamedUser):
            return self.name_of(user)
        key = self.callbacks.cache_key(user)
        if not (isinstance(key, str) and key):
            raise ConfigurationError(f"@authz.cache_key must return a string; got {key!r:.80}.")
        return key

    # Writing

    def actor(self) -> str | None:
        if not has_request_context():
            return None
        try:
            user = self.current_user()
            return None if user is None else self.name_of(user)
        except Exception:
            return None  # the user loader may raise when nobody is signed in, as at a sign-up

    def policy_changed(self) -> None:
        current_state().forget()

    def write_versions(self, connection: Any, tags: Collection[str]) -> None:
        if self._versions:
            self._versions.write(connection, tags)

    def mark(self, writer: str, tags: Collection[str]) -> None:
        with outage_as_503():
            if self._versions:
                self._versions.mark(writer, tags)

    def release(self, writer: str, tags: Collection[str]) -> None:
        if self._versions:
            self._versions.release(writer, tags)
        forget_in_all_requests()

    def invalidate(self, user: Any) -> None:
        # A name may also be a group's, a role's or a domain's, since those are tags too.
        if non_user_category(self, user) == "group":
            user = name_of(self, user)
        self.rows.refuse_as_caller(user)
        tag = EVERYTHING if user is None else user if is_name(user) else self.name_of(user)
        self._outdate(tag)
        self._outdate_again_on_commit(tag)

    def rebuild(self, user: Any) -> None:
        self.rows.refuse_as_caller(user)
        name = self.name_of(user)
        self._outdate(name)
        try:
            with outage_as_503():
                for cache in self._caches:
                    cache.warm(_user_object(user))
        finally:
            self._outdate_again_on_commit(name)

    def _outdate(self, tag: str) -> None:
        self._invalidate_enforcers()
        try:
            with outage_as_503():
                if self._versions:
                    self._versions.outdate([tag])
        finally:
            # This comes last, or a request could load the outdated policy from the cache again.
            forget_in_all_requests()

    def _outdate_again_on_commit(self, tag: str) -> None:
        # The caller's SQL may not be committed yet, and a reader could cache the old rows again.
        if transaction := self._databases and self._databases[0].transaction():
            transaction.announce(self, [tag], written=False, afterwards=self._invalidate_enforcers)

    def _invalidate_enforcers(self) -> None:
        for enforcer in self.enforcers.values():
            if invalidate := getattr(enforcer, "invalidate", None):
                invalidate()


def _versions_for(
    settings: Settings, redis: object, writer: Writer | None
) -> Versions[Any, Any] | None:
    """Where the app's cache keeps its versions, if it has a cache."""
    if settings.cache is None:
        connection = connect(redis, settings)
        return None if connection is None else RedisVersions(connection, settings)
    if redis is not None or settings.redis_url:
        raise ConfigurationError(
            "AUTHZ_CACHE = 'database' is a cache without Redis. Leave out either that, or "
            "AUTHZ_REDIS_URL and redis=."
        )
    if writer is None:
        raise ConfigurationError("AUTHZ_CACHE = 'database' needs Authz(db=db).")
    return TableVersions(VersionTable(writer.database, writer.database.declare_versions()))


def require_writer(writer: Writer | None) -> Writer:
    if writer is None:
        raise ConfigurationError("There is no stored policy without Authz(db=db).")
    return writer


@contextmanager
def outage_as_503() -> Iterator[None]:
    """Make an ``UnavailableError`` an HTTP error too, so that a view that meets it answers 503."""
    try:
        yield
    except Outage:
        raise
    except UnavailableError as error:
        raise Outage(error) from error


def _user_object(user: Any) -> Any:
    return NamedUser.parse(user) if isinstance(user, str) else user
