"""``protect``: one line that guards every route of a blueprint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

from flask import Blueprint, Flask
from flask.sansio.blueprints import BlueprintSetupState

from ..core.errors import ConfigurationError
from .declarations import Declaration, declarations_of
from .decorators import authenticated, public
from .dispatch import install_dispatcher
from .domains import Domain
from .missing_init import watch_for
from .routes import IS_PUBLIC, PROTECTION, Protection, both_public_and_protected, outdate_routes
from .row_source import RowSource
from .rule import Rule, Voter

#: A rule, a list of them, ``public`` or ``authenticated``.
Override = Rule | Sequence[Rule] | Callable[..., Any]


def protect(
    blueprint: Blueprint,
    resource: str | type,
    *,
    row: str | RowSource | None = None,
    action: str | None = None,
    routes: Mapping[str, Override] | None = None,
    domain: Domain | None = None,
    conditions: Mapping[str, Any] | None = None,
    allowed_roles: Iterable[object] = (),
    voters: Iterable[Voter] = (),
    enforcer: str | None = None,
) -> None:
    """Guard each route of ``blueprint`` that has no rule of its own.

    GET and HEAD need ``read`` on ``resource``, POST ``create``, PUT and PATCH ``update``, and
    DELETE ``delete``. Other methods are refused. A form that deletes or updates with POST needs
    a rule of its own. ``Rule`` describes the remaining arguments.

    :param row: Each route that has this URL variable checks the row, under its own rule too.
    :param action: One action for every method.
    :param routes: By a view's name: a ``Rule``, a list of them, ``public`` or ``authenticated``,
        in place of the default.
    """
    if not isinstance(blueprint, Blueprint):
        raise ConfigurationError(f"protect takes a Blueprint; got {blueprint!r:.80}.")
    if hasattr(blueprint, IS_PUBLIC):
        raise both_public_and_protected(blueprint)
    default = Rule(
        "read" if action is None else action,
        resource,
        row=row,
        domain=domain,
        conditions=conditions,
        allowed_roles=allowed_roles,
        voters=voters,
        enforcer=enforcer,
    )
    if not (isinstance(routes or {}, Mapping) and all(isinstance(n, str) for n in routes or ())):
        raise ConfigurationError(
            f"routes= maps views' names to rules, such as {{'menu': public}}; got {routes!r:.80}."
        )
    overrides = {name: declarations_for(name, value) for name, value in (routes or {}).items()}
    protection = Protection(default, action is not None, overrides)
    if getattr(blueprint, PROTECTION, protection) != protection:
        raise ConfigurationError(
            f"The blueprint {blueprint.name!r} is already protected in another way. Call protect "
            "once, beside the blueprint, and not in the app factory."
        )
    if hasattr(blueprint, PROTECTION):
        return
    setattr(blueprint, PROTECTION, protection)
    try:
        blueprint.record(_on_register)
    except AssertionError:  # Flask's way of saying that the blueprint is registered already
        blueprint.deferred_functions.append(_on_register)
        outdate_routes()
        watch_for(blueprint)


def _on_register(state: BlueprintSetupState) -> None:
    # If the app lacks init_app, the dispatcher stops it at its first request.
    install_dispatcher(cast(Flask, state.app))


def declarations_for(name: str, override: Any) -> tuple[Declaration, ...]:
    """What an ``Override`` declares for the view or method ``name``."""
    if override is public or override is authenticated:
        return declarations_of(override)
    rules = override if isinstance(override, (list, tuple)) else [override]
    if rules and all(isinstance(rule, Rule) for rule in rules):
        return tuple(rules)
    raise ConfigurationError(
        f"{name!r} needs a Rule, a list of one or more Rules, public or authenticated; "
        f"got {override!r:.80}."
    )
