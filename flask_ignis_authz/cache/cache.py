"""The way to a user's policy: from this process, else from any Redis, else from the database."""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable
from contextlib import AbstractContextManager, suppress
from typing import Any, Generic, Protocol, cast

from ..core.config import Settings
from ..core.names import MAX_NAME_LENGTH
from ..core.protocols import Compiled, Loader
from ..core.tags import EVERYTHING
from .connection import RedisDown
from .entries import CacheEntry
from .lru import CacheItem, CacheKey, LRUCache
from .versions import Versions

# How long a request waits for another's load of the same policy, before it loads that itself.
_MAX_WAIT_SECONDS = 10
#: Past this many, what is known of the cache scopes is dropped, and found out again as needed.
MAX_SCOPES = 10_000


class CacheHost(Protocol):
    """The app, as its cache sees it."""

    def cache_scope(self) -> Hashable:
        """Tells apart, in this process, the policies that the app chooses between."""

    def may_use_cache(self, scope: Hashable) -> bool:
        """False while this request must see policy writes that others must not."""

    def cache_identity(self, scope: Hashable) -> str | None:
        """A name for ``scope`` that all processes share. ``None`` if it may not be cached."""

    def short_transaction(self) -> AbstractContextManager[None]:
        """Ends the database transaction that a read in the block begins."""

    def read_as_of(self, started: float) -> float | None:
        """A monotonic time before which a read that ``started`` then has seen every commit.

        It is ``None`` if there is no such time, or if the read may have seen uncommitted rows.
        """

    def key_of(self, user: Any) -> str:
        """A user's key in Redis."""

    def name_of(self, user: Any) -> str:
        """A user's name, which is also the tag that ``invalidate`` outdates."""


def load_uncached(
    loader: Loader[Compiled],
    host: CacheHost,
    user: Any,
    name: str,
    domain: str,
    scope: Hashable = None,
) -> Compiled:
    with host.short_transaction():
        rows = loader.read(name, domain)
    return loader.compile(name, domain, rows)


class PolicyCache(Generic[Compiled]):
    """Caches what one loader gives. Nothing is used unless it has just been confirmed."""

    def __init__(
        self,
        loader: Loader[Compiled],
        versions: Versions[Any, Any],
        settings: Settings,
        host: CacheHost,
    ) -> None:
        self._loader = loader
        self._versions = versions
        self._settings = settings
        self._host = host
        self._local = LRUCache(settings.cache_size)
        self._loading: dict[CacheKey, threading.Event] = {}
        versions.keep_at_least(settings.cache_ttl)

    def get(self, user: Any, name: str, domain: str, scope: Hashable = None) -> Compiled:
        host, loader = self._host, self._loader
        key = scope or host.cache_scope(), name, domain
        # Names come from URLs and tokens, so a caller could fill the memory with long ones.
        if max(len(name), len(domain)) <= MAX_NAME_LENGTH and host.may_use_cache(key[0]):
            try:
                if item := self._confirmed(key) or self._load_once(user, key):
                    return cast(Compiled, item.policy)
            except RedisDown:
                pass
        return load_uncached(loader, host, user, name, domain)

    def warm(self, user: Any) -> None:
        """Load the user's policy for each domain in which this process or Redis has one."""
        host = self._host
        scope, name = host.cache_scope(), host.name_of(user)
        if not host.may_use_cache(scope):
            return
        domains = self._local.domains(scope, name)
        with suppress(RedisDown):
            if (identity := self._identity(scope)) is not None:
                entries = self._versions.entries(identity, self._settings)
                for domain in {*domains, *(entries.domains(host.key_of(user)) if entries else ())}:
                    self.get(user, name, domain)

    def _confirmed(self, key: CacheKey) -> CacheItem | None:
        item = self._local.get(key)
        return item if item is not None and self._versions.confirm(item.claim) else None

    def _load_once(self, user: Any, key: CacheKey) -> CacheItem | None:
        """Of simultaneous misses one loads, and the others confirm what it found."""
        mine = threading.Event()
        first = self._loading.setdefault(key, mine)
        if first is not mine:
            first.wait(_MAX_WAIT_SECONDS)
            return self._confirmed(key) or self._load(user, key)
        try:
            return self._load(user, key)
        finally:
            del self._loading[key]
            mine.set()

    def _load(self, user: Any, key: CacheKey) -> CacheItem | None:
        (scope, name, domain), host, versions = key, self._host, self._versions
        if (identity := self._identity(scope)) is None:
            return None
        entries = versions.entries(identity, self._settings)
        user_key = host.key_of(user) if entries else name

        def claim_for(entry: CacheEntry) -> object:
            tags = {*self._loader.tags(name, domain, entry.rows), host.name_of(user)}
            return versions.claim(tags, entry.token)

        entry, is_shared = entries.get(user_key, name, domain) if entries else None, True
        if entry is None or not versions.confirm(claim := claim_for(entry)):
            with host.short_transaction():
                entry, is_shared = self._read(key)
                claim = claim_for(entry) if is_shared else None
            if is_shared and entries:
                with suppress(RedisDown):
                    entries.put(user_key, name, domain, entry)

        policy = self._loader.compile(name, domain, entry.rows)
        ttl = min(self._settings.cache_ttl, entry.deadline - time.time())
        item = CacheItem(policy, claim, time.monotonic() + ttl)
        if is_shared:
            self._local.put(key, item)
        return item

    def _read(self, key: CacheKey) -> tuple[CacheEntry, bool]:
        """Rows from the database, and whether other requests may be given them."""
        scope, name, domain = key
        started, deadline = time.monotonic(), time.time() + self._settings.cache_ttl
        newest = self._versions.refresh()
        rows = self._loader.read(name, domain)
        as_of, token = self._host.read_as_of(started), None
        # A listener may have chosen other tables as the read took its connection.
        if as_of is not None and self._host.cache_scope() == scope:
            # The rows' token must be no newer than the snapshot that they were read from. Then a
            # revoke that they miss is newer than the token, and they are never confirmed.
            token = newest if as_of >= started else self._versions.token_before(as_of)
        return CacheEntry(token, deadline, rows), token is not None

    def _identity(self, scope: Hashable) -> str | None:
        self._versions.prepare()
        identity = self._host.cache_identity(scope)
        return None if identity is None else f"{identity}: {self._loader.identity()}"


class PolicyVersion:
    """Tells an enforcer that loads the whole policy when to load it again."""

    def __init__(self, versions: Versions[Any, Any]) -> None:
        self._versions = versions
        #: By cache scope, since each may have its own table of versions.
        self._claims: dict[Hashable, object] = {}

    def current(self, scope: Hashable) -> object:
        """The same object until any process outdates everything. ``None`` if Redis is down."""
        versions, claim = self._versions, self._claims.get(scope)
        try:
            if claim is None or not versions.confirm(claim):
                if len(self._claims) >= MAX_SCOPES:
                    self._claims.clear()
                claim = self._claims[scope] = versions.claim([EVERYTHING], versions.refresh())
        except RedisDown:
            return None
        return claim
