"""List, add and remove edges. The pages call them rules."""

from __future__ import annotations

from typing import Any

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import KINDS, SCOPE_COLUMNS, FieldType
from ...core.errors import PolicyError
from ...core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE
from ...core.records import Record
from .. import preview, schemas
from ..authority import Administrator, kinds_of
from ..changes import IN_CODE, change, dry_run, edge_by_id, warning_for
from ..errors import Forbidden, NotFound, Refusal, refusal_of
from ..labels import CATEGORIES, EDGE_LABELS
from ..service import Page
from ..suggestions import known_names, search_edges
from ..views import Views
from .forms import read_expiry, read_form
from .name_lookup import NameLookup
from .rendering import confirmation, digest, next_url, redirect_after, render

views = Views()

_SCOPES_OF = {
    FieldType.GRANT_DOMAIN: (SYSTEM_WIDE, ANY_MEMBER),
    FieldType.ASSIGNMENT_DOMAIN: (EVERY,),
}


@views.route("/rules")
def rules(admin: Administrator) -> ResponseReturnValue:
    schema, page, refusal = schemas.edge_query(admin.schema), Page([], None), None
    filters = [name for name in schema.fields if name not in ("limit", "after")]
    typed, errors = request.args.to_dict(), dict[str, list[str]]()
    if admin.names.has_table("domain") or "(" in typed.get("domain", ""):
        typed, errors = NameLookup(admin).fields(typed, {"domain": FieldType.GRANT_DOMAIN})
    try:
        query = read_form(schema.read, typed, schema.fields, errors)
        page = search_edges(admin, query)
    except (Refusal, PolicyError) as error:
        refusal = refusal_of(error)
    return render(
        admin,
        "rules",
        refusal=refusal,
        rows=sorted(page.edges, key=lambda row: row.record.sort_key),
        cursor=page.cursor,
        filters={name: value for name in filters if (value := typed.get(name, "").strip())},
        kinds=kinds_for(admin, "read"),
    )


@views.route("/rules/new")
def choose(admin: Administrator) -> ResponseReturnValue:
    kinds = [variant for variant in kinds_for(admin, "create") if not admin.is_in_code(variant)]
    return render(admin, "choose", kinds=kinds)


@views.route("/rules/new/<variant>", "GET", "POST")
def add(admin: Administrator, variant: str) -> ResponseReturnValue:
    if variant not in kinds_of(admin.schema):
        raise NotFound("There is no such kind of rule.")
    if admin.is_in_code(variant):
        raise Forbidden(IN_CODE)
    kind, known, refusal = KINDS[variant], known_names(admin), None
    back = next_url(url_for(".rules", variant=variant))
    typed = request.form.to_dict() if request.method == "POST" else request.args.to_dict()
    field_types = {field.name: field.type for field in kind.fields}
    if request.method == "POST":
        names = ("variant", *EDGE_LABELS[variant].fields, *kind.options)
        try:
            resolved, errors = NameLookup(admin, known).fields(typed, field_types)
            resolved["variant"] = variant
            record = read_form(lambda values: _load(admin, values), resolved, names, errors)
            changes = change(admin, [record], review=confirmation(admin, back, on_new_expiry=True))
            return redirect_after(back, "added", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)

    if domain := admin.only_domain("create"):
        typed.setdefault("domain", domain)
    suggestions = {}
    for name, field_type in field_types.items():
        known_here = (n for category in CATEGORIES[field_type] for n in known[category])
        suggestions[name] = [
            *(_SCOPES_OF.get(field_type, ()) if admin.is_system_wide("create") else ()),
            *(n for n in known_here if admin.may_write_for("create", n)),
        ]
    return render(
        admin,
        "add",
        refusal=refusal,
        variant=variant,
        field_types={name: type_.name.lower() for name, type_ in field_types.items()},
        options=set(kind.options).intersection(admin.service.edge_options()),
        suggestions=suggestions,
        typed=typed,
        back=back,
    )


@views.route("/rules/remove", "GET", "POST")
def remove(admin: Administrator) -> ResponseReturnValue:
    record, refusal = edge_by_id(admin, request.args.get("id", "")), None
    back = next_url(url_for(".rules"))
    if request.method == "POST":
        try:
            changes = change(admin, remove=[record], review=confirmation(admin, back))
            return redirect_after(back, "removed", changes)
        except Refusal as error:
            refusal = error
    changes = dry_run(admin, remove=[record])
    warning = warning_for(admin, changes)
    return render(
        admin,
        "remove",
        refusal=refusal,
        record=record,
        back=back,
        warning=warning,
        changes=changes,
        impact=preview.of_changes(admin, changes),
        digest=digest(changes, warning),
    )


def _load(admin: Administrator, values: dict[str, Any]) -> Record:
    expiry = read_expiry(values.pop("expires_at", ""), "expires_at")
    return schemas.EdgeCodec(admin.schema).load({**values, **expiry})


def kinds_for(admin: Administrator, action: str) -> list[str]:
    """The kinds of edge on which they may do ``action`` somewhere, in the pages' order."""
    kinds = kinds_of(admin.schema) if admin.is_system_wide(action) else SCOPE_COLUMNS
    return [variant for variant in EDGE_LABELS if variant in kinds]
