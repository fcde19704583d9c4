"""Who changed what, and the way to undo it."""

from __future__ import annotations

from itertools import groupby
from operator import attrgetter
from typing import Any

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.errors import PolicyError
from .. import schemas
from ..authority import Administrator
from ..changes import may_undo, undo
from ..errors import Invalid, Refusal, refusal_of
from ..service import HistoryEntry
from ..views import Views
from .forms import read_form
from .name_lookup import NameLookup
from .rendering import confirmation, redirect_after, render

views = Views()

_NAMES = {"person": FieldType.HOLDER, "domain": FieldType.ASSIGNMENT_DOMAIN}
_FILTERS = (*_NAMES, "since", "until")
_RECALLED = 2000


@views.route("/history", "GET", "POST")
def history(admin: Administrator) -> ResponseReturnValue:
    filters: dict[str, Any] = {name: text for name in _FILTERS if (text := request.args.get(name))}
    back, refusal = url_for(".history", **filters), None
    if request.method == "POST":
        review = confirmation(admin, back, always=True)
        try:
            if batch := request.form.get("batch"):
                changes = undo(admin, review, batch=batch)
            elif (entry := request.form.get("entry", type=int)) is not None:
                changes = undo(admin, review, id=entry)
            else:
                raise Invalid("Choose the change to undo.")
            return redirect_after(back, "undone", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    schema = schemas.HistoryQuery.using(admin.schema)
    if "person" in filters and admin.names.tables and not admin.sees_all:
        admin.history(_RECALLED)  # this makes known those whom a tenant has removed
    typed, errors = NameLookup(admin).fields(request.args, _NAMES)
    entries: list[HistoryEntry] = []
    cursor = None
    try:
        entries, cursor = admin.history(**read_form(schema.read, typed, schema.fields, errors))
    except Invalid as error:
        refusal = error
    states = _states(admin, entries)
    batches = [list(batch) for _, batch in groupby(entries, attrgetter("batch"))]
    undoable = {e.id for e in entries if e.id not in states and may_undo(admin, e.change)}
    return render(
        admin,
        "history",
        refusal=refusal,
        batches=batches,
        cursor=cursor,
        undoable=undoable,
        states=states,
        filters=filters,
    )


def _states(admin: Administrator, entries: list[HistoryEntry]) -> dict[int, str]:
    """What has become of the entries that no longer stand, by their ids."""
    rows = admin.service.stored(entry.change.record for entry in entries)
    stored = {row.record.identity: row.record for row in rows}
    states: dict[int, str] = {}
    newer: dict[object, HistoryEntry] = {}
    for entry in entries:
        (before, after), identity = entry.change, entry.change.record.identity
        following = newer.get(identity)
        afterwards = following.change.after if following else stored.get(identity)
        if following or afterwards != after:
            states[entry.id] = "Undone" if afterwards == before else "Changed since"
        newer[identity] = entry
    return states
