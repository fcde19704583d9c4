"""What questions need of the scoped enforcer, beyond what every enforcer offers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from ..core.config import Settings
from ..core.decision import UserGrants
from ..core.errors import ConfigurationError, UnavailableError
from ..core.listings import UserDomains
from ..core.protocols import AccessRequest, Load
from ..core.tags import ANY_DOMAIN
from ..core.users import user_name
from ..engine.enforcer import CasbinEnforcer
from ..guard.errors import Outage
from ..guard.pipeline import load
from ..guard.request_state import RequestState, current_state
from ..state import AppState
from ..store.adapter import ScopedAdapter
from ..store.overview import OverviewLoader


class Scoped:
    """In one app, an enforcer whose every answer is the scoped decision on its stored edges."""

    def __init__(
        self, state: AppState, enforcer: CasbinEnforcer, adapter: ScopedAdapter, settings: Settings
    ) -> None:
        self.enforcer = enforcer
        self.adapter = adapter
        self._settings = settings
        self._state = state

    def snapshot(self, user: Any, domain: str) -> UserGrants:
        """The user's edges in a domain: the very ones that this request's checks go by."""
        request = AccessRequest(user, "", "", domain, {}, user_name(user, self._state.schema))
        with outage_as_503():
            return snapshot_in(load(self._state, self.enforcer, request, current_state()))

    def overview(self, user: Any, visit: RequestState | None = None) -> UserDomains:
        """The user's edges in all domains, loaded once for each request."""
        visit, name = visit or current_state(), user_name(user, self.adapter.schema)
        key = (self, self._state.cache_scope(), name)
        with outage_as_503():
            overview = visit.load(key, lambda: self._load(user, name, ANY_DOMAIN))
        return overview.current()

    @cached_property
    def _load(self) -> Load[UserDomains]:
        return self._state.load_with(OverviewLoader(self.adapter), self._settings)


class ScopedEnforcers:
    """Tells which of an app's enforcers are scoped."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        self._known: dict[str | None, Scoped | None] = {}

    def get(self, name: str | None) -> Scoped | None:
        """The enforcer of that name, else the default one, if it is scoped."""
        name = self._state.default_enforcer if name is None else name
        if name not in self._known:
            self._known.setdefault(name, self._examine(self._state.enforcer(name)))
        return self._known[name]

    def require(self, name: str | None) -> Scoped:
        if scoped := self.get(name):
            return scoped
        name = name or self._state.default_enforcer
        cause = f"the enforcer {name!r} decides by other rules" if name else "there is no enforcer"
        raise ConfigurationError(
            f"Listings are worked out from the scoped model's edges, and {cause}. Use "
            "Authz(db=db), and pass enforcer='casbin' if another one is the default."
        )

    def _examine(self, enforcer: object) -> Scoped | None:
        if not (isinstance(enforcer, CasbinEnforcer) and _decides_as_its_base(enforcer)):
            return None
        engine = self._state.scoped_engine(enforcer)
        if not (engine and engine.is_stock and type(engine.source) is ScopedAdapter):
            return None
        return Scoped(self._state, enforcer, engine.source, engine.settings)


def snapshot_in(rules: Any) -> UserGrants:
    """The snapshot in what a scoped enforcer's ``build_rules`` gave."""
    snapshot: UserGrants = rules[1]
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
