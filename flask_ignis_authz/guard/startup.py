"""The checks of an app's set-up. An error stops the app; a likely mistake is logged."""

from __future__ import annotations

import re

from flask import Flask

from ..core.errors import ConfigurationError
from ..core.names import EVERY, SCOPES, split_name
from ..core.schema import Schema
from .declarations import Declaration, Marker
from .domains import Domain, DomainSource
from .guard import guard_of
from .posts import verb_other_than_create
from .routes import Route, routes_of
from .row_checks import require_edges
from .row_source import RowSource
from .rule import Rule

_PLACEHOLDER = re.compile(r"_(<[\w:]+>|\{\w*\})$")


def checked_routes(app: Flask) -> list[Route]:
    """The app's routes, once it is sure that their rules can run."""
    if "authz" in app.extensions:
        guard_of(app).check_set_up()
    routes = routes_of(app)
    for route in routes:
        check_route(app, route)
    return routes


def check_route(app: Flask, route: Route) -> None:
    if Marker.PUBLIC in route.declarations or not (route.declarations or route.default):
        return
    guard = guard_of(app)
    guard.user_loader(app)  # raises if there is none
    for declaration in route.declarations:
        check_declaration(app, declaration, f"The view {route.endpoint!r}")
    if verb := verb_other_than_create(app, route):
        guard.warn_once(
            f"POST {route.path} ({route.endpoint}) needs only 'create', the default of protect "
            f"for POST, although its URL or name says {verb!r}. Give it a rule of its own, "
            "with @authorize or routes=."
        )


def check_declaration(app: Flask, declaration: Declaration, owner: str) -> None:
    """Raise if ``declaration`` could not work. ``owner`` names its view or method in the log."""
    guard = guard_of(app)
    if declaration is not Marker.PUBLIC:
        guard.user_loader(app)
    if not isinstance(declaration, Rule):
        return
    if declaration.row is not None:
        if not isinstance(declaration.row, RowSource):
            raise ConfigurationError(f"{owner} has one fixed row. Give row= a URL variable's name.")
        require_edges(guard, declaration)
        guard.rows.check(declaration)
    schema = guard.schema_of(guard.enforcer(declaration.enforcer))
    if schema is None:
        return
    _refuse_misspelt_domain(declaration.domain, schema)
    type_ = _type_of(declaration.domain or guard.callbacks.domain_resolver)
    if type_ and schema.domain_types and type_ not in schema.domain_types:
        guard.warn_once(
            f"{owner} is checked in a domain of the type {type_!r}, which is outside "
            f"Schema.domain_types: {', '.join(schema.domain_types)}. No deny can name that domain, "
            "and SYSTEM_WIDE grants pass in it."
        )


def _refuse_misspelt_domain(domain: Domain | None, schema: Schema) -> None:
    """A domain that no scoped policy can name has no denies, and SYSTEM_WIDE grants pass in it."""
    if isinstance(domain, DomainSource):
        types = {type_.casefold(): type_ for type_ in schema.domain_types or ()}
        if (meant := types.get(domain.type.casefold(), domain.type)) != domain.type:
            raise ConfigurationError(f"{domain!r} has the type that Schema spells {meant!r}.")
    elif (
        isinstance(domain, str)
        and domain != EVERY
        and (not all(split_name(domain)) or _PLACEHOLDER.search(domain))
    ):
        raise ConfigurationError(
            f"The domain {domain!r:.80} is no fixed name, like 'Merchant_1'. To read it from "
            "the URL, write domain=from_path('merchant_id', 'Merchant')."
        )


def _type_of(domain: Domain | None) -> str | None:
    if isinstance(domain, DomainSource):
        return domain.type
    return split_name(domain)[0] if isinstance(domain, str) and domain not in SCOPES else None
