"""What one user may do: on which rows, in which domains, with which roles and permissions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import sqlalchemy as sa

from ..core.domain_set import EVERYWHERE, NOWHERE, DomainSet, named_in
from ..core.errors import ConfigurationError
from ..core.listings import MergedGrant, Permissions, UserDomains, merge_grants
from ..core.names import SYSTEM_WIDE, refuse_bare_id
from ..core.users import NOBODY, user_name
from ..guard.pipeline import CURRENT
from ..guard.request_state import current_state
from ..guard.rule import Rule
from ..guard.steps import conditions_of, passes_by_role, resolved_for_nobody
from ..rows.filters import Filter, rows_within
from ..rows.lookups import ColumnOf
from ..rows.model import Model
from ..state import AppState
from ..store.columns import AppColumn, Condition, is_column
from ..store.dialects import stops_recursing_early
from ..store.sql import all_of, is_false, is_true
from ..store.where import DomainColumn, allowed_rows
from .enforcer import require_scoped, rule_domain


def rows_where(state: AppState, rule: Rule, user: Any, entity: Any, cls: type) -> Condition:
    """The condition of ``select``, for ``entity``: a declared class, or an alias of it."""
    scoped, model = require_scoped(state, rule), state.models.require(cls)
    model.refuse_replaced_facts(rule.conditions)
    has_domain = rule.domain is not None
    user, rule = _user_or_answer(state, rule if has_domain else _without_domain(rule), user)
    if user is False:
        return sa.false()
    allowed: Condition = sa.true()
    if user is not True:
        policy = scoped.user_domains(user, current_state())
        allowed = _filter(state, policy, rule.action, conditions_of(rule), model).rows(entity)
    if not has_domain:
        return allowed
    domain = rule_domain(state, rule)
    refuse_bare_id(domain)
    chain = state.rows.chain_of(domain, current_state())
    if chain == ():
        return sa.false()
    return all_of([rows_within(state.models, entity, chain[0] if chain else domain), allowed])


def where(state: AppState, rule: Rule, user: Any, domain: DomainColumn | None) -> Condition:
    """With no ``domain`` column, every row is taken to be in the rule's domain."""
    scoped = require_scoped(state, rule)
    model = _declared_domain(state, domain) if domain else None
    user, rule = _user_or_answer(state, rule if domain is None else _without_domain(rule), user)
    if isinstance(user, bool):
        return sa.true() if user else sa.false()
    facts = conditions_of(rule)
    columns = _columns_among(facts)
    if domain is None:
        grants = scoped.user_grants(user, rule).candidates(rule.resource, rule.action)
        merged = merge_grants(grants, lambda subject, scopes: [(EVERYWHERE, EVERYWHERE)])
        return allowed_rows([g for g in merged if g.may_match(facts, columns)], None, columns)

    policy, sql = scoped.user_domains(user, current_state()), domain.column.sql
    if model is not None:
        rows = _filter(state, policy, rule.action, facts, model)
        return rows.in_places(rule.resource, model, lambda lies: lies.key(model.key, sql), [sql])

    def build(grants: Sequence[MergedGrant]) -> tuple[Condition, object]:
        # The key holds the columns' ids. Keeping the columns alive stops Python reusing those.
        return allowed_rows(grants, domain, columns), (domain, columns)

    key = (domain.type, id(sql), *((k, id(c.sql)) for k, c in columns.items()))
    return policy.derive(rule.action, rule.resource, facts, columns, key, build)[0]


def domains_for(state: AppState, rule: Rule, user: Any) -> DomainSet:
    scoped = require_scoped(state, rule)
    user, rule = _user_or_answer(state, _without_domain(rule), user)
    if isinstance(user, bool):
        return EVERYWHERE if user else NOWHERE
    policy, facts = scoped.user_domains(user, current_state()), conditions_of(rule)
    domains = policy.domains(rule.action, rule.resource, facts)
    if not state.models:
        return domains

    def differs(model: Model, columns: ColumnOf) -> Condition:
        """Whether a row is among the members of a finite set, or the exceptions of another."""
        rows = _filter(state, policy, rule.action, facts, model, with_columns=False)
        allowed = rows.in_places(
            rule.resource, model, lambda lies: lies.row(model, columns), [columns]
        )
        if not domains.everywhere:
            return allowed
        return sa.false() if is_true(allowed) else sa.true() if is_false(allowed) else ~allowed

    # SQL decides the rows that have parents. A name like Repo_01 is kept only as an exclusion.
    alone = {
        name
        for name, chain in state.rows.chains(named_in(domains)).items()
        if chain == (name,) or (domains.everywhere and chain[:1] != (name,))
    }
    return DomainSet(frozenset(alone | state.rows.names_where(differs)), domains.everywhere)


def permissions_for(state: AppState, rule: Rule, user: Any) -> Permissions:
    scoped = require_scoped(state, rule)
    user, rule = _user_or_answer(state, rule, user)
    if isinstance(user, bool):
        return Permissions(user, {})
    return Permissions(scoped.user_grants(user, rule), conditions_of(rule))


def roles_for(state: AppState, rule: Rule, user: Any) -> list[str]:
    scoped = require_scoped(state, rule)
    user, rule = _user(state, rule, user)
    if user is None:
        return []
    policy = scoped.user_grants(user, rule)
    return sorted(policy.subjects.keys() - policy.index.principals(policy.user).keys())


def _columns_among(facts: Mapping[str, Any]) -> dict[str, AppColumn]:
    return {
        key: AppColumn(value, f"The condition {key!r}")
        for key, value in facts.items()
        if is_column(value)
    }


def _filter(
    state: AppState,
    policy: UserDomains,
    action: str,
    facts: Mapping[str, Any],
    model: Model,
    *,
    with_columns: bool = True,
) -> Filter:
    stops_early = state.models.resolved.has_nesting and stops_recursing_early(
        state.rows.database.session.get_bind(mapper=model.mapper).dialect
    )
    columns = _columns_among(facts) if with_columns else {}
    return Filter(state.models, policy, action, facts, columns, stops_early=stops_early)


def _declared_domain(state: AppState, domain: DomainColumn) -> Model | None:
    """The model of the column's domains, if a check by name would look in its table."""
    model = state.models.of_type(domain.type)
    if model is None or not (model.is_domain and model.key.needs_lookup):
        return None
    if not domain.column.is_stored_like(model.key.ids.stored):
        raise ConfigurationError(
            f"{domain!r} has another type than the primary key of {model.cls.__name__}, so no "
            "query can follow it. Cast the column to that type."
        )
    return model


# Who asks


def _user(state: AppState, rule: Rule, user: Any) -> tuple[Any, Rule]:
    """The user object, or ``NOBODY`` if ``ANYONE`` is asked about, or ``None``; and their rule."""
    user = state.current_user() if user is CURRENT else state.given_user(user)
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
