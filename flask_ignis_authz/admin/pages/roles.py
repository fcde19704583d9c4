"""The pages of roles: their list, one role's permissions and holders; create, rename, delete."""

from __future__ import annotations

from typing import Any

from flask import redirect, request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.errors import PolicyError
from ...core.names import ANY_MEMBER, SYSTEM_WIDE
from ...core.validation import name_fault
from .. import role_changes, schemas
from ..authority import Administrator
from ..changes import change
from ..errors import Conflict, Invalid, NotFound, Refusal, invalid, refusal_of
from ..questions import require_read
from ..role_names import plain_name, role_owner
from ..roles import by_label, holders_by_role, may_see_role
from ..views import Views
from .forms import asked_domain
from .name_lookup import NameLookup
from .people import first_domain
from .rendering import confirmation, redirect_after, render
from .role_grid import Edit, grants_of, grid_of, read_edits

_LISTED, _SHOWN = 50, 5
#: An administrator of more domains than this sees the roles of some, or of one that they name.
_MAX_DOMAINS = 25

views = Views()


@views.route("/roles", "GET", "POST")
def roles(admin: Administrator) -> ResponseReturnValue:
    if not request.args.get("name", "").strip():
        return _directory(admin)
    try:
        role = _asked_for(admin)
    except Invalid as refusal:
        return _directory(admin, refusal)
    return _role(admin, role)


