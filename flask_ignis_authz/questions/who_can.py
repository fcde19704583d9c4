"""``who_can``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..core.conditions import OWN
from ..core.decision import Chain, Mapped
from ..core.names import EVERYONE, refuse_bare_id
from ..guard.request_state import current_state
from ..guard.row_checks import lies_in
from ..guard.rule import Rule
from ..guard.steps import conditions_of
from ..state import AppState, outage_as_503
from ..store.database import Database
from ..store.sql import chunks
from ..store.who_can import allowed_among, allowed_users
from .enforcer import require_scoped, rule_domain


class _ChainQuestion(NamedTuple):
    """Who may make a request in one chain."""

    database: Database
    #: The action, the resource and the nearest domain.
    request: tuple[str, str, str]
    mapped: Mapped
    facts: Mapping[str, Any]
    owners: Sequence[str]

    def users(self, anonymous: bool) -> Iterator[str]:
        has_everyone = False
        for name in allowed_users(
            self.database, *self.request, self.facts, allow_anonymous=anonymous, mapped=self.mapped
        ):
            has_everyone |= name in EVERYONE
            if name not in self.owners:
                yield name
        # A grant to everyone on their own rows allows only the owner, so list the owner by name.
        yield from self._among(self.owners, {OWN: True}, everyone=not has_everyone)

    def allowed(self, names: Sequence[str]) -> list[str]:
        """Those whom a check would allow, for whatever reason."""
        owners = [name for name in names if name in self.owners]
        others = [name for name in names if name not in self.owners]
        return self._among(others, {}, everyone=True) + self._among(
            owners, {OWN: True}, everyone=True
        )

    def _among(self, names: Sequence[str], own: Mapping[str, Any], *, everyone: bool) -> list[str]:
        if not names:
            return []
        facts = {**self.facts, **own}
        return allowed_among(
            self.database, names, self.request, facts, self.mapped, everyone=everyone
        )


def who_can(state: AppState, rule: Rule) -> Iterator[str]:
    questions, anonymous = _questions(state, rule), state.settings.allow_anonymous

    # An inner generator, so that a wrong call fails at once and not at the first iteration.
    def users() -> Iterator[str]:
        with outage_as_503():
            if len(questions) == 1:
                yield from questions[0].users(anonymous)
                return
            # A row with unflushed changes must pass both as it is stored and as it stands.
            named = dict.fromkeys(name for each in questions for name in each.users(anonymous))
            for names in chunks(named):
                for question in questions:
                    names = question.allowed(names)
                yield from names

    return users()


def _questions(state: AppState, rule: Rule) -> list[_ChainQuestion]:
    """One for each snapshot of the row, and none if nobody can pass."""
    database = require_scoped(state, rule).adapter.database
    rows, request_state, given = state.rows, current_state(), conditions_of(rule)
    domain = None if rule.row is not None and rule.domain is None else rule_domain(state, rule)
    refuse_bare_id(domain or "")

    def question(
        resource: str, chain: Chain, facts: Mapping[str, Any], owners: list[str]
    ) -> _ChainQuestion:
        mapped = state.mapped().with_chains([chain])
        return _ChainQuestion(database, (rule.action, resource, chain[0]), mapped, facts, owners)

    if rule.row is None:
        [chain] = rows.chains([str(domain)]).values()
        return [question(rule.resource, chain, given, [])] if chain else []

    found = rows.snapshots(rule, given, request_state)
    if not all(
        s.chain and (not domain or lies_in(state, s.chain, domain, request_state)) for _, s in found
    ):
        return []
    return [question(name, s.chain, s.facts, sorted({*s.owners})) for name, s in found]
