"""``explain``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..core.explain import explain_decision
from ..core.explanation import Explanation
from ..core.names import NO_DOMAIN, split_name
from ..core.protocols import AccessRequest, Enforcer
from ..core.records import Record
from ..core.users import user_roles
from ..guard.pipeline import decide
from ..guard.request_state import current_state
from ..guard.rule import Rule
from ..guard.signals import Step, Verdict
from ..guard.steps import load
from ..state import AppState, outage_as_503
from ..store.who_can import nearby_edges
from .enforcer import find_scoped, grants_in


def explain(state: AppState, rule: Rule, user: Any) -> Explanation:
    asked: list[tuple[AccessRequest, Any]] = []

    def ask(name: str, enforcer: Enforcer, request: AccessRequest) -> object:
        loaded = load(state, enforcer, request, current_state())
        asked.append((request, loaded))
        return enforcer.evaluate(loaded, request)

    verdict = decide(state, rule, user, ask=ask)
    scoped = find_scoped(state, rule.enforcer) if asked else None
    if scoped is None or verdict.step is Step.VOTERS:
        return _without_grants(rule, verdict, _reason(state, rule, verdict))
    # A row with unflushed changes is asked about twice, and the last answer is the verdict.
    request, loaded = asked[-1]
    policy, action, resource = grants_in(loaded), request.action, request.resource
    if policy.domain == NO_DOMAIN and (request.row is not None or request.domain != NO_DOMAIN):
        return _without_grants(rule, verdict, _why_no_domain(request))

    def nearby() -> list[Record]:
        database, mapped = scoped.adapter.database, policy.index.mapped
        return nearby_edges(database, action, resource, policy.domain, policy.user, mapped)

    with outage_as_503():
        why = explain_decision(policy, action, resource, request.conditions, nearby=nearby)
    if verdict.step is Step.USER:
        reason = f"{_reason(state, rule, verdict)} {why.reason}"
        return replace(why, step=verdict.step.value, reason=reason)
    return why


def _without_grants(rule: Rule, verdict: Verdict, reason: str) -> Explanation:
    return Explanation(
        allowed=verdict.allowed,
        step=verdict.step.value,
        reason=reason,
        action=rule.action,
        resource=rule.resource,
        user=verdict.subject,
        domain=verdict.domain,
    )


def _why_no_domain(request: AccessRequest) -> str:
    if request.row is None:
        return f"No {split_name(request.domain)[0]} can have this id, so no grant counts."
    return "The row has no domain, as a parent on its way is NULL or gone, so no grant counts."


def _reason(state: AppState, rule: Rule, verdict: Verdict) -> str:
    """The grounds of a verdict that the scoped model's edges did not decide."""
    if verdict.step is Step.SKIP:
        return "authz.skip() was called in this request."
    if verdict.step is Step.USER:
        return "Nobody is signed in."
    if verdict.step is Step.ROW:
        return f"The row does not lie in {verdict.domain}."
    if verdict.step is Step.ROLES:
        roles = sorted(user_roles(verdict.user) & state.settings.always_allow_roles)
        return f"The user carries {', '.join(roles)}, of AUTHZ_ALWAYS_ALLOW_ROLES."
    name = rule.enforcer or state.default_enforcer
    if verdict.step is Step.ENFORCER:
        return f"The enforcer {name!r} decided by rules of its own."
    cause = f"The enforcer {name!r} abstained" if name else "There is no enforcer"
    return f"{cause}, and AUTHZ_DEFAULT_DECISION is '{state.settings.default_decision}'."
