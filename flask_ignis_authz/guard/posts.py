"""Spot a POST that gets ``create`` from ``protect`` and seems to do something else."""

from __future__ import annotations

import re

from flask import Flask

from .routes import Route, blueprint_default

_URL_VARIABLE = re.compile(r"<[^>]*>")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# Verbs that act on something that exists, for which "create" is the wrong action.
_OTHER_VERBS = re.compile(
    "delete|del|destroy|remove|purge|erase|trash|wipe|edit|update|modify|change|rename|toggle|"
    "reset|cancel|void|close|approve|reject|archive|restore|revoke|suspend|enable|disable|"
    "activate|deactivate|publish|unpublish"
)


def creates_by_default(app: Flask, route: Route) -> bool:
    """Whether it needs ``create`` only because it is a POST in a protected blueprint."""
    default = blueprint_default(app, route.endpoint) if route.takes_default else None
    return route.method == "POST" and default is not None and not default.protection.has_action


def verb_other_than_create(app: Flask, route: Route) -> str | None:
    """HTML forms can only POST, so an app with forms also deletes and updates that way."""
    if not (creates_by_default(app, route) and (default := blueprint_default(app, route.endpoint))):
        return None
    # A POST to /archive/ does create something, if the resource is "Archive".
    resource = words_of(default.protection.default.resource)
    view = app.view_functions[route.endpoint]
    code_name = getattr(getattr(view, "view_class", view), "__name__", "")
    words = words_of(f"{_URL_VARIABLE.sub(' ', route.path)} {default.view} {code_name}")
    return next((w for w in words if _OTHER_VERBS.fullmatch(w) and w not in resource), None)


def words_of(text: str) -> list[str]:
    """The words of a URL or of a name in any style, such as ``edit_order`` or ``EditOrder``."""
    return [word.lower() for word in _WORD.findall(text)]
