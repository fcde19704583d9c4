"""Enforce each route's declarations, between an app's ``before_request`` hooks and its view."""

from __future__ import annotations

from collections.abc import Callable
from inspect import getattr_static
from typing import Any, NamedTuple

from flask import Flask, Request, has_request_context
from werkzeug.routing import Rule as UrlRule

from . import compat, missing_init, routes, startup
from .checks import check, check_pending
from .declarations import Marker, callables_of
from .guard import current_guard
from .pipeline import decide_without_rule, enforce
from .request_state import current_request, state_of
from .routes import Route, route_for, runs_view
from .signals import Step, Verdict

#: The request's attribute for what has been checked: the URL's ``id``, the method and the view.
#: An inner wrapper that finds the same three there does not check them again.
_PASSED = "_authz_passed"


def install_dispatcher(app: Flask) -> None:
    """From now on, whatever calls ``app.dispatch_request`` has the route's declarations checked."""
    if "authz.dispatcher" not in app.extensions:
        app.extensions["authz.dispatcher"] = _Dispatcher(app)


class _CachedRoute(NamedTuple):
    #: Held so that its ``id``, which is the key, is not given to another URL.
    url: UrlRule
    #: What ``route`` was read from. If the app has replaced any of it, ``route`` is out of date.
    callables: list[Any]
    route: Route | None


