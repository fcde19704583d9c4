"""A blueprint's defaults, as ``protect`` leaves them on it."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

from flask import Flask

from ..core.errors import ConfigurationError
from .declarations import Declaration
from .rule import Rule

ATTRIBUTE = "_authz_protection"

_ACTIONS = {
    "GET": "read",
    "HEAD": "read",
    "POST": "create",
    "PUT": "update",
    "PATCH": "update",
    "DELETE": "delete",
}


@dataclass(frozen=True)
class Protection:
    default: Rule
    #: Whether the default's action holds for every method.
    has_action: bool
    routes: Mapping[str, tuple[Declaration, ...]]

    def rule_for(self, method: str) -> Rule | None:
        if self.has_action:
            return self.default
        if method not in _ACTIONS:
            return None
        rule = copy(self.default)
        rule.action = _ACTIONS[method]
        return rule


def protection_of(blueprint: object) -> Protection | None:
    return getattr(blueprint, ATTRIBUTE, None)


class Cover(NamedTuple):
    """The protected blueprint that decides for a view."""

    blueprint: str
    protection: Protection
    #: The view's name, as ``routes=`` spells it.
    view: str


def cover_of(app: Flask, endpoint: object) -> Cover | None:
    """The nearest protected blueprint around ``endpoint``."""
    if not isinstance(endpoint, str) or "." not in endpoint:
        return None
    prefix, _, view = endpoint.rpartition(".")
    # Flask-RESTful names endpoints after the blueprint alone, however it was nested or renamed.
    names = [
        name
        for name, blueprint in app.blueprints.items()
        if name == prefix or (blueprint.name == prefix and _has_restful_api(blueprint))
    ]
    cover, *others = [_nearest(app, f"{name}.{view}") for name in names or [prefix]]
    if any(other != cover for other in others):
        raise ConfigurationError(
            f"The view {endpoint!r} may belong to any of the blueprints {names}, which are "
            "protected in different ways. Give each Blueprint a name of its own."
        )
    return cover


def _nearest(app: Flask, endpoint: str) -> Cover | None:
    name = endpoint
    while name := name.rpartition(".")[0]:
        if protection := protection_of(app.blueprints.get(name)):
            return Cover(name, protection, endpoint.removeprefix(f"{name}."))
    return None


def _has_restful_api(blueprint: object) -> bool:
    return any(
        getattr(function, "__name__", None) == "_deferred_blueprint_init"
        for function in getattr(blueprint, "deferred_functions", ())
    )
