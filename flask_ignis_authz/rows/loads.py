"""Which load serves a check in a chain, so that a loop over rows does not load for each."""

from __future__ import annotations

from collections.abc import Hashable
from time import monotonic
from typing import Any

from ..core.decision import Chain, EdgeIndex, UserGrants
from ..core.listings import UserDomains
from ..core.names import NO_DOMAIN
from ..core.protocols import Everywhere
from ..engine.scoped import ScopedEngine
from ..guard.request_state import RequestState

# A request's first chains are loaded by themselves. Any more are taken from one load of them all.
_FEW_CHAINS = 2
# A request keeps a load for a second, so one that takes longer than this is not worth repeating.
_SLOW_SECONDS = 0.5


class UserLoads:
    """What one request has loaded of one user's edges, through one engine in one cache scope."""

    def __init__(
        self, engine: ScopedEngine, scope: Hashable, user: Any, name: str, extent: Everywhere
    ) -> None:
        self._engine, self._scope, self._extent = engine, scope, extent
        self._user, self._name = user, name
        self._chains: dict[Chain, UserGrants] = {}
        self._everywhere: UserDomains | None = None

    def everywhere(self, state: RequestState) -> UserDomains:
        if self._everywhere is None:
            started = monotonic()
            self._everywhere = self._engine.loads.everywhere(self._user, self._name, self._extent)
            state.wide_load_is_slow = monotonic() - started > _SLOW_SECONDS
        return self._everywhere.current()

    def in_chain(self, chain: Chain, state: RequestState) -> UserGrants:
        grants = self._chains.get(chain)
        if grants is not None:
            return grants
        engine = self._engine
        if not chain:
            return UserGrants(self._name, NO_DOMAIN, EdgeIndex((), engine.source.schema))
        are_many = len(self._chains) >= _FEW_CHAINS and not state.wide_load_is_slow
        # A model with its own effect may go by the order of the grants, which the wide load loses.
        if not (engine.is_stock and (are_many or self._everywhere)):
            grants = engine.loads.in_chain(self._user, self._name, chain, self._scope)
        if grants is None:
            return self.everywhere(state).in_chain(chain)
        self._chains[chain] = grants
        return grants
