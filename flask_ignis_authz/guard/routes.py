"""Work out each route's effective rules, from its view's decorators and its blueprint."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain
from typing import Any, NamedTuple, cast

from flask import Blueprint, Flask
from werkzeug.routing import Rule as UrlRule

from ..core.errors import ConfigurationError
from .compat import answers_preflight, has_restful_api
from .declarations import Declaration, Marker, ViewDeclarations, declared_on, decorated_functions
from .domains import DomainSource, lacks_variable
from .methods import STANDARD_METHODS, holds_for, methods_of
from .row_source import RowSource
from .rule import Rule, with_defaults

#: Stands for the methods of a URL rule that takes any.
ANY_METHOD = "*"
#: The attribute of a blueprint that holds its ``Protection``.
PROTECTION = "_authz_protection"
#: The attribute that ``public`` sets on a blueprint.
IS_PUBLIC = "_authz_is_public"

_ACTIONS = {
    "GET": "read",
    "HEAD": "read",
    "POST": "create",
    "PUT": "update",
    "PATCH": "update",
    "DELETE": "delete",
}

#: Replaced when routes that were already resolved go out of date.
revision = object()


def outdate_routes() -> None:
    global revision
    revision = object()


@dataclass(frozen=True)
class Protection:
    """The arguments of ``protect``."""

    default: Rule
    #: Whether the default's action holds for every method.
    has_action: bool
    routes: Mapping[str, tuple[Declaration, ...]]

    def rule_for(self, method: str, url: UrlRule) -> Rule | None:
        if not (self.has_action or method in _ACTIONS):
            return None
        rule = copy(self.default)
        rule.action = rule.action if self.has_action else _ACTIONS[method]
        if rule.row is not None:
            self._check_row(method, url)
            rule.row = rule.row if rule.row.name in url.arguments else None
        return rule

    def _check_row(self, method: str, url: UrlRule) -> None:
        name, domain = self.default.row.name, self.default.domain
        route = f"{method} {url.rule} ({url.endpoint})"
        if name in url.arguments:
            if method == "POST" and not self.has_action:
                raise ConfigurationError(
                    f"{route} acts on a row, so it is no 'create'. Give it a rule of its own, such "
                    f"as @authorize('update', {self.default.resource})."
                )
            return
        in_path = isinstance(domain, DomainSource) and domain.place == "path"
        if unchecked := url.arguments - {cast(DomainSource, domain).name if in_path else ""}:
            raise ConfigurationError(
                f"{route} has no <{name}>, so its blueprint's row= checks nothing, and "
                f"<{min(unchecked)}> could name anybody's row. Give it a rule of its own, with "
                "row= or domain=."
            )


class BlueprintDefault(NamedTuple):
    """The protected blueprint that decides for a view."""

    blueprint: str
    protection: Protection
    #: The view's name, as ``routes=`` spells it.
    view: str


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
    #: Whether it has no declaration of its own, and so gets that default.
    takes_default: bool
    is_static: bool
    #: What each decorator checks, by the ``id`` of the declaration that it holds.
    pending: Mapping[int, Declaration]
    #: The view's rules that have ``methods=``, whether or not they hold for this method.
    limited: tuple[Rule, ...]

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
    routes = [
        route_for(app, url, method)
        for url in app.url_map.iter_rules()
        if url.endpoint in app.view_functions
        for method in sorted(_methods_of_url(app, url))
        if runs_view(app, url, method)
    ]
    _check_methods_are_served(routes)
    return routes


def runs_view(app: Flask, url: UrlRule, method: str) -> bool:
    view = app.view_functions.get(url.endpoint)
    if view is None:
        return False
    return method != "OPTIONS" or not (
        getattr(url, "provide_automatic_options", False) or answers_preflight(app, view)
    )


def route_for(app: Flask, url: UrlRule, method: str) -> Route:
    endpoint, view = url.endpoint, app.view_functions[url.endpoint]
    if _is_decorated(view):
        raise ConfigurationError(
            f"The view {endpoint!r} is served without its @authorize, @authenticated or @public. "
            "Write that decorator below @route, so that Flask registers the guarded function. "
            "If the function is behind several URLs, give it a decorator for each."
        )
    declared = declared_on(view, method)
    running, left_out, copied = (tuple(d for d in ds if holds_for(d, method)) for ds in declared)
    nearest = blueprint_default(app, endpoint)
    default = nearest.protection.default if nearest else None
    given = nearest.protection.routes.get(nearest.view, ()) if nearest else ()

    waived: dict[int, Declaration] = {}
    if any(map(methods_of, running + left_out)):
        # A marker beside a rule for some methods is meant for the other methods.
        waived = {id(d): Marker.PUBLIC for d in running if d is Marker.AUTHENTICATED}
        given, running, left_out = map(_without_markers, (given, running, left_out))

    origin, takes_default = "", False
    if nearest and given:
        origin = f"routes= of {nearest.blueprint}"
    elif not (running or left_out):
        if not copied and (name := _public_blueprint(app, endpoint)):
            origin, given = f"default of {name}", (Marker.PUBLIC,)
        elif nearest:
            origin, takes_default = f"default of {nearest.blueprint}", True
            if rule := nearest.protection.rule_for(method, url):
                given = (rule,)
            else:  # the method is refused, and a copied rule must not open it
                copied = ()
    origins = [origin, "decorator" if running or left_out or copied else ""]

    def effective(*declarations: Declaration) -> tuple[Declaration, ...]:
        return tuple(
            with_defaults(d, default, url.arguments) if isinstance(d, Rule) else d
            for d in declarations
        )

    inside = effective(*running)
    route = Route(
        path=url.rule,
        endpoint=endpoint,
        method=method,
        before=effective(*given, *left_out, *copied),
        inside=inside,
        origin=" and ".join(filter(None, origins)),
        default=default,
        takes_default=takes_default,
        is_static=_is_static(endpoint, view),
        pending=waived | dict(zip(map(id, running), inside, strict=True)),
        limited=_limited(declared),
    )
    _check_declarations(route, url)
    return route


def _without_markers(declarations: tuple[Declaration, ...]) -> tuple[Declaration, ...]:
    return tuple(each for each in declarations if isinstance(each, Rule))


def _limited(declared: ViewDeclarations) -> tuple[Rule, ...]:
    return tuple(d for d in chain(*declared) if isinstance(d, Rule) and d.methods)


def _methods_of_url(app: Flask, url: UrlRule) -> set[str]:
    """For a URL that takes any method: ``ANY_METHOD``, and each that a ``methods=`` names."""
    if url.methods:
        return set(url.methods)
    limited = _limited(declared_on(app.view_functions[url.endpoint], ANY_METHOD))
    return {ANY_METHOD}.union(*(rule.methods for rule in limited))


def blueprint_default(app: Flask, endpoint: object) -> BlueprintDefault | None:
    """The nearest protected blueprint around ``endpoint``."""
    if not (names := _blueprints_of(app, endpoint)):
        return None
    view = str(endpoint).rpartition(".")[2]
    nearest, *others = [_nearest(app, f"{name}.{view}") for name in names]
    if any(other != nearest for other in others):
        raise _ambiguous(endpoint, names)
    return nearest


def _public_blueprint(app: Flask, endpoint: object) -> str | None:
    """The name of the view's own blueprint, if that is public."""
    names = _blueprints_of(app, endpoint)
    are_public = {hasattr(app.blueprints.get(name), IS_PUBLIC) for name in names}
    if len(are_public) > 1:
        raise _ambiguous(endpoint, names)
    return names[0] if True in are_public else None


