"""Work out each route's effective rules, and refuse a set-up that would leave one open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, cast

from flask import Flask
from werkzeug.routing import Rule as UrlRule

from ..core.errors import ConfigurationError
from .declarations import Declaration, Marker, declared_on, was_wrapped
from .domains import DomainSource, lacks_variable
from .protection import cover_of, protection_of
from .rule import Rule, within
from .wrappers import answers_preflight

#: Stands for the methods of a URL rule that takes any.
ANY_METHOD = "*"


@dataclass(frozen=True)
class Route:
    """What guards one method of one URL."""

    path: str
    endpoint: str
    method: str
    #: Checked before the view is called: ``routes=``, the default, or a rule that would not run.
    before: tuple[Declaration, ...]
    #: Checked by the view's own decorators.
    inside: tuple[Declaration, ...]
    #: Where these came from, in words.
    origin: str
    #: The default of the nearest protected blueprint.
    default: Rule | None
    is_static: bool
    #: ``inside``, by the ``id`` of the mark that its decorator holds.
    pending: Mapping[int, Declaration] = field(default_factory=dict, compare=False, repr=False)
    #: The decorators' own marks. Holding them keeps those ids from being used again.
    declared: tuple[Declaration, ...] = field(default=(), compare=False, repr=False)

    @property
    def declarations(self) -> tuple[Declaration, ...]:
        return (*self.before, *self.inside)

    @property
    def is_covered(self) -> bool:
        """Whether somebody decided who may reach it. ``protect`` refuses unknown methods."""
        return bool(self.declarations) or self.default is not None or self.is_static


def routes_of(app: Flask) -> list[Route]:
    """Every method of every URL that runs a view. Flask's own OPTIONS answer runs none."""
    _check_overrides(app)
    return [
        route_for(app, url, method)
        for url in app.url_map.iter_rules()
        if url.endpoint in app.view_functions
        for method in sorted(url.methods or {ANY_METHOD})
        if runs_view(app, url, method)
    ]


def runs_view(app: Flask, url: UrlRule, method: str) -> bool:
    view = app.view_functions.get(url.endpoint)
    if view is None:
        return False
    return method != "OPTIONS" or not (
        getattr(url, "provide_automatic_options", False) or answers_preflight(app, view)
    )


def route_for(app: Flask, url: UrlRule, method: str) -> Route:
    endpoint, view = url.endpoint, app.view_functions[url.endpoint]
    if was_wrapped(view):
        raise ConfigurationError(
            f"The view {endpoint!r} is served without its @authorize, @authenticated or @public. "
            "Write that decorator below @route, so that Flask registers the guarded function. "
            "If the function is behind several URLs, give it a decorator for each."
        )
    running, left_out, copied = declared_on(view, method)
    origins = ["decorator"] if running or left_out or copied else []
    given: tuple[Declaration, ...] = ()
    default = None
    if cover := cover_of(app, endpoint):
        default = cover.protection.default
        if given := cover.protection.routes.get(cover.view, ()):
            origins.insert(0, f"routes= of {cover.blueprint}")
        elif not (running or left_out):
            given = tuple(filter(None, [cover.protection.rule_for(method)]))
            origins.insert(0, f"default of {cover.blueprint}")
            if not given:  # the method is refused, and a copied rule must not open it
                copied = ()

    def effective(*marks: Declaration) -> tuple[Declaration, ...]:
        return tuple(within(mark, default) if isinstance(mark, Rule) else mark for mark in marks)

    inside = effective(*running)
    route = Route(
        url.rule,
        endpoint,
        method,
        effective(*given, *left_out, *copied),
        inside,
        " and ".join(origins),
        default,
        _is_static(endpoint, view),
        dict(zip(map(id, running), inside, strict=True)),
        running,
    )
    _check_marks(route, url)
    return route


def _is_static(endpoint: object, view: Any) -> bool:
    module = getattr(view, "__module__", None) or ""
    return str(endpoint).rpartition(".")[2] == "static" and module.startswith("flask.")


def _check_marks(route: Route, url: UrlRule) -> None:
    if Marker.PUBLIC in route.declarations and set(route.declarations) != {Marker.PUBLIC}:
        raise ConfigurationError(
            f"The view {route.endpoint!r} is both public and guarded. Keep one of the two."
        )
    for mark in route.declarations:
        if isinstance(mark, Rule) and lacks_variable(url, mark.domain):
            raise ConfigurationError(
                f"The view {route.endpoint!r} takes its domain {mark.domain!r}, but its URL "
                f"{url.rule} has no <{cast(DomainSource, mark.domain).name}>. Add that, or give "
                "the view a rule with another domain."
            )


def _check_overrides(app: Flask) -> None:
    covers = list(filter(None, (cover_of(app, endpoint) for endpoint in app.view_functions)))
    for name, blueprint in app.blueprints.items():
        protection = protection_of(blueprint)
        if protection is None or not protection.routes:
            continue
        views = [cover.view for cover in covers if cover.blueprint == name]
        for unknown in sorted(protection.routes.keys() - views):
            if (cover := cover_of(app, f"{name}.{unknown}")) and cover.blueprint != name:
                raise ConfigurationError(
                    f"routes= of {name!r} names {unknown!r}, but {cover.blueprint!r} is "
                    "protected itself, and decides. Name the view in its routes=."
                )
            close = get_close_matches(unknown, views, n=1)
            raise ConfigurationError(
                f"routes= names {unknown!r}, which is no view of the blueprint {name!r}. "
                + (f"Did you mean {close[0]!r}?" if close else f"Its views are: {views}.")
            )
