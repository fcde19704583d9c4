"""``flask authz routes``: what guards each route."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from ..guard.declarations import Declaration, Marker
from ..guard.domains import DomainSource
from ..guard.request_state import current_flask
from ..guard.routes import Route
from ..guard.startup import checked_routes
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
        rows = [(r.method, r.path, str(r.endpoint), _summary(r), r.origin) for r in found]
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
        "summary": _summary(route),
        "rules": [_declaration_json(declaration) for declaration in route.declarations],
        "origin": route.origin or None,
    }


def _declaration_json(declaration: Declaration) -> dict[str, Any]:
    if isinstance(declaration, Marker):
        return {"kind": declaration.value}
    return {
        "kind": "rule",
        "action": declaration.action,
        "resource": declaration.resource,
        **({"row": repr(declaration.row)} if declaration.row else {}),
        "domain": declaration.domain and _stable_name(declaration.domain),
        "conditions": sorted(declaration.conditions),
        "allowed_roles": sorted(declaration.allowed_roles),
        "voters": [_stable_name(voter) for voter in declaration.voters],
        "enforcer": declaration.enforcer,
    }


def _summary(route: Route) -> str:
    if route.declarations:
        return " and ".join(map(_describe, route.declarations))
    if route.default is not None:
        return "refused: no action for this method"
    return "static files" if route.is_static else "NO RULE"


def _describe(declaration: Declaration) -> str:
    if isinstance(declaration, Marker):
        return declaration.value
    rule = _declaration_json(declaration)
    words = f"{declaration.action} {declaration.resource}" + (
        f" in {rule['domain']}" if declaration.domain else ""
    )
    words += f" on {rule['row']}" if declaration.row else ""
    extras = [
        f"{name}: {', '.join(rule[name])}"
        for name in ("conditions", "allowed_roles", "voters")
        if rule[name]
    ]
    extras += [f"enforcer: {declaration.enforcer}"] if declaration.enforcer else []
    return f"{words} ({'; '.join(extras)})" if extras else words


def _stable_name(value: object) -> str:
    """A name with no memory address in it, so that the output of two runs can be compared."""
    if isinstance(value, (str, DomainSource)):
        return str(value)
    return f"{getattr(value, '__name__', type(value).__name__)}()"


def _echo_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
