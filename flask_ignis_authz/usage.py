"""The permissions that an app checks, as far as its declarations show."""

from __future__ import annotations

from collections.abc import Iterator

from flask import Flask

from .guard.routes import Route
from .guard.rule import Rule
from .guard.startup import checked_routes
from .state import AppState


def checked_permissions(app: Flask, state: AppState) -> set[tuple[str, str]]:
    """Each (action, resource) that the app asks the stored edges about."""
    return {(rule.action, rule.resource) for _, rule in stored_rules(app, state)}


def stored_rules(app: Flask, state: AppState) -> Iterator[tuple[Route, Rule]]:
    """The routes' rules, but for those that go to an enforcer with another policy."""
    for route in checked_routes(app):
        for rule in route.declarations:
            if isinstance(rule, Rule) and state.scoped_engine(state.enforcer(rule.enforcer)):
                yield route, rule
