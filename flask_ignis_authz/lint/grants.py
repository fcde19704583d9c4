"""Compares the grants with what the app checks."""

from __future__ import annotations

from collections.abc import Iterable

from flask import Flask

from ..core.conditions import OWN
from ..core.constants import Action
from ..core.decision import EdgeIndex, implied_resources, is_live
from ..core.edges import REQUEST_HIERARCHIES, ROLE_FIELDS, require_all_kinds
from ..core.names import ADMIN_RESOURCE
from ..core.records import Record, now
from ..core.spelling import Vocabulary, is_near, is_same_word
from ..state import AppState
from ..usage import stored_rules
from .findings import MAX_PER_KIND, Findings
from .routes import RuleCoverage
from .source import Mentions

# A grant that reaches a role by another kind of edge would be reported wrongly.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


class GrantChecks:
    """Give it every edge with ``read``, and then call ``finish``."""

    def __init__(self, app: Flask, state: AppState, findings: Findings) -> None:
        self._findings = findings
        self._database, defined = state.writer.database, state.definitions.records
        rules, mentions = list(stored_rules(app, state)), Mentions(app)
        classes, mapped = state.models.resolved.classes, state.models.resolved.mapped
        actions = {*map(str, Action), *mentions.actions, *(rule.action for _, rule in rules)}
        resources = {ADMIN_RESOURCE, *mentions.resources, *(rule.resource for _, rule in rules)}
        resources = {n for each in (*resources, *classes) for n in implied_resources(each, mapped)}
        # Only the links above these names are read, since an app may have one for each document.
        links = [record for record in defined if record.variant in REQUEST_HIERARCHIES]
        with self._database.reading() as reader:
            links += reader.walk("action_inherits", actions)
            links += reader.walk("resource_inherits", resources)
        hierarchies = EdgeIndex(links, state.schema, mapped=mapped)
        self._coverages = [RuleCoverage(state, route, rule, hierarchies) for route, rule in rules]
        #: For each declared model, the facts that a check may give to a grant on it.
        self._facts = {name: set(mentions.facts) for name in classes}
        for name, cls in classes.items():
            self._add_facts(hierarchies.resources_over(name), state.models.require(cls).fact_names)
        for each in self._coverages:
            self._add_facts(each.resources, each.facts)
        self._known = {
            "action": Vocabulary(actions.union(*hierarchies.action_parents.values())),
            "resource": Vocabulary(resources.union(*hierarchies.resource_parents.values())),
        }
        self._actions, self._resources = actions, resources
        self._classes = _mapped_classes(app)
        #: For each near miss, the name that it was taken for.
        self._meant: dict[str, str] = {}

        grants = [record for record in defined if record.variant == "grant"]
        self._defined: set[Record] = set()
        self.read(grants, "Correct the definition, and run 'flask authz sync'.")
        self._defined = set(grants)
        for field, column in (("action", "action"), ("resource", "target")):
            known, names = self._known[field], {getattr(grant, column) for grant in grants}
            known.update([name for name in names if not known.typo(name)])

    def read(self, edges: Iterable[Record], fix: str = "Replace those grants.") -> None:
        alike: dict[tuple[str, str], list[Record]] = {}
        present = now()
        for edge in edges:
            if edge.variant == "grant" and is_live(edge, present) and edge not in self._defined:
                alike.setdefault((str(edge.action), edge.target), []).append(edge)
        unmet = [each for each in self._coverages if not each.is_met]
        for (action, resource), grants in alike.items():
            if allows := [grant for grant in grants if grant.effect == "allow"]:
                for each in unmet:
                    if not each.is_met:
                        each.offer(action, resource, allows)
            self._check_spelling(action, resource, grants, fix)
            self._check_facts(resource.partition(".")[0], grants)

    def finish(self) -> None:
        met = [each.rule for each in self._coverages if each.is_met]
        actions = {*map(str, Action), *(rule.action for rule in met)}
        resources = self._classes.union(*(implied_resources(rule.resource) for rule in met))
        rules = [each.rule for each in self._coverages if each.misspelt]
        asked = {
            name for rule in rules for name in (rule.action, *implied_resources(rule.resource))
        }
        doubtful = asked - actions - resources
        # If no grant has the route's spelling, the typo may be the route's. Report it only there.
        for name, meant in self._meant.items():
            if meant in doubtful:
                self._findings.discard("misspelt", name)
        for each in self._coverages:
            each.report(self._findings, actions, resources)

    def _check_spelling(self, action: str, resource: str, grants: list[Record], fix: str) -> None:
        is_swapped = action in self._resources and resource in self._actions
        if is_swapped and action not in self._actions and resource not in self._classes:
            message = f"A grant of {action!r} on {resource!r} has its action and resource swapped."
            fix = f"Write {resource!r} on {action!r}. {fix}"
            self._findings.add("misspelt", action, message, fix, grants)
            return
        for field, whole in (("action", action), ("resource", resource)):
            typo = self._known[field].typo(whole)
            if typo is None or self._is_deliberate(field, *typo):
                continue
            name, meant = typo
            message = f"The {field} {name!r} is granted or denied, and the app checks {meant!r}."
            self._findings.add("misspelt", name, message, f"Did you mean {meant!r}? {fix}", grants)
            if len(self._meant) < MAX_PER_KIND:
                self._meant[name] = meant

    def _is_deliberate(self, field: str, name: str, meant: str) -> bool:
        """Whether a mapped class or a hierarchy has this name too."""
        if name in self._meant:
            return False
        if field == "resource" and name in self._classes and not is_same_word(name, meant):
            return True
        with self._database.reading() as reader:
            return bool(reader.find(f"{field}_inherits", target=[name]))

    def _add_facts(self, resources: set[str], facts: Iterable[str]) -> None:
        for name in resources.intersection(self._facts):
            self._facts[name].update(facts)

    def _check_facts(self, model: str, grants: list[Record]) -> None:
        if (known := self._facts.get(model)) is None:
            return
        for grant in grants:
            for fact in grant.parsed_conditions.keys() - known:
                argument = "owner=" if fact == OWN else f"facts={{{fact!r}: ...}}"
                fix = f"Give authz.model({model}) {argument}, or correct the condition."
                if near := min((each for each in known if is_near(fact, each)), default=None):
                    fix = f"Did you mean {near!r}? Correct the condition."
                message = (
                    f"A condition is on {fact!r}, and {model} has no such fact. So an allow with "
                    "it never counts, and a deny always does."
                )
                self._findings.add("unknown-fact", fact, message, fix, [grant])


def _mapped_classes(app: Flask) -> set[str]:
    registry = getattr(getattr(app.extensions.get("sqlalchemy"), "Model", None), "registry", None)
    return {mapper.class_.__name__ for mapper in getattr(registry, "mappers", ())}
