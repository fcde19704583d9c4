"""``authz.can_many``: many checks for one load."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..core.errors import ConfigurationError
from ..guard.domains import Domain
from ..guard.rule import Rule, within
from ..guard.signals import publish
from ..state import AppState
from .scoped import ScopedEnforcers
from .sitting import Sitting

#: (action, resource), (action, resource, domain) or a ``Rule``.
Check = tuple[str, str | type] | tuple[str, str | type, Domain] | Rule


def can_many(
    state: AppState, scoped: ScopedEnforcers, checks: Iterable[Check], shared: Rule, user: Any
) -> list[bool]:
    if isinstance(checks, (str, Rule)) or not isinstance(checks, Iterable):
        raise _no_check(checks)
    rules = [_rule(check, shared) for check in checks]
    spans_domains = any(rule.domain != rules[0].domain for rule in rules)
    sitting = Sitting(state, scoped if spans_domains else None)
    answers = []
    for rule in rules:
        verdict = sitting.decide(rule, user)
        publish(verdict)
        answers.append(verdict.allowed)
    return answers


def _rule(check: Any, shared: Rule) -> Rule:
    """A check, with the call's domain, conditions and enforcer where it has none of its own."""
    match check:
        case Rule():
            rule = check
        case (action, resource):
            rule = Rule(action, resource)
        case (action, resource, domain) if domain is not None:
            rule = Rule(action, resource, domain=domain)
        case _:
            raise _no_check(check)
    rule = within(rule, shared)
    rule.conditions = {**shared.conditions, **rule.conditions}
    return rule


def _no_check(value: object) -> ConfigurationError:
    return ConfigurationError(
        "can_many takes a list of checks. Each is (action, resource), (action, resource, domain) "
        f"with a domain that is not None, or a Rule; got {value!r:.80}."
    )
