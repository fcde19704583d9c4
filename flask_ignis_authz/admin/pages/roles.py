"""The pages of roles."""

from __future__ import annotations

import json
from collections.abc import Iterator

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.errors import PolicyError
from ...core.names import ANY_MEMBER, SYSTEM_WIDE
from ...core.records import Record
from .. import schemas
from ..authority import Administrator
from ..changes import change
from ..errors import Invalid, Refusal, refusal_of
from ..suggestions import known_names
from ..views import Views
from .rendering import confirmation, redirect_after, render
from .subjects import _SHOWN, _asked_for, _domain, _grid

views = Views()


@views.route("/roles", "GET", "POST")
def roles(admin: Administrator) -> ResponseReturnValue:
    known = known_names(admin)
    try:
        name = _asked_for(admin, known, schemas.RoleQuery, FieldType.ROLE)
    except Invalid as error:
        return render(admin, "directory", refusal=error, kind="role", known=known)
    if name is None:
        return render(admin, "directory", kind="role", known=known)

    domains = [*((SYSTEM_WIDE, ANY_MEMBER) if admin.sees_all else ()), *known["domain"]]
    domain, refusal = _domain(admin, domains), None
    if request.method == "POST":
        try:
            edits = list(_edits(admin, name, domain))
            add, remove = ([edit[side] for edit in edits] for side in (1, 0))
            back = url_for(".roles", name=name, domain=domain)
            review = confirmation(admin, back)
            changes = change(admin, list(filter(None, add)), list(filter(None, remove)), review)
            return redirect_after(back, "saved", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    return render(
        admin,
        "role",
        refusal=refusal,
        name=name,
        holders=admin.page(_SHOWN, variant="assign_role", role=name),
        grants=admin.page(_SHOWN, variant="grant", subject=name),
        parents=admin.page(_SHOWN, variant="role_inherits", child=name),
        children=admin.page(_SHOWN, variant="role_inherits", parent=name),
        domain=domain,
        domains=domains,
        known=known,
        grid=_grid(admin, name, domain, known),
        cell_name=_cell_name,
    )


def _cell_name(resource: str, action: str, effect: str) -> str:
    """A cell's field name. It holds the effect shown, so saving writes only edited cells."""
    return json.dumps([resource, action, effect])


def _edits(admin: Administrator, role: str, domain: str) -> Iterator[list[Record | None]]:
    """For each cell that was changed, the grant that it held and the one that it is to hold."""
    load = schemas.Edges(admin.schema).load
    for field, chosen in request.form.items():
        if not field.startswith("["):
            continue
        try:
            resource, action, shown = json.loads(field)
        except (ValueError, RecursionError):
            raise Invalid("The grid was not sent whole. Reload the page.") from None
        if chosen != shown:
            grant = {"variant": "grant", "subject": role, "domain": domain}
            grant.update(resource=resource, action=action)
            yield [load({**grant, "effect": e}) if e else None for e in (shown, chosen)]
