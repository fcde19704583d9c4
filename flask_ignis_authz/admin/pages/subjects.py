"""Find a person, a group or a domain; and one person's or group's page."""

from __future__ import annotations

from typing import NamedTuple

from flask import redirect, request, url_for
from flask.typing import ResponseReturnValue

from ...core.edges import HIERARCHIES, KINDS, SCOPE_COLUMNS, FieldType, require_all_kinds
from ...core.names import EVERY, SYSTEM_WIDE
from ...rights.held import Rights, named_domains, outcome_of
from ...rights.view import group_links
from .. import lookup, schemas
from ..authority import Administrator
from ..errors import Invalid, NotFound
from ..service import Page
from ..suggestions import action_key, known_requests, natural_sort
from ..views import Views
from .forms import asked_domain, asked_subject
from .people import people
from .rendering import render

MAX_RESOURCES = 150
_SHOWN, _FOUND, _LISTED = 10, 30, 12
#: The name of the card that shows each kind of edge on a subject's page.
_CARDS = {"assign_role": "roles", "join_domain": "memberships", "grant": "grants"}
# Groups have cards of their own, and no hierarchy names a user or a group.
require_all_kinds({*_CARDS, "join_group", *HIERARCHIES})

views = Views()


@views.route("/users")
def users(admin: Administrator) -> ResponseReturnValue:
    if request.args.get("name", "").strip():
        return _named(admin, "user", FieldType.HOLDER)
    try:
        is_asked = request.args.get("domain", "").strip()
        domain = asked_domain(admin) if is_asked else admin.only_domain()
    except Invalid as refusal:
        return _directory(admin, "user", refusal=refusal)
    return people(admin, domain) if domain else _directory(admin, "user")


@views.route("/groups")
def groups(admin: Administrator) -> ResponseReturnValue:
    if not admin.schema.group_types:
        raise NotFound("There is no such page in this app.")
    if request.args.get("name", "").strip():
        return _named(admin, "group", FieldType.GROUP)
    return _directory(admin, "group")


def _named(admin: Administrator, kind: str, field_type: FieldType) -> ResponseReturnValue:
    """The page of whoever is named, or a list of those whom the text finds."""
    text = request.args["name"].strip()
    categories = ["user", "group"] if kind == "user" else ["group"]
    try:
        is_name = lookup.picked_name(admin, text) or lookup.is_policy_name(admin, text, categories)
        if admin.names.has_table(kind) and not is_name:
            found = _search(admin, text, categories, _FOUND + 1)
            if len(found) == 1:
                return redirect(url_for(str(request.endpoint), name=found[0]))
            if found or not text.isdecimal():
                return _directory(admin, kind, found)
        name = asked_subject(admin, field_type)
    except Invalid as refusal:
        return _directory(admin, kind, refusal=refusal)
    return _subject(admin, name)


def _search(admin: Administrator, text: str, categories: list[str], limit: int) -> list[str]:
    try:
        schemas.NameQuery().read({"q": text})
    except Invalid as refusal:
        raise Invalid(str(refusal), {"name": refusal.errors["q"]}) from None
    return lookup.search(admin, text, categories, limit)


def _directory(
    admin: Administrator, kind: str, found: list[str] | None = None, refusal: Invalid | None = None
) -> ResponseReturnValue:
    is_search, domains, sizes = found is not None, list[str](), None
    if found is None and kind == "user":
        domains = lookup.search(admin, "", ["domain"], _LISTED + 1)
    if found is None:
        found = lookup.search(admin, "", [kind], (_LISTED if kind == "user" else _FOUND) + 1)
    if kind == "group" and admin.sees_all:
        sizes = admin.service.count_by("join_group", "target")
    limit = _FOUND if is_search or kind == "group" else _LISTED
    return render(
        admin,
        "directory",
        refusal=refusal,
        kind=kind,
        is_search=is_search,
        names=found[:limit],
        has_more=len(found) > limit,
        domains=domains[:_LISTED],
        has_more_domains=len(domains) > _LISTED,
        sizes=sizes,
    )


def _subject(admin: Administrator, name: str) -> ResponseReturnValue:
    kind, cards = admin.labels.subject_category(name), dict[str, Page]()
    if admin.schema.group_types and admin.sees_all and kind != "everyone":
        cards["groups"] = admin.page(_SHOWN, variant="join_group", member=name)
        if kind == "group":
            cards["members"] = admin.page(_SHOWN, variant="join_group", group=name)
    for variant, card in _CARDS.items():
        cards[card] = admin.first(_SHOWN, variant=variant, **{KINDS[variant].fields[0].name: name})
    edges = [row.record for page in cards.values() for row in page.edges]
    admin.names.reveal_edges(edges)
    tenants = natural_sort(named_domains(edges))
    if not tenants and "groups" in cards:
        tenants = natural_sort(_domains_of_groups(admin, name))[:_SHOWN]
    domain = next(iter([*tenants, *admin.some_domains().names]), SYSTEM_WIDE)
    refusal = None
    if "domain" in request.args:
        try:
            is_blank = admin.sees_all and not request.args["domain"].strip()
            domain = SYSTEM_WIDE if is_blank else asked_domain(admin, FieldType.GRANT_DOMAIN)
        except Invalid as error:
            refusal = error
    return render(
        admin,
        "user",
        refusal=refusal,
        cards=cards,
        kind=kind,
        name=name,
        is_gone=admin.sees_all and admin.names.lacks_row(name),
        has_edges=any(edge.subject == name for edge in edges),
        tenants=tenants,
        domain=domain,
        answers=_answers(admin, name, domain),
        limit=MAX_RESOURCES,
    )


def _domains_of_groups(admin: Administrator, name: str) -> set[str]:
    """Some of the domains in which a subject's groups have an edge."""
    with admin.service.sampling(_SHOWN) as policy:
        groups = {link.target for link in group_links(policy, [name])}
        return named_domains(e for kind in SCOPE_COLUMNS for e in policy.find(kind, subject=groups))


class ActionOutcome(NamedTuple):
    action: str
    #: ``allow``, ``deny``, ``conditional``, or empty where no grant matches.
    outcome: str


def _answers(admin: Administrator, subject: str, domain: str) -> dict[str, list[ActionOutcome]]:
    """By resource. The outcomes come from the whole policy, the names from what may be seen."""
    with admin.service.reading() as policy:
        rights = Rights.load(policy, [subject], [domain])
        grants = policy.find("grant", domain={domain})
    held = rights.of_user(subject, domain)
    seen = admin.among({grant.domain for grant in rights.index.grants})
    grants += (grant for grant in rights.index.grants if grant.domain in seen)
    requests = known_requests(admin) | {(str(grant.action), grant.target) for grant in grants}
    matching, answers = rights.matcher(held), dict[str, list[ActionOutcome]]()
    for action, resource in sorted(requests, key=action_key):
        answer = ActionOutcome(action, outcome_of(matching(action, resource)))
        answers.setdefault(resource, []).append(answer)
    return {r: answers[r] for r in sorted(natural_sort(answers), key=lambda name: name == EVERY)}