class _Dispatcher:
    """Wraps one app's ``dispatch_request``: Flask has no hook after the last ``before_request``.

    Routes, blueprints and ``init_app`` may come in any order, so nothing is resolved until the
    first request.
    """

    def __init__(self, app: Flask) -> None:
        self._app = app
        #: The value of ``routes.revision`` at which the app passed its start-up checks.
        self._revision: object = None
        self._resolved: dict[tuple[int, str], _CachedRoute] = {}
        #: By endpoint and method, the view functions that are known to need no check.
        self._open: dict[tuple[object, str], object] = {}
        self._wrap_dispatch_request()
        self._wrap_preprocess_request()
        self._wrap_ensure_sync()

    def _wrap_dispatch_request(self) -> None:
        app, own = self._app, _Method(self._app, "dispatch_request")

        def dispatch_request(*args: Any, **kwargs: Any) -> Any:
            wrapped = own.bound if type(app).dispatch_request is own.found else own.rebind()
            request: Any = current_request()
            url, method = request.url_rule, request.method
            view = None if url is None else app.view_functions.get(url.endpoint)
            passing = (id(url), method, view)
            if (
                view is not None
                and self._revision is routes.revision
                and self._open.get((url.endpoint, method)) is view
            ):
                setattr(request, _PASSED, passing)
            elif dispatch_request is self._outermost or getattr(request, _PASSED, None) != passing:
                return self._serve(request, view, wrapped, args, kwargs)
            return wrapped(*args, **kwargs)

        self._outermost: Callable[..., Any] = dispatch_request
        app.dispatch_request = dispatch_request  # type: ignore[method-assign]

    def _wrap_preprocess_request(self) -> None:
        app, own = self._app, _Method(self._app, "preprocess_request")

        def preprocess_request(*args: Any, **kwargs: Any) -> Any:
            wrapped = own.bound if type(app).preprocess_request is own.found else own.rebind()
            compat.forget_other_sign_in(app)
            answer = wrapped(*args, **kwargs)
            # Some extensions, such as Flask-DebugToolbar, replace the method and never call ours.
            if app.dispatch_request is not self._outermost:
                self._wrap_dispatch_request()
            return answer

        app.preprocess_request = preprocess_request  # type: ignore[method-assign]

    def _wrap_ensure_sync(self) -> None:
        """Flask passes each view through ``ensure_sync`` just before it calls it.

        That catches a subclass that calls ``super().dispatch_request()`` from another method, or
        whose ``dispatch_request`` sends the request to another route.
        """
        app, own = self._app, _Method(self._app, "ensure_sync")

        def ensure_sync(func: Callable[..., Any]) -> Callable[..., Any]:
            wrapped = own.bound if type(app).ensure_sync is own.found else own.rebind()
            call: Callable[..., Any] = wrapped(func)
            if not has_request_context():
                return call
            request = current_request()
            if getattr(request, _PASSED, None) == (id(request.url_rule), request.method, func):
                return call
            return self._checking(request, call) if func is self._view_of(request) else call

        app.ensure_sync = ensure_sync  # type: ignore[method-assign]

    def _checking(self, request: Request, call: Callable[..., Any]) -> Callable[..., Any]:
        def view(*args: Any, **kwargs: Any) -> Any:
            # A view gets only keywords. With more, the function is serving as an error handler.
            if args:
                return call(*args, **kwargs)
            return self._serve(request, self._view_of(request), call, args, kwargs)

        return view

    def _view_of(self, request: Request) -> Callable[..., Any] | None:
        url = request.url_rule
        return None if url is None else self._app.view_functions.get(url.endpoint)

    def _serve(
        self, request: Request, view: Any, call: Callable[..., Any], args: Any, kwargs: Any
    ) -> Any:
        """Check the request's route, and make the call that runs its view."""
        url, method = request.url_rule, request.method
        state, route = state_of(request), self._route_for(url, method, view)
        setattr(request, _PASSED, None)
        if route:
            if not (route.before or route.inside):
                enforce(_refusal_for_no_rule(route))
            for declaration in route.before:
                check(declaration, state)
            state.pending = {**route.pending}
        setattr(request, _PASSED, (id(url), method, view))
        answer = call(*args, **kwargs)
        if not (route and state.pending):
            return answer
        # A decorator above a rule answered by itself, so a successful answer is checked now.
        response = self._app.make_response(answer)
        serves = response.status_code < 300 or response.status_code == 304
        if serves and method != "OPTIONS":
            check_pending(state)
        return response

    def _route_for(self, url: UrlRule | None, method: str, view: Any) -> Route | None:
        """The route of the view that is about to run, or ``None`` if there is nothing to check."""
        app, revision = self._app, routes.revision
        if self._revision is not revision:
            # If this raises, the revision stays old, so every request fails until it is mended.
            startup.checked_routes(app)
            missing_init.stop_watching_views_of(app)
            self._resolved, self._open, self._revision = {}, {}, revision
        if url is None or view is None:
            return None
        resolved, open_ = self._resolved, self._open
        key, callables = (id(url), method), callables_of(view, method)
        if (known := resolved.get(key)) and known.callables == callables:
            return known.route
        route = self._resolve(url, method)
        if method in (url.methods or ()):  # otherwise a caller could invent methods without end
            resolved[key] = _CachedRoute(url, callables, route)
            # The shortcut compares only the endpoint's view. That would miss a replaced method of
            # a class-based view, and that Flask answers OPTIONS by itself for only some URLs.
            if route is None and len(callables) == 1 and method != "OPTIONS":
                open_[url.endpoint, method] = view
        return route

    def _resolve(self, url: UrlRule, method: str) -> Route | None:
        app = self._app
        if not runs_view(app, url, method):
            return None
        route = route_for(app, url, method)
        if Marker.PUBLIC in route.declarations:
            return None
        if route.declarations or route.default:
            startup.check_route(app, route)
            if route.inside:
                compat.validate_after_checks(app.view_functions[url.endpoint])
            return route
        guard = app.extensions.get("authz")
        return route if guard and guard.settings.require_rules and not route.is_static else None


class _Method:
    """An app's method, as it was before we wrapped it.

    A tracer may patch the app's class later. ``found`` is the function that the class had when
    ``bound`` was made, and if it has another now, the caller must ``rebind``. Callers compare the
    two themselves, since one more call would show in every request's time.
    """

    def __init__(self, app: Flask, name: str) -> None:
        self._app, self._name = app, name
        self._is_the_apps_own = name in vars(app)
        self.bound: Any = vars(app).get(name)
        self.found: object = None

    def rebind(self) -> Any:
        app, found = self._app, getattr(type(self._app), self._name)
        if not self._is_the_apps_own:
            # Bound as Python would bind it, since a subclass may have made it a static method.
            member = getattr_static(type(app), self._name)
            self.bound = member.__get__(app, type(app)) if hasattr(member, "__get__") else member
        self.found = found
        return self.bound


def _refusal_for_no_rule(route: Route) -> Verdict:
    """``AUTHZ_REQUIRE_RULES`` refuses the route, or its blueprint has no action for the method."""
    if route.default is None:
        return Verdict(False, Step.ROUTE, route.method, route.path)
    return decide_without_rule(
        current_guard(), needs_only_user=False, action=route.method, resource=route.path
    )
