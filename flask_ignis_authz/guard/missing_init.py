"""Stop an app that has guarded routes but lacks ``init_app``, where nothing else of ours would run.

A decorator checks for itself, and ``protect`` hooks into each app that registers its blueprint.
That leaves a decorator written above ``@route``, and a blueprint that was registered before
``protect``. For those, ``request_started`` is watched until every decorated function has been found
in an app that has the extension, and for as long as such a blueprint exists. Apps are only read.
"""

from __future__ import annotations

from contextlib import suppress
from threading import RLock
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from flask import Flask, request_started

from . import routes
from .declarations import functions_under
from .startup import checked_routes

_watched: WeakSet[Any] = WeakSet()
#: The apps that have no guarded route, each with the revision at which that was found.
_unguarded_apps: WeakKeyDictionary[Flask, object] = WeakKeyDictionary()
_lock = RLock()


def watch_for(function_or_blueprint: object) -> None:
    with _lock:
        _watched.add(function_or_blueprint)
        request_started.connect(_require_init_app, weak=False)


def stop_watching_views_of(app: Flask) -> None:
    """For an app that has passed its start-up checks."""
    for view in app.view_functions.values():
        classes = getattr(getattr(view, "view_class", None), "__mro__", ())
        members = [member for class_ in classes for member in vars(class_).values()]
        for outermost in [view, *(member for member in members if type(member) is FunctionType)]:
            for function in functions_under(outermost):
                with suppress(TypeError):  # not every callable can be weakly referenced
                    _watched.discard(function)
    _disconnect_if_idle()


def _require_init_app(app: Flask) -> None:
    revision = routes.revision
    if "authz" not in app.extensions and _unguarded_apps.get(app) is not revision:
        checked_routes(app)  # raises if any route is guarded
        _unguarded_apps[app] = revision
    _disconnect_if_idle()


def _disconnect_if_idle() -> None:
    """A receiver costs every request in the process a few microseconds."""
    with _lock:
        if not _watched:
            request_started.disconnect(_require_init_app)