@views.route("/roles/new", "GET", "POST", action="create")
def new_role(admin: Administrator) -> ResponseReturnValue:
    typed, edits, refusal = request.values.to_dict(), list[Edit](), None
    if not admin.sees_all and admin.may_somewhere("read"):
        typed.setdefault("domain", admin.only_domain("create") or first_domain(admin))
    may_share = admin.is_system_wide("create") and not admin.service.definitions
    if request.method == "POST":
        try:
            edits = read_edits(admin)
            if "show" not in typed:
                owner = _typed_domain(admin, typed.get("domain", ""), FieldType.DOMAIN)
                if owner is None and not may_share:
                    raise invalid("domain", "Say whose role this is.")
                if owner:
                    require_read(admin, owner)
                role = role_changes.stored_name(admin, typed.get("title", ""), owner)
                grants, _ = grants_of(admin, edits, role, owner or SYSTEM_WIDE)
                review = confirmation(admin, url_for(".roles"))
                changes = role_changes.create_role(admin, role, grants, review)
                return redirect_after(url_for(".roles", name=role), "added", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    grid = grid_of(admin, None, SYSTEM_WIDE, edits, typed.get("q", ""))
    return render(admin, "role_new", refusal=refusal, typed=typed, may_share=may_share, grid=grid)


@views.route("/roles/rename", "GET", "POST")
def rename_role(admin: Administrator) -> ResponseReturnValue:
    role, refusal = _managed(admin), None
    title = request.form.get("title", plain_name(role, admin.schema))
    if request.method == "POST":
        try:
            new = role_changes.stored_name(admin, title, role_owner(role, admin.schema))
            review = confirmation(admin, url_for(".roles", name=role))
            changes = role_changes.rename_role(admin, role, new, review)
            return redirect_after(url_for(".roles", name=new), "saved", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    owner = role_owner(role, admin.schema)
    return render(admin, "role_rename", refusal=refusal, name=role, owner=owner, title=title)


@views.route("/roles/delete", "GET", "POST")
def delete_role(admin: Administrator) -> ResponseReturnValue:
    role, refusal = _managed(admin), None
    if request.method == "POST":
        try:
            review = confirmation(admin, url_for(".roles", name=role), always=True)
            changes = role_changes.delete_role(
                admin, role, request.form.get("heir") or None, review
            )
            return redirect_after(url_for(".roles"), "removed", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    return render(
        admin,
        "role_delete",
        refusal=refusal,
        name=role,
        holders=admin.first(_SHOWN, variant="assign_role", role=role),
        children=admin.first(_SHOWN, variant="role_inherits", parent=role),
        heirs=role_changes.heirs_of(admin, role),
    )


def _directory(admin: Administrator, refusal: Refusal | None = None) -> ResponseReturnValue:
    mine, domain = admin.some_domains(), None
    try:
        if request.args.get("domain", "").strip():
            domain = asked_domain(admin)
    except Refusal as error:
        refusal = error
    domains = [domain] if domain else None if admin.sees_all else mine.names[:_MAX_DOMAINS]
    holders = holders_by_role(admin, domains)
    search = request.args.get("q") or request.args.get("name", "")
    words = search.casefold().split()
    found = [r for r in holders if all(w in _searched(admin, r) for w in words)]
    owners = {role: role_owner(role, admin.schema) for role in by_label(admin, found)}
    return render(
        admin,
        "roles",
        refusal=refusal,
        shared=[role for role, owner in owners.items() if not owner],
        owned=[role for role, owner in owners.items() if owner],
        owners=owners,
        holders=holders,
        search=search,
        domain=domain,
        limit=_LISTED,
        # The roles of all tenants together are too many to browse.
        owned_limit=_SHOWN * 2 if domains is None and not words else _LISTED,
        is_partial=bool(domains and not domain and not (mine.is_all and domains == mine.names)),
    )


def _searched(admin: Administrator, role: str) -> str:
    return f"{admin.labels.name(role)} {role}".casefold()


def _role(admin: Administrator, role: str) -> ResponseReturnValue:
    owner = role_owner(role, admin.schema)
    shown = domain = _shown_domain(admin, owner)
    effect = "deny" if request.args.get("effect") == "deny" else None
    search, edits, refusal = request.form.get("q", request.args.get("q", "")), list[Edit](), None
    if request.method == "POST":
        try:
            edits = read_edits(admin)
            if "domain" in request.form:
                chosen = _typed_domain(admin, request.form["domain"], FieldType.GRANT_DOMAIN)
                require_read(admin, chosen or SYSTEM_WIDE)
                domain = chosen or SYSTEM_WIDE
            back = url_for(".roles", name=role, domain=domain, effect=effect, q=search or None)
            if domain != shown and any(edit.shown for edit in edits):
                domain = shown
                raise Conflict(
                    "Nothing was saved. You changed Where, and also a box that is set "
                    f"{_place(admin, shown)}. Save that first, or put the box back."
                )
            if "show" not in request.form:
                # If the domain was changed after the boxes were ticked, always confirm.
                review = confirmation(admin, back, always=domain != shown)
                changes = change(admin, *grants_of(admin, edits, role, domain), review)
                return redirect_after(back, "saved", changes)
            if not edits:
                return redirect(back, 303)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)

    grid = grid_of(admin, role, domain, edits, search)
    grants = admin.first(len(grid.own) + _SHOWN, variant="grant", subject=role)
    others = [row for row in grants.edges if row.record not in grid.own]
    cards: dict[str, Any] = {
        "holders": admin.first(_SHOWN, variant="assign_role", role=role),
        "grants": grants._replace(edges=others),
    }
    if admin.sees_all:
        cards["parents"] = admin.page(_SHOWN, variant="role_inherits", child=role)
        cards["children"] = admin.page(_SHOWN, variant="role_inherits", parent=role)
    return render(
        admin,
        "role",
        **cards,
        refusal=refusal,
        name=role,
        owner=owner,
        domain=domain,
        effect=effect or "allow",
        search=search,
        grid=grid,
        is_edited=bool(edits),
        may_manage=role_changes.may_manage(admin, role),
    )


def _asked_for(admin: Administrator) -> str:
    """The role in the URL, by its stored name, its id or its label."""
    name = request.args.get("name", "")
    if name.strip().isdecimal():
        name = f"{admin.schema.role_type}_{name.strip()}"
    # A real name may end in a space, so only a label is stripped.
    lookup = NameLookup(admin)
    name = lookup.resolve(name if "_" in name else name.strip(), FieldType.ROLE, "name")
    role = str(schemas.RoleQuery.using(admin.schema).read({"name": name})["name"])
    if not may_see_role(admin, role):
        raise NotFound("There is no such role.")
    return role


def _managed(admin: Administrator) -> str:
    role = _asked_for(admin)
    role_changes.require_manage(admin, role)
    return role


def _shown_domain(admin: Administrator, owner: str | None) -> str:
    if request.args.get("domain"):
        return asked_domain(admin, FieldType.GRANT_DOMAIN)
    if owner and admin.may("read", owner):
        return owner
    return SYSTEM_WIDE if admin.sees_all else first_domain(admin)


def _typed_domain(admin: Administrator, text: str, field_type: FieldType) -> str | None:
    if not text.strip():
        return None
    domain = NameLookup(admin).resolve(text.strip(), field_type, "domain")
    if fault := name_fault(domain, field_type, admin.schema):
        raise invalid("domain", f"{domain!r:.80} {fault}")
    return domain


def _place(admin: Administrator, domain: str) -> str:
    label = admin.labels.name(domain)
    return label if domain in (SYSTEM_WIDE, ANY_MEMBER) else f"in {label}"
