"""Where the routes' rules meet Flask's dispatch.

Routes, blueprints and ``init_app`` may come in any order, so nothing is resolved until an app
starts on its first request. Every app in the process is watched, since the one that most needs
stopping is the one on which ``init_app`` was forgotten.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from flask import Flask, Request, has_request_context, request_started

from .guard import Guard, current_guard, not_initialised
from .marks import Mark, Marker
from .pipeline import decide, decide_without_rule, enforce
from .report import Step, Verdict
from .routes import Route, route_for, routes_of
from .rule import Rule, within
from .visit import current_flask, current_request

_GATE = "_authz_gate"

# Replaced whenever a blueprint is protected, which may be one that an app already serves.
_revision = object()


class _Gate:
    """One app's routes, resolved."""

    def __init__(self, app: Flask) -> None:
        self.revision = _revision
        self._app = app
        self.routes = {(route.endpoint, route.method): route for route in checked_routes(app)}
        guard: Guard | None = app.extensions.get("authz")
        self.requires_rules = guard is not None and guard.settings.require_rules

    def route(self, request: Request) -> Route | None:
        """The route that the request is for, unless Flask answers by itself."""
        url, method = request.url_rule, request.method
        if url is None or url.endpoint not in self._app.view_functions:
            return None
        if method == "OPTIONS" and getattr(url, "provide_automatic_options", False):
            return None
        return self.routes.get((url.endpoint, method)) or route_for(self._app, url, method)

    def admit(self, request: Request) -> None:
        route = self.route(request)
        if route is None:
            return
        for mark in route.before:
            check(mark)
        if route.before or route.inside:
            return
        if route.default is not None:
            enforce(decide_without_rule(current_guard(), needs_only_user=False))
        elif self.requires_rules and not route.is_static:
            enforce(Verdict(False, Step.ROUTE, request.method, route.path))


def check(mark: Mark) -> None:
    """Raise unless the current request passes ``mark``."""
    if isinstance(mark, Rule):
        enforce(decide(current_guard(), mark, for_route=True))
    elif mark is Marker.AUTHENTICATED:
        enforce(decide_without_rule(current_guard(), needs_only_user=True))


def check_in_view(mark: Mark) -> None:
    """``check`` for a decorator, whose rule takes what it lacks from the route's blueprint."""
    if isinstance(mark, Rule) and has_request_context():
        request = current_request()
        if request.url_rule is not None and "." in str(request.url_rule.endpoint):
            route = _gate_of(current_flask()).route(request)
            mark = within(mark, route.default if route else None)
    check(mark)


def checked_routes(app: Flask) -> list[Route]:
    """The app's routes, once it is sure that their rules can run."""
    routes = routes_of(app)
    marks = [mark for route in routes for mark in route.marks if mark is not Marker.PUBLIC]
    if not marks and not any(route.default and not route.marks for route in routes):
        return routes
    guard: Guard | None = app.extensions.get("authz")
    if guard is None:
        raise not_initialised(app)
    guard.user_loader(app)
    for mark in marks:
        if isinstance(mark, Rule):
            guard.enforcer(mark.enforcer)
    return routes


def watch_apps() -> None:
    if _on_request_started not in request_started.receivers.values():
        request_started.connect(_on_request_started, weak=False)


def routes_changed() -> None:
    global _revision
    _revision = object()


def _gate_of(app: Flask) -> _Gate:
    """A set-up that fails leaves no gate, so it fails every request until it is mended."""
    gate: _Gate | None = app.__dict__.get(_GATE)
    if gate is None or gate.revision is not _revision:
        gate = _Gate(app)
        if gate.requires_rules or any(route.default for route in gate.routes.values()):
            _stand_before_views(app)
        setattr(app, _GATE, gate)
    return gate


def _on_request_started(app: Flask, **_: object) -> None:
    _gate_of(app)


def _stand_before_views(app: Flask) -> None:
    # Flask has no hook after the last before_request function, wherever that was registered.
    current = app.dispatch_request
    if getattr(current, "func", None) is not _dispatch:
        app.dispatch_request = partial(_dispatch, app, current)  # type: ignore[method-assign]


def _dispatch(app: Flask, dispatch: Callable[..., Any], *arguments: Any) -> Any:
    _gate_of(app).admit(current_request())
    return dispatch(*arguments)
