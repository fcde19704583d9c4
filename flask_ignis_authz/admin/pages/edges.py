"""List, add and remove edges. The pages call them rules."""

from __future__ import annotations

from flask import request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import HIERARCHIES, KINDS, Sort
from ...core.errors import PolicyError
from ...core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE
from ...store.paging import Page
from .. import schemas
from ..authority.administrator import Administrator
from ..changes import change, edge_by_id
from ..errors import NotThere, Refusal, refusal_of
from ..views import Views
from ..vocabulary import in_order, known_names, spellings
from ..words import WORDINGS
from .forms import read_form
from .render import leave, render, way_back

views = Views()

_FILTERS = ("variant", "q", *schemas.ARGUMENTS)
#: Which known names suit each sort of argument, and which scopes.
_SUGGESTED = {
    Sort.SUBJECT: (("role", "user"), ()),
    Sort.GRANT_DOMAIN: (("domain",), (SYSTEM_WIDE, ANY_MEMBER)),
    Sort.ASSIGNMENT_DOMAIN: (("domain",), (EVERY,)),
    Sort.EFFECT: ((), ()),
}


@views.route("/rules")
def rules(admin: Administrator) -> ResponseReturnValue:
    page, refusal = Page([], None), None
    try:
        load = schemas.EdgeQuery.using(admin.state.schema).read
        query = read_form(load, request.args, (*_FILTERS, "limit", "after"))
        search = spellings(admin, query.pop("q", ""))
        page = admin.page(query.pop("limit"), query.pop("after", None), search, **query)
    except (Refusal, PolicyError) as error:
        refusal = refusal_of(error)
    return render(
        admin,
        "rules",
        refusal=refusal,
        rows=sorted(page.edges, key=lambda row: row.record.sort_key),
        cursor=page.cursor,
        filters={name: value for name in _FILTERS if (value := request.args.get(name))},
        kinds=_kinds(admin, "read"),
        domains=in_order({*(admin.domains() or ()), *_domains_on(page)})[: schemas.PAGE_SIZE],
    )


@views.route("/rules/new")
def choose(admin: Administrator) -> ResponseReturnValue:
    return render(admin, "choose", kinds=_kinds(admin, "create"))


@views.route("/rules/new/<variant>", "GET", "POST")
def add(admin: Administrator, variant: str) -> ResponseReturnValue:
    if variant not in KINDS:
        raise NotThere("There is no such kind of rule.")
    kind, refusal = KINDS[variant], None
    back = way_back(url_for(".rules", variant=variant))
    typed = request.form.to_dict() if request.method == "POST" else request.args.to_dict()
    if request.method == "POST":
        names = ("variant", *WORDINGS[variant].labels, *kind.options)
        try:
            load = schemas.Edges(admin.state.schema).load
            record = read_form(load, {**typed, "variant": variant}, names)
            return leave(back, "added", change(admin, add=[record]))
        except (Refusal, PolicyError) as error:
            refusal = refusal_of(error)

    domains = admin.domains("create")
    if domains and len(domains) == 1:
        typed.setdefault("domain", *domains)
    known, suggestions = known_names(admin), {}
    for name, sort, _ in kind.slots:
        kinds, scopes = _SUGGESTED.get(sort, ((sort.name.lower(),), ()))
        suggestions[name] = [
            *(scopes if domains is None else ()),
            *(n for k in kinds for n in known[k]),
        ]
    return render(
        admin,
        "add",
        refusal=refusal,
        variant=variant,
        sorts={slot.name: slot.sort.name.lower() for slot in kind.slots},
        options=admin.database.read(lambda _, layout: layout.options.intersection(kind.options)),
        suggestions=suggestions,
        typed=typed,
        back=back,
    )


@views.route("/rules/remove", "GET", "POST")
def remove(admin: Administrator) -> ResponseReturnValue:
    record, refusal = edge_by_id(admin, request.args.get("id", "")), None
    back = way_back(url_for(".rules"))
    if request.method == "POST":
        try:
            return leave(back, "removed", change(admin, remove=[record]))
        except Refusal as error:
            refusal = error
    return render(admin, "remove", refusal=refusal, record=record, back=back)


def _kinds(admin: Administrator, action: str) -> list[str]:
    everywhere = admin.domains(action) is None
    return [variant for variant in WORDINGS if everywhere or variant not in HIERARCHIES]


def _domains_on(page: Page) -> set[str]:
    return {row.record.scope for row in page.edges if row.record.scope}
