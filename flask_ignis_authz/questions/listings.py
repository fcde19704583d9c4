"""Listings: each answers for many checks at once, and agrees with every one of them."""

from __future__ import annotations

from collections.abc import Iterator

from ..core.names import SYSTEM_WIDE
from ..guard.domains import Domain, domain_name
from ..guard.pipeline import conditions_of
from ..guard.rule import Rule
from ..guard.visit import current_visit
from ..state import AppState
from ..store.audience import allowed_users
from .scoped import outage_as_503, require_scoped


def who_can(state: AppState, rule: Rule) -> Iterator[str]:
    database = require_scoped(state, rule.enforcer).adapter.database
    domain, conditions = _domain(state, rule.domain), conditions_of(rule)

    def users() -> Iterator[str]:
        with outage_as_503():
            yield from allowed_users(database, rule.action, rule.resource, domain, conditions)

    return users()


def _domain(state: AppState, given: Domain | None) -> str:
    resolver = state.callbacks.domain_resolver
    return domain_name(given or current_visit().domain or resolver or SYSTEM_WIDE)
