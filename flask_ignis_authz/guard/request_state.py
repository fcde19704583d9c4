"""What a request remembers between its checks."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from time import monotonic
from typing import Any, TypeVar, cast

from flask import Flask, Request, current_app, g, request

Loaded = TypeVar("Loaded")

# A stream or a socket is one request that may last for days, and it must learn of a revoke.
_MAX_AGE_SECONDS = 1.0
# A page may ask about any number of domains; its memory must not grow with them.
_MAX_ENTRIES = 256

# Replaced at each policy write. A counter could lose a write when two threads add 1 at once.
_generation = object()


def forget_in_all_requests() -> None:
    """Outdate what every request of this process has loaded, or is loading now."""
    global _generation
    _generation = object()


class RequestState:
    """Kept on the request, not on ``g``, because an app context may outlive many requests."""

    #: The row that this route's rules were checked on.
    row: Any = None
    #: Counts the writes of this request that may have moved a row.
    row_writes = 0
    #: Whether loading the user's edges in all domains has taken too long to do it for a loop.
    wide_load_is_slow = False

    def __init__(self) -> None:
        self.skipped = False
        #: The domain that this route's rules were checked in.
        self.domain: str | None = None
        #: The declarations of the view's decorators that have not run yet: see ``Route.pending``.
        self.pending: dict[int, Any] = {}
        #: Runs once ``pending`` has passed: Flask-RESTX's validation of the payload.
        self.after_checks: Callable[[], object] | None = None
        #: The exception that a check last raised, to tell it from the view's own.
        self.failed_check: Exception | None = None
        self._loaded: dict[Hashable, tuple[object, float, Any]] = {}

    def load(self, key: Hashable, build: Callable[[], Loaded]) -> Loaded:
        """What ``build`` gave for ``key`` within the last second, else what it gives now.

        A key for anything read from the policy must include ``Guard.cache_scope()``.
        """
        # All three are read before the load, so a write that lands during it outdates the result.
        loaded, generation, now = self._loaded, _generation, monotonic()
        entry = loaded.get(key)
        if entry is None or entry[0] is not generation or now >= entry[1]:
            if len(loaded) >= _MAX_ENTRIES:
                loaded.clear()
            entry = loaded[key] = (generation, now + _MAX_AGE_SECONDS, build())
        return entry[2]

    def forget(self) -> None:
        """Drop what this request has loaded."""
        self._loaded = {}


# The objects themselves: each attribute read through one of Flask's proxies costs a microsecond.
current_flask: Callable[[], Flask] = cast(Any, current_app)._get_current_object
current_request: Callable[[], Request] = cast(Any, request)._get_current_object
current_g: Callable[[], Any] = cast(Any, g)._get_current_object


def current_state() -> RequestState:
    """This request's state. Outside a request, a new one each time."""
    try:
        return state_of(current_request())
    except RuntimeError:
        return RequestState()


def state_of(request: Any) -> RequestState:
    state: RequestState | None = getattr(request, "_authz_state", None)
    if state is None:
        state = request._authz_state = RequestState()
    return state