def _blueprints_of(app: Flask, endpoint: object) -> list[str]:
    """The full names of the blueprints that may have added ``endpoint``."""
    if not isinstance(endpoint, str) or "." not in endpoint:
        return []
    prefix = endpoint.rpartition(".")[0]
    # Flask-RESTful names endpoints after the blueprint alone, however it was nested or renamed.
    return [
        name
        for name, blueprint in app.blueprints.items()
        if name == prefix or (blueprint.name == prefix and has_restful_api(blueprint))
    ] or [prefix]


def _ambiguous(endpoint: object, names: list[str]) -> ConfigurationError:
    return ConfigurationError(
        f"The view {endpoint!r} may belong to any of the blueprints {names}, which are "
        "protected in different ways. Give each Blueprint a name of its own."
    )


def both_public_and_protected(blueprint: Blueprint) -> ConfigurationError:
    return ConfigurationError(
        f"The blueprint {blueprint.name!r} is both public and protected. Keep one of the two. "
        "To open some views of a protected blueprint, give protect routes={'name': public}."
    )


def _nearest(app: Flask, endpoint: str) -> BlueprintDefault | None:
    name = endpoint
    while name := name.rpartition(".")[0]:
        if protection := getattr(app.blueprints.get(name), PROTECTION, None):
            return BlueprintDefault(name, protection, endpoint.removeprefix(f"{name}."))
    return None


