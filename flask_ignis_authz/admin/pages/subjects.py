"""The pages of users and of roles."""

from __future__ import annotations

import json
from collections.abc import Iterator

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.errors import PolicyError
from ...core.names import ANY_MEMBER, SCOPES, SYSTEM_WIDE
from ...core.records import Record
from ...core.validation import name_fault
from .. import schemas
from ..answers import require_sight
from ..authority.administrator import Administrator
from ..changes import change
from ..errors import Invalid, Refusal, refusal_of
from ..views import Views
from ..vocabulary import KnownNames, in_order, known_names
from .confirmation import confirmation
from .grid import grid
from .naming import Naming
from .render import leave, render

views = Views()

_SHOWN = 25


@views.route("/users")
def users(admin: Administrator) -> ResponseReturnValue:
    known = known_names(admin)
    try:
        name = _asked_for(admin, known, schemas.UserQuery, FieldType.USER)
    except Invalid as refusal:
        return render(admin, "directory", refusal=refusal, kind="user", known=known)
    if name is None:
        return render(admin, "directory", kind="user", known=known)

    roles = admin.page(_SHOWN, variant="assign_role", user=name)
    memberships = admin.page(_SHOWN, variant="join_domain", user=name)
    grants = admin.page(_SHOWN, variant="grant", subject=name)
    scopes = {str(row.record.scope) for page in (roles, memberships, grants) for row in page.edges}
    tenants = in_order(scopes - SCOPES)
    everywhere = [SYSTEM_WIDE] if admin.sees_all else []
    domains = list(dict.fromkeys([*tenants, *everywhere, *known["domain"]]))
    domain = _domain(admin, domains)
    return render(
        admin,
        "user",
        name=name,
        roles=roles,
        memberships=memberships,
        grants=grants,
        tenants=tenants,
        domain=domain,
        domains=domains,
        known=known,
        grid=grid(admin, name, domain, known),
    )


@views.route("/roles", "GET", "POST")
def roles(admin: Administrator) -> ResponseReturnValue:
    known = known_names(admin)
    try:
        name = _asked_for(admin, known, schemas.RoleQuery, FieldType.ROLE)
    except Invalid as invalid:
        return render(admin, "directory", refusal=invalid, kind="role", known=known)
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
            return leave(back, "saved", changes)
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
        heirs=admin.page(_SHOWN, variant="role_inherits", parent=name),
        domain=domain,
        domains=domains,
        known=known,
        grid=grid(admin, name, domain, known),
        cell_name=_cell_name,
    )


def _asked_for(
    admin: Administrator, known: KnownNames, query: type[schemas.Input], sort: FieldType
) -> str | None:
    """The name in the URL. Here, where nothing is written, ``7`` may stand for ``User_7``."""
    name = request.args.get("name", "")
    if not name.strip():
        return None
    if name.strip().isdecimal():
        types = admin.state.schema
        name = f"{types.user_type if sort is FieldType.USER else types.role_type}_{name.strip()}"
    typed = {
        "name": Naming(admin, known).meant(name if "_" in name else name.strip(), sort, "name")
    }
    return str(query.using(admin.state.schema).read(typed)["name"])


def _domain(admin: Administrator, choices: list[str]) -> str:
    domain = request.args.get("domain") or choices[0]
    if fault := name_fault(domain, FieldType.GRANT_DOMAIN, admin.state.schema):
        raise Invalid(f"The domain {domain!r:.80} {fault}")
    require_sight(admin, domain)
    return domain


def _cell_name(resource: str, action: str, effect: str) -> str:
    """It holds what the cell showed, so that saving leaves alone what others changed meanwhile."""
    return json.dumps([resource, action, effect])


def _edits(admin: Administrator, role: str, domain: str) -> Iterator[list[Record | None]]:
    """For each cell that was changed, the grant that it held and the one that it is to hold."""
    load = schemas.Edges(admin.state.schema).load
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
