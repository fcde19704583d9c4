"""The first page, and the app's routes."""

from __future__ import annotations

from operator import attrgetter

from flask import request
from flask.typing import ResponseReturnValue

from ...core.names import ADMIN_ACTIONS, ADMIN_RESOURCE
from ..authority import Administrator
from ..errors import Forbidden
from ..service import RouteSummary
from ..views import Views
from .people import first_domain, people
from .rendering import render

_RECENT = 6

views = Views()


@views.route("/")
def home(admin: Administrator) -> ResponseReturnValue:
    if not admin.sees_all:
        return people(admin, first_domain(admin))
    first = admin.page(len(ADMIN_ACTIONS) + 1).edges
    resources = {row.record.target for row in first}
    return render(
        admin,
        "home",
        # Whoever sees this page has at least the grants that let them in.
        is_empty=len(first) <= len(ADMIN_ACTIONS) and resources <= {ADMIN_RESOURCE},
        recent=admin.history(_RECENT)[0] if admin.service.keeps_history else None,
        uncovered=[r for r in _routes(admin) if not r.is_covered],
    )


@views.route("/routes")
def routes(admin: Administrator) -> ResponseReturnValue:
    if not admin.sees_all:
        raise Forbidden("Only a system-wide administrator sees the app's routes.")
    return render(
        admin,
        "routes",
        routes=sorted(_routes(admin), key=attrgetter("is_covered", "path", "method")),
        requires_rules=admin.service.requires_rules,
    )


def _routes(admin: Administrator) -> list[RouteSummary]:
    """The app's routes, but for the admin's own and each HEAD that has its GET's rules."""
    routes = admin.service.routes()
    gets = {(r.path, r.endpoint): r.requirements for r in routes if r.method == "GET"}
    return [
        route
        for route in routes
        if not route.endpoint.startswith(f"{request.blueprint}.")
        and not (
            route.method == "HEAD" and gets.get((route.path, route.endpoint)) == route.requirements
        )
    ]
