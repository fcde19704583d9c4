"""The pages "Why can't they?", which starts from a route or an action, and "Who can"."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import islice
from typing import Any, NamedTuple

from flask import request
from flask.typing import ResponseReturnValue

from ...core.edges import FieldType
from ...core.explanation import Explanation
from ...core.names import ANYONE, EVERYONE, SYSTEM_WIDE, split_name
from ...core.records import Record
from .. import questions, schemas
from ..authority import Administrator
from ..errors import Refusal, invalid
from ..remedies import remedies
from ..service import Requirement, RouteSummary
from ..suggestions import declares_requests, known_names, known_requests, natural_sort
from ..views import Views
from .forms import NameLookup, read_form
from .rendering import render

MAX_USERS = 500
_MAX_SUGGESTED = 3
_FIELD_TYPES = {
    "user": FieldType.USER,
    "action": FieldType.ACTION,
    "resource": FieldType.RESOURCE,
    "domain": FieldType.DOMAIN,
}

views = Views()


class Choice(NamedTuple):
    """A route that can be asked about."""

    key: str
    blueprint: str
    title: str
    address: str
    rules: list[Requirement]


class Answer(NamedTuple):
    explanation: Explanation
    #: The edges that would allow it. ``None`` where it would be wrong to suggest any.
    remedies: list[Record] | None
    #: The route's rule, if the question came from one.
    rule: Requirement | None
    facts: Mapping[str, Any]

    @property
    def typed_facts(self) -> str:
        """The facts as a form takes them."""
        return "\n".join(f"{key} = {json.dumps(value)}" for key, value in self.facts.items())


@views.route("/check")
def check(admin: Administrator) -> ResponseReturnValue:
    admin.names.takes_newcomers = False
    routes, asked, found = _choices(admin), request.args, dict[str, Any]()
    by = "action" if "action" in asked or asked.get("by") == "action" or not routes else "route"
    try:
        if "action" in asked:
            question = _read(admin, schemas.Question, asked)
            is_checked = _is_checked(admin, question)
            # A remedy for a request that names no domain would hold in every tenant.
            may_help = is_checked and question["domain"] != SYSTEM_WIDE
            found["answers"] = [_answer(admin, question, None, may_help)]
            found["instead"] = None if is_checked else _nearest(routes, question)
        elif "route" in asked:
            if (route := next((r for r in routes if r.key == asked["route"]), None)) is None:
                raise invalid("route", "Choose what they tried.")
            found["answers"] = [_answer_rule(admin, rule) for rule in route.rules if rule.is_stored]
            found["route"] = route
    except Refusal as refusal:
        found["refusal"] = refusal
    if by == "action":
        found["known"] = known_names(admin)
    return render(
        admin, "check", by=by, routes=routes, record_of=Record.of, names_in=_names_in, **found
    )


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


def _choices(admin: Administrator) -> list[Choice]:
    """The routes that the stored edges decide. A tenant sees those that can be in their domains."""
    mine = admin.some_domains()
    types = {split_name(domain)[0] for domain in mine.names}

    def is_theirs(rule: Requirement) -> bool:
        if rule.fixed_domain:
            return admin.may("read", rule.fixed_domain)
        return not mine.is_all or rule.domain_type is None or rule.domain_type in types

    routes = [(route, _rules_of(route)) for route in admin.service.routes()]
    gets = {(route.path, route.endpoint): rules for route, rules in routes if route.method == "GET"}
    choices = [
        _choice(route, rules)
        for route, rules in routes
        if any(rule.is_stored for rule in rules)
        and all(map(is_theirs, rules))
        and not (route.method == "HEAD" and gets.get((route.path, route.endpoint)) == rules)
    ]
    return sorted(choices, key=lambda choice: (choice.blueprint, choice.title, choice.key))


def _rules_of(route: RouteSummary) -> list[Requirement]:
    return [rule for rule in route.requirements if not isinstance(rule, str)]


def _choice(route: RouteSummary, rules: list[Requirement]) -> Choice:
    blueprint, _, view = route.endpoint.replace("_", " ").rpartition(".")
    address = f"{route.method} {re.sub(r'<[^>]*:', '<', route.path)}"
    key = f"{route.method} {route.path} {route.endpoint}"
    return Choice(key, blueprint.capitalize(), view.strip().capitalize(), address, rules)


def _is_checked(admin: Administrator, question: Mapping[str, Any]) -> bool:
    known = known_requests(admin)
    return (question["action"], question["resource"]) in known or not declares_requests(known)


def _nearest(routes: list[Choice], question: Mapping[str, Any]) -> list[Choice]:
    """The routes that were most likely meant by an action and a resource that none checks."""

    def likeness(route: Choice) -> float:
        words = {route.title, *(word for r in route.rules for word in (r.action, r.resource))}
        action, resource = (
            max(
                SequenceMatcher(None, question[part].casefold(), w.casefold()).ratio()
                for w in words
            )
            for part in ("action", "resource")
        )
        # Many routes share a resource, so the action says more.
        return 2 * action * (action > 0.7) + resource * (resource > 0.7)

    scores = {route.key: likeness(route) for route in routes}
    alike = sorted((r for r in routes if scores[r.key]), key=lambda r: -scores[r.key])
    return alike[:_MAX_SUGGESTED]


def _answer_rule(admin: Administrator, rule: Requirement) -> Answer:
    typed = request.args.to_dict()
    if rule.fixed_domain:
        typed.pop("domain", None)
    given = {"action": rule.action, "resource": rule.resource}
    question = _read(admin, schemas.Question, typed, given)
    domain = question["domain"] = rule.fixed_domain or question["domain"]
    if rule.domain_type and split_name(domain)[0] != rule.domain_type:
        raise invalid("domain", f"Say in which {admin.labels.word_for(f'{rule.domain_type}_1')}.")
    # The route gives the check no other facts than those that it names.
    facts = question.get("conditions") or {}
    question["conditions"] = {k: facts[k] for k in rule.conditions if k in facts} | rule.facts
    return _answer(admin, question, rule, bool(rule.fixed_domain) or domain != SYSTEM_WIDE)


def _answer(
    admin: Administrator, question: Mapping[str, Any], rule: Requirement | None, may_help: bool
) -> Answer:
    user, domain = question["user"], question["domain"]
    questions.require_read(admin, domain)
    for field, message in admin.names.faults([Record("join_domain", user, domain)]).values():
        raise invalid(field, _stranger(admin) if field == "user" else message)
    explanation = questions.explain(admin, question)
    if user == ANYONE and ANYONE not in admin.service.everyone:
        # The check ends before it names a user or a domain, and no edge would help.
        reason = "This app refuses everybody who is signed out."
        explanation, may_help = replace(explanation, user=user, domain=domain, reason=reason), False
    needs_help = not (explanation.allowed or explanation.matches) and admin.may("create", domain)
    found = remedies(admin, question) if may_help and needs_help else None
    return Answer(explanation, found, rule, question.get("conditions") or {})


def _stranger(admin: Administrator) -> str:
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
    resolved, errors = NameLookup(admin).fields(typed, field_types)
    if errors.get("user") == [admin.names.unknown(typed.get("user", "").strip(), FieldType.USER)]:
        errors["user"][0] = _stranger(admin)
    return read_form(schema.read, {**resolved, **given}, [*names, "conditions"], errors, facts=True)
