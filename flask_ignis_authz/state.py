"""Private. One app's parts, wired together."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from flask import Flask, has_request_context

from .core.protocols import Announcer, Load, Loader, Rules
from .core.schema import Schema
from .core.settings import Settings
from .core.users import user_name
from .guard.guard import Callbacks, Guard, current_guard
from .guard.visit import current_visit

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from .extension import Authz


class AppState(Guard):
    """``app.extensions["authz"]``: the guard, and what enforcers and writers ask of the app."""

    def __init__(
        self, app: Flask, authz: Authz, schema: Schema, callbacks: Callbacks, redis: Any
    ) -> None:
        super().__init__(app, schema, callbacks)
        self.authz = authz
        self.announcer: Announcer | None = None

    @staticmethod
    def current() -> AppState:
        return cast(AppState, current_guard())

    def load_with(self, loader: Loader[Rules], settings: Settings) -> Load[Rules]:
        def load(user: Any, name: str, domain: str) -> Rules:
            return loader.compile(name, domain, loader.read(name, domain, committed=False))

        return load

    def invalidate(self, user: Any, session: Session | None) -> None:
        self.policy_changed()

    def rebuild(self, user: Any, session: Session | None) -> None:
        self.invalidate(user, session)

    def actor(self) -> str | None:
        if not has_request_context():
            return None
        try:
            user = self.current_user()
            return None if user is None else user_name(user, self.schema)
        except Exception:
            return None  # a sign-up writes edges where the loader may well find no token

    def policy_changed(self) -> None:
        current_visit().rules.clear()
