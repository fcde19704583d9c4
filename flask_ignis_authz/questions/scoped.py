"""What questions need of the scoped enforcer, beyond what every enforcer offers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, cast

from ..core.errors import ConfigurationError, UnavailableError
from ..core.protocols import Enforcer
from ..core.snapshot import Snapshot
from ..engine.enforcer import CasbinEnforcer
from ..engine.scoped import ScopedEngine
from ..guard.refusals import Outage
from ..state import AppState
from ..store.adapter import ScopedAdapter


class Scoped(NamedTuple):
    """An enforcer whose every answer follows from its stored edges and the scoped decision."""

    enforcer: Enforcer
    adapter: ScopedAdapter
    #: Its keywords that override the app's settings.
    options: Mapping[str, Any]


def scoped_or_none(state: AppState, name: str | None) -> Scoped | None:
    enforcer = state.enforcer(name)
    if not isinstance(enforcer, CasbinEnforcer) or not _decides_as_its_base(enforcer):
        return None
    engine = enforcer._engines.get(state)
    if not (isinstance(engine, ScopedEngine) and engine._is_stock):
        return None
    _, adapter = cast("partial[Any]", enforcer._build).args
    return Scoped(enforcer, adapter, enforcer._options) if type(adapter) is ScopedAdapter else None


def require_scoped(state: AppState, name: str | None) -> Scoped:
    if scoped := scoped_or_none(state, name):
        return scoped
    name = name or state.default_enforcer
    cause = f"the enforcer {name!r} decides by other rules" if name else "there is no enforcer"
    raise ConfigurationError(
        f"Listings are worked out from the scoped model's edges, and {cause}. Use Authz(db=db), "
        "and pass enforcer='casbin' if another one is the default."
    )


def snapshot_in(rules: Any) -> Snapshot:
    """The snapshot in what a scoped enforcer's ``build_rules`` gave."""
    snapshot: Snapshot = rules[1]
    return snapshot.current()


@contextmanager
def outage_as_503() -> Iterator[None]:
    try:
        yield
    except Outage:
        raise
    except UnavailableError as error:
        raise Outage(error) from error


def _decides_as_its_base(enforcer: CasbinEnforcer) -> bool:
    kind, base = type(enforcer), CasbinEnforcer
    return kind.evaluate is base.evaluate and kind.build_rules is base.build_rules
