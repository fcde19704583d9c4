"""People: who has access to one domain, and the forms that add, change and remove somebody."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count, takewhile

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.errors import PolicyError
from ...core.records import Record
from .. import access, preview, schemas
from ..authority import Administrator
from ..changes import change, dry_run, warning_for
from ..errors import Conflict, Invalid, Refusal, invalid, refusal_of
from ..labels import date_of
from ..questions import require_read
from ..roles import roles_to_give, roles_to_name
from ..suggestions import natural_sort
from ..views import Views
from .forms import asked_domain, asked_subject, read_expiry, read_form
from .name_lookup import NameLookup
from .rendering import confirmation, digest, next_url, redirect_after, render

views = Views()


def people(
    admin: Administrator, domain: str, refusal: Refusal | None = None
) -> ResponseReturnValue:
    require_read(admin, domain)
    query = schemas.PeopleQuery().read({k: v for k in ("q", "after") if (v := request.args.get(k))})
    names, is_partial = access.subjects_in(admin, domain, query["q"])
    start, end = query["after"], query["after"] + schemas.PAGE_SIZE
    may_add = admin.may("create", domain)
    return render(
        admin,
        "people",
        refusal=refusal,
        domain=domain,
        rows=access.access_of(admin, names[start:end], domain),
        above=None if query["q"] or start else access.access_from_above(admin, domain),
        total=len(names),
        cursor=end if end < len(names) else None,
        is_partial=is_partial,
        is_gone=admin.names.lacks_row(domain),
        search=query["q"],
        roles=roles_to_give(admin, domain) if may_add else [],
        may_expire="expires_at" in admin.service.edge_options(),
        back=url_for(".users", domain=domain, q=query["q"] or None, after=start or None),
    )


def first_domain(admin: Administrator) -> str:
    """Of a tenant's domains, one that lies below none of the others."""
    domains = admin.some_domains().names
    if len(domains) > 1:
        with admin.service.reading() as policy:
            tree = policy.tree(domains)
        below = {name for name in domains if len(tree.lineage(name).intersection(domains)) > 1}
        domains = [domain for domain in domains if domain not in below] or domains
    return natural_sort(domains)[0]


@views.route("/users/add", "POST", action="create")
def add_person(admin: Administrator) -> ResponseReturnValue:
    domain = asked_domain(admin)
    back = url_for(".users", domain=domain)
    try:
        typed, errors = NameLookup(admin).fields(request.form, {"user": FieldType.HOLDER})
        record = _assignment(admin, typed, domain, errors)
        if record.target not in roles_to_name(admin, domain):
            raise invalid("role", "Choose one of these roles.")
        review = confirmation(admin, back, on_new_expiry=True)
        return redirect_after(back, "added", change(admin, [record], review=review))
    except (Refusal, PolicyError) as error:
        return people(admin, domain, refusal_of(error))


@views.route("/users/change", "GET", "POST")
def change_person(admin: Administrator) -> ResponseReturnValue:
    name, domain, refusal = asked_subject(admin), asked_domain(admin), None
    back = next_url(url_for(".users", domain=domain))
    held = {e.target: e for e in access.edges_of(admin, name, domain) if e.variant == "assign_role"}
    roles = list(dict.fromkeys([*roles_to_give(admin, domain), *held]))
    lines = [(r, _until(edge), r, _until(edge)) for r, edge in held.items()] + [("", "", "", "")]
    if request.method == "POST":
        numbers = takewhile(lambda n: f"held-{n}" in request.form, count())
        fields = ("held", "held-until", "role", "until")
        sent = [[request.form.get(f"{field}-{n}", "") for field in fields] for n in numbers]
        try:
            if {(was, until) for was, until, *_ in sent} != {line[:2] for line in lines}:
                raise Conflict("Nothing was saved: their roles have just changed. Look again.")
            lines = [(was, was_until, role, until) for was, was_until, role, until in sent]
            wanted = _wanted(admin, name, domain, held, lines)
            add = [edge for role, edge in wanted.items() if edge != held.get(role)]
            remove = [edge for role, edge in held.items() if role not in wanted]
            changes = change(admin, add, remove, confirmation(admin, back))
            return redirect_after(back, "saved", changes)
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)
    return render(
        admin,
        "person_roles",
        refusal=refusal,
        name=name,
        domain=domain,
        lines=lines,
        roles=roles,
        may_expire="expires_at" in admin.service.edge_options(),
        back=back,
    )


@views.route("/users/remove", "GET", "POST")
def remove_person(admin: Administrator) -> ResponseReturnValue:
    """Remove all that a subject has in one domain or, with none, all that the caller sees."""
    name, refusal = asked_subject(admin), None
    domain = asked_domain(admin) if request.args.get("domain") else None
    back = next_url(url_for(".users", domain=domain))
    edges = access.edges_of(admin, name, domain)
    if request.method == "POST":
        try:
            changes = change(admin, remove=edges, review=confirmation(admin, back, always=True))
            return redirect_after(back, "removed", changes)
        except Refusal as error:
            refusal = error
    changes = dry_run(admin, remove=edges)
    warning = warning_for(admin, changes)
    is_far = any(preview.reaches_far(made.record, admin.schema) for made in changes)
    scopes = {edge.scope for edge in edges}
    place = domain or (scopes.pop() if len(scopes) == 1 and not admin.sees_all else None)
    return render(
        admin,
        "person_remove",
        refusal=refusal,
        name=name,
        domain=place,
        edges=edges,
        kept=access.access_of(admin, [name], place)[0] if place and edges else None,
        warning=warning,
        impact=preview.of_changes(admin, changes) if is_far else None,
        is_far=is_far,
        digest=digest(changes, warning),
        back=back,
    )


def _wanted(
    admin: Administrator,
    name: str,
    domain: str,
    held: Mapping[str, Record],
    lines: list[tuple[str, str, str, str]],
) -> dict[str, Record]:
    """The assignments that the form's lines ask for, by role."""
    wanted: dict[str, Record] = {}
    roles = roles_to_name(admin, domain).union(held)
    for number, (was, was_until, role, until) in enumerate(lines):
        if not role:
            continue
        if role in wanted or role not in roles:
            raise invalid(f"role-{number}", "Choose one of these roles, and each only once.")
        if was and until == was_until:  # the stored expiry may have a time of day
            wanted[role] = held[was]._replace(target=role)
            continue
        try:
            wanted[role] = _assignment(admin, {"user": name, "role": role, "until": until}, domain)
        except Invalid as refusal:
            errors = {f"{field}-{number}": texts for field, texts in refusal.errors.items()}
            raise Invalid(str(refusal), errors) from None
    return wanted


def _assignment(
    admin: Administrator,
    typed: Mapping[str, str],
    domain: str,
    errors: Mapping[str, list[str]] | None = None,
) -> Record:
    def load(values: dict[str, str]) -> Record:
        expiry = read_expiry(values.pop("until", ""), "until")
        edge = {**values, **expiry, "variant": "assign_role", "domain": domain}
        # A form strips its fields, and a stored name may end in a space.
        edge.update({field: typed[field] for field in ("user", "role") if field in edge})
        return schemas.EdgeCodec(admin.schema).load(edge)

    return read_form(load, typed, ("user", "role", "until"), errors)


def _until(edge: Record) -> str:
    return "" if edge.expires is None else date_of(edge.expires)
