"""The app's routes, as choices for somebody who does not know what their actions are called."""

from __future__ import annotations

import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from typing import Any, NamedTuple

from ..core.names import split_name
from .authority import Administrator
from .service import Requirement, RouteSummary, RowKey

_MAX_SUGGESTED = 3


class Choice(NamedTuple):
    """A route that can be asked about."""

    key: str
    blueprint: str
    title: str
    address: str
    rules: list[Requirement]

    @property
    def rows(self) -> dict[str, RowKey]:
        """The rows that its URL names, by the field in which a form asks for each."""
        return {f"row_{rule.row.variable}": rule.row for rule in self.rules if rule.row}

    @property
    def needs_domain(self) -> bool:
        return not all(rule.row or rule.fixed_domain for rule in self.rules)


def route_choices(admin: Administrator) -> list[Choice]:
    """The routes that the stored edges decide. A tenant sees those that can be in their domains."""
    mine = admin.some_domains()
    types = {split_name(domain)[0] for domain in mine.names}

    def is_theirs(rule: Requirement) -> bool:
        if rule.fixed_domain:
            return admin.may("read", rule.fixed_domain)
        if rule.row:
            return admin.sees_all or not rule.row.is_global
        return not mine.is_all or rule.domain_type is None or rule.domain_type in types

    routes = [(route, _rules_of(route)) for route in admin.service.routes()]
    gets = {(route.path, route.endpoint): rules for route, rules in routes if route.method == "GET"}
    choices = [
        _choice(route, rules)
        for route, rules in routes
        if any(rule.is_stored for rule in rules)
        and all(map(is_theirs, rules))
        and not (route.method == "HEAD" and gets.get((route.path, route.endpoint)) == rules)
    ]
    return sorted(choices, key=lambda choice: (choice.blueprint, choice.title, choice.key))


def _rules_of(route: RouteSummary) -> list[Requirement]:
    return [rule for rule in route.requirements if not isinstance(rule, str)]


def _choice(route: RouteSummary, rules: list[Requirement]) -> Choice:
    blueprint, _, view = route.endpoint.replace("_", " ").rpartition(".")
    address = f"{route.method} {re.sub(r'<[^>]*:', '<', route.path)}"
    key = f"{route.method} {route.path} {route.endpoint}"
    return Choice(key, blueprint.capitalize(), view.strip().capitalize(), address, rules)


def nearest_routes(routes: list[Choice], question: Mapping[str, Any]) -> list[Choice]:
    """The routes that were most likely meant by an action and a resource that none checks."""

    def likeness(route: Choice) -> float:
        words = {route.title, *(word for r in route.rules for word in (r.action, r.resource))}
        action, resource = (
            max(
                SequenceMatcher(None, question[part].casefold(), w.casefold()).ratio()
                for w in words
            )
            for part in ("action", "resource")
        )
        # Many routes share a resource, so the action says more.
        return 2 * action * (action > 0.7) + resource * (resource > 0.7)

    scores = {route.key: likeness(route) for route in routes}
    alike = sorted((r for r in routes if scores[r.key]), key=lambda r: -scores[r.key])
    return alike[:_MAX_SUGGESTED]
