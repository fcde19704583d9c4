"""What an administrator could give so that a refused request is allowed."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any

from ..core.conditions import dump_conditions
from ..core.decision import allows
from ..core.names import ADMIN_RESOURCE, EVERY, SYSTEM_WIDE
from ..core.records import Record
from ..rights.held import Rights
from .authority import Administrator
from .changes import dry_run
from .roles import roles_to_give
from .suggestions import known_requests

_MAX_ROLES, _MAX_TRIED = 3, 10


def remedies(
    admin: Administrator, question: Mapping[str, Any], row_facts: Mapping[str, Any]
) -> list[Record]:
    """The smallest roles that would do, and then a grant in person. ``admin`` may add each."""
    user, domain, facts = question["user"], question["domain"], question.get("conditions") or {}
    held_in = EVERY if domain == SYSTEM_WIDE else domain
    roles = _roles(admin, question, {**facts, **row_facts})[:_MAX_TRIED]
    assignments = (Record("assign_role", user, role, held_in) for role in roles)
    givable = (record for record in assignments if dry_run(admin, [record]))
    conditions = dump_conditions(facts) if facts else None
    grant = Record(
        "grant", user, question["resource"], domain, question["action"], "allow", conditions
    )
    return [*islice(givable, _MAX_ROLES), *([grant] if dry_run(admin, [grant]) else [])]


def _roles(
    admin: Administrator, question: Mapping[str, Any], facts: Mapping[str, Any]
) -> list[str]:
    """The roles with which the request would be allowed, those that allow least first."""
    user, domain = question["user"], question["domain"]
    roles = roles_to_give(admin, domain)
    with admin.service.reading() as policy:
        rights = Rights.load(policy, [user, *roles], [domain])
    requests = known_requests(admin).union((str(g.action), g.target) for g in rights.index.grants)
    sizes = {}
    for role in roles:
        holdings = [*rights.index.holdings(user, domain), Record("assign_role", user, role)]
        matching = rights.matcher(rights.through(holdings, domain, user))
        helps = allows(matching(question["action"], question["resource"]), facts)
        # A role that makes its holder an administrator is too much for an ordinary request.
        administers = rights.admin_actions(rights.of_role(role, domain))["create"]
        if helps and (question["resource"] == ADMIN_RESOURCE or not administers):
            sizes[role] = sum(allows(matching(*request), {}) for request in requests)
    return sorted(sizes, key=sizes.__getitem__)
