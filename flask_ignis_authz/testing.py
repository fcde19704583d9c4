"""Help for an app's own tests."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from flask import Flask

from .guard.guard import guard_of
from .guard.startup import checked_routes

__all__ = ["acting_as", "assert_all_routes_covered"]


@contextmanager
def acting_as(app: Flask, user: Any) -> Iterator[None]:
    """Inside the block, every check in ``app`` finds ``user`` and asks no user loader.

    ``user`` is a user object, a name such as ``"User_7"``, or ``None`` for nobody. The checks
    themselves run as always, and the app's own sign-in is not touched.
    """
    guard = guard_of(app)
    previous, guard.stand_in = guard.stand_in, lambda: user
    try:
        yield
    finally:
        guard.stand_in = previous


def assert_all_routes_covered(app: Flask) -> None:
    """Fail, naming each one, if a route has no rule and is not ``public`` or ``authenticated``."""
    __tracebackhide__ = True  # pytest then points at the caller
    lines = [
        f"  {route.method} {route.path} ({route.endpoint})"
        for route in checked_routes(app)
        if not route.is_covered
    ]
    if lines:
        raise AssertionError("\n".join(["These routes have no rule:", *lines]))
