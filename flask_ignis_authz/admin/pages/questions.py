"""Try a request, and ask who can make it."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any

from flask import request
from flask.typing import ResponseReturnValue

from ...core.conditions import conditions_hold
from ...core.names import SYSTEM_WIDE
from ...core.records import Record
from .. import answers, schemas
from ..authority.administrator import RESOURCE, Administrator
from ..authority.excerpt import Excerpt
from ..authority.rights import Rights, Trees
from ..errors import Refusal
from ..views import Views
from ..vocabulary import in_order, known_names
from .forms import read_form
from .render import render

MAX_USERS = 500
_MAX_REMEDIES = 3
_FIELDS = ("user", "action", "resource", "domain", "conditions")

views = Views()


@views.route("/check")
def check(admin: Administrator) -> ResponseReturnValue:
    known, found = known_names(admin), dict[str, Any]()
    try:
        if question := _asked(admin, schemas.Question):
            found["explanation"] = explanation = answers.explain(admin, question)
            found["remedies"] = [] if explanation.allowed else _remedies(admin, question, known)
    except Refusal as refusal:
        found["refusal"] = refusal
    return render(admin, "check", known=known, record_of=Record.of, **found)


@views.route("/who-can")
def who_can(admin: Administrator) -> ResponseReturnValue:
    found: dict[str, Any] = {}
    try:
        if audience := _asked(admin, schemas.Audience):
            users = list(islice(answers.who_can(admin, audience), MAX_USERS + 1))
            found.update(asked=audience, users=in_order(users[:MAX_USERS]))
            found["is_cut"] = len(users) > MAX_USERS
    except Refusal as refusal:
        found["refusal"] = refusal
    return render(admin, "who_can", known=known_names(admin), **found)


def _asked(admin: Administrator, kind: type[schemas.Input]) -> dict[str, Any] | None:
    if "action" not in request.args:
        return None
    schema = kind.using(admin.state.schema)
    return read_form(schema.read, request.args, _FIELDS if "user" in schema.fields else _FIELDS[1:])


def _remedies(
    admin: Administrator, question: Mapping[str, Any], known: Mapping[str, list[str]]
) -> list[str]:
    """The smallest known roles that would let the user make the request."""
    user, domain = question["user"], question["domain"]
    if domain == SYSTEM_WIDE or not admin.may("create", domain):
        return []

    def query(excerpt: Excerpt) -> list[str]:
        trees, rights = Trees(excerpt), Rights(excerpt, [user, *known["role"]], [domain])
        facts, sizes = question.get("conditions") or {}, {}
        for role in known["role"]:
            holdings = [*rights.holdings(user, domain), Record("assign_role", user, role)]
            held = rights.through(holdings, domain, user)
            matching = trees.matching(held, question["action"], question["resource"])
            met = {
                r.denies for r in matching if conditions_hold(r.conditions, facts, deny=r.denies)
            }
            # Nobody should be made an administrator just so that they can refund.
            administers = trees.allowed_until(rights.of(role, domain), "create", RESOURCE)
            if met == {False} and (question["resource"] == RESOURCE or not administers):
                sizes[role] = sum(
                    bool(trees.allowed_until(held, action, resource))
                    for action in known["action"][:10]
                    for resource in known["resource"][:30]
                )
        return sorted(sizes, key=sizes.__getitem__)[:_MAX_REMEDIES]

    return admin.read(query)
