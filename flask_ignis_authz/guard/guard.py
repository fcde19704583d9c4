"""``Guard``: one app's settings, callbacks and enforcers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sized
from dataclasses import dataclass
from typing import Any, Protocol

from flask import Flask, has_request_context
from werkzeug.local import LocalProxy

from ..core.config import Settings
from ..core.decision import Chain
from ..core.errors import ConfigurationError
from ..core.protocols import AccessRequest, Enforcer, RowRequest
from ..core.schema import Schema
from ..core.users import NOBODY, NamedUser
from .compat import flask_login_user
from .coroutines import result_of
from .request_state import RequestState, current_flask
from .row_source import RowSource
from .signals import log


@dataclass
class Callbacks:
    """What the app registered on ``Authz``. Every app that it serves shares them."""

    user_loader: Callable[[], Any] | None = None
    domain_resolver: Callable[[], str | None] | None = None
    cache_key: Callable[[Any], str] | None = None
    cache_scope: Callable[[], str] | None = None


class RowReader(Protocol):
    """The app's rows, as the guard sees them. ``rows/rows.py`` says what each method does."""

    def check(self, rule: Any) -> None: ...

    def finder(self, state: RequestState) -> Any: ...

    def find(self, source: RowSource, value: object, finder: Any) -> Any: ...

    def requests(
        self,
        rule: Any,
        user: Any,
        subject: str,
        given: Mapping[str, Any],
        state: RequestState,
        found_by: Any,
    ) -> list[RowRequest]: ...

    def refuse_as_caller(self, user: Any) -> None: ...

    def domain_name(self, row: Any) -> str: ...

    def chain_of(self, domain: str, state: RequestState) -> Chain | None: ...

    def load(self, enforcer: Enforcer, request: AccessRequest, state: RequestState) -> Any: ...


class Guard:
    """Kept in ``app.extensions["authz"]``."""

    rows: RowReader
    #: What ``authz.model`` has declared. An app with none pays nothing for rows.
    declared: Sized = ()

    def __init__(self, app: Flask, schema: Schema, callbacks: Callbacks) -> None:
        self.settings = Settings.from_config(app.config)
        self.schema = schema
        self.callbacks = callbacks
        self.enforcers: dict[str, Enforcer] = {}
        self.default_enforcer: str | None = None
        #: Stands in for the user loader, in tests.
        self.stand_in: Callable[[], Any] | None = None
        self._warnings: set[str] = set()

    def check_set_up(self) -> None:
        """Raise for a mistake that shows only once the app has declared everything."""

    def cache_scope(self) -> Hashable:
        """Tells apart the policies of an app that chooses its tables for each request."""
        return None

    def add_enforcer(self, app: Flask, name: str, enforcer: Enforcer, default: bool) -> None:
        if configure := getattr(enforcer, "configure", None):
            configure(app)
        self.enforcers[name] = enforcer
        if default or self.default_enforcer is None:
            self.default_enforcer = name

    def enforcer(self, name: str | None) -> Enforcer | None:
        """The enforcer of that name, else the default one, if there is any."""
        if name is None:
            name = self.default_enforcer
        return None if name is None else self.enforcer_named(name)

    def enforcer_named(self, name: str) -> Enforcer:
        if name not in self.enforcers:
            known = ", ".join(map(repr, self.enforcers)) or "none"
            raise ConfigurationError(
                f"There is no enforcer named {name!r}; registered are: {known}. "
                "Add it with authz.add_enforcer."
            )
        return self.enforcers[name]

    def schema_of(self, enforcer: Enforcer | None) -> Schema | None:
        """The schema that ``enforcer`` names its domains by, if it is a scoped one."""
        return None

    def decides_by_edges(self, enforcer: Enforcer | None) -> bool:
        """Whether ``enforcer`` is a scoped one on the stored edges, with no logic of its own."""
        return False

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s", message)

    def user_loader(self, app: Flask) -> Callable[[], Any]:
        loader = self.stand_in or self.callbacks.user_loader
        if loader is not None:
            return loader
        if hasattr(app, "login_manager"):
            return flask_login_user
        raise ConfigurationError(
            "There is no way to find the user. Register a function with @authz.user_loader, "
            "or set up Flask-Login."
        )

    def given_user(self, given: Any) -> Any:
        """The user that an argument such as ``user=`` stands for, or ``None``."""
        user = as_user(given)
        if not isinstance(given, (str, dict)):
            self.rows.refuse_as_caller(user)
        return user

    def current_user(self) -> Any:
        """The user of this request, or ``None``."""
        loader = self.user_loader(current_flask())
        try:
            return as_user(result_of(loader()))
        except RuntimeError:
            if has_request_context():
                raise
            return None  # the loader asked for a request, and a job or a command has none


def as_user(user: Any) -> Any:
    """The user object behind a proxy or a name, or ``None`` for nobody."""
    while type(user) is LocalProxy:
        user = user._get_current_object()
    if isinstance(user, str):
        return NamedUser.parse(user)
    if user is NOBODY:
        return None
    if isinstance(user, dict):
        signed_in = user.get("is_authenticated", True)
    else:
        signed_in = getattr(user, "is_authenticated", True)
    return user if (signed_in() if callable(signed_in) else signed_in) else None


def current_guard() -> Guard:
    return guard_of(current_flask())


def guard_of(app: Flask) -> Guard:
    try:
        return app.extensions["authz"]  # type: ignore[no-any-return]
    except KeyError:
        raise not_initialised(app) from None


def not_initialised(app: Flask) -> ConfigurationError:
    return ConfigurationError(
        f"The app {app.name!r} uses authorization, but authz.init_app(app) was never called."
    )
