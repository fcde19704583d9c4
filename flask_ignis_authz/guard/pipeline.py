"""The steps from a rule and a user to a verdict, which every kind of check runs."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import Any, Final

from ..core.names import ANYONE
from ..core.protocols import AccessRequest
from ..core.users import NOBODY, user_name
from .compat import ask_to_sign_in, refuse_if_connecting, refuses_socket_connection
from .errors import NotAllowed
from .guard import Guard
from .request_state import RequestState, current_flask, current_state
from .row_checks import decide_on_row, row_requests
from .rule import Rule
from .signals import Step, Verdict, log_refusal, publish
from .steps import (
    Ask,
    ask_about_anyone,
    conditions_of,
    decide_request,
    domain_of,
    passes_by_role,
    resolved_for_nobody,
)


class Current(Enum):
    """Stands for an argument that was left out, where ``None`` has a meaning of its own."""

    CURRENT = "current"

    def __repr__(self) -> str:
        return "<current>"


CURRENT: Final = Current.CURRENT


def decide(
    guard: Guard,
    rule: Rule,
    user: Any = CURRENT,
    *,
    for_route: bool = False,
    state: RequestState | None = None,
    current_user: Callable[[], Any] | None = None,
    ask: Ask | None = None,
) -> Verdict:
    """The seven steps. An error on the way is raised, and so lets nobody through.

    :param for_route: Whether it is a route's own rule, whose domain becomes ``authz.domain``.

    The last three arguments let several decisions share their work.

    :param state: In place of ``current_state()``, which remembers nothing outside a request.
    :param current_user: In place of ``guard.current_user``.
    :param ask: In place of calling an enforcer's ``build_rules`` and ``evaluate``.
    """
    try:
        state = state or current_state()
        action, resource = rule.action, rule.resource

        # 1. The skip flag. It does not apply to a check for another user.
        if state.skipped and user is CURRENT:
            return Verdict(True, Step.SKIP, action, resource)

        # 2. The user, and where they ask.
        user = (current_user or guard.current_user)() if user is CURRENT else guard.given_user(user)
        if rule.row is not None:
            requests = row_requests(guard, rule, user, state)
            if isinstance(requests, Verdict):
                return requests
            return decide_on_row(guard, rule, requests, state, ask)
        if user is None:
            return _decide_for_nobody(guard, rule, state, for_route, ask)
        subject = user_name(user, guard.schema)
        domain = domain_of(guard, state, rule, subject, for_route)

        # 3. Roles on the user object.
        if passes_by_role(guard, rule, user):
            return Verdict(True, Step.ROLES, action, resource, domain, user, subject)

        request = AccessRequest(user, action, resource, domain, conditions_of(rule), subject)
        return decide_request(guard, rule, request, state, ask)
    except Exception as error:
        refuse_if_connecting(error)
        raise


def _decide_for_nobody(
    guard: Guard, rule: Rule, state: RequestState, for_route: bool, ask: Ask | None
) -> Verdict:
    """With nobody signed in, only the edges of ``ANYONE`` can allow. A refusal is a 401."""
    action, resource = rule.action, rule.resource
    if (resolved := resolved_for_nobody(guard, state, rule, for_route)) is None:
        return Verdict(False, Step.USER, action, resource)
    domain = str(resolved.domain)
    request = AccessRequest(NOBODY, action, resource, domain, resolved.conditions, ANYONE)
    return ask_about_anyone(guard, rule, request, state, ask)


def decide_without_rule(
    guard: Guard, *, needs_only_user: bool, action: str | None = None, resource: str | None = None
) -> Verdict:
    """For an ``@authenticated`` route, or one that should have had a rule."""
    if needs_only_user and current_state().skipped:
        return Verdict(True, Step.SKIP, action, resource)
    user = guard.current_user()
    if user is None:
        return Verdict(False, Step.USER, action, resource)
    step = Step.USER if needs_only_user else Step.ROUTE
    return Verdict(
        needs_only_user, step, action, resource, None, user, user_name(user, guard.schema)
    )


@refuses_socket_connection
def enforce(verdict: Verdict) -> None:
    """Publish a decision and, if it refuses, raise 401 or 403."""
    publish(verdict)
    if verdict.allowed:
        return
    log_refusal(verdict)
    if verdict.step is Step.USER:
        ask_to_sign_in(current_flask())
    refusal = NotAllowed()
    refusal.action, refusal.resource = verdict.action, verdict.resource
    refusal.domain = verdict.domain
    raise refusal
