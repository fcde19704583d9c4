"""``can_many``."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

from ..core.errors import ConfigurationError
from ..core.names import refuse_bare_id
from ..core.protocols import AccessRequest, Enforcer
from ..guard.domains import Domain, Row
from ..guard.pipeline import decide
from ..guard.request_state import current_state
from ..guard.row_source import as_row
from ..guard.rule import Rule, with_defaults
from ..guard.signals import publish
from ..guard.steps import load
from ..state import AppState
from .enforcer import find_scoped

#: (action, resource), (action, resource, domain) or a ``Rule``. A resource may be a row.
Check = tuple[str, str | type | Row] | tuple[str, str | type | Row, Domain] | Rule


def can_many(state: AppState, shared: Rule, user: Any, checks: Iterable[Check]) -> list[bool]:
    """``shared`` has the domain, conditions and enforcer for checks that lack their own."""
    if isinstance(checks, (str, Rule)) or not isinstance(checks, Iterable):
        raise _not_a_check(checks)
    rules = [_rule_of(check, shared) for check in checks]
    spans_domains = any(r.domain != rules[0].domain or r.row is not rules[0].row for r in rules)
    request_state, current_user = current_state(), cache(state.current_user)
    if spans_domains and state.models:
        rows = [rule.row for rule in rules if as_row(rule.row) is not None]
        names = [rule.domain for rule in rules if isinstance(rule.domain, str)]
        state.rows.prefetch(rows, names, request_state)

    def ask(name: str, enforcer: Enforcer, request: AccessRequest) -> object:
        if spans_domains and (scoped := find_scoped(state, name)):
            refuse_bare_id(request.domain)
            policy = scoped.user_domains(request.user, request_state)
            # A check in a chain is taken from the same load, by the call below.
            if request.row is None and not state.rows.is_row(request.domain):
                allowed = policy.domains(request.action, request.resource, request.conditions)
                return request.domain in allowed
        return enforcer.evaluate(load(state, enforcer, request, request_state), request)

    answers = []
    for rule in rules:
        verdict = decide(state, rule, user, state=request_state, current_user=current_user, ask=ask)
        publish(verdict)
        answers.append(verdict.allowed)
    return answers


def _rule_of(check: Any, shared: Rule) -> Rule:
    match check:
        case Rule():
            rule = check
        case (action, resource):
            rule = Rule(action, resource)
        case (action, resource, domain) if domain is not None:
            rule = Rule(action, resource, domain=domain)
        case _:
            raise _not_a_check(check)
    rule = with_defaults(rule, shared)
    rule.conditions = {**shared.conditions, **rule.conditions}
    return rule


def _not_a_check(value: object) -> ConfigurationError:
    return ConfigurationError(
        "can_many takes a list of checks. Each is (action, resource), (action, resource, domain) "
        f"with a domain that is not None, or a Rule; got {value!r:.80}."
    )
