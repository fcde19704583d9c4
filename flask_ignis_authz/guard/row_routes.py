"""A route with ``row=``: load the row, check it, and tell nobody of one that they may not read."""

from __future__ import annotations

from copy import copy
from typing import Any, NoReturn

from .domains import path_value
from .errors import NoRow
from .guard import Guard
from .pipeline import enforce
from .request_state import RequestState
from .row_checks import decide_on_row, row_requests
from .rule import Rule
from .signals import Step, Verdict, log_refusal, publish
from .steps import serves_nobody


def enforce_on_row(guard: Guard, rule: Rule, state: RequestState) -> None:
    """Raise 401, 403 or 404, or else set ``authz.row`` and ``authz.domain``."""
    user = None if state.skipped else guard.current_user()
    if user is None and not (state.skipped or serves_nobody(guard, rule)):
        enforce(Verdict(False, Step.USER, rule.action, rule.resource))

    finder = guard.rows.finder(state)
    row = guard.rows.find(rule.row, path_value(rule.row.name), finder)
    if row is None:
        _refuse_as_missing(guard, Verdict(False, Step.ROW, rule.action, rule.resource), user, state)
    rule = copy(rule)
    rule.row = row
    requests = row_requests(guard, rule, user, state, found_by=finder)
    if isinstance(requests, Verdict):
        _refuse_as_missing(guard, requests, user, state)

    if state.skipped:
        verdict = Verdict(True, Step.SKIP, rule.action, rule.resource)
    else:
        verdict = decide_on_row(guard, rule, requests, state, None)
    if not verdict.allowed and user is not None and not _may_read(guard, rule, user, state, finder):
        _refuse_as_missing(guard, verdict, user, state)
    enforce(verdict)
    state.row, state.domain = row, next(iter(requests[0].chain), None)


def _may_read(guard: Guard, rule: Rule, user: Any, state: RequestState, finder: Any) -> bool:
    read = Rule("read", rule.row, enforcer=rule.enforcer)
    requests = row_requests(guard, read, user, state, found_by=finder)
    assert not isinstance(requests, Verdict), "a rule with no domain has no row outside it"
    return decide_on_row(guard, read, requests, state, None).allowed


def _refuse_as_missing(guard: Guard, verdict: Verdict, user: Any, state: RequestState) -> NoReturn:
    if (guard.current_user() if state.skipped else user) is None:
        enforce(verdict._replace(step=Step.USER))
    publish(verdict)
    log_refusal(verdict)
    raise NoRow
