"""Where the routes' rules meet Flask's dispatch.

Routes, blueprints and ``init_app`` may come in any order, so nothing is resolved until an app
starts on its first request.
"""

from __future__ import annotations

from collections.abc import Callable
from threading import RLock
from typing import Any

from flask import Flask, Request, has_request_context, request_started
from werkzeug.routing import Rule as UrlRule

from .declarations import Declaration, Marker
from .guard import Guard, current_guard, not_initialised
from .pipeline import decide, decide_without_rule, enforce
from .protection import cover_of
from .request_state import current_flask, current_request, current_state, state_of
from .routes import Route, route_for, routes_of, runs_view
from .rule import Rule, within
from .sign_in import keep_sign_ins_apart
from .signals import Step, Verdict
from .unseen import note_seen, unseen

# Replaced whenever a blueprint is protected, which may be one that an app already serves.
_revision = object()
_lock = RLock()


class _Gate:
    """Stands in for one app's ``dispatch_request``.

    Flask has no hook after the last ``before_request`` function, wherever that was registered.
    """

    def __init__(self, app: Flask) -> None:
        self._app = app
        self._dispatch: Callable[..., Any] = app.dispatch_request
        self._is_in_place = False
        self._routes: dict[tuple[int, str], Route | None] = {}
        self._requires_rules = False
        self.revision: object = None

    def set_up(self) -> None:
        """One that fails leaves ``revision`` old, so every request fails until it is mended."""
        app, revision = self._app, _revision
        unseen.add(app)
        checked_routes(app)
        guard: Guard | None = app.extensions.get("authz")
        self._requires_rules = guard is not None and guard.settings.require_rules
        self._urls = list(app.url_map.iter_rules())  # held, so that their ids stay theirs
        self._routes = {
            (id(url), method): self._route_to_check(url, method)
            for url in self._urls
            for method in url.methods or ()
        }
        if guard is not None and not self._is_in_place:
            self._dispatch, self._is_in_place = app.dispatch_request, True
            app.dispatch_request = self.dispatch  # type: ignore[method-assign]
            keep_sign_ins_apart(app)
        note_seen(app)
        self.revision = revision

    def dispatch(self, *arguments: Any) -> Any:
        request = current_request()
        try:
            route = self._routes[id(request.url_rule), request.method]
        except KeyError:  # a 404, or a URL that takes any method
            route = self._route_to_check(request.url_rule, request.method)
        if route is None:
            return self._dispatch(*arguments)

        if not (route.before or route.inside):
            enforce(self._lacks_rule(route, request.method))
        for mark in route.before:
            check(mark)
        pending = state_of(request).pending = {**route.pending}
        answer = self._dispatch(*arguments)
        return self._check_late(request, answer, pending) if pending else answer

    def _route_to_check(self, url: UrlRule | None, method: str) -> Route | None:
        if url is None or not runs_view(self._app, url, method):
            return None
        route = route_for(self._app, url, method)
        if route.declarations:
            return None if Marker.PUBLIC in route.declarations else route
        is_refused = route.default is not None or (self._requires_rules and not route.is_static)
        return route if is_refused else None

    def _lacks_rule(self, route: Route, method: str) -> Verdict:
        if route.default is None:
            return Verdict(False, Step.ROUTE, method, route.path)
        return decide_without_rule(
            current_guard(), needs_only_user=False, action=method, resource=route.path
        )

    def _check_late(self, request: Request, answer: Any, pending: dict[int, Declaration]) -> Any:
        """A decorator above a rule answered by itself. It may turn away, but not serve."""
        response = self._app.make_response(answer)
        serves = response.status_code < 300 or response.status_code == 304
        if serves and request.method != "OPTIONS":
            for mark in list(pending.values()):
                check(mark)
        return response


def check(mark: Declaration) -> None:
    """Raise unless the current request passes ``mark``."""
    if isinstance(mark, Rule):
        enforce(decide(current_guard(), mark, for_route=True))
    elif mark is Marker.AUTHENTICATED:
        enforce(decide_without_rule(current_guard(), needs_only_user=True))


def check_in_view(mark: Declaration) -> None:
    """``check`` for a decorator, whose rule takes what it lacks from the route's blueprint."""
    check(current_state().pending.pop(id(mark), None) or _within_route(mark))


def _within_route(mark: Declaration) -> Declaration:
    """For a decorator that the route does not show, such as one on a function that it calls."""
    if not (isinstance(mark, Rule) and has_request_context()):
        return mark
    cover = cover_of(current_flask(), current_request().endpoint)
    return within(mark, cover.protection.default if cover else None)


def checked_routes(app: Flask) -> list[Route]:
    """The app's routes, once it is sure that their rules can run."""
    routes = routes_of(app)
    marks = [mark for route in routes for mark in route.declarations if mark is not Marker.PUBLIC]
    if not marks and not any(route.default and not route.declarations for route in routes):
        return routes
    guard: Guard | None = app.extensions.get("authz")
    if guard is None:
        raise not_initialised(app)
    guard.user_loader(app)
    for mark in marks:
        if isinstance(mark, Rule):
            guard.check_rule(mark)
    return routes


def install_gate(app: Flask) -> None:
    """Called by ``init_app``."""
    unseen.add(app)
    watch_apps()
    routes_changed()


def watch_apps() -> None:
    """Set up each app that gets a request, until nothing is ``unseen``."""
    with _lock:
        request_started.connect(_on_request_started, weak=False)


def routes_changed() -> None:
    global _revision
    _revision = object()


def _on_request_started(app: Flask) -> None:
    gate: _Gate | None = getattr(app, "_authz_gate", None)
    if gate is not None and gate.revision is _revision and unseen:
        return
    with _lock:
        gate = vars(app).setdefault("_authz_gate", _Gate(app))
        if gate.revision is not _revision:
            gate.set_up()
        if not unseen:
            request_started.disconnect(_on_request_started)
