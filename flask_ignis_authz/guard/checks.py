"""Check a declaration on the current request, for the dispatcher, a decorator or a gRPC call."""

from __future__ import annotations

from flask import has_request_context

from .compat import refuses_socket_connection
from .declarations import Declaration, Marker
from .guard import current_guard
from .methods import is_for_other_methods
from .pipeline import decide, decide_without_rule, enforce
from .request_state import RequestState, current_flask, current_request, current_state
from .routes import blueprint_default
from .row_routes import enforce_on_row
from .rule import Rule, with_defaults


@refuses_socket_connection
def check(declaration: Declaration, state: RequestState) -> None:
    """Raise unless the current request passes ``declaration``."""
    try:
        if isinstance(declaration, Rule) and declaration.row is not None:
            enforce_on_row(current_guard(), declaration, state)
        elif isinstance(declaration, Rule):
            enforce(decide(current_guard(), declaration, for_route=True, state=state))
        elif declaration is Marker.AUTHENTICATED:
            enforce(decide_without_rule(current_guard(), needs_only_user=True))
    except Exception as error:
        state.failed_check = error
        raise


def check_in_view(declaration: Declaration) -> None:
    """``check`` for a decorator, whose rule takes what it lacks from the route's blueprint."""
    state = current_state()
    if effective := state.pending.pop(id(declaration), None):
        check(effective, state)
    elif not is_for_other_methods(declaration):
        check(_with_blueprint_defaults(declaration), state)
    if not state.pending:
        _run_after_checks(state)


def check_pending(state: RequestState) -> None:
    """Check what a view declares but did not reach, as when a cache above its rule answers."""
    for declaration in list(state.pending.values()):
        check(declaration, state)
    state.pending = {}
    _run_after_checks(state)


def _run_after_checks(state: RequestState) -> None:
    postponed, state.after_checks = state.after_checks, None
    if postponed:
        postponed()


def _with_blueprint_defaults(declaration: Declaration) -> Declaration:
    """For a decorator that the route does not show, such as one on a function that it calls."""
    if not (isinstance(declaration, Rule) and has_request_context()):
        return declaration
    url = current_request().url_rule
    if url is None or (default := blueprint_default(current_flask(), url.endpoint)) is None:
        return declaration
    return with_defaults(declaration, default.protection.default, url.arguments)
