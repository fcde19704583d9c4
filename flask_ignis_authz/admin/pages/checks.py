"""The pages "Try a request", with its remedies, and "Who can"."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

from flask import request
from flask.typing import ResponseReturnValue

from ...core.conditions import dump_conditions
from ...core.decision import allows
from ...core.edges import FieldType
from ...core.names import ADMIN_RESOURCE, ANYONE, EVERYONE, SYSTEM_WIDE
from ...core.records import Record
from ...rights.held import Rights
from .. import questions, schemas
from ..authority import Administrator
from ..changes import dry_run
from ..errors import Refusal
from ..suggestions import KnownNames, known_names, natural_sort
from ..views import Views
from .forms import NameLookup, read_form
from .rendering import render

MAX_USERS = 500
_MAX_REMEDIES, _MAX_TRIED = 3, 10
_FIELD_TYPES = {
    "user": FieldType.USER,
    "action": FieldType.ACTION,
    "resource": FieldType.RESOURCE,
    "domain": FieldType.DOMAIN,
}

views = Views()


@views.route("/check")
def check(admin: Administrator) -> ResponseReturnValue:
    known, found = known_names(admin), dict[str, Any]()
    try:
        if question := _asked(admin, known, schemas.Question):
            found["explanation"] = explanation = questions.explain(admin, question)
            user, domain = question["user"], question["domain"]
            if user == ANYONE and ANYONE not in admin.service.everyone:
                # The check ends before it names a user or a domain, and no edge would help.
                reason = "This app refuses everybody who is signed out."
                found["explanation"] = replace(explanation, user=user, domain=domain, reason=reason)
            # A remedy for a request outside any domain would hold in every tenant.
            elif not explanation.allowed and domain != SYSTEM_WIDE and admin.may("create", domain):
                found["remedies"] = _remedies(admin, question, known)
                found["may_grant"] = bool(dry_run(admin, [_grant_of(question)]))
    except Refusal as refusal:
        found["refusal"] = refusal
    return render(admin, "check", known=known, record_of=Record.of, **found)


@views.route("/who-can")
def who_can(admin: Administrator) -> ResponseReturnValue:
    known, found = known_names(admin), dict[str, Any]()
    try:
        if query := _asked(admin, known, schemas.WhoCanQuery):
            users = list(islice(questions.who_can(admin, query), MAX_USERS + 1 + len(EVERYONE)))
            everyone = [name for name in EVERYONE if name in users]
            users = [name for name in users if name not in everyone]
            found.update(asked=query, everyone=everyone, users=natural_sort(users[:MAX_USERS]))
            found["is_truncated"] = len(users) > MAX_USERS
    except Refusal as refusal:
        found["refusal"] = refusal
    return render(admin, "who_can", known=known, **found)


def _asked(
    admin: Administrator, known: KnownNames, query: type[schemas.Input]
) -> dict[str, Any] | None:
    if "action" not in request.args:
        return None
    schema = query.using(admin.schema)
    field_types = {name: type_ for name, type_ in _FIELD_TYPES.items() if name in schema.fields}
    resolved, errors = NameLookup(admin, known).fields(request.args, field_types)
    return read_form(schema.read, resolved, [*field_types, "conditions"], errors, facts=True)


def _grant_of(question: Mapping[str, Any]) -> Record:
    user, resource, domain = question["user"], question["resource"], question["domain"]
    conditions = dump_conditions(facts) if (facts := question.get("conditions")) else None
    return Record("grant", user, resource, domain, question["action"], "allow", conditions)


def _remedies(
    admin: Administrator, question: Mapping[str, Any], known: Mapping[str, list[str]]
) -> list[str]:
    """The smallest known roles that would allow the request, and that ``admin`` may give."""
    user, domain = question["user"], question["domain"]
    with admin.service.reading() as policy:
        rights = Rights.load(policy, [user, *known["role"]], [domain])
    facts, sizes = question.get("conditions") or {}, {}
    for role in known["role"]:
        holdings = [*rights.index.holdings(user, domain), Record("assign_role", user, role)]
        matching = rights.matcher(rights.through(holdings, domain, user))
        helps = allows(matching(question["action"], question["resource"]), facts)
        # A role that makes its holder an administrator is too much for an ordinary request.
        administers = rights.admin_actions(rights.of_role(role, domain))["create"]
        if helps and (question["resource"] == ADMIN_RESOURCE or not administers):
            sizes[role] = sum(
                allows(matching(action, resource), {})
                for action in known["action"][:10]
                for resource in known["resource"][:30]
            )
    roles = sorted(sizes, key=sizes.__getitem__)[:_MAX_TRIED]
    givable = (r for r in roles if dry_run(admin, [Record("assign_role", user, r, domain)]))
    return list(islice(givable, _MAX_REMEDIES))
