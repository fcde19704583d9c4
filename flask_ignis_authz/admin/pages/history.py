"""Who changed what, and the way to undo it."""

from __future__ import annotations

from itertools import groupby
from operator import attrgetter

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.errors import PolicyError
from .. import schemas
from ..authority import Administrator
from ..changes import may_undo, undo
from ..errors import Invalid, Refusal, refusal_of
from ..views import Views
from .forms import read_form
from .rendering import confirmation, redirect_after, render

views = Views()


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
