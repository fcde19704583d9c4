"""``Caller``: the signed-in user, as the app's own checks see them."""

from __future__ import annotations

from functools import cache
from typing import Any

from ...core.names import (
    ADMIN_RESOURCE,
    STORED_ENFORCER,
    SYSTEM_WIDE,
)
from ...core.users import user_name
from ...guard.pipeline import decide, enforce
from ...guard.rule import Rule
from ...guard.signals import Step, Verdict
from ...state import AppState


class Caller:
    """The signed-in user, and what the app's own check says of their system-wide access."""

    def __init__(self, state: AppState, user: Any) -> None:
        self.user = user
        self.name = user_name(user, state.schema)

        def verdict(action: str) -> Verdict:
            # With the user, the domain and the enforcer all named, neither the skip flag, the
            # resolver, another default enforcer nor the default decision has a say.
            rule = Rule(action, ADMIN_RESOURCE, domain=SYSTEM_WIDE, enforcer=STORED_ENFORCER)
            return decide(state, rule, user)

        self._verdict = cache(verdict)

    def passes_system_wide(self, action: str) -> bool:
        """The answer of a check, in which the allows of everyone count too."""
        return self._verdict(action).allowed

    def is_always_allowed(self, action: str) -> bool:
        """Whether ``AUTHZ_ALWAYS_ALLOW_ROLES`` lets them in, so that no edge can lock them out."""
        return self._verdict(action).step is Step.ROLES

    def enforce(self, action: str, allowed: bool) -> None:
        """Publish the admin's decision on this request and, if it refuses, raise 403."""
        enforce(self._verdict(action)._replace(allowed=allowed))
