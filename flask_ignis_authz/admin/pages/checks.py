"""The pages "Why can't they?", which starts from a route, a row or an action, and "Who can"."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from flask import request
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.explanation import Explanation
from ...core.names import ANYONE, EVERY, EVERYONE, SYSTEM_WIDE, split_name
from ...core.records import Record
from .. import questions, schemas
from ..authority import Administrator
from ..errors import Refusal, invalid
from ..remedies import remedies
from ..route_choices import nearest_routes, route_choices
from ..row_lookup import find_row, requests_on
from ..service import FoundRow, Requirement
from ..suggestions import declares_requests, known_names, known_requests, natural_sort
from ..views import Views
from .forms import read_form
from .name_lookup import NameLookup
from .rendering import render

MAX_USERS = 500
_FIELD_TYPES = {
    "user": FieldType.USER,
    "action": FieldType.ACTION,
    "resource": FieldType.RESOURCE,
    "domain": FieldType.DOMAIN,
}

views = Views()


class Diagnosis(NamedTuple):
    explanation: Explanation
    #: The edges that would allow it. ``None`` where it would be wrong to suggest any.
    remedies: list[Record] | None
    #: The route's rule, if the question came from one.
    rule: Requirement | None
    facts: Mapping[str, Any]
    is_on_row: bool

    @property
    def typed_facts(self) -> str:
        """The facts as a form takes them."""
        return "\n".join(f"{key} = {json.dumps(value)}" for key, value in self.facts.items())


@views.route("/check")
def check(admin: Administrator) -> ResponseReturnValue:
    routes, asked, found = route_choices(admin), request.args, dict[str, Any]()
    models = {k.model: k for k in admin.service.row_keys() if admin.sees_all or not k.is_global}
    ways = [way for way, exists in (("route", routes), ("row", models)) if exists] + ["action"]
    by = asked["by"] if asked.get("by") in ways else ways[0]
    try:
        if "model" in asked:
            by = "row"
            if asked["model"] not in models:
                raise invalid("model", "Choose one of these.")
            found = _about_row(
                admin, find_row(admin, models[asked["model"]], asked.get("row", ""), "row")
            )
        elif "action" in asked:
            by, question = "action", _read(admin, schemas.Question, asked)
            is_checked = _is_checked(admin, question)
            # A remedy for a request that names no domain would hold in every tenant.
            may_help = is_checked and question["domain"] != SYSTEM_WIDE
            found["answers"] = [_answer(admin, question, may_help)]
            found["instead"] = None if is_checked else nearest_routes(routes, question)
        elif "route" in asked:
            if (route := next((r for r in routes if r.key == asked["route"]), None)) is None:
                raise invalid("route", "Choose what they tried.")
            by, found["route"] = "route", route
            # Only now can the form ask for the rows that this route needs.
            if all(field in asked for field in route.rows):
                found["answers"] = [_answer_rule(admin, r) for r in route.rules if r.is_stored]
    except Refusal as refusal:
        found["refusal"] = refusal
    if by == "action":
        found["known"] = known_names(admin)
    found.update(by=by, ways=ways, routes=routes, models=models)
    return render(admin, "check", record_of=Record.of, names_in=_names_in, **found)


@views.route("/who-can")
def who_can(admin: Administrator) -> ResponseReturnValue:
    found = dict[str, Any]()
    try:
        if "action" in request.args:
            query = _read(admin, schemas.WhoCanQuery, request.args)
            users = list(islice(questions.who_can(admin, query), MAX_USERS + 1 + len(EVERYONE)))
            everyone = [name for name in EVERYONE if name in users]
            users = [name for name in users if name not in everyone]
            found.update(asked=query, everyone=everyone, users=natural_sort(users[:MAX_USERS]))
            found.update(is_truncated=len(users) > MAX_USERS, is_checked=_is_checked(admin, query))
    except Refusal as refusal:
        found["refusal"] = refusal
    return render(admin, "who_can", known=known_names(admin), **found)


def _is_checked(admin: Administrator, question: Mapping[str, Any]) -> bool:
    known = known_requests(admin)
    return (question["action"], question["resource"]) in known or not declares_requests(known)


def _about_row(admin: Administrator, row: FoundRow) -> dict[str, Any]:
    """The answer to all that the app checks on a row, and in full to the one that was chosen."""
    requests, typed = requests_on(admin, row), {"user": request.args.get("user", "")}
    question = _read(admin, schemas.Question, typed, {"action": "read", "resource": EVERY})
    chosen = request.args.get("action"), request.args.get("resource")
    answers = {}
    for action, resource in requests:
        asked = {**question, "action": action, "resource": resource}
        answers[action, resource] = _answer(admin, asked, (action, resource) == chosen, row)
    return {"on_row": answers, "answers": [a for key, a in answers.items() if key == chosen]}


def _answer_rule(admin: Administrator, rule: Requirement) -> Diagnosis:
    typed, row = request.args.to_dict(), None
    if rule.fixed_domain or rule.row:
        typed.pop("domain", None)
    given = {"action": rule.action, "resource": rule.resource}
    question = _read(admin, schemas.Question, typed, given)
    domain = question["domain"] = rule.fixed_domain or question["domain"]
    if rule.row:
        field = f"row_{rule.row.variable}"
        row = find_row(admin, rule.row, typed[field], field)
    elif rule.domain_type and split_name(domain)[0] != rule.domain_type:
        raise invalid("domain", f"Say in which {admin.labels.word_for(f'{rule.domain_type}_1')}.")
    # The route gives the check no other facts than those that it names.
    facts = question.get("conditions") or {}
    question["conditions"] = {k: facts[k] for k in rule.conditions if k in facts} | rule.facts
    may_help = bool(rule.fixed_domain or row) or domain != SYSTEM_WIDE
    return _answer(admin, question, may_help, row, rule)


def _answer(
    admin: Administrator,
    question: Mapping[str, Any],
    may_help: bool,
    row: FoundRow | None = None,
    rule: Requirement | None = None,
) -> Diagnosis:
    if row:
        domain = (rule and rule.fixed_domain) or row.domain
        question = {**question, "row": row.instance, "domain": domain}
    user, domain = question["user"], question["domain"]
    questions.require_read(admin, domain)
    # A row may lie in a domain that has no row of its own.
    about = Record("join_domain", user, SYSTEM_WIDE if row else domain)
    for field, message in admin.names.faults([about]).values():
        raise invalid(field, _unknown_user(admin) if field == "user" else message)
    explanation = questions.explain(admin, question)
    if user == ANYONE and ANYONE not in admin.service.everyone:
        # The check ends before it names a user or a domain, and no edge would help.
        reason = "This app refuses everybody who is signed out."
        explanation, may_help = replace(explanation, user=user, domain=domain, reason=reason), False
    found = None
    lacks_grant = not (explanation.allowed or explanation.matches or explanation.step == "row")
    if may_help and lacks_grant and admin.may("create", domain):
        found = remedies(admin, question, row.facts_for(user) if row else {})
    return Diagnosis(explanation, found, rule, question.get("conditions") or {}, row is not None)


def _unknown_user(admin: Administrator) -> str:
    """The one refusal for somebody who does not exist, and for one whom a tenant may not see."""
    if admin.sees_all:
        return "Nobody goes by that."
    return "Nobody who has access here goes by that. Somebody new first needs a role."


def _names_in(text: str) -> list[str]:
    """The words of a reason that are spelt like the names of domains, groups and roles."""
    return re.findall(r"(?<!\S)[A-Z][^\s_]*_[^\s,']+", text)


def _read(
    admin: Administrator,
    query: type[schemas.Input],
    typed: Mapping[str, str],
    given: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The question in a form. What the app's code has ``given`` is taken as it is spelt."""
    schema, given = query.using(admin.schema), given or {}
    names = [name for name in _FIELD_TYPES if name in schema.fields]
    field_types = {name: _FIELD_TYPES[name] for name in names if name not in given}
    resolved, errors = NameLookup(admin).fields(typed, field_types, {"user": _unknown_user(admin)})
    return read_form(schema.read, {**resolved, **given}, [*names, "conditions"], errors, facts=True)
