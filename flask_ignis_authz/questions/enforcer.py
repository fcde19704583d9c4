"""The scoped enforcer, as the questions load from it."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

from ..core.decision import UserGrants
from ..core.errors import ConfigurationError
from ..core.listings import UserDomains
from ..core.protocols import AccessRequest, Enforcer
from ..core.users import user_name
from ..engine.scoped import ScopedEngine
from ..guard.request_state import RequestState, current_state
from ..guard.rule import Rule
from ..guard.steps import domain_of, load
from ..state import AppState, outage_as_503
from ..store.load import ScopedAdapter


class EdgeEnforcer(NamedTuple):
    """An enforcer, in one app, that decides by ``core.decision`` on the stored edges alone."""

    state: AppState
    enforcer: Enforcer
    engine: ScopedEngine
    adapter: ScopedAdapter

    def user_grants(self, user: Any, rule: Rule) -> UserGrants:
        """The user's grants in the rule's domain, shared with this request's checks."""
        domain, name = rule_domain(self.state, rule), user_name(user, self.state.schema)
        request = AccessRequest(user, rule.action, rule.resource, domain, {}, name)
        with outage_as_503():
            return grants_in(load(self.state, self.enforcer, request, current_state()))

    def user_domains(self, user: Any, request_state: RequestState) -> UserDomains:
        """The user's grants in all domains, kept in ``request_state``."""
        name = user_name(user, self.adapter.schema)
        with outage_as_503():
            loads = self.state.rows.loads(self.engine, user, name, request_state)
            return loads.everywhere(request_state)


def find_scoped(state: AppState, name: str | None) -> EdgeEnforcer | None:
    """The enforcer of that name, else the default one, if it decides by the stored edges."""
    enforcer = state.enforcer(name)
    if not (enforcer and state.decides_by_edges(enforcer)):
        return None
    engine = cast(ScopedEngine, state.scoped_engine(enforcer))
    return EdgeEnforcer(state, enforcer, engine, cast(ScopedAdapter, engine.source))


def require_scoped(state: AppState, rule: Rule) -> EdgeEnforcer:
    """Listings call this before they look at the user, so a wrong set-up fails for everybody."""
    if scoped := find_scoped(state, rule.enforcer):
        return scoped
    name = rule.enforcer or state.default_enforcer
    cause = f"the enforcer {name!r} decides by other rules" if name else "there is no enforcer"
    raise ConfigurationError(
        f"Listings are worked out from the scoped model's edges, and {cause}. Use "
        "Authz(db=db), and pass enforcer='casbin' if another one is the default."
    )


def grants_in(loaded: tuple[ScopedEngine, UserGrants]) -> UserGrants:
    """``loaded`` is what a scoped ``CasbinEnforcer``'s ``build_rules`` gave."""
    return loaded[1].current()


def rule_domain(state: AppState, rule: Rule) -> str:
    return domain_of(state, current_state(), rule, "", False)
