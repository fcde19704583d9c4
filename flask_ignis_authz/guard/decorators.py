"""``@authorize``, ``@authenticated`` and ``@public``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import wraps
from inspect import iscoroutinefunction
from typing import Any, TypeVar, cast

from flask import Blueprint

from ..core.errors import ConfigurationError
from .checks import check_in_view
from .declarations import (
    Declaration,
    Marker,
    declarations_of,
    declare,
    decorated_functions,
    functions_under,
)
from .domains import Domain
from .methods import method_names
from .missing_init import watch_for
from .routes import IS_PUBLIC, PROTECTION, both_public_and_protected, outdate_routes
from .row_source import RowSource
from .rule import Rule, Voter

View = TypeVar("View", bound=Callable[..., Any])
ViewOrBlueprint = TypeVar("ViewOrBlueprint", bound=Callable[..., Any] | Blueprint)


def authorize(
    action: str,
    resource: str | type,
    *,
    row: str | RowSource | None = None,
    domain: Domain | None = None,
    conditions: Mapping[str, Any] | None = None,
    allowed_roles: Iterable[object] = (),
    voters: Iterable[Voter] = (),
    enforcer: str | None = None,
    methods: str | Iterable[str] | None = None,
) -> Callable[[View], View]:
    """Let only those reach the view who may do ``action`` on ``resource``.

    Write it below ``@app.route``. It checks at its place among the view's decorators, and of
    several, all must pass. ``Rule`` describes the other arguments.

    :param methods: The HTTP methods that it holds for, if not all. GET includes HEAD. The rest need
        ``@public``, ``@authenticated``, another rule or a blueprint's default.
    """
    rule = Rule(
        action,
        resource,
        row=row,
        domain=domain,
        conditions=conditions,
        allowed_roles=allowed_roles,
        voters=voters,
        enforcer=enforcer,
    )
    if methods is not None:
        rule.methods = method_names(methods)

    def decorator(view: View) -> View:
        return _guarded(view, rule)

    declare(decorator, rule)
    return decorator


def authenticated(view: View) -> View:
    """Let any signed-in user reach the view, in place of its blueprint's default."""
    return _guarded(view, Marker.AUTHENTICATED)


def public(view: ViewOrBlueprint) -> ViewOrBlueprint:
    """Let anybody reach the view, in place of its blueprint's default.

    Given a blueprint, open its routes that have no rule, but not those of its nested blueprints.
    """
    if not isinstance(view, Blueprint):
        return cast(ViewOrBlueprint, _guarded(view, Marker.PUBLIC))
    if hasattr(view, PROTECTION):
        raise both_public_and_protected(view)
    if not hasattr(view, IS_PUBLIC):
        setattr(view, IS_PUBLIC, True)
        outdate_routes()
    return view


declare(authenticated, Marker.AUTHENTICATED)
declare(public, Marker.PUBLIC)


def _guarded(view: View, declaration: Declaration) -> View:
    if isinstance(view, type) or not callable(view):
        raise ConfigurationError(
            f"{view!r:.80} is not a view function. For a class-based view, decorate its methods, "
            "or list the decorator in its 'decorators'."
        )

    def guarded(*args: Any, **kwargs: Any) -> Any:
        check_in_view(declaration)
        return view(*args, **kwargs)

    async def guarded_async(*args: Any, **kwargs: Any) -> Any:
        check_in_view(declaration)
        return await view(*args, **kwargs)

    # Even @public wraps: declaring it on the function itself would open its other URLs too.
    wrapper = wraps(view)(guarded_async if iscoroutinefunction(view) else guarded)
    declare(wrapper, declaration, *declarations_of(view))
    for function in functions_under(view):
        with suppress(TypeError):  # not every callable can be weakly referenced
            decorated_functions.add(function)
            watch_for(function)
    return cast(View, wrapper)
