"""The app's routes and their rules, as plain values for the pages."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...core.conditions import facts_fault
from ...core.names import (
    SYSTEM_WIDE,
)
from ...guard.domains import DomainSource
from ...guard.routes import Route
from ...guard.row_source import RowSource
from ...guard.rule import Rule
from ...state import AppState


class RowKey(NamedTuple):
    """How a row of a declared model is found."""

    #: The name of its class, and the type in its policy name.
    model: str
    type: str
    #: The URL variable, and the unique column if that is not the primary key.
    variable: str
    by: str | None
    #: Whether no such row lies in any domain.
    is_global: bool


class Requirement(NamedTuple):
    """A route's rule, as the pages show it."""

    action: str
    resource: str
    domain: str | None
    conditions: list[str]
    allowed_roles: list[str]
    has_voters: bool
    enforcer: str | None
    #: Whether the stored edges decide it.
    is_stored: bool
    #: The domain, where it is the same for every request. Otherwise its type, if that is known.
    fixed_domain: str | None
    domain_type: str | None
    #: Those of ``conditions`` that are the same for every request.
    facts: dict[str, Any]
    row: RowKey | None


class RouteSummary(NamedTuple):
    path: str
    endpoint: str
    method: str
    #: A string is ``public`` or ``authenticated``.
    requirements: list[Requirement | str]
    is_covered: bool
    has_default: bool


def summary_of(route: Route, state: AppState) -> RouteSummary:
    return RouteSummary(
        route.path,
        str(route.endpoint),
        route.method,
        [_requirement(d, state) if isinstance(d, Rule) else d.value for d in route.declarations],
        route.is_covered,
        route.default is not None,
    )


def _requirement(rule: Rule, state: AppState) -> Requirement:
    row = rule.row and row_key(rule.row, state)
    source = rule.domain or (None if row else state.callbacks.domain_resolver or SYSTEM_WIDE)
    domain: object = rule.domain
    if isinstance(domain, DomainSource):
        place = {"path": "the URL", "query": "the query", "header": "a header"}
        domain = f"the {domain.type} that {place.get(domain.place, 'the app')} names"
    return Requirement(
        rule.action,
        rule.resource,
        domain if domain is None or isinstance(domain, str) else "a domain that the app chooses",
        list(rule.conditions),
        sorted(rule.allowed_roles),
        bool(rule.voters),
        rule.enforcer,
        bool(state.scoped_engine(state.enforcer(rule.enforcer))),
        source if isinstance(source, str) else None,
        source.type if isinstance(source, DomainSource) else None,
        {key: value for key, value in rule.conditions.items() if not facts_fault({key: value})},
        row,
    )


def row_key(source: RowSource, state: AppState) -> RowKey:
    cls, key = state.rows.key_of(source)
    is_global = not (key.model.is_domain or key.model.types_above)
    return RowKey(cls.__name__, key.model.type, source.name, source.by, is_global)
