"""The first page, the app's routes, and the history."""

from __future__ import annotations

from itertools import groupby
from operator import attrgetter

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.errors import PolicyError
from ...guard.domains import DomainSource
from ...guard.request_state import current_flask
from ...guard.routes import Route
from ...guard.startup import checked_routes
from .. import history as audit
from .. import schemas
from ..authority import ACTIONS, RESOURCE, Administrator
from ..errors import Forbidden, Invalid, Refusal, refusal_of
from ..suggestions import known_names
from ..views import Views
from .forms import read_form
from .rendering import confirmation, redirect_after, render

_RECENT = 6

views = Views()


@views.route("/")
def home(admin: Administrator) -> ResponseReturnValue:
    first = admin.page(len(ACTIONS) + 1).edges
    keeps_history = admin.database.history is not None
    return render(
        admin,
        "home",
        # Whoever sees this page has at least the grants that let them in.
        is_empty=len(first) <= len(ACTIONS) and all(row.record.target == RESOURCE for row in first),
        known=known_names(admin),
        recent=audit.entries(admin, _RECENT).entries if keeps_history else None,
        uncovered=[r for r in _routes() if not r.is_covered] if admin.sees_all else [],
    )


@views.route("/routes")
def routes(admin: Administrator) -> ResponseReturnValue:
    if not admin.sees_all:
        raise Forbidden("Only a system-wide administrator sees the app's routes.")
    return render(
        admin,
        "routes",
        routes=sorted(_routes(), key=attrgetter("is_covered", "path", "method")),
        requires_rules=admin.state.settings.require_rules,
        source_of=_source,
    )


@views.route("/history", "GET", "POST")
def history(admin: Administrator) -> ResponseReturnValue:
    back, refusal = url_for(".history"), None
    if request.method == "POST":
        try:
            if batch := request.form.get("batch"):
                changes = audit.undo_batch(admin, batch, confirmation(admin, back, always=True))
            elif (entry := request.form.get("entry", type=int)) is not None:
                changes = audit.undo_entry(admin, entry, confirmation(admin, back))
            else:
                raise Invalid("Choose the change to undo.")
            return redirect_after(back, "undone", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    schema = schemas.HistoryQuery.using(admin.state.schema)
    entries, cursor = audit.entries(admin, **read_form(schema.read, request.args, schema.fields))
    batches = [list(batch) for _, batch in groupby(entries, attrgetter("batch"))]
    return render(admin, "history", refusal=refusal, batches=batches, cursor=cursor)


def _routes() -> list[Route]:
    """The app's routes, but for the admin's own and each HEAD that has its GET's rules."""
    routes = checked_routes(current_flask())
    gets = {(r.path, r.endpoint): r.declarations for r in routes if r.method == "GET"}
    return [
        route
        for route in routes
        if not str(route.endpoint).startswith(f"{request.blueprint}.")
        and not (
            route.method == "HEAD" and gets.get((route.path, route.endpoint)) == route.declarations
        )
    ]


def _source(domain: object) -> str:
    if isinstance(domain, DomainSource):
        place = {"path": "the URL", "query": "the query", "header": "a header"}
        return f"in the {domain.type} that {place.get(domain.place, 'the app')} names"
    return f"in {domain}" if isinstance(domain, str) else "in a domain that the app chooses"
