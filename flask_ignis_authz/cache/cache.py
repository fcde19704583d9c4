"""The way to a user's rules: from this process, else from Redis, else from the database."""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from functools import cached_property
from typing import Any, Generic, Protocol, cast

from ..core.config import Settings
from ..core.names import MAX_NAME_LENGTH
from ..core.protocols import Loader, Rules
from ..core.tags import EVERYTHING
from .connection import RedisDown
from .entries import Entries, Entry
from .lru import CacheItem, LRUCache
from .versions import Claim, Versions

# How long a request waits for another's load of the same rules, before it loads them itself.
_PATIENCE_SECONDS = 10


class Owner(Protocol):
    """The app, as its cache sees it."""

    #: What, beside the database's URL, may make its rows differ from another app's.
    identity: str

    def has_uncommitted_writes(self) -> bool: ...

    def key_of(self, user: Any) -> str:
        """A user's key in Redis."""

    def name_of(self, user: Any) -> str:
        """The name by which ``invalidate`` knows them."""


class PolicyCache(Generic[Rules]):
    """Caches what one loader gives. Nothing is used unless Redis has just confirmed it."""

    def __init__(
        self,
        loader: Loader[Rules],
        versions: Versions,
        settings: Settings,
        owner: Owner,
    ) -> None:
        self._loader = loader
        self._versions = versions
        self._settings = settings
        self._owner = owner
        self._shelf = LRUCache(settings.cache_size)
        self._loading: dict[tuple[str, str], threading.Event] = {}
        versions.outlive(settings.cache_ttl)

    def get(self, user: Any, name: str, domain: str) -> Rules:
        loader = self._loader
        # Names come from URLs and tokens. Past the limit, they would be memory that those control.
        if (
            max(len(name), len(domain)) <= MAX_NAME_LENGTH
            and not self._owner.has_uncommitted_writes()
        ):
            try:
                held = self._held(name, domain) or self._load_once(user, name, domain)
                return cast(Rules, held.rules)
            except RedisDown:
                pass
        return loader.compile(name, domain, loader.read(name, domain))

    def warm(self, user: Any) -> None:
        """Load the user's rules for each domain in which Redis has some."""
        with suppress(RedisDown):
            for domain in self._entries.domains(self._owner.key_of(user)):
                self.get(user, self._owner.name_of(user), domain)

    def _held(self, name: str, domain: str) -> CacheItem | None:
        held = self._shelf.get(name, domain)
        return held if held is not None and self._versions.confirm(held.claim) else None

    def _load_once(self, user: Any, name: str, domain: str) -> CacheItem:
        """Of simultaneous misses one loads, and the others confirm what it found."""
        mine = threading.Event()
        first = self._loading.setdefault((name, domain), mine)
        if first is not mine:
            first.wait(_PATIENCE_SECONDS)
            return self._held(name, domain) or self._load(user, name, domain)
        try:
            return self._load(user, name, domain)
        finally:
            del self._loading[name, domain]
            mine.set()

    def _load(self, user: Any, name: str, domain: str) -> CacheItem:
        key, ttl = self._owner.key_of(user), self._settings.cache_ttl

        def claim_for(entry: Entry) -> Claim:
            tags = {*self._loader.tags(name, domain, entry.rows), self._owner.name_of(user)}
            return self._versions.claim(tags, entry.token)

        entry = self._entries.get(key, name, domain)
        if entry is None or not self._versions.confirm(claim := claim_for(entry)):
            deadline, token = time.time() + ttl, self._versions.refresh()
            entry = Entry(token, deadline, self._loader.read(name, domain))
            claim = claim_for(entry)
            with suppress(RedisDown):
                self._entries.put(key, name, domain, entry)

        rules = self._loader.compile(name, domain, entry.rows)
        held = CacheItem(rules, claim, time.monotonic() + min(ttl, entry.deadline - time.time()))
        self._shelf.put(name, domain, held)
        return held

    @cached_property
    def _entries(self) -> Entries:
        # Not in __init__: the loader knows its database only once the app has one.
        prefix, ttl = self._settings.cache_prefix, self._settings.cache_ttl
        identity = f"{self._owner.identity}: {self._loader.identity()}"
        return Entries(self._versions.connection, prefix, identity, ttl)


class Edition:
    """Stands for all of the policy, for an enforcer that loads it whole."""

    def __init__(self, versions: Versions) -> None:
        self._versions = versions
        self._claim: Claim | None = None

    def current(self) -> object:
        """The same object until any process outdates everything. ``None`` if Redis is down."""
        claim = self._claim
        try:
            if claim is None or not self._versions.confirm(claim):
                claim = self._claim = self._versions.claim([EVERYTHING], self._versions.refresh())
        except RedisDown:
            return None
        return claim
