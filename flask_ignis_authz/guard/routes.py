"""Work out each route's effective rules, and refuse a set-up that would leave one open."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from flask import Flask
from werkzeug.routing import Rule as UrlRule

from ..core.errors import ConfigurationError
from .domains import DomainSource
from .marks import Mark, Marker, declared_on, was_wrapped
from .protection import Protection, protection_of
from .rule import Rule, within

#: Stands for the methods of a URL rule that takes any.
ANY_METHOD = "*"


@dataclass(frozen=True)
class Route:
    """What guards one method of one URL."""

    path: str
    endpoint: str
    method: str
    #: Checked before the view is called: from ``routes=``, or the blueprint's default.
    before: tuple[Mark, ...]
    #: Checked by the view's own decorators.
    inside: tuple[Mark, ...]
    #: Where these came from, in words.
    origin: str
    #: The default of the nearest protected blueprint.
    default: Rule | None
    is_static: bool

    @property
    def marks(self) -> tuple[Mark, ...]:
        return (*self.before, *self.inside)

    @property
    def is_covered(self) -> bool:
        """Whether somebody decided who may reach it. ``protect`` refuses unknown methods."""
        return bool(self.marks) or self.default is not None or self.is_static


def routes_of(app: Flask) -> list[Route]:
    """Every method of every URL that runs a view. Flask's own OPTIONS answer runs none."""
    _check_overrides(app)
    return [
        route_for(app, url, method)
        for url in app.url_map.iter_rules()
        for method in _methods(url)
        if url.endpoint in app.view_functions
    ]


def route_for(app: Flask, url: UrlRule, method: str) -> Route:
    endpoint, view = url.endpoint, app.view_functions[url.endpoint]
    if was_wrapped(view):
        raise ConfigurationError(
            f"The view {endpoint!r} is served without its @authorize, @authenticated or @public. "
            "Write that decorator below @route, so that Flask registers the guarded function."
        )
    inside = tuple(declared_on(view, method))
    origins = ["decorator"] if inside else []
    before: tuple[Mark, ...] = ()
    default = None
    if nearest := _nearest(app, endpoint):
        blueprint, protection = nearest
        default = protection.default
        if before := protection.routes.get(endpoint.removeprefix(f"{blueprint}."), ()):
            origins.insert(0, f"routes= of {blueprint}")
        elif not inside:
            before = tuple(filter(None, [protection.rule_for(method)]))
            origins.append(f"default of {blueprint}")

    def effective(marks: tuple[Mark, ...]) -> tuple[Mark, ...]:
        return tuple(within(mark, default) if isinstance(mark, Rule) else mark for mark in marks)

    route = Route(
        url.rule,
        endpoint,
        method,
        effective(before),
        effective(inside),
        " and ".join(origins),
        default,
        _is_static(endpoint, view),
    )
    _check_marks(route, url)
    return route


def _methods(url: UrlRule) -> list[str]:
    automatic = {"OPTIONS"} if getattr(url, "provide_automatic_options", False) else set()
    return sorted((url.methods or {ANY_METHOD}) - automatic)


def _nearest(app: Flask, endpoint: object) -> tuple[str, Protection] | None:
    name = endpoint if isinstance(endpoint, str) else ""
    while name := name.rpartition(".")[0]:
        if protection := protection_of(app.blueprints.get(name)):
            return name, protection
    return None


def _is_static(endpoint: object, view: Any) -> bool:
    module = getattr(view, "__module__", None) or ""
    return str(endpoint).rpartition(".")[2] == "static" and module.startswith("flask.")


def _check_marks(route: Route, url: UrlRule) -> None:
    if Marker.PUBLIC in route.marks and set(route.marks) != {Marker.PUBLIC}:
        raise ConfigurationError(
            f"The view {route.endpoint!r} is both public and guarded. Keep one of the two."
        )
    for source in _path_sources(route):
        if source.name not in url.arguments:
            raise ConfigurationError(
                f"The view {route.endpoint!r} takes its domain {source!r}, but its URL {url.rule} "
                f"has no <{source.name}>. Add that, or give the view a rule with another domain."
            )


def _path_sources(route: Route) -> Iterator[DomainSource]:
    for mark in route.marks:
        domain = mark.domain if isinstance(mark, Rule) else None
        if isinstance(domain, DomainSource) and domain.place == "path":
            yield domain


def _check_overrides(app: Flask) -> None:
    for name, blueprint in app.blueprints.items():
        protection = protection_of(blueprint)
        if protection is None or not protection.routes:
            continue
        views = [
            endpoint.removeprefix(f"{name}.")
            for endpoint in app.view_functions
            if _nearest(app, endpoint) == (name, protection)
        ]
        for unknown in sorted(protection.routes.keys() - views):
            close = get_close_matches(unknown, views, n=1)
            raise ConfigurationError(
                f"routes= names {unknown!r}, which is no view of the blueprint {name!r}. "
                + (f"Did you mean {close[0]!r}?" if close else f"Its views are: {views}.")
            )
