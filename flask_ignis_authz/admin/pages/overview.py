"""The first page, and the app's routes."""

from __future__ import annotations

from operator import attrgetter

from flask import request
from flask.typing import ResponseReturnValue

from ...core.edges import SUBJECT_KINDS
from ...core.names import ADMIN_ACTIONS, ADMIN_RESOURCE
from ..authority import Administrator
from ..errors import Forbidden
from ..schemas import PAGE_SIZE
from ..service import RouteSummary
from ..views import Views
from .edges import kinds_for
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
        tasks=[kind for kind in kinds_for(admin, "create") if kind in SUBJECT_KINDS],
        recent=admin.history(_RECENT)[0] if admin.service.keeps_history else None,
        uncovered=[r for r in _routes(admin) if not r.is_covered],
    )


@views.route("/routes")
def routes(admin: Administrator) -> ResponseReturnValue:
    if not admin.sees_all:
        raise Forbidden("Only a system-wide administrator sees the app's routes.")
    every = sorted(_routes(admin), key=attrgetter("is_covered", "path", "method"))
    words = request.args.get("q", "").casefold().split()

    def is_found(route: RouteSummary) -> bool:
        asks = (r if isinstance(r, str) else f"{r.action} {r.resource}" for r in route.requirements)
        text = " ".join([route.method, route.path, route.endpoint, *asks]).casefold()
        return all(word in text for word in words)

    found, start = list(filter(is_found, every)), max(0, request.args.get("after", 0, int))
    return render(
        admin,
        "routes",
        routes=found[start : start + PAGE_SIZE],
        cursor=start + PAGE_SIZE if found[start + PAGE_SIZE :] else None,
        uncovered=[route for route in every if not route.is_covered],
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
