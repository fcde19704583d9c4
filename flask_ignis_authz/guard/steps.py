"""The single steps of a decision: the domain, roles, voters and the enforcer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from inspect import isawaitable
from typing import Any, NoReturn

from flask import has_request_context

from ..core.constants import Decision
from ..core.errors import ConfigurationError, UnavailableError
from ..core.names import ANYONE, SYSTEM_WIDE, refuse_bare_id
from ..core.protocols import AccessRequest, Enforcer
from ..core.users import NOBODY, NamedUser, user_roles
from .coroutines import result_of, wait_for
from .domains import Domain, domain_name, lacks_variable
from .errors import NoDomain, Outage
from .guard import Guard
from .request_state import RequestState, current_flask, current_request
from .routes import blueprint_default
from .rule import Rule, Voter
from .signals import Step, Verdict, log, log_refusal, publish

#: Takes an enforcer's name, the enforcer and the request. Answers as ``Enforcer.evaluate`` does.
Ask = Callable[[str, Enforcer, AccessRequest], object]


def decide_request(
    guard: Guard, rule: Rule, request: AccessRequest, state: RequestState, ask: Ask | None
) -> Verdict:
    """Steps 4 to 7 of ``pipeline.decide``."""
    # 4. Voters.
    allowed, step = _poll(rule.voters, request) if rule.voters else None, Step.VOTERS

    # 5, 6 and 7. Choose the enforcer, load the user's policy, evaluate.
    name = guard.default_enforcer if rule.enforcer is None else rule.enforcer
    if allowed is None and name is not None:
        allowed, step = _evaluate(guard, name, request, state, ask), Step.ENFORCER
    if allowed is None:
        allowed, step = guard.settings.default_decision is Decision.ALLOW, Step.DEFAULT
    user, action, resource, domain, _, subject = request
    return Verdict(allowed, step, action, resource, domain, user, subject)


def ask_about_anyone(
    guard: Guard, rule: Rule, request: AccessRequest, state: RequestState, ask: Ask | None
) -> Verdict:
    name = rule.enforcer or str(guard.default_enforcer)
    allowed = _evaluate(guard, name, request, state, ask) is True
    step = Step.ENFORCER if allowed else Step.USER
    return Verdict(allowed, step, request.action, request.resource, request.domain, None, ANYONE)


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
) -> bool | None:
    enforcer = guard.enforcer_named(name)
    try:
        if ask is None:
            answer = enforcer.evaluate(load(guard, enforcer, request, state), request)
        else:
            answer = ask(name, enforcer, request)
    except UnavailableError as error:
        user, action, resource, domain, _, subject = request
        user = None if user is NOBODY else user
        verdict = Verdict(False, Step.ENFORCER, action, resource, domain, user, subject)
        _report_and_raise(verdict, error, Outage(error))
    return answer if type(answer) is bool else _allows(answer)


def _allows(answer: object) -> bool | None:
    """What a voter or an enforcer means by its answer. ``None`` is an abstention."""
    decision = Decision.of(answer)
    return None if decision is Decision.ABSTAIN else decision is Decision.ALLOW


def passes_by_role(guard: Guard, rule: Rule, user: Any) -> bool:
    always, here = guard.settings.always_allow_roles, rule.allowed_roles
    # Reading a model's roles may cost a query, so only when there are some to look for.
    return bool(always or here) and not user_roles(user).isdisjoint(always | here)


def conditions_of(rule: Rule) -> Mapping[str, Any]:
    if not rule.conditions:
        return {}
    return {
        key: result_of(value()) if callable(value) else value
        for key, value in rule.conditions.items()
    }


def _poll(voters: Iterable[Voter], request: AccessRequest) -> bool | None:
    """The first answer that is not an abstention."""
    for voter in voters:
        answer = voter(request)
        allowed = _allows(wait_for(answer) if isawaitable(answer) else answer)
        if allowed is not None:
            return allowed
    return None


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
