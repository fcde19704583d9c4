"""Private. One app's parts, wired together."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from flask import Flask, has_request_context

from .cache.cache import Edition, PolicyCache
from .cache.connection import connect
from .cache.versions import Versions
from .core.config import Settings
from .core.errors import ConfigurationError, UnavailableError
from .core.listings import UserDomains
from .core.names import split_name
from .core.protocols import Load, Loader, Rules
from .core.schema import Schema
from .core.tags import EVERYTHING
from .core.users import NamedUser, user_name
from .engine.enforcer import CasbinEnforcer
from .engine.scoped import ScopedEngine
from .guard.errors import Outage
from .guard.guard import Callbacks, Guard, current_guard
from .guard.request_state import current_state
from .store.transaction import announce_own_sql, has_uncommitted_writes
from .store.writer import Writer

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from .extension import Authz


class AppState(Guard):
    """``app.extensions["authz"]``: the guard, and what enforcers and writers ask of the app."""

    def __init__(
        self, app: Flask, authz: Authz, schema: Schema, callbacks: Callbacks, redis: object
    ) -> None:
        super().__init__(app, schema, callbacks)
        self.authz = authz
        self.identity = app.import_name
        connection = connect(redis, self.settings)
        self._versions = None if connection is None else Versions(connection, self.settings)
        self._edition = None if self._versions is None else Edition(self._versions)
        self._caches: list[PolicyCache[Any]] = []
        #: For each scoped engine that a listing has used, how to load a user in all domains.
        self.listing_loads: dict[ScopedEngine, Load[UserDomains]] = {}

    @property
    def writer(self) -> Writer:
        return self.authz._store()

    @staticmethod
    def current() -> AppState:
        return cast(AppState, current_guard())

    def schema_of(self, enforcer: object) -> Schema | None:
        engine = self.scoped_engine(enforcer)
        return engine.source.schema if engine else None

    def scoped_engine(self, enforcer: object) -> ScopedEngine | None:
        engine = enforcer._engines.get(self) if isinstance(enforcer, CasbinEnforcer) else None
        return engine if isinstance(engine, ScopedEngine) else None

    # Reading

    def load_with(self, loader: Loader[Rules], settings: Settings) -> Load[Rules]:
        def load(user: Any, name: str, domain: str) -> Rules:
            return loader.compile(name, domain, loader.read(name, domain))

        if self._versions is None:
            return load
        cache = PolicyCache(loader, self._versions, settings, self)
        self._caches.append(cache)
        return cache.get

    def edition(self) -> object:
        return self._edition and self._edition.current()

    def has_uncommitted_writes(self) -> bool:
        return has_uncommitted_writes(self.authz._session())

    def name_of(self, user: Any) -> str:
        return user_name(_user_object(user), self.schema)

    def key_of(self, user: Any) -> str:
        # The callback is written for the app's own objects, and a bare name is none.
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
            return None  # a sign-up writes edges where the loader may well find no token

    def policy_changed(self) -> None:
        current_state().forget()

    def mark(self, writer: str, tags: Collection[str]) -> None:
        with outage_as_503():
            if self._versions:
                self._versions.mark(writer, tags)

    def release(self, writer: str, tags: Collection[str]) -> None:
        if self._versions:
            self._versions.release(writer, tags)

    def invalidate(self, user: Any, session: Session | None) -> None:
        # A name may be a role's or a domain's too: rules depend on those in the same way.
        is_name = isinstance(user, str) and all(split_name(user))
        tag = EVERYTHING if user is None else user if is_name else self.name_of(user)
        self._outdate(tag)
        self._outdate_again_on_commit(tag, session)

    def rebuild(self, user: Any, session: Session | None) -> None:
        name = self.name_of(user)
        self._outdate(name)
        for cache in self._caches:
            cache.warm(_user_object(user))
        self._outdate_again_on_commit(name, session)

    def _outdate(self, tag: str) -> None:
        self.policy_changed()
        self._invalidate_enforcers()
        with outage_as_503():
            if self._versions:
                self._versions.outdate([tag])

    def _outdate_again_on_commit(self, tag: str, session: Session | None) -> None:
        # The caller's SQL may not be committed yet, and a reader could cache the old rows again.
        if session is not None and session.in_transaction():
            announce_own_sql(session, self, tag, self._invalidate_enforcers)

    def _invalidate_enforcers(self) -> None:
        for enforcer in self.enforcers.values():
            if invalidate := getattr(enforcer, "invalidate", None):
                invalidate()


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
