"""``CasbinEnforcer``: the public face of the engine."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from ..core.errors import ConfigurationError
from ..core.protocols import AccessRequest, EdgeSource, Enforcer, Host
from ..core.settings import Settings
from .scoped import ScopedEngine


class CasbinEnforcer:
    """An enforcer for any Casbin model, evaluated by a pool of pycasbin enforcers.

    :param model_path: The model's file. Give this or ``model_text``.
    :param model_text: The model itself.
    :param adapter: A pycasbin adapter or a policy file's path; with ``scoped``, a
        ``ScopedAdapter``.
    :param scoped: The model is ``SCOPED_MODEL``, and takes the fast path.
    :param normalize: Turns an ``AccessRequest`` into the tuple to enforce.
    :param domain_matching: A role definition and the function that matches its domains, such
        as ``("g", "keyMatch")``.
    :param options: ``pool_size``, ``pool_timeout``, ``cache_ttl``, ``cache_prefix`` and
        ``cache_size``, in place of the app's config.
    """

    def __init__(
        self,
        *,
        model_path: str | os.PathLike[str] | None = None,
        model_text: str | None = None,
        adapter: Any,
        scoped: bool = False,
        normalize: Callable[[AccessRequest], Sequence[Any]] | None = None,
        domain_matching: tuple[str, str] | None = None,
        **options: Any,
    ) -> None:
        Settings().overridden(options)  # a wrong keyword fails on the line that has it
        if scoped != isinstance(adapter, EdgeSource):
            raise ConfigurationError("scoped=True and adapter=ScopedAdapter(db) go together.")
        if scoped and (normalize or domain_matching):
            raise ConfigurationError(
                "The scoped model matches by itself: leave out normalize and domain_matching."
            )
        self._model_text = _model_text(model_path, model_text)
        self._adapter = adapter
        self._options = options
        self._engines: WeakKeyDictionary[Host, Enforcer] = WeakKeyDictionary()
        self._current_host: Callable[[], Host] | None = None

    def configure(self, app: Any) -> None:
        """Set up for one app, and try the matcher. ``Authz`` calls this."""
        host: Host = app.extensions["authz"]
        settings = host.settings.overridden(self._options)
        self._engines[host] = ScopedEngine(self._model_text, self._adapter, host, settings)
        self._current_host = host.current

    def build_rules(self, user: Any, domain: str) -> Any:
        """Load the rules that bear on ``user`` in ``domain``."""
        engine = self._current_host and self._engines.get(self._current_host())
        if engine is None:
            raise ConfigurationError(
                "This CasbinEnforcer does not serve the current app. Pass it to authz.add_enforcer."
            )
        return engine, engine.build_rules(user, domain)

    def evaluate(self, rules: Any, request: AccessRequest) -> object:
        """Decide a request by the rules that ``build_rules`` gave."""
        engine, loaded = rules
        return engine.evaluate(loaded, request)


def _model_text(path: str | os.PathLike[str] | None, text: str | None) -> str:
    if text is not None and path is None:
        return text
    if text is not None or path is None:
        raise ConfigurationError("Give CasbinEnforcer either model_path or model_text.")
    try:
        return Path(path).read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise ConfigurationError(f"The Casbin model cannot be read: {error}") from error
