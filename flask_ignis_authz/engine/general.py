"""Checks for any model but the scoped one."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..core.config import Settings
from ..core.errors import ConfigurationError, UnavailableError
from ..core.protocols import AccessRequest, Host, Load, PolicyRows
from ..core.users import user_name
from .adapters import AdapterPolicy, FilePolicy, FilteredAdapter, FilteredLoader, WholePolicy
from .model import CasbinModel, IndexedPolicy, RoleLinks
from .pool import Pool, PooledEnforcer

Normalize = Callable[[AccessRequest], Sequence[Any]]

_PLAIN = (str, int, float, type(None))
_USUAL_NAMES = {
    "subject": ("sub", "subject", "user"),
    "domain": ("dom", "domain", "tenant"),
    "resource": ("obj", "object", "resource"),
    "action": ("act", "action"),
}


class GeneralEngine:
    """An unscoped ``CasbinEnforcer``'s state in one app."""

    def __init__(
        self, model: CasbinModel, adapter: Any, normalize: Normalize, host: Host, settings: Settings
    ) -> None:
        self._model = model
        self._normalize = normalize
        self._schema = host.schema
        self._pool = Pool(
            partial(_GeneralEnforcer, model), settings.pool_size, settings.pool_timeout
        )
        self._spares: deque[_GeneralEnforcer] = deque(maxlen=settings.pool_size)
        self._policy: WholePolicy | Load[IndexedPolicy]
        if isinstance(adapter, FilteredAdapter):
            self._policy = host.load_with(FilteredLoader(adapter, model), settings)
        elif isinstance(adapter, Path):
            self._policy = FilePolicy(adapter, model, settings)
            try:
                self._policy.current()
            except UnavailableError as error:
                raise ConfigurationError(str(error)) from error.__cause__
        else:
            # Read at the first check: "flask db upgrade" starts the app before there is a table.
            self._policy = AdapterPolicy(adapter, model, settings, host)

    def invalidate(self) -> None:
        if isinstance(self._policy, WholePolicy):
            self._policy.invalidate()

    def build_rules(self, user: Any, domain: str) -> IndexedPolicy:
        if isinstance(self._policy, WholePolicy):
            return self._policy.current()
        return self._policy(user, user_name(user, self._schema), domain)

    def evaluate(self, rules: IndexedPolicy, request: AccessRequest) -> bool:
        values = self._normalize(request)
        fields = self._model.request
        if not isinstance(values, (tuple, list)) or len(values) != len(fields):
            raise ConfigurationError(
                f"normalize must return a tuple ({', '.join(fields)}); got {values!r:.80}."
            )
        work = (rules.candidates(values), rules.links, values)
        if not self._model.functions and all(isinstance(value, _PLAIN) for value in values):
            return self._pool.run(_GeneralEnforcer.check, *work)

        # A function or an attribute of the app's may wait for the database. So this check gets an
        # enforcer from outside the pool, and no other request has to wait for it.
        try:
            enforcer = self._spares.pop()
        except IndexError:
            enforcer = _GeneralEnforcer(self._model)
        allowed = enforcer.check(*work)
        self._spares.append(enforcer)
        return allowed


def usual_request(fields: Sequence[str]) -> Normalize:
    """``normalize`` for a model that asks about ``sub, obj, act`` or ``sub, dom, obj, act``."""
    meanings = [name for name in _USUAL_NAMES if name != "domain" or len(fields) == 4]
    is_misplaced = any(
        field in names and name != meaning
        for field, meaning in zip(fields, meanings, strict=False)
        for name, names in _USUAL_NAMES.items()
    )
    if len(fields) != len(meanings) or is_misplaced:
        raise ConfigurationError(
            f"The model asks about ({', '.join(fields)}), which is neither (sub, obj, act) nor "
            "(sub, dom, obj, act). Pass normalize= a function that gives that tuple for a request."
        )
    return lambda request: [getattr(request, meaning) for meaning in meanings]


class _GeneralEnforcer(PooledEnforcer):
    """Answers the matcher's ``g()`` calls from the links of the policy that it is checking."""

    def __init__(self, model: CasbinModel) -> None:
        super().__init__(model, {name: partial(self._has_link, name) for name in model.roles})
        self._links: Mapping[str, RoleLinks] = {}
        self._reached: dict[tuple[str, ...], set[str]] = {}

    def check(
        self, lines: PolicyRows, links: Mapping[str, RoleLinks], values: Sequence[Any]
    ) -> bool:
        self._links = links
        allowed = self.enforce_lines(lines, values)
        self._links, self._reached = {}, {}
        return allowed

    def _has_link(self, definition: str, member: str, role: str, domain: Any = "") -> bool:
        domain = str(domain)  # as pycasbin's own g() does
        key = (definition, member, domain)
        if key not in self._reached:
            self._reached[key] = self._links[definition].roles_of(member, domain)
        return role in self._reached[key]
