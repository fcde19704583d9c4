"""The pages of users and groups, each with a grid of what they may do in one domain."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from flask import request
from flask.typing import ResponseReturnValue

from ...core.decision import allows, deny_wins, is_live
from ...core.edges import FieldType
from ...core.names import ANY_MEMBER, EVERY, SCOPES, SYSTEM_WIDE
from ...core.records import Record, now
from ...core.schema import is_role
from ...core.validation import name_fault
from ...rights.held import Rights
from .. import schemas
from ..authority import Administrator
from ..errors import Invalid, NotFound
from ..questions import require_read
from ..suggestions import KnownNames, known_names, natural_sort
from ..views import Views
from .forms import NameLookup
from .rendering import render

MAX_ROWS, MAX_COLUMNS = 150, 20
_FIRST_ACTIONS = ("read", "create", "update", "delete")
_SHOWN = 25

views = Views()


@views.route("/users")
def users(admin: Administrator) -> ResponseReturnValue:
    return _holders(admin, "user", schemas.UserQuery, FieldType.HOLDER)


@views.route("/groups")
def groups(admin: Administrator) -> ResponseReturnValue:
    if not admin.schema.group_types:
        raise NotFound("There is no such page in this app.")
    return _holders(admin, "group", schemas.GroupQuery, FieldType.GROUP)


def _holders(
    admin: Administrator, kind: str, query: type[schemas.Input], field_type: FieldType
) -> ResponseReturnValue:
    """The page of the user, the group or the kind of everyone that is named, or their directory."""
    known = known_names(admin)
    try:
        name = _asked_for(admin, known, query, field_type)
    except Invalid as refusal:
        return render(admin, "directory", refusal=refusal, kind=kind, known=known)
    if name is None:
        return render(admin, "directory", kind=kind, known=known)

    kind, cards = admin.labels.subject_category(name), dict[str, Any]()
    if admin.schema.group_types and admin.sees_all and kind != "everyone":
        cards["groups"] = admin.page(_SHOWN, variant="join_group", member=name)
        if kind == "group":
            cards["members"] = admin.page(_SHOWN, variant="join_group", group=name)
    roles = admin.page(_SHOWN, variant="assign_role", user=name)
    memberships = admin.page(_SHOWN, variant="join_domain", user=name)
    grants = admin.page(_SHOWN, variant="grant", subject=name)
    scopes = {str(row.record.scope) for page in (roles, memberships, grants) for row in page.edges}
    tenants = natural_sort(scopes - SCOPES)
    everywhere = [SYSTEM_WIDE] if admin.sees_all else []
    domains = list(dict.fromkeys([*tenants, *everywhere, *known["domain"]]))
    domain = _domain(admin, domains)
    return render(
        admin,
        "user",
        **cards,
        kind=kind,
        name=name,
        roles=roles,
        memberships=memberships,
        grants=grants,
        tenants=tenants,
        domain=domain,
        domains=domains,
        known=known,
        grid=_grid(admin, name, domain, known),
    )


def _asked_for(
    admin: Administrator, known: KnownNames, query: type[schemas.Input], field_type: FieldType
) -> str | None:
    """The name in the URL. Here, where nothing is written, ``7`` may stand for ``User_7``."""
    name = request.args.get("name", "")
    if not name.strip():
        return None
    if name.strip().isdecimal():
        schema = admin.schema
        types = {FieldType.HOLDER: [schema.user_type], FieldType.ROLE: [schema.role_type]}
        type_ = next(iter(types.get(field_type, schema.group_types)))
        name = f"{type_}_{name.strip()}"
    # A real name may end in a space, so only a display name is stripped.
    name = NameLookup(admin, known).resolve(
        name if "_" in name else name.strip(), field_type, "name"
    )
    return str(query.using(admin.schema).read({"name": name})["name"])


def _domain(admin: Administrator, choices: list[str]) -> str:
    domain = request.args.get("domain") or choices[0]
    if fault := name_fault(domain, FieldType.GRANT_DOMAIN, admin.schema):
        raise Invalid(f"The domain {domain!r:.80} {fault}")
    require_read(admin, domain)
    return domain


class Cell(NamedTuple):
    action: str
    #: ``allow``, ``deny``, ``conditional``, ``members``, or empty where no grant matches.
    outcome: str
    #: The subject's own grant of exactly this, in exactly this domain, without conditions.
    own: Record | None


class Grid(NamedTuple):
    actions: list[str]
    rows: dict[str, list[Cell]]
    is_truncated: bool


def _grid(admin: Administrator, subject: str, domain: str, known: Mapping[str, list[str]]) -> Grid:
    """The outcomes come from the whole policy, the row and column names from visible edges."""
    with admin.service.reading() as policy:
        rights = Rights.load(policy, [subject], [domain])
        grants = policy.find("grant", subject={subject}, domain={domain})
    if is_role(subject, admin.schema):
        held = rights.of_role(subject, domain, as_member=domain == ANY_MEMBER)
        as_member = rights.of_role(subject, domain, as_member=domain != SYSTEM_WIDE)
    else:
        held = as_member = rights.of_user(subject, domain)
    matching, matching_as_member = rights.matcher(held), rights.matcher(as_member)
    live = [grant for grant in grants if not grant.conditions and is_live(grant, now())]
    own = {(g.target, g.action): g for g in sorted(live, key=lambda g: g.effect == "deny")}

    named = as_member if admin.sees_all else grants
    resources = _own_first({r.target for r in named}, known["resource"])
    actions = _own_first({str(r.action) for r in named}, known["action"])
    columns = sorted(natural_sort(actions[:MAX_COLUMNS]), key=(*_FIRST_ACTIONS, *actions).index)

    def cell(resource: str, action: str) -> Cell:
        outcome = _outcome(matching(action, resource))
        if not outcome and allows(matching_as_member(action, resource), {}):
            outcome = "members"
        return Cell(action, outcome, own.get((resource, action)))

    shown = sorted(natural_sort(resources[:MAX_ROWS]), key=lambda name: name == EVERY)
    rows = {resource: [cell(resource, action) for action in columns] for resource in shown}
    return Grid(columns, rows, len(resources) > MAX_ROWS or len(actions) > MAX_COLUMNS)


def _outcome(matching: Sequence[Record]) -> str:
    # With no facts, every conditional allow fails and every conditional deny matches.
    if allows(matching, {}):
        return "allow"
    always_denied = any(right.effect == "deny" and not right.conditions for right in matching)
    if deny_wins(any(right.effect == "allow" for right in matching), always_denied):
        return "conditional"
    return "deny" if always_denied else ""


def _own_first(own: Collection[str], others: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*natural_sort(own), *others]))
