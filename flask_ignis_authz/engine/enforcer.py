"""``CasbinEnforcer``: checks its arguments, and builds an engine for each app that it serves."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import iscoroutinefunction
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from casbin.persist import Adapter
from casbin.persist.adapters import FileAdapter, FilteredFileAdapter
from casbin.util import escape_assertion

from ..core.config import Settings
from ..core.errors import ConfigurationError
from ..core.protocols import AccessRequest, EdgeSource, Enforcer, Host
from .adapters import FilteredAdapter
from .general import GeneralEngine, usual_request
from .model import CasbinModel, parse_model
from .scoped import SCOPED_MODEL, ScopedEngine

_STRING_OR_SPACE = re.compile(r"""("[^"]*"|'[^']*')|\s+""")


class CasbinEnforcer:
    """An enforcer for any Casbin model, evaluated by a pool of pycasbin enforcers.

    :param model_path: The model's file. Give this or ``model_text``.
    :param model_text: The model itself.
    :param adapter: A policy file's path, a pycasbin adapter or a ``FilteredAdapter``; ``None``
        if the matcher reads no policy; with ``scoped``, a ``ScopedAdapter``.
    :param scoped: The model is ``SCOPED_MODEL``, and takes the fast path.
    :param normalize: Turns an ``AccessRequest`` into the tuple to enforce. Without it, that is
        (subject, resource, action) or (subject, domain, resource, action).
    :param domain_matching: A role definition and the function that matches its domains, such
        as ``("g", "keyMatch")``.
    :param functions: Functions of your own that the matcher calls, by name.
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
        functions: Mapping[str, Callable[..., Any]] | None = None,
        **options: Any,
    ) -> None:
        Settings().overridden(options)  # a wrong keyword fails on the line that has it
        if scoped != isinstance(adapter, EdgeSource):
            raise ConfigurationError("scoped=True and adapter=ScopedAdapter(db) go together.")
        if scoped and (normalize or domain_matching or functions):
            raise ConfigurationError(
                "The scoped model matches by itself: leave out normalize, domain_matching and "
                "functions."
            )
        if normalize is not None and not callable(normalize):
            raise ConfigurationError(f"normalize is a function; got {normalize!r:.80}.")
        text = _checked_model_text(_model_text(model_path, model_text), scoped=scoped)
        model = CasbinModel(text, _functions(functions), domain_matching, text_only=not normalize)

        self._build: Callable[[Host, Settings], Enforcer]
        if scoped:
            self._build = partial(ScopedEngine, model, adapter)
        else:
            normalize = normalize or usual_request(model.request)
            self._build = partial(GeneralEngine, model, _checked_adapter(adapter, model), normalize)
        self._options = options
        self._engines: WeakKeyDictionary[Host, Enforcer] = WeakKeyDictionary()
        self._current_host: Callable[[], Host] | None = None

    def configure(self, app: Any) -> None:
        """Set up for one app. ``Authz`` calls this."""
        host: Host = app.extensions["authz"]
        self._engines[host] = self._build(host, host.settings.overridden(self._options))
        self._current_host = host.current

    def build_rules(self, user: Any, domain: str) -> Any:
        """Load the rules that bear on ``user`` in ``domain``."""
        engine = self._engine()
        return engine, engine.build_rules(user, domain)

    def evaluate(self, rules: Any, request: AccessRequest) -> object:
        """Decide a request by the rules that ``build_rules`` gave."""
        engine, loaded = rules
        return engine.evaluate(loaded, request)

    def invalidate(self) -> None:
        """Have the current app read a whole policy again. ``authz.invalidate`` calls this."""
        engine = self._engine()
        if isinstance(engine, GeneralEngine):
            engine.invalidate()

    def _engine(self) -> Enforcer:
        engine = self._current_host and self._engines.get(self._current_host())
        if engine is None:
            raise ConfigurationError(
                "This CasbinEnforcer does not serve the current app. Pass it to authz.add_enforcer."
            )
        return engine


def _model_text(path: str | os.PathLike[str] | None, text: str | None) -> str:
    if isinstance(text, str) and path is None:
        return text.lstrip("\ufeff")
    if text is not None or path is None:
        raise ConfigurationError("Give CasbinEnforcer either model_path or model_text.")
    try:
        return Path(path).read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise ConfigurationError(f"The Casbin model cannot be read: {error}") from error


def _checked_model_text(text: str, *, scoped: bool) -> str:
    """``text``, or ``SCOPED_MODEL`` if it differs only in spaces. It must agree with ``scoped``."""
    given, stock = parse_model(text), parse_model(SCOPED_MODEL)
    differing = {name for name in "rpgem" if _section(given, name) != _section(stock, name)}
    if scoped and not differing <= {"e", "m"}:
        raise ConfigurationError(
            "With scoped=True, the model needs the request, policy and role definitions of "
            "SCOPED_MODEL. For any other model, leave scoped out."
        )
    if not scoped and differing <= {"e"}:
        raise ConfigurationError(
            "SCOPED_MODEL needs scoped=True and adapter=ScopedAdapter(db). Without them, '*' and "
            "dotted prefixes would match nothing, and the denies that use them would be lost. To "
            "use lines from elsewhere, store them with authz.policy.import_file."
        )
    return text if differing else SCOPED_MODEL


def _section(model: Any, name: str) -> dict[str, str]:
    """A section's lines, with no spaces but those inside strings."""
    return {
        key: escape_assertion(_STRING_OR_SPACE.sub(r"\1", line.value))
        for key, line in (model[name] or {}).items()
    }


def _functions(functions: object) -> dict[str, Callable[..., Any]]:
    if functions is None:
        return {}
    if isinstance(functions, Mapping) and all(map(callable, functions.values())):
        return dict(functions)
    raise ConfigurationError(f"functions maps names to functions; got {functions!r:.80}.")


def _checked_adapter(adapter: Any, model: CasbinModel) -> Any:
    """The adapter, or the path of the file that it stands for."""
    if type(adapter) in (FileAdapter, FilteredFileAdapter):
        adapter = adapter._file_path  # their parser loses lines, and they notice no change
    if isinstance(adapter, (str, os.PathLike)):
        return Path(adapter).absolute()
    if isinstance(adapter, FilteredAdapter):
        load = adapter.load_lines
    elif adapter is None and not model.matcher.reads_policy:
        return None
    else:
        load = getattr(adapter, "load_policy", None)  # type: ignore[assignment]
    # The base class's load_policy loads nothing, and under some effects that allows everything.
    is_stub = getattr(load, "__func__", None) is Adapter.load_policy
    if isinstance(adapter, type) or not callable(load) or is_stub or iscoroutinefunction(load):
        raise ConfigurationError(
            "adapter is a policy file's path, a pycasbin adapter with a load_policy of its own, or "
            f"a flask_ignis_authz.FilteredAdapter, and is not async; got {adapter!r:.80}."
        )
    return adapter
