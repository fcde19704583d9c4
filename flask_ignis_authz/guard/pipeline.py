"""The steps from a rule and a user to a verdict, which every kind of check runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from enum import Enum
from inspect import isawaitable
from typing import Any, Final, NoReturn

from flask import has_request_context

from ..core.constants import Decision
from ..core.decision import Chain
from ..core.errors import ConfigurationError, UnavailableError
from ..core.names import ANYONE, SYSTEM_WIDE, refuse_bare_id
from ..core.protocols import AccessRequest, Enforcer, RowRequest
from ..core.users import NOBODY, NamedUser, user_name, user_roles
from .compat import ask_to_sign_in, refuses_socket_connection
from .coroutines import result_of, wait_for
from .domains import Domain, domain_name, lacks_variable
from .errors import NoDomain, NotAllowed, Outage
from .guard import Guard, as_user
from .request_state import RequestState, current_flask, current_request, current_state
from .routes import blueprint_default
from .row_source import RowSource
from .rule import Rule, Voter
from .signals import Step, Verdict, log, log_refusal, publish


class Current(Enum):
    """Stands for an argument that was left out, where ``None`` has a meaning of its own."""

    CURRENT = "current"

    def __repr__(self) -> str:
        return "<current>"


CURRENT: Final = Current.CURRENT

#: Takes an enforcer's name, the enforcer and the request. Answers as ``Enforcer.evaluate`` does.
Ask = Callable[[str, Enforcer, AccessRequest], object]


@refuses_socket_connection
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
    state = state or current_state()
    action, resource = rule.action, rule.resource

    # 1. The skip flag. It does not apply to a check for another user.
    if state.skipped and user is CURRENT:
        return Verdict(True, Step.SKIP, action, resource)

    # 2. The user, and where they ask.
    user = (current_user or guard.current_user)() if user is CURRENT else as_user(user)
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
    return _decide_request(guard, rule, request, state, ask)


def _decide_request(
    guard: Guard, rule: Rule, request: AccessRequest, state: RequestState, ask: Ask | None
) -> Verdict:
    user, action, resource, domain, _, subject = request
    facts = (action, resource, domain, user, subject)

    # 4. Voters.
    if rule.voters and (vote := _poll(rule.voters, request)) is not Decision.ABSTAIN:
        return Verdict(vote is Decision.ALLOW, Step.VOTERS, *facts)

    # 5, 6 and 7. Choose the enforcer, load the user's policy, evaluate.
    if (name := guard.default_enforcer if rule.enforcer is None else rule.enforcer) is not None:
        decision = _evaluate(guard, name, request, state, ask)
        if decision is not Decision.ABSTAIN:
            return Verdict(decision is Decision.ALLOW, Step.ENFORCER, *facts)
    return Verdict(guard.settings.default_decision is Decision.ALLOW, Step.DEFAULT, *facts)


def _decide_for_nobody(
    guard: Guard, rule: Rule, state: RequestState, for_route: bool, ask: Ask | None
) -> Verdict:
    """With nobody signed in, only the edges of ``ANYONE`` can allow. A refusal is a 401."""
    action, resource = rule.action, rule.resource
    if (resolved := resolved_for_nobody(guard, state, rule, for_route)) is None:
        return Verdict(False, Step.USER, action, resource)
    domain = str(resolved.domain)
    request = AccessRequest(NOBODY, action, resource, domain, resolved.conditions, ANYONE)
    return _ask_about_anyone(guard, rule, request, state, ask)


def _ask_about_anyone(
    guard: Guard, rule: Rule, request: AccessRequest, state: RequestState, ask: Ask | None
) -> Verdict:
    name = rule.enforcer or str(guard.default_enforcer)
    allowed = _evaluate(guard, name, request, state, ask) is Decision.ALLOW
    step = Step.ENFORCER if allowed else Step.USER
    return Verdict(allowed, step, request.action, request.resource, request.domain, None, ANYONE)


def row_requests(
    guard: Guard, rule: Rule, user: Any, state: RequestState, *, for_route: bool = False
) -> list[RowRequest] | Verdict:
    """What to ask about the rule's row, or the refusal if it lies outside the rule's domain.

    :param user: ``None`` for nobody.
    """
    if type(rule.row) is RowSource:
        raise ConfigurationError(
            f"row={rule.row.name!r} names a URL variable, which only a route has. Pass the row."
        )
    require_edges(guard, rule)
    action, resource = rule.action, rule.resource
    if user is not None:
        subject = user_name(user, guard.schema)
    elif state.skipped and for_route:
        user, subject = NOBODY, ANYONE
    elif resolved := resolved_for_nobody(guard, state, rule):
        user, subject, rule = NOBODY, ANYONE, resolved
    else:
        return Verdict(False, Step.USER, action, resource)
    given = conditions_of(rule) if rule.conditions and not (state.skipped and for_route) else {}
    # A route has just read the keys, which are newer than those of a parent loaded earlier.
    requests = guard.rows.requests(rule, user, subject, given, state, trusts_loaded=not for_route)
    if rule.domain is not None:
        domain = domain_of(guard, state, rule, subject, False)
        if not all(lies_in(guard, request.chain, domain, state) for request in requests):
            if user is NOBODY:
                return Verdict(
                    False, Step.USER if not state.skipped else Step.ROW, action, resource
                )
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
    """Steps 3 to 7, for each view of a row. All must pass."""
    for request in requests:
        user, action, resource, domain, _, subject = request
        if user is NOBODY:
            verdict = _ask_about_anyone(guard, rule, request, state, ask)
        elif passes_by_role(guard, rule, user):
            return Verdict(True, Step.ROLES, action, resource, domain, user, subject)
        else:
            verdict = _decide_request(guard, rule, request, state, ask)
        if not verdict.allowed:
            break
    return verdict


def require_edges(guard: Guard, rule: Rule) -> None:
    if not guard.decides_by_edges(guard.enforcer(rule.enforcer)):
        raise ConfigurationError(
            "Only the scoped enforcer takes rows. Use Authz(db=db), and pass enforcer='casbin' if "
            "another one is the default."
        )


def serves_nobody(guard: Guard, rule: Rule) -> bool:
    """Whether ``ANYONE`` is asked about when nobody is signed in."""
    if not guard.settings.allow_anonymous or rule.voters:
        return False
    return guard.decides_by_edges(guard.enforcer(rule.enforcer))


def resolved_for_nobody(
    guard: Guard, state: RequestState, rule: Rule, for_route: bool = False
) -> Rule | None:
    """``rule`` with its domain and conditions worked out, or ``None`` if it needs a user."""
    if not serves_nobody(guard, rule):
        return None
    resolved = copy(rule)
    try:
        if rule.row is None or rule.domain is not None:  # a row has domains of its own
            resolved.domain = _find_domain(guard, state, rule, for_route)
            refuse_bare_id(resolved.domain)
        resolved.conditions = dict(conditions_of(rule))
    except UnavailableError:
        raise
    except Exception as error:
        # The app's functions may read the current user. And a 400 or a 404 in place of the 401
        # would tell a stranger which domains exist.
        log.info("With nobody signed in, %.300r cannot be worked out: %.300r", rule, error)
        return None
    return resolved


def _evaluate(
    guard: Guard, name: str, request: AccessRequest, state: RequestState, ask: Ask | None
) -> Decision:
    enforcer = guard.enforcer_named(name)
    try:
        if ask is not None:
            return Decision.of(ask(name, enforcer, request))
        return Decision.of(enforcer.evaluate(load(guard, enforcer, request, state), request))
    except UnavailableError as error:
        user, action, resource, domain, _, subject = request
        user = None if user is NOBODY else user
        verdict = Verdict(False, Step.ENFORCER, action, resource, domain, user, subject)
        _report_and_raise(verdict, error, Outage(error))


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


def passes_by_role(guard: Guard, rule: Rule, user: Any) -> bool:
    always, here = guard.settings.always_allow_roles, rule.allowed_roles
    # Reading a model's roles may cost a query, so only when there are some to look for.
    return bool(always or here) and not user_roles(user).isdisjoint(always | here)


def conditions_of(rule: Rule) -> Mapping[str, Any]:
    return {
        key: result_of(value()) if callable(value) else value
        for key, value in rule.conditions.items()
    }


def _poll(voters: Iterable[Voter], request: AccessRequest) -> Decision:
    """The first answer that is not an abstention."""
    for voter in voters:
        answer = voter(request)
        decision = Decision.of(wait_for(answer) if isawaitable(answer) else answer)
        if decision is not Decision.ABSTAIN:
            return decision
    return Decision.ABSTAIN


def load(guard: Guard, enforcer: Enforcer, request: AccessRequest, state: RequestState) -> Any:
    """What ``enforcer.build_rules`` gives for the request's user and domain, kept in ``state``."""
    if guard.declared and (rules := guard.rows.load(enforcer, request, state)) is not None:
        return rules
    user, domain = request.user, request.domain
    # A user given by name carries no roles, so an enforcer may build something else for them.
    is_name = type(user) is NamedUser
    # The guard stands for the app: under another app, the same enforcer reads another database.
    key = (guard, guard.cache_scope(), id(enforcer), request.subject, domain, is_name)
    return state.load(key, lambda: enforcer.build_rules(user, domain))


