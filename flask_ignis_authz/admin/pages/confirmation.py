"""Ask before a write that its author may regret. The API never asks."""

from __future__ import annotations

import hashlib

from flask import request

from ...store.history import Change
from ..authority.administrator import Administrator
from ..authority.consequences import can_take_back, ends_own_access
from ..authority.excerpt import Excerpt
from ..changes import Review


class Unconfirmed(Exception):
    """Nothing was written. The door answers with a page that can send the same form again."""

    def __init__(self, changes: list[Change], warning: str | None, back: str) -> None:
        super().__init__(warning)
        self.changes = changes
        self.warning = warning
        self.back = back
        self.seal = digest(changes, warning)


def confirmation(admin: Administrator, back: str, *, always: bool = False) -> Review:
    """A confirmation holds only for the changes and the warning that were shown with it."""

    def review(changes: list[Change]) -> None:
        warning = warning_for(admin, changes)
        is_needed = warning or (always and changes)
        if is_needed and request.form.get("confirmed") != digest(changes, warning):
            raise Unconfirmed(changes, warning, back)

    return review


def warning_for(admin: Administrator, changes: list[Change]) -> str | None:
    def query(before: Excerpt) -> str | None:
        after = before.after(changes)
        if ends_own_access(admin, before, after):
            return (
                "This ends or shortens your own access to these pages, or a part of it. "
                "Only another administrator could give it back."
            )
        if not can_take_back(admin, before, after, changes):
            return (
                "You could not take this back: that would need a right that you lack, or that "
                "this takes from you. You would have to ask a system-wide administrator."
            )
        return None

    return admin.read(query, committed=True) if changes else None


def digest(changes: list[Change], warning: str | None) -> str:
    return hashlib.sha256(ascii((changes, warning)).encode()).hexdigest()
