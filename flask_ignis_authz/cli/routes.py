"""``flask authz routes``: what guards each route."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from ..guard.declarations import Declaration, Marker
from ..guard.dispatch import checked_routes
from ..guard.domains import DomainSource
from ..guard.request_state import current_flask
from ..guard.routes import Route
from .group import NO, count, echo_json, json_option, say


@click.command()
@click.option("--strict", is_flag=True, help="Exit with status 1 if a route has no rule.")
@json_option
def routes(strict: bool, as_json: bool) -> None:
    """Print every route and method with its effective rule."""
    found = sorted(checked_routes(current_flask()), key=lambda route: (route.path, route.method))
    if as_json:
        echo_json([_route_json(route) for route in found])
    else:
        rows = [(r.method, r.path, str(r.endpoint), _rules(r), r.origin) for r in found]
        _echo_table(("Method", "Path", "Endpoint", "Rule", "From"), rows)
    uncovered = [route for route in found if not route.is_covered]
    if strict and uncovered:
        say(f"No rule guards {count(len(uncovered), 'route')}:")
        for route in uncovered:
            say(f"  {route.method} {route.path} ({route.endpoint})")
        raise click.exceptions.Exit(NO)


def _route_json(route: Route) -> dict[str, Any]:
    return {
        "method": route.method,
        "path": route.path,
        "endpoint": str(route.endpoint),
        "covered": route.is_covered,
        "summary": _rules(route),
        "rules": [_mark_json(mark) for mark in route.declarations],
        "origin": route.origin or None,
    }


def _mark_json(mark: Declaration) -> dict[str, Any]:
    if isinstance(mark, Marker):
        return {"kind": mark.value}
    return {
        "kind": "rule",
        "action": mark.action,
        "resource": mark.resource,
        "domain": mark.domain and _spelt(mark.domain),
        "conditions": sorted(mark.conditions),
        "allowed_roles": sorted(mark.allowed_roles),
        "voters": [_spelt(voter) for voter in mark.voters],
        "enforcer": mark.enforcer,
    }


def _rules(route: Route) -> str:
    if route.declarations:
        return " and ".join(map(_words, route.declarations))
    if route.default is not None:
        return "refused: no action for this method"
    return "static files" if route.is_static else "NO RULE"


def _words(mark: Declaration) -> str:
    if isinstance(mark, Marker):
        return mark.value
    rule = _mark_json(mark)
    words = f"{mark.action} {mark.resource}" + (f" in {rule['domain']}" if mark.domain else "")
    extras = [
        f"{name}: {', '.join(rule[name])}"
        for name in ("conditions", "allowed_roles", "voters")
        if rule[name]
    ]
    extras += [f"enforcer: {mark.enforcer}"] if mark.enforcer else []
    return f"{words} ({'; '.join(extras)})" if extras else words


def _spelt(value: object) -> str:
    """With no memory address in it, so that two runs can be compared."""
    if isinstance(value, (str, DomainSource)):
        return str(value)
    return f"{getattr(value, '__name__', type(value).__name__)}()"


def _echo_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
