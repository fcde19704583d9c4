"""The first page, the app's routes, and the history."""

from __future__ import annotations

from itertools import groupby
from operator import attrgetter

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.errors import PolicyError
from ...core.names import ADMIN_ACTIONS, ADMIN_RESOURCE
from .. import schemas
from ..authority import Administrator
from ..changes import may_undo, undo
from ..errors import Forbidden, Invalid, Refusal, refusal_of
from ..service import RouteSummary
from ..suggestions import known_names
from ..views import Views
from .forms import read_form
from .rendering import confirmation, redirect_after, render

_RECENT = 6

views = Views()


@views.route("/")
def home(admin: Administrator) -> ResponseReturnValue:
    first = admin.page(len(ADMIN_ACTIONS) + 1).edges
    resources = {row.record.target for row in first}
    return render(
        admin,
        "home",
        # Whoever sees this page has at least the grants that let them in.
        is_empty=len(first) <= len(ADMIN_ACTIONS) and resources <= {ADMIN_RESOURCE},
        known=known_names(admin),
        recent=admin.history(_RECENT)[0] if admin.service.keeps_history else None,
        uncovered=[r for r in _routes(admin) if not r.is_covered] if admin.sees_all else [],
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


@views.route("/history", "GET", "POST")
def history(admin: Administrator) -> ResponseReturnValue:
    back, refusal = url_for(".history"), None
    if request.method == "POST":
        try:
            if batch := request.form.get("batch"):
                changes = undo(admin, confirmation(admin, back, always=True), batch=batch)
            elif (entry := request.form.get("entry", type=int)) is not None:
                changes = undo(admin, confirmation(admin, back), id=entry)
            else:
                raise Invalid("Choose the change to undo.")
            return redirect_after(back, "undone", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    schema = schemas.HistoryQuery.using(admin.schema)
    entries, cursor = admin.history(**read_form(schema.read, request.args, schema.fields))
    batches = [list(batch) for _, batch in groupby(entries, attrgetter("batch"))]
    undoable = {entry.id for entry in entries if may_undo(admin, entry.change)}
    return render(
        admin, "history", refusal=refusal, batches=batches, cursor=cursor, undoable=undoable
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
