"""What is remembered for the length of one request."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from flask import Flask, Request, current_app, g, has_request_context, request

# A page may ask about any number of domains; its memory must not grow with them.
_MAX_RULES = 256


class RequestState:
    """It lives on the request. ``g`` would not do: an app context may outlive many requests."""

    __slots__ = ("awaited", "domain", "rules", "skipped")

    def __init__(self) -> None:
        self.skipped = False
        #: The domain that this route's rules were checked in.
        self.domain: str | None = None
        #: What enforcers built, by enforcer, user and domain.
        self.rules: dict[object, Any] = {}
        #: The marks of the view's decorators that have not run yet: see ``Route.awaited``.
        self.awaited: dict[int, Any] = {}

    def keep(self, key: object, rules: object) -> None:
        if len(self.rules) >= _MAX_RULES:
            self.rules.clear()
        self.rules[key] = rules


# The objects themselves: each attribute read through one of Flask's proxies costs a microsecond.
current_flask: Callable[[], Flask] = cast(Any, current_app)._get_current_object
current_request: Callable[[], Request] = cast(Any, request)._get_current_object
current_g: Callable[[], Any] = cast(Any, g)._get_current_object


def current_state() -> RequestState:
    """This request's state. Outside a request, one that is forgotten at once."""
    return state_of(current_request()) if has_request_context() else RequestState()


def state_of(request: Any) -> RequestState:
    visit: RequestState | None = getattr(request, "_authz_visit", None)
    if visit is None:
        visit = request._authz_visit = RequestState()
    return visit