def domain_of(guard: Guard, state: RequestState, rule: Rule, subject: str, for_route: bool) -> str:
    """The name of the domain in which ``rule`` is checked."""
    try:
        return _find_domain(guard, state, rule, for_route)
    except NoDomain as error:
        verdict = Verdict(False, Step.DOMAIN, rule.action, rule.resource, subject=subject)
        _report_and_raise(verdict, error.cause, error)


def _find_domain(guard: Guard, state: RequestState, rule: Rule, for_route: bool) -> str:
    source: Domain | None = rule.domain
    # Only None means left out. A template's undefined variable is false too, and is an error.
    if source is None:
        checked = None if for_route else state.domain or _blueprint_domain()
        source = checked or guard.callbacks.domain_resolver or SYSTEM_WIDE
    try:
        domain = domain_name(source)
    except RuntimeError as error:
        if has_request_context():
            raise
        # SYSTEM_WIDE in its place would step around the deny of whichever tenant was meant.
        raise ConfigurationError(
            "The domain cannot be found, as there is no request to read it from. Pass domain= "
            "a name, or SYSTEM_WIDE."
        ) from error
    # With stacked rules, authz.domain stays the tenant even if a later rule is SYSTEM_WIDE.
    if for_route and (state.domain is None or domain != SYSTEM_WIDE):
        state.domain = domain
    return domain


def _blueprint_domain() -> Domain | None:
    """Where no rule has run yet, the blueprint's domain is used, so that its denies count."""
    if not has_request_context() or (url := current_request().url_rule) is None:
        return None
    nearest = blueprint_default(current_flask(), url.endpoint)
    domain = nearest.protection.default.domain if nearest else None
    return None if lacks_variable(url, domain) else domain


def _report_and_raise(verdict: Verdict, cause: object, refusal: Exception) -> NoReturn:
    publish(verdict)
    log_refusal(verdict, cause)
    raise refusal
