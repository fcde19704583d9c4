"""The compiled rules that one process keeps."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict
from typing import Any, NamedTuple

from .entries import MAX_DOMAINS_PER_USER
from .versions import Claim


class CacheItem(NamedTuple):
    rules: Any
    claim: Claim
    #: On the monotonic clock.
    deadline: float


class LRUCache:
    """Keeps at most ``size`` by user and domain, and drops the least recently used first."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held: OrderedDict[tuple[str, str], CacheItem] = OrderedDict()
        # So that one user's URLs cannot push everyone else off.
        self._domains: dict[str, dict[str, None]] = {}
        # Nothing waits while it holds this, so it need not be gevent's.
        self._lock = threading.Lock()

    def get(self, user: str, domain: str) -> CacheItem | None:
        key = user, domain
        try:
            self._held.move_to_end(key)
            held = self._held[key]
        except KeyError:
            return None
        return held if time.monotonic() < held.deadline else None

    def put(self, user: str, domain: str, held: CacheItem) -> None:
        with self._lock:
            self._held[user, domain] = held
            domains = self._domains.setdefault(user, {})
            domains[domain] = None
            if len(domains) > MAX_DOMAINS_PER_USER:
                self._forget(user, next(iter(domains)))
            if len(self._held) > self._size:
                self._forget(*self._held.popitem(last=False)[0])

    def _forget(self, user: str, domain: str) -> None:
        self._held.pop((user, domain), None)
        del self._domains[user][domain]
        if not self._domains[user]:
            del self._domains[user]
