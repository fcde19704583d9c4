"""``protect``: one line that guards every route of a blueprint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from flask import Blueprint
from flask.sansio.blueprints import BlueprintSetupState

from ..core.errors import ConfigurationError
from .declarations import Declaration, declarations_of
from .decorators import authenticated, public
from .dispatch import routes_changed, watch_apps
from .domains import Domain
from .protection import ATTRIBUTE, Protection, protection_of
from .rule import Rule
from .unseen import unseen
from .voters import Voter

#: A rule, a list of them, ``public`` or ``authenticated``.
Override = Rule | Sequence[Rule] | Callable[..., Any]


def protect(
    blueprint: Blueprint,
    resource: str | type,
    *,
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
    DELETE ``delete``. Other methods are refused. ``Rule`` describes the remaining arguments.

    :param action: One action for every method.
    :param routes: By a view's name: a ``Rule``, a list of them, ``public`` or ``authenticated``,
        in place of the default.
    """
    if not isinstance(blueprint, Blueprint):
        raise ConfigurationError(f"protect takes a Blueprint; got {blueprint!r:.80}.")
    default = Rule(
        "read" if action is None else action,
        resource,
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
    overrides = {name: as_marks(name, value) for name, value in (routes or {}).items()}
    protection = Protection(default, action is not None, overrides)
    if protection_of(blueprint) not in (None, protection):
        raise ConfigurationError(
            f"The blueprint {blueprint.name!r} is already protected in another way. Call protect "
            "once, beside the blueprint, and not in the app factory."
        )
    setattr(blueprint, ATTRIBUTE, protection)
    # Not record(), which refuses a blueprint that is registered already.
    if _on_register not in blueprint.deferred_functions:
        blueprint.deferred_functions.append(_on_register)
    if getattr(blueprint, "_got_registered_once", True):
        _watch_for(blueprint)  # for good: it does not know on which apps


def _on_register(state: BlueprintSetupState) -> None:
    _watch_for(state.app)


def _watch_for(app_or_blueprint: object) -> None:
    unseen.add(app_or_blueprint)
    routes_changed()
    watch_apps()


def as_marks(name: str, override: Any) -> tuple[Declaration, ...]:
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
