"""A bounded pool that threads and greenlets can share."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from ..core.errors import UnavailableError

Item = TypeVar("Item")
Result = TypeVar("Result")


class Pool(Generic[Item]):
    """Lends out at most ``size`` items, each built when it is first needed.

    It holds no lock. A deque's ends are atomic, and a waiter makes its event only when it has to
    wait, so the event is gevent's even if the process was patched after the pool was made.
    """

    def __init__(self, build: Callable[[], Item], size: int, timeout: float) -> None:
        self._build = build
        self._size = size
        self._timeout = timeout
        # None is the right to build an item. Built ones gather at the end that is lent first.
        self._idle: deque[Item | None] = deque([None] * size)
        self._waiters: deque[threading.Event] = deque()

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Call ``work(item, *arguments)``. An item whose work raised is never lent again."""
        try:
            item = self._idle.pop()
        except IndexError:
            item = self._wait()
        try:
            if item is None:
                item = self._build()
            result = work(item, *arguments)
        except BaseException:
            self._idle.appendleft(None)
            raise
        else:
            self._idle.append(item)
            return result
        finally:
            if self._waiters:
                self._wake_one()

    def _wait(self) -> Item | None:
        deadline = time.monotonic() + self._timeout
        woken = threading.Event()
        try:
            while True:
                # Queue first and look second: an item returned in between then wakes us.
                woken.clear()
                self._waiters.append(woken)
                with suppress(IndexError):
                    return self._idle.pop()
                if not woken.wait(deadline - time.monotonic()):
                    raise UnavailableError(
                        f"All {self._size} enforcers stayed busy for {self._timeout:g} seconds. "
                        "See AUTHZ_POOL_SIZE and AUTHZ_POOL_TIMEOUT."
                    )
        finally:
            woken.set()  # so that nobody spends a wake-up on this place in the queue
            if self._idle:
                self._wake_one()

    def _wake_one(self) -> None:
        with suppress(IndexError):
            while (waiter := self._waiters.popleft()).is_set():
                pass
            waiter.set()
