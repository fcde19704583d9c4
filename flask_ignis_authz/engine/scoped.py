"""Checks for the scoped model. ``core.decision`` finds the grants, and pycasbin decides on them."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib.resources import files
from types import CodeType, SimpleNamespace
from typing import Any

from ..core.config import Settings
from ..core.decision import EdgeIndex, UserGrants, meets
from ..core.edges import KINDS, require_all_kinds
from ..core.errors import ConfigurationError
from ..core.names import ANY_MEMBER, SYSTEM_WIDE, refuse_bare_id
from ..core.protocols import AccessRequest, EdgeSource, Host
from ..core.records import Record
from ..core.schema import Schema
from ..core.users import user_name
from .loaders import Loads
from .matcher import syntax_tree
from .model import CasbinModel
from .pool import Pool, PooledEnforcer

#: The text of the scoped RBAC model.
SCOPED_MODEL = files(__package__).joinpath("scoped_model.conf").read_text("utf-8")

_NO_GRANTS = UserGrants("", "", EdgeIndex((), Schema()))

#: A request's resource or action, and all those whose grants count for it.
_Covered = tuple[str, set[str]]


class ScopedEngine:
    """A scoped ``CasbinEnforcer``'s state in one app."""

    def __init__(
        self, model: CasbinModel, source: EdgeSource, host: Host, settings: Settings
    ) -> None:
        self.source = source
        self._host = host
        #: Whether the matcher and effect are unchanged, so that listings agree with checks.
        self.is_stock = model.text == SCOPED_MODEL
        self.loads = Loads(source, host, settings)
        build = partial(_ScopedEnforcer, model, is_stock=self.is_stock)
        self._pool = Pool(build, settings.pool_size, settings.pool_timeout)
        self._try_matcher()

    def build_rules(self, user: Any, domain: str) -> UserGrants:
        refuse_bare_id(domain)
        if in_row := self._host.grants_in_row(self, user, domain):
            return in_row
        return self.loads.in_domain(user, user_name(user, self.source.schema), domain)

    def evaluate(self, rules: UserGrants, request: AccessRequest) -> bool:
        policy = rules.current()
        _, action, resource, _, conditions, _ = request
        # This is the verdict or, if conditions bear on it, the grants that cover the request.
        known: bool | list[Record] | None = policy.answers.get((resource, action))
        if isinstance(known, bool):
            return known
        if known is None:
            return self._first_answer(policy, resource, action, conditions)
        met = tuple([meets(grant, conditions) for grant in known])
        allowed: bool | None = policy.answers.get((resource, action, met))
        if allowed is None:
            allowed = self._first_answer(policy, resource, action, conditions)
            policy.remember(resource, action, allowed, met)
        return allowed

    def _first_answer(
        self, policy: UserGrants, resource: str, action: str, facts: Mapping[str, Any]
    ) -> bool:
        index = policy.index
        resources, actions = index.resources_over(resource), index.actions_over(action)
        if self.is_stock:
            grants = policy.grants_on(resources, actions)
        else:  # another matcher may accept a resource or an action that the index leaves out
            grants = [grant for grants in policy.grants.values() for grant in grants]
        is_conditional = policy.has_conditions and any(grant.conditions for grant in grants)
        met = [grant for grant in grants if meets(grant, facts)] if is_conditional else grants
        allowed = self._pool.run(
            _ScopedEnforcer.check, policy, met, (resource, resources), (action, actions)
        )
        if self.is_stock:
            policy.remember(resource, action, grants if is_conditional else allowed)
        return allowed

    def _try_matcher(self) -> None:
        """Run each branch once, to find what only a run shows, such as ``g()`` with no domain."""
        user, domain = "User_1", "Merchant_1"
        edges = EdgeIndex([Record("join_domain", user, domain)], self.source.schema)
        try:
            for scope in (SYSTEM_WIDE, ANY_MEMBER, domain):
                grants = [Record("grant", user, "Order", scope, "read", "allow")]
                asked = ("Order", {"Order"}), ("read", {"read"})
                self._pool.run(
                    _ScopedEnforcer.check, UserGrants(user, domain, edges), grants, *asked
                )
        except Exception as error:
            raise ConfigurationError(f"The model's matcher cannot run: {error}") from error


class _ScopedEnforcer(PooledEnforcer):
    """Answers the matcher's ``g()`` calls from the ``UserGrants`` that it is checking."""

    def __init__(self, model: CasbinModel, *, is_stock: bool) -> None:
        links: dict[str, Callable[..., bool]] = {
            "assign_role": self._stands_for,
            "role_inherits": self._stands_for,
            "join_group": self._stands_for,
            "join_domain": self._has_joined,
            "domain_inherits": self._is_in_domain,
            "resource_inherits": self._is_under_resource,
            "action_inherits": self._is_under_action,
        }
        require_all_kinds(["grant", *links])
        super().__init__(model, {KINDS[variant].prefix: link for variant, link in links.items()})
        self._policy = _NO_GRANTS
        if is_stock:
            self._run_as_bytecode()

    def check(
        self, policy: UserGrants, grants: list[Record], resource: _Covered, action: _Covered
    ) -> bool:
        self._policy, self._resource, self._action = policy, resource, action
        lines = [(g.subject, g.domain, g.target, g.action, g.effect) for g in grants]
        allowed = self.enforce_lines(lines, (policy.user, policy.domain, resource[0], action[0]))
        self._policy = _NO_GRANTS
        return allowed

    def _stands_for(self, user: str, role: str, domain: str) -> bool:
        policy = self._policy
        if user == policy.user and domain == policy.domain:
            return role in policy.subjects
        return user == role

    def _has_joined(self, user: str, domain: str) -> bool:
        policy = self._policy
        return policy.is_member and user == policy.user and domain == policy.domain

    def _is_in_domain(self, child: str, parent: str) -> bool:
        policy = self._policy
        return child == parent or (child == policy.domain and parent in policy.lineage)

    def _is_under_resource(self, child: str, parent: str) -> bool:
        asked, above = self._resource
        return parent in (above if child == asked else self._policy.index.resources_over(child))

    def _is_under_action(self, child: str, parent: str) -> bool:
        asked, above = self._action
        return parent in (above if child == asked else self._policy.index.actions_over(child))

    def _run_as_bytecode(self) -> None:
        """Compile the matcher, since walking its tree would be most of a check's cost.

        This is only ever our own text. Names from requests and grants reach it as values.
        """
        names = {**self.fm.get_functions(), "__builtins__": {}}
        for key, text in (("full", self._matcher), ("empty", self._matcher_without_policy)):
            self._expressions[key] = SimpleNamespace(eval=partial(eval, _bytecode(text), names))
        # pycasbin searches the matcher's text for eval() at each check. So it is given only these
        # short keys, for which _get_expression finds the bytecode.
        self._matcher, self._matcher_without_policy = "full", "empty"


@cache
def _bytecode(matcher: str) -> CodeType:
    return compile(ast.Expression(syntax_tree(matcher)), "<scoped matcher>", "eval")
