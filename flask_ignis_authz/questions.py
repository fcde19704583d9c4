"""The questions around a check: why, which rows, which domains, who, and many checks at once.

Each function is the work of the ``Authz`` method of the same name. It takes the guard's first
steps as a check does, and then asks ``core`` about the user's edges.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, cast

import sqlalchemy as sa

from .core import tags
from .core.decision import EdgeIndex, UserGrants
from .core.domain_set import EVERYWHERE, NOWHERE, DomainSet
from .core.errors import ConfigurationError
from .core.explain import explain_decision
from .core.explanation import Explanation
from .core.listings import MergedGrant, Permissions, UserDomains, merge_grants
from .core.names import SYSTEM_WIDE, refuse_bare_id
from .core.protocols import AccessRequest, Enforcer, Rows
from .core.records import Record
from .core.users import NOBODY, user_name, user_roles
from .engine.scoped import ScopedEngine
from .guard.domains import Domain
from .guard.guard import as_user
from .guard.pipeline import (
    CURRENT,
    conditions_of,
    decide,
    domain_of,
    load,
    passes_by_role,
    resolved_for_nobody,
)
from .guard.request_state import RequestState, current_state
from .guard.rule import Rule, with_defaults
from .guard.signals import Step, Verdict, publish
from .state import AppState, outage_as_503
from .store.columns import AppColumn, Condition, is_column
from .store.load import ScopedAdapter
from .store.where import DomainColumn, allowed_rows
from .store.who_can import allowed_users, nearby_edges

#: (action, resource), (action, resource, domain) or a ``Rule``.
Check = tuple[str, str | type] | tuple[str, str | type, Domain] | Rule


def can_many(state: AppState, shared: Rule, user: Any, checks: Iterable[Check]) -> list[bool]:
    """``shared`` has the domain, conditions and enforcer for checks that lack their own."""
    if isinstance(checks, (str, Rule)) or not isinstance(checks, Iterable):
        raise _not_a_check(checks)
    rules = [_rule_of(check, shared) for check in checks]
    spans_domains = any(rule.domain != rules[0].domain for rule in rules)
    request_state, current_user = current_state(), cache(state.current_user)

    def ask(name: str, enforcer: Enforcer, request: AccessRequest) -> object:
        if spans_domains and (scoped := _find_scoped(state, name)):
            refuse_bare_id(request.domain)
            policy = scoped.user_domains(request.user, request_state)
            allowed = policy.domains(request.action, request.resource, request.conditions)
            return request.domain in allowed
        return enforcer.evaluate(load(state, enforcer, request, request_state), request)

    answers = []
    for rule in rules:
        verdict = decide(state, rule, user, state=request_state, current_user=current_user, ask=ask)
        publish(verdict)
        answers.append(verdict.allowed)
    return answers


def explain(state: AppState, rule: Rule, user: Any) -> Explanation:
    asked: list[tuple[AccessRequest, Any]] = []

    def ask(name: str, enforcer: Enforcer, request: AccessRequest) -> object:
        loaded = load(state, enforcer, request, current_state())
        asked.append((request, loaded))
        return enforcer.evaluate(loaded, request)

    verdict = decide(state, rule, user, ask=ask)
    if asked and (scoped := _find_scoped(state, rule.enforcer)):
        [(request, loaded)] = asked
        policy, database = _grants_in(loaded), scoped.adapter.database
        action, resource = request.action, request.resource
        with outage_as_503():
            why = explain_decision(
                policy,
                action,
                resource,
                request.conditions,
                nearby=lambda: nearby_edges(database, action, resource, policy.domain, policy.user),
            )
        if verdict.step is Step.USER:
            reason = f"{_reason(state, rule, verdict)} {why.reason}"
            return replace(why, step=verdict.step.value, reason=reason)
        return why
    return Explanation(
        allowed=verdict.allowed,
        step=verdict.step.value,
        reason=_reason(state, rule, verdict),
        action=rule.action,
        resource=rule.resource,
        user=verdict.subject,
        domain=verdict.domain,
    )


def where(state: AppState, rule: Rule, user: Any, domain: DomainColumn | None) -> Condition:
    """With no ``domain`` column, every row is taken to be in the rule's domain."""
    scoped = _require_scoped(state, rule)
    user, rule = _user_or_answer(state, rule if domain is None else _without_domain(rule), user)
    if isinstance(user, bool):
        return sa.true() if user else sa.false()
    facts = conditions_of(rule)
    columns = {
        key: AppColumn(value, f"The condition {key!r}")
        for key, value in facts.items()
        if is_column(value)
    }
    if domain is None:
        grants = scoped.user_grants(user, rule).candidates(rule.resource, rule.action)
        merged = merge_grants(grants, lambda subject, scopes: EVERYWHERE)
        return allowed_rows([g for g in merged if g.may_match(facts, columns)], None, columns)

    def build(grants: Sequence[MergedGrant]) -> tuple[Condition, object]:
        # The key holds the columns' ids. Keeping the columns alive stops Python reusing those.
        return allowed_rows(grants, domain, columns), (domain, columns)

    key = (domain.type, id(domain.column.sql), *((k, id(c.sql)) for k, c in columns.items()))
    policy = scoped.user_domains(user, current_state())
    return policy.derive(rule.action, rule.resource, facts, columns, key, build)[0]


def domains_for(state: AppState, rule: Rule, user: Any) -> DomainSet:
    scoped = _require_scoped(state, rule)
    user, rule = _user_or_answer(state, _without_domain(rule), user)
    if isinstance(user, bool):
        return EVERYWHERE if user else NOWHERE
    policy = scoped.user_domains(user, current_state())
    return policy.domains(rule.action, rule.resource, conditions_of(rule))


