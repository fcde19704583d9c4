"""Run the pipeline itself, and stand between it and the enforcers."""

from __future__ import annotations

from copy import copy
from functools import cache
from typing import Any

from ..core.names import refuse_bare_id
from ..core.protocols import AccessRequest
from ..guard.pipeline import decide, load
from ..guard.request_state import current_state
from ..guard.rule import Rule
from ..guard.signals import Verdict
from ..state import AppState
from .scoped import ScopedEnforcers


class Sitting:
    """Decisions that share their loads, even where there is no request to remember them.

    The enforcers in ``spanning`` answer for every domain from a single load.
    """

    def __init__(self, state: AppState, spanning: ScopedEnforcers | None = None) -> None:
        self._state = state
        self._spanning = spanning
        self._visit = current_state()
        self._guard = copy(state)
        self._guard.enforcers = {name: _Deputy(self, name) for name in state.enforcers}
        self._guard.stand_in = cache(state.current_user)
        #: What an enforcer was last asked, and the rules that it went by.
        self.last: tuple[AccessRequest, Any] | None = None

    def decide(self, rule: Rule, user: Any) -> Verdict:
        return decide(self._guard, rule, user)

    def evaluate(self, name: str, request: AccessRequest) -> object:
        if self._spanning and (scoped := self._spanning.get(name)):
            refuse_bare_id(request.domain)
            overview = scoped.overview(request.user, self._visit)
            allowed = overview.domains(request.action, request.resource, request.conditions)
            return request.domain in allowed
        enforcer = self._state.enforcers[name]
        rules = load(self._state, enforcer, request, self._visit)
        self.last = request, rules
        return enforcer.evaluate(rules, request)


class _Deputy:
    """Stands in the pipeline for an enforcer, and hands its work to the sitting."""

    def __init__(self, sitting: Sitting, name: str) -> None:
        self._sitting = sitting
        self._name = name

    def build_rules(self, user: Any, domain: str) -> _Deputy:
        return self  # the request files this under our id, which must not be reused meanwhile

    def evaluate(self, rules: object, request: AccessRequest) -> object:
        return self._sitting.evaluate(self._name, request)
