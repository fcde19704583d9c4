"""The faults of routes: a rule that no grant can satisfy, and a POST that is no ``create``."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flask import Flask

from ..core.decision import EdgeIndex
from ..core.names import EVERY, SYSTEM_WIDE, resource_name
from ..core.records import Record
from ..core.spelling import Respelling
from ..guard.posts import creates_by_default, verb_other_than_create, words_of
from ..guard.routes import Route
from ..guard.rule import Rule
from ..guard.startup import checked_routes
from ..state import AppState
from .findings import Findings

_VARIABLE = re.compile(r"(\w+)>")


class RuleCoverage:
    """A route's rule, and how close a grant has come to it."""

    def __init__(self, state: AppState, route: Route, rule: Rule, hierarchies: EdgeIndex) -> None:
        self.route, self.rule = route, rule
        self.actions = hierarchies.actions_over(rule.action)
        self.resources = hierarchies.resources_over(rule.resource)
        self.facts = set(rule.conditions)
        if rule.row is not None:
            self._add_row(state, rule.row.model, hierarchies)
        domain = rule.row or rule.domain or state.callbacks.domain_resolver or SYSTEM_WIDE
        self._has_tenant = domain != SYSTEM_WIDE
        self._respelling = Respelling(rule.action, rule.resource, self.actions, self.resources)
        #: Whether somebody can pass with no grant that names it, so that its lack may be meant.
        self._has_other_way = bool(
            rule.voters
            or rule.allowed_roles
            or state.settings.always_allow_roles
            or not state.decides_by_edges(state.enforcer(rule.enforcer))
        )
        self.is_met = False
        #: A grant that covers it and cannot count, or else one that is spelt almost like it.
        self._unusable: Record | None = None
        self.misspelt: Record | None = None

    def _add_row(self, state: AppState, model: type | str, hierarchies: EdgeIndex) -> None:
        """The row may be of any subclass, with that one's name and facts."""
        classes = state.models.resolved.classes
        name, dot, rest = self.rule.resource.partition(".")
        of_row = classes[resource_name(model).partition(".")[0]]
        for cls in classes.values():
            # A row gives its facts only if the resource is not some other declared model.
            if issubclass(cls, of_row) and issubclass(cls, classes.get(name, cls)):
                self.facts |= state.models.require(cls).fact_names
                if name in classes:
                    self.resources |= hierarchies.resources_over(cls.__name__ + dot + rest)

    def offer(self, action: str, resource: str, allows: Iterable[Record]) -> None:
        """Take note of live allows that have one action and one resource."""
        if action in self.actions and resource in self.resources:
            for grant in allows:
                self._unusable = grant
                is_here = self._has_tenant or grant.domain == SYSTEM_WIDE
                if is_here and not self._lacking(grant):
                    # A grant on every resource covers a misspelt one too, and must not hide it.
                    self.is_met = resource != EVERY or self.rule.resource == EVERY
                    self._has_other_way, self._unusable = True, None
                    return
        elif self.misspelt is None and (
            self._respelling.is_swapped(action, resource)
            or self._respelling.is_near(action, resource)
        ):
            self.misspelt = next(iter(allows))

    def report(self, findings: Findings, actions: set[str], resources: set[str]) -> None:
        """``actions`` and ``resources`` are the names that are surely spelt rightly."""
        is_sure = self.rule.action in actions and self.rule.resource in resources
        is_typo = self.misspelt and not (self._unusable or is_sure)
        if self.is_met or (self._has_other_way and not is_typo):
            return
        route, rule = self.route, self.rule
        method = "GET" if route.method == "HEAD" else route.method
        message = (
            f"{method} {route.path} ({route.endpoint}) needs {rule.action!r} on "
            f"{rule.resource!r}, and no grant is for that."
        )
        findings.add("no-grant", str(route.endpoint), message, self._fix())

    def _lacking(self, grant: Record) -> list[str]:
        return sorted(grant.parsed_conditions.keys() - self.facts)

    def _fix(self) -> str:
        if grant := self._unusable:
            if lacking := self._lacking(grant):
                return (
                    f"The grant to {grant.subject!r} has a condition on {lacking[0]!r}, which the "
                    "rule does not give. Give the rule conditions=, or a row= with that fact."
                )
            return (
                f"The rule is checked in {SYSTEM_WIDE}, and the grant to {grant.subject!r} is in "
                f"{grant.domain!r}. Give the rule domain= or row=."
            )
        if (grant := self.misspelt) is None:
            return "Grant it to a role, or correct the rule."
        meant = f"{grant.action!r} on {grant.target!r}"
        if self._respelling.is_swapped(str(grant.action), grant.target):
            return f"The two are swapped, here or in the grant of {meant}. The action comes first."
        return f"Did you mean {meant}, which is granted? Correct the rule, or that grant."


def check_posts(app: Flask, findings: Findings) -> None:
    for route in checked_routes(app):
        if verb := verb_other_than_create(app, route):
            sign = f"its URL or name says {verb!r}"
        elif creates_by_default(app, route) and (variable := _own_id(route)):
            sign = f"<{variable}> names something that exists"
        else:
            continue
        findings.add(
            "post-creates",
            str(route.endpoint),
            f"POST {route.path} ({route.endpoint}) needs only 'create', the default of protect, "
            f"although {sign}.",
            "Give it a rule of its own, with @authorize or routes=, even if that says 'create'.",
        )


def _own_id(route: Route) -> str | None:
    """The URL variable that holds the id of the blueprint's own resource, if there is one."""
    if (default := route.default) is None:
        return None
    own = [*words_of(default.resource), "id"]
    for name in _VARIABLE.findall(route.path):
        is_last_id = name in ("id", "pk") and route.path.rstrip("/").endswith(f"{name}>")
        if (is_last_id or words_of(name) == own) and name != getattr(default.domain, "name", None):
            return str(name)
    return None