def permissions_for(state: AppState, rule: Rule, user: Any) -> Permissions:
    scoped = _require_scoped(state, rule)
    user, rule = _user_or_answer(state, rule, user)
    if isinstance(user, bool):
        return Permissions(user, {})
    return Permissions(scoped.user_grants(user, rule), conditions_of(rule))


def roles_for(state: AppState, rule: Rule, user: Any) -> list[str]:
    scoped = _require_scoped(state, rule)
    user, rule = _user(state, rule, user)
    if user is None:
        return []
    policy = scoped.user_grants(user, rule)
    return sorted(policy.subjects.keys() - policy.index.principals(policy.user).keys())


def who_can(state: AppState, rule: Rule) -> Iterator[str]:
    database = _require_scoped(state, rule).adapter.database
    domain, facts = _domain(state, rule), conditions_of(rule)
    refuse_bare_id(domain)
    anonymous = state.settings.allow_anonymous

    # An inner generator, so that a wrong call fails at once and not at the first iteration.
    def users() -> Iterator[str]:
        with outage_as_503():
            yield from allowed_users(
                database, rule.action, rule.resource, domain, facts, allow_anonymous=anonymous
            )

    return users()


# Who asks, and what


def _user(state: AppState, rule: Rule, user: Any) -> tuple[Any, Rule]:
    """The user object, or ``NOBODY`` if ``ANYONE`` is asked about, or ``None``; and their rule."""
    user = state.current_user() if user is CURRENT else as_user(user)
    if user is None and (resolved := resolved_for_nobody(state, current_state(), rule)):
        return NOBODY, resolved
    return user, rule


def _user_or_answer(state: AppState, rule: Rule, user: Any) -> tuple[Any, Rule]:
    """As ``_user``, with a bool for the user if the steps before the enforcer already decide."""
    if user is CURRENT and current_state().skipped:
        return True, rule
    user, rule = _user(state, rule, user)
    if user is None:
        return False, rule
    user_name(user, state.schema)  # as in a check, a user with no valid id is an error first
    return True if passes_by_role(state, rule, user) else user, rule


def _without_domain(rule: Rule) -> Rule:
    """For a question about all domains, so that the request's own is not looked for."""
    rule = copy(rule)
    rule.domain = SYSTEM_WIDE
    return rule


def _domain(state: AppState, rule: Rule) -> str:
    return domain_of(state, current_state(), rule, "", False)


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


def _reason(state: AppState, rule: Rule, verdict: Verdict) -> str:
    """The grounds of a verdict that the scoped model's edges did not decide."""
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


# Loading a user's edges


class _EdgeEnforcer(NamedTuple):
    """An enforcer, in one app, that decides by ``core.decision`` on the stored edges alone."""

    state: AppState
    enforcer: Enforcer
    engine: ScopedEngine
    adapter: ScopedAdapter

    def user_grants(self, user: Any, rule: Rule) -> UserGrants:
        """The user's grants in the rule's domain, shared with this request's checks."""
        domain, name = _domain(self.state, rule), user_name(user, self.state.schema)
        request = AccessRequest(user, rule.action, rule.resource, domain, {}, name)
        with outage_as_503():
            return _grants_in(load(self.state, self.enforcer, request, current_state()))

    def user_domains(self, user: Any, request_state: RequestState) -> UserDomains:
        """The user's grants in all domains, kept in ``request_state``."""
        state, engine, name = self.state, self.engine, user_name(user, self.adapter.schema)
        loads = state.listing_loads
        if engine not in loads:
            loads.setdefault(engine, state.load_with(_DomainsLoader(self.adapter), engine.settings))
        key = (engine, state.cache_scope(), name)
        with outage_as_503():
            policy = request_state.load(key, lambda: loads[engine](user, name, tags.ANY_DOMAIN))
        return policy.current()


class _DomainsLoader:
    """The ``core.protocols.Loader`` of a user's edges in all domains. It ignores ``domain``."""

    def __init__(self, adapter: ScopedAdapter) -> None:
        self._adapter = adapter

    def identity(self) -> str:
        return f"domains of {self._adapter.identity()}"

    def read(self, user: str, domain: str) -> Rows:
        return self._adapter.read(user, None)

    def compile(self, user: str, domain: str, rows: Rows) -> UserDomains:
        return UserDomains(user, EdgeIndex(Record.from_rows(rows), self._adapter.schema))

    def tags(self, user: str, domain: str, rows: Rows) -> Collection[str]:
        return tags.needed_by(user, None, Record.from_rows(rows))


def _find_scoped(state: AppState, name: str | None) -> _EdgeEnforcer | None:
    """The enforcer of that name, else the default one, if it decides by the stored edges."""
    enforcer = state.enforcer(name)
    if not (enforcer and state.decides_by_edges(enforcer)):
        return None
    engine = cast(ScopedEngine, state.scoped_engine(enforcer))
    return _EdgeEnforcer(state, enforcer, engine, cast(ScopedAdapter, engine.source))


def _require_scoped(state: AppState, rule: Rule) -> _EdgeEnforcer:
    """Listings call this before they look at the user, so a wrong set-up fails for everybody."""
    if scoped := _find_scoped(state, rule.enforcer):
        return scoped
    name = rule.enforcer or state.default_enforcer
    cause = f"the enforcer {name!r} decides by other rules" if name else "there is no enforcer"
    raise ConfigurationError(
        f"Listings are worked out from the scoped model's edges, and {cause}. Use "
        "Authz(db=db), and pass enforcer='casbin' if another one is the default."
    )


def _grants_in(loaded: tuple[ScopedEngine, UserGrants]) -> UserGrants:
    """``loaded`` is what a scoped ``CasbinEnforcer``'s ``build_rules`` gave."""
    return loaded[1].current()
