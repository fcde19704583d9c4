"""The scoped model on pycasbin: a pooled enforcer judges a snapshot's candidate grants."""

from __future__ import annotations

import ast
from collections.abc import Collection
from functools import cache, partial
from importlib.resources import files
from types import CodeType, SimpleNamespace
from typing import Any

from ..core import tags
from ..core.config import Settings
from ..core.decision import UserGrants, meets
from ..core.errors import ConfigurationError
from ..core.names import ANY_MEMBER, SYSTEM_WIDE, refuse_bare_id
from ..core.protocols import AccessRequest, EdgeSource, Host, Rows
from ..core.records import Record
from ..core.users import user_name
from .casbin_base import QuietEnforcer, parse_model, syntax_tree
from .pool import Pool

#: The text of the scoped RBAC model.
SCOPED_MODEL = files(__package__).joinpath("scoped_model.conf").read_text("utf-8")

_EMPTY = UserGrants("", "", ())

#: A request's resource or action, and all those whose grants count for it.
_Asked = tuple[str, set[str]]


class ScopedEngine:
    """A scoped ``CasbinEnforcer``'s state in one app."""

    def __init__(self, model_text: str, source: EdgeSource, host: Host, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        #: Whether it decides exactly as the scoped model says, so that listings can agree.
        self.is_stock = _is_stock(model_text)
        self._load = host.load_with(SnapshotLoader(source), settings)
        build = partial(_Judge, model_text, is_stock=self.is_stock)
        self._pool = Pool(build, settings.pool_size, settings.pool_timeout)
        self._try_matcher()

    def build_rules(self, user: Any, domain: str) -> UserGrants:
        refuse_bare_id(domain)
        return self._load(user, user_name(user, self.source.schema), domain)

    def evaluate(self, rules: UserGrants, request: AccessRequest) -> bool:
        snapshot = rules.current()
        _, action, resource, _, conditions, _ = request
        allowed: bool | None = snapshot.answers.get((resource, action))
        if allowed is not None:
            return allowed

        resources, actions = (
            snapshot.index.resources_over(resource),
            snapshot.index.actions_over(action),
        )
        if self.is_stock:
            grants = snapshot.grants_on(resources, actions)
        else:  # another matcher may match what the index would leave out
            grants = [grant for grants in snapshot.grants.values() for grant in grants]
        is_conditional = snapshot.has_conditions and any(grant.conditions for grant in grants)
        if is_conditional:
            grants = [grant for grant in grants if meets(grant, conditions)]
        allowed = self._pool.run(
            _Judge.judge, snapshot, grants, (resource, resources), (action, actions)
        )

        if self.is_stock and not is_conditional:
            snapshot.remember(resource, action, allowed)
        return allowed

    def _try_matcher(self) -> None:
        user, domain = "User_1", "Merchant_1"
        edges = [Record("join_domain", user, domain)]
        try:
            for scope in (SYSTEM_WIDE, ANY_MEMBER, domain):
                grants = [Record("grant", user, "Order", scope, "read", "allow")]
                asked = ("Order", {"Order"}), ("read", {"read"})
                self._pool.run(_Judge.judge, UserGrants(user, domain, edges), grants, *asked)
        except Exception as error:
            raise ConfigurationError(f"The model's matcher cannot run: {error}") from error


class SnapshotLoader:
    """Turns the store's edges into snapshots, in the steps of ``core.protocols.Loader``."""

    def __init__(self, source: EdgeSource) -> None:
        self._source = source

    def identity(self) -> str:
        return f"snapshots of {self._source.identity()}"

    def read(self, user: str, domain: str) -> Rows:
        return self._source.read(user, domain)

    def compile(self, user: str, domain: str, rows: Rows) -> UserGrants:
        return UserGrants(user, domain, Record.from_rows(rows))

    def tags(self, user: str, domain: str, rows: Rows) -> Collection[str]:
        return tags.needed_by(user, domain, Record.from_rows(rows))


class _Judge(QuietEnforcer):
    """A pycasbin enforcer whose role managers read the snapshot that it is handed."""

    def __init__(self, model_text: str, *, is_stock: bool) -> None:
        super().__init__(parse_model(model_text))
        self._snapshot = _EMPTY
        self._grants = self.model["p"]["p"]
        self.set_links(
            {
                "g": self._holds_role,
                "g2": self._has_joined,
                "g3": self._is_in_domain,
                "g4": self._is_under_resource,
                "g5": self._is_under_action,
            }
        )
        if is_stock:
            self._run_as_bytecode()

    def judge(
        self, snapshot: UserGrants, grants: list[Record], resource: _Asked, action: _Asked
    ) -> bool:
        self._snapshot, self._resource, self._action = snapshot, resource, action
        self._grants.policy = [(g.subject, g.domain, g.target, g.action, g.effect) for g in grants]
        allowed: bool = self.enforce_ex(snapshot.user, snapshot.domain, resource[0], action[0])[0]
        self._snapshot = _EMPTY
        return allowed

    def _holds_role(self, user: str, role: str, domain: str) -> bool:
        snapshot = self._snapshot
        if user == snapshot.user and domain == snapshot.domain:
            return role in snapshot.subjects
        return user == role

    def _has_joined(self, user: str, domain: str) -> bool:
        snapshot = self._snapshot
        return snapshot.is_member and user == snapshot.user and domain == snapshot.domain

    def _is_in_domain(self, child: str, parent: str) -> bool:
        snapshot = self._snapshot
        return child == parent or (child == snapshot.domain and parent in snapshot.lineage)

    def _is_under_resource(self, child: str, parent: str) -> bool:
        asked, above = self._resource
        return parent in (above if child == asked else self._snapshot.index.resources_over(child))

    def _is_under_action(self, child: str, parent: str) -> bool:
        asked, above = self._action
        return parent in (above if child == asked else self._snapshot.index.actions_over(child))

    def _run_as_bytecode(self) -> None:
        """Walking the matcher's tree in Python would be most of a check's cost.

        The matcher is our own text. Names from requests and rules reach it only as values.
        """
        matcher, names = self.model["m"]["m"], {**self.fm.get_functions(), "__builtins__": {}}
        compiled = SimpleNamespace(eval=partial(eval, _bytecode(matcher.value), names))
        # At every check pycasbin searches the text for eval(), so leave it only a name to search.
        matcher.value = "scoped"
        self._expressions[matcher.value] = compiled


@cache
def _bytecode(matcher: str) -> CodeType:
    return compile(ast.Expression(syntax_tree(matcher)), "<scoped matcher>", "eval")


def _is_stock(model_text: str) -> bool:
    """Whether a model is ``SCOPED_MODEL``. Only its matcher and effect may differ."""
    given, stock = parse_model(model_text), parse_model(SCOPED_MODEL)

    def same(section: str) -> bool:
        left, right = (
            {key: "".join(line.value.split()) for key, line in (model[section] or {}).items()}
            for model in (given, stock)
        )
        return left == right

    if not all(map(same, "rpg")):
        raise ConfigurationError(
            "With scoped=True, the model needs the request, policy and role definitions of "
            "SCOPED_MODEL. For any other model, leave scoped out."
        )
    return same("e") and given["m"]["m"].value == stock["m"]["m"].value
