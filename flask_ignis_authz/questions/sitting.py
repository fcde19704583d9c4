"""Run the pipeline, and keep what its enforcers load."""

from __future__ import annotations

from copy import copy
from typing import Any

from ..core.protocols import AccessRequest, Enforcer
from ..guard.pipeline import decide, rules_for
from ..guard.report import Verdict
from ..guard.rule import Rule
from ..guard.visit import current_visit
from ..state import AppState


class Sitting:
    """Decisions that share their loads, even where there is no request to remember them."""

    def __init__(self, state: AppState) -> None:
        self._guard = copy(state)
        self._guard.enforcers = {name: _Deputy(self, e) for name, e in state.enforcers.items()}
        self._visit = current_visit()
        #: What the enforcer of the latest decision was asked, and the rules that it went by.
        self.last: tuple[AccessRequest, Any] | None = None

    def decide(self, rule: Rule, user: Any) -> Verdict:
        return decide(self._guard, rule, user)

    def evaluate(self, enforcer: Enforcer, request: AccessRequest) -> object:
        rules = rules_for(enforcer, request, self._visit)
        self.last = request, rules
        return enforcer.evaluate(rules, request)


class _Deputy:
    """Stands in the pipeline for an enforcer, and hands its work to the sitting."""

    def __init__(self, sitting: Sitting, enforcer: Enforcer) -> None:
        self._sitting = sitting
        self._enforcer = enforcer

    def build_rules(self, user: Any, domain: str) -> _Deputy:
        return self  # the request files this under our id, which must not be reused meanwhile

    def evaluate(self, rules: object, request: AccessRequest) -> object:
        return self._sitting.evaluate(self._enforcer, request)
