"""The permissions that an app checks, as far as its declarations show."""

from __future__ import annotations

from collections.abc import Iterator

from flask import Flask

from .core.names import EVERY
from .guard.routes import Route
from .guard.rule import Rule
from .guard.startup import checked_routes
from .state import AppState


def checked_permissions(app: Flask, state: AppState) -> set[tuple[str, str]]:
    """Each (action, resource) of the routes' rules and of the definitions' grants.

    Each declared model adds ``read``, which decides between a 403 and a 404 on its rows.
    """
    grants = (record for record in state.definitions.records if record.variant == "grant")
    return {
        *((rule.action, rule.resource) for _, rule in stored_rules(app, state)),
        *((str(grant.action), grant.target) for grant in grants if grant.target != EVERY),
        *(("read", model.cls.__name__) for model in state.models),
    }


def stored_rules(app: Flask, state: AppState) -> Iterator[tuple[Route, Rule]]:
    """The routes' rules, but for those that go to an enforcer with another policy."""
    database = state.writer.database
    for route in checked_routes(app):
        for rule in route.declarations:
            if isinstance(rule, Rule):
                engine = state.scoped_engine(state.enforcer(rule.enforcer))
                if engine and getattr(engine.source, "database", None) is database:
                    yield route, rule
