"""The limit on a write that is made ``by=`` a user: it gives nobody more than they have."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from .core.names import ADMIN_RESOURCE, EVERYONE, SYSTEM_WIDE
from .core.records import Change
from .core.users import user_name
from .guard.errors import NotAllowed
from .guard.rule import Rule
from .guard.signals import log
from .guard.steps import passes_by_role
from .rights.administrators import admin_actions_in
from .rights.escalation import find_escalation
from .rights.held import action_for
from .rights.view import PolicyView
from .state import AppState
from .store.reader import Reader


def refuse_escalation(
    state: AppState, reader: Reader, by: Any, changes: Collection[Change]
) -> None:
    """Raise 403 if ``changes``, which ``reader`` does not show yet, give more than ``by`` has.

    As in the admin, a system-wide administrator has no limit, nobody else changes the edges of
    everyone, and a role can be taken from anybody unless that lifts a deny. Whether ``by`` may
    manage the team at all is for the route's own rule to say.
    """
    if (user := state.given_user(by)) is None:
        raise NotAllowed
    if not changes or passes_by_role(state, Rule("create", ADMIN_RESOURCE), user):
        return
    giver = user_name(user, state.schema)
    policy = PolicyView(reader, state.rows)
    system_wide = admin_actions_in(policy, giver, SYSTEM_WIDE)
    limited = [change for change in changes if not system_wide[action_for(change)]]
    of_everyone = [change for change in limited if change.record.subject in EVERYONE]
    if gift := of_everyone or find_escalation(giver, policy, policy.after(changes), limited):
        log.warning("Refused a write by %.300r, which would give: %.1000r", giver, gift)
        raise NotAllowed
