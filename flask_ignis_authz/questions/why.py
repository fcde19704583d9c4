"""``authz.explain``: the pipeline's own decision, and the edges behind it."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa

from ..core.decision import UserGrants
from ..core.explain import explain_decision
from ..core.explanation import Explanation
from ..core.protocols import AccessRequest
from ..core.records import Record
from ..core.users import user_roles
from ..guard.rule import Rule
from ..guard.signals import Step, Verdict
from ..state import AppState
from ..store.database import Database
from ..store.layout import Layout
from ..store.who_can import Audience
from .scoped import ScopedEnforcers, outage_as_503, snapshot_in
from .sitting import Sitting


def explain(state: AppState, enforcers: ScopedEnforcers, rule: Rule, user: Any) -> Explanation:
    sitting = Sitting(state)
    verdict = sitting.decide(rule, user)
    if sitting.last and (scoped := enforcers.get(rule.enforcer)):
        request, rules = sitting.last
        with outage_as_503():
            return _by_edges(scoped.adapter.database, snapshot_in(rules), request)
    return Explanation(
        allowed=verdict.allowed,
        step=verdict.step.value,
        reason=_reason(state, rule, verdict),
        action=rule.action,
        resource=rule.resource,
        user=verdict.subject,
        domain=verdict.domain,
    )


def _by_edges(database: Database, snapshot: UserGrants, request: AccessRequest) -> Explanation:
    action, resource = request.action, request.resource

    def nearby(connection: sa.Connection, layout: Layout) -> list[Record]:
        audience = Audience(action, resource, snapshot.domain, connection, layout)
        return audience.nearby(connection, snapshot.user)

    return explain_decision(
        snapshot,
        action,
        resource,
        request.conditions,
        schema=database.schema,
        nearby=lambda: database.read(nearby),
    )


def _reason(state: AppState, rule: Rule, verdict: Verdict) -> str:
    if verdict.step is Step.SKIP:
        return "authz.skip() was called in this request."
    if verdict.step is Step.USER:
        return "Nobody is signed in."
    if verdict.step is Step.ROLES:
        roles = sorted(user_roles(verdict.user) & state.settings.always_allow_roles)
        return f"The user carries {', '.join(roles)}, of AUTHZ_ALWAYS_ALLOW_ROLES."
    name = rule.enforcer or state.default_enforcer
    if verdict.step is Step.ENFORCER:
        return f"The enforcer {name!r} decided by rules of its own."
    cause = f"The enforcer {name!r} abstained" if name else "There is no enforcer"
    return f"{cause}, and AUTHZ_DEFAULT_DECISION is '{state.settings.default_decision}'."
