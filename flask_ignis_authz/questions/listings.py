"""Listings: each answers for many checks at once, and agrees with every one of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa

from ..core.domain_set import EVERYWHERE, NOWHERE, DomainSet
from ..core.listings import Permissions, merge_grants
from ..core.names import refuse_bare_id
from ..core.users import user_name
from ..guard.guard import as_user
from ..guard.pipeline import CURRENT, conditions_of, domain_of, passes_by_role
from ..guard.request_state import current_state
from ..guard.rule import Rule
from ..state import AppState
from ..store.columns import AppColumn, Condition, is_column
from ..store.where import DomainColumn, allowed_rows
from ..store.who_can import allowed_users
from .scoped import Scoped, ScopedEnforcers, outage_as_503


class Listings:
    """One app's listings."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        self.scoped = ScopedEnforcers(state)

    def where(self, rule: Rule, domain: DomainColumn | None, user: Any) -> Condition:
        scoped, user = self._asking(rule, user)
        if isinstance(user, bool):
            return sa.true() if user else sa.false()
        facts = conditions_of(rule)
        columns = _columns_among(facts)
        if domain is None:
            snapshot = scoped.snapshot(user, self.domain_of(rule))
            spans = merge_grants(
                snapshot.candidates(rule.resource, rule.action), lambda *_: EVERYWHERE
            )
            return allowed_rows([s for s in spans if s.may_match(facts, columns)], None, columns)

        def build(spans: Any) -> tuple[Condition, object]:
            # The columns stay with the result, so that no other object takes their ids.
            return allowed_rows(spans, domain, columns), (domain, columns)

        key = (domain.type, id(domain.column.sql), *((k, id(c.sql)) for k, c in columns.items()))
        overview = scoped.overview(user)
        return overview.derive(rule.action, rule.resource, facts, columns, key, build)[0]

    def domains_for(self, rule: Rule, user: Any) -> DomainSet:
        scoped, user = self._asking(rule, user)
        if isinstance(user, bool):
            return EVERYWHERE if user else NOWHERE
        return scoped.overview(user).domains(rule.action, rule.resource, conditions_of(rule))

    def permissions_for(self, rule: Rule, user: Any) -> Permissions:
        scoped, user = self._asking(rule, user)
        if isinstance(user, bool):
            return Permissions(user, {})
        return Permissions(scoped.snapshot(user, self.domain_of(rule)), conditions_of(rule))

    def roles_for(self, rule: Rule, user: Any) -> list[str]:
        scoped, user = self.scoped.require(rule.enforcer), self._user(user)
        if user is None:
            return []
        snapshot = scoped.snapshot(user, self.domain_of(rule))
        return sorted(snapshot.subjects.keys() - {snapshot.user})

    def who_can(self, rule: Rule) -> Iterator[str]:
        database = self.scoped.require(rule.enforcer).adapter.database
        domain, facts = self.domain_of(rule), conditions_of(rule)
        refuse_bare_id(domain)

        def users() -> Iterator[str]:
            with outage_as_503():
                yield from allowed_users(database, rule.action, rule.resource, domain, facts)

        return users()

    def _asking(self, rule: Rule, user: Any) -> tuple[Scoped, Any]:
        """The enforcer, and the user or, if the pipeline's first steps decide, their answer."""
        # First, so that a wrong set-up shows for every user and not only for some.
        scoped = self.scoped.require(rule.enforcer)
        if user is CURRENT and current_state().skipped:
            return scoped, True
        user = self._user(user)
        if user is None:
            return scoped, False
        user_name(user, self._state.schema)  # no role lets someone in whom we cannot name
        return scoped, True if passes_by_role(self._state, rule, user) else user

    def _user(self, user: Any) -> Any:
        return self._state.current_user() if user is CURRENT else as_user(user)

    def domain_of(self, rule: Rule) -> str:
        return domain_of(self._state, current_state(), rule, "", False)


def _columns_among(facts: Mapping[str, Any]) -> dict[str, AppColumn]:
    return {
        key: AppColumn(value, f"The condition {key!r}")
        for key, value in facts.items()
        if is_column(value)
    }
