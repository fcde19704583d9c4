"""A blueprint's defaults, as ``protect`` leaves them on it."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

from .marks import Mark
from .rule import Rule

ATTRIBUTE = "_authz_protection"

_ACTIONS = {
    "GET": "read",
    "HEAD": "read",
    "POST": "create",
    "PUT": "update",
    "PATCH": "update",
    "DELETE": "delete",
}


@dataclass(frozen=True)
class Protection:
    default: Rule
    #: Whether the default's action holds for every method.
    has_action: bool
    routes: Mapping[str, tuple[Mark, ...]]

    def rule_for(self, method: str) -> Rule | None:
        if self.has_action:
            return self.default
        if method not in _ACTIONS:
            return None
        rule = copy(self.default)
        rule.action = _ACTIONS[method]
        return rule


def protection_of(blueprint: object) -> Protection | None:
    return getattr(blueprint, ATTRIBUTE, None)