def _is_decorated(view: Callable[..., Any]) -> bool:
    try:
        return view in decorated_functions
    except TypeError:  # it cannot be hashed, so it was not added either
        return False


def _is_static(endpoint: object, view: Any) -> bool:
    module = getattr(view, "__module__", None) or ""
    return str(endpoint).rpartition(".")[2] == "static" and module.startswith("flask.")


def _check_declarations(route: Route, url: UrlRule) -> None:
    if Marker.PUBLIC in route.declarations and set(route.declarations) != {Marker.PUBLIC}:
        raise ConfigurationError(
            f"The view {route.endpoint!r} is both public and guarded. Keep one of the two."
        )
    if route.limited and not route.is_covered:
        raise ConfigurationError(
            f"The view {route.endpoint!r} has a rule with methods=, and nothing for {route.method} "
            f"{route.path}. Add @public, @authenticated or another rule for the remaining methods."
        )
    for rule in route.declarations:
        row = rule.row if isinstance(rule, Rule) else None
        if isinstance(row, RowSource) and row.name not in url.arguments:
            raise ConfigurationError(
                f"The view {route.endpoint!r} takes its row from <{row.name}>, which its URL "
                f"{url.rule} does not have. Name one of its variables in row=."
            )
        if isinstance(rule, Rule) and lacks_variable(url, rule.domain):
            raise ConfigurationError(
                f"The view {route.endpoint!r} takes its domain {rule.domain!r}, but its URL "
                f"{url.rule} has no <{cast(DomainSource, rule.domain).name}>. Add that, or give "
                "the view a rule with another domain."
            )


def _check_methods_are_served(routes: list[Route]) -> None:
    """A wrong name in ``methods=`` would leave the method that was meant to ``@public``."""
    # One rule may be on many views, as in a base class's decorators, and some lack its methods.
    served: dict[int, set[str]] = {}
    for route in routes:
        for rule in route.limited:
            served.setdefault(id(rule), set()).add(route.method)
    for route in routes:
        for rule in route.limited:
            unused = rule.methods - served[id(rule)]
            if wrong := unused if unused == rule.methods else unused - STANDARD_METHODS:
                raise ConfigurationError(
                    f"A rule of the view {route.endpoint!r} has {', '.join(sorted(wrong))} in "
                    f"methods=, but what it decorates serves {', '.join(sorted(served[id(rule)]))}."
                    " Correct the rule's methods, or the route's."
                )


def _check_overrides(app: Flask) -> None:
    """Raise if a ``routes=`` names a view for which its blueprint does not decide."""
    defaults = [blueprint_default(app, endpoint) for endpoint in app.view_functions]
    for name, blueprint in app.blueprints.items():
        protection = getattr(blueprint, PROTECTION, None)
        if protection is None or not protection.routes:
            continue
        views = [each.view for each in defaults if each and each.blueprint == name]
        for unknown in sorted(protection.routes.keys() - views):
            nearest = blueprint_default(app, f"{name}.{unknown}")
            if nearest and nearest.blueprint != name:
                raise ConfigurationError(
                    f"routes= of {name!r} names {unknown!r}, but {nearest.blueprint!r} is "
                    "protected itself, and decides. Name the view in its routes=."
                )
            close = get_close_matches(unknown, views, n=1)
            raise ConfigurationError(
                f"routes= names {unknown!r}, which is no view of the blueprint {name!r}. "
                + (f"Did you mean {close[0]!r}?" if close else f"Its views are: {views}.")
            )
