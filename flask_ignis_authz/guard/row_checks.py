"""The pipeline's steps for a row, whose domains and facts come from the row itself."""

from __future__ import annotations

from typing import Any

from ..core.decision import Chain
from ..core.errors import ConfigurationError
from ..core.names import ANYONE, refuse_bare_id
from ..core.protocols import RowRequest
from ..core.users import NOBODY, user_name
from .guard import Guard
from .request_state import RequestState
from .row_source import RowSource
from .rule import Rule
from .signals import Step, Verdict
from .steps import (
    Ask,
    ask_about_anyone,
    conditions_of,
    decide_request,
    domain_of,
    passes_by_role,
    resolved_for_nobody,
)


def row_requests(
    guard: Guard, rule: Rule, user: Any, state: RequestState, *, found_by: Any = None
) -> list[RowRequest] | Verdict:
    """What to ask about the rule's row, or the refusal if it lies outside the rule's domain.

    :param user: ``None`` for nobody.
    :param found_by: For a route's own rule, the finder that has just read the row.
    """
    if type(rule.row) is RowSource:
        raise ConfigurationError(
            f"row={rule.row.name!r} names a URL variable, which only a route has. Pass the row."
        )
    require_edges(guard, rule)
    action, resource = rule.action, rule.resource
    is_skipped = state.skipped and found_by is not None
    if user is not None:
        subject = user_name(user, guard.schema)
    elif is_skipped:
        user, subject = NOBODY, ANYONE
    elif resolved := resolved_for_nobody(guard, state, rule):
        user, subject, rule = NOBODY, ANYONE, resolved
    else:
        return Verdict(False, Step.USER, action, resource)
    given = {} if is_skipped else conditions_of(rule)
    requests = guard.rows.requests(rule, user, subject, given, state, found_by)
    if rule.domain is not None:
        domain = domain_of(guard, state, rule, subject, False)
        if not all(lies_in(guard, request.chain, domain, state) for request in requests):
            if user is NOBODY:
                return Verdict(False, Step.ROW if state.skipped else Step.USER, action, resource)
            return Verdict(False, Step.ROW, action, resource, domain, user, subject)
    return requests


def lies_in(guard: Guard, chain: Chain, domain: str, state: RequestState) -> bool:
    """Whether a chain has ``domain``, however the name spells its key."""
    refuse_bare_id(domain)
    if domain in chain:
        return True
    named = guard.rows.chain_of(domain, state)
    return named is not None and named != () and named[0] in chain


def decide_on_row(
    guard: Guard, rule: Rule, requests: list[RowRequest], state: RequestState, ask: Ask | None
) -> Verdict:
    """Steps 3 to 7 of ``pipeline.decide``, for each snapshot of a row. All must pass."""
    for request in requests:
        user, action, resource, domain, _, subject = request
        if user is NOBODY:
            verdict = ask_about_anyone(guard, rule, request, state, ask)
        elif passes_by_role(guard, rule, user):
            return Verdict(True, Step.ROLES, action, resource, domain, user, subject)
        else:
            verdict = decide_request(guard, rule, request, state, ask)
        if not verdict.allowed:
            break
    return verdict


def require_edges(guard: Guard, rule: Rule) -> None:
    if not guard.decides_by_edges(guard.enforcer(rule.enforcer)):
        raise ConfigurationError(
            "Only the scoped enforcer takes rows. Use Authz(db=db), and pass enforcer='casbin' if "
            "another one is the default."
        )
