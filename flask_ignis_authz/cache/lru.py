"""The compiled policies that one process keeps."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

from .entries import MAX_DOMAINS_PER_USER

#: The app's cache scope, a user's name and a domain.
CacheKey = tuple[Hashable, str, str]


class CacheItem(NamedTuple):
    policy: Any
    #: For ``Versions.confirm``.
    claim: Any
    #: On the monotonic clock.
    deadline: float


class LRUCache:
    """Keeps at most ``size`` items, and drops the least recently used first."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: OrderedDict[CacheKey, CacheItem] = OrderedDict()
        # Each user's keys are counted, so that one user's URLs cannot push everyone else out.
        self._keys_by_user: dict[Hashable, dict[CacheKey, None]] = {}
        # Nothing waits while it holds this lock, so it need not be gevent's.
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._items)

    def get(self, key: CacheKey) -> CacheItem | None:
        try:
            self._items.move_to_end(key)
            item = self._items[key]
        except KeyError:
            return None
        return item if time.monotonic() < item.deadline else None

    def domains(self, scope: Hashable, user: str) -> list[str]:
        with self._lock:
            return [key[2] for key in self._keys_by_user.get((scope, user), ())]

    def put(self, key: CacheKey, item: CacheItem) -> None:
        with self._lock:
            self._items[key] = item
            keys = self._keys_by_user.setdefault(key[:2], {})
            keys[key] = None
            if len(keys) > MAX_DOMAINS_PER_USER:
                self._forget(next(iter(keys)))
            if len(self._items) > self._size:
                self._forget(self._items.popitem(last=False)[0])

    def _forget(self, key: CacheKey) -> None:
        self._items.pop(key, None)
        keys = self._keys_by_user[key[:2]]
        del keys[key]
        if not keys:
            del self._keys_by_user[key[:2]]
