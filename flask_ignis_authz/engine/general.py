"""Any model on pycasbin: a pooled enforcer judges a rulebook's candidate rules."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..core.config import Settings
from ..core.errors import ConfigurationError, UnavailableError
from ..core.protocols import AccessRequest, Host, Load, Rows
from ..core.users import user_name
from .casbin_base import QuietEnforcer, parse_model
from .filtered import FilteredAdapter, LinesLoader
from .links import Links
from .pool import Pool
from .rulebook import Grammar, Rulebook
from .sources import AdapterSource, FileSource, WholePolicy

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
        self, grammar: Grammar, adapter: Any, normalize: Normalize, host: Host, settings: Settings
    ) -> None:
        self._grammar = grammar
        self._normalize = normalize
        self._schema = host.schema
        self._pool = Pool(partial(_Judge, grammar), settings.pool_size, settings.pool_timeout)
        self._spares: deque[_Judge] = deque(maxlen=settings.pool_size)
        self._policy: WholePolicy | Load[Rulebook]
        if isinstance(adapter, FilteredAdapter):
            self._policy = host.load_with(LinesLoader(adapter, grammar), settings)
        elif isinstance(adapter, Path):
            self._policy = WholePolicy(FileSource(adapter, grammar), grammar, settings.pool_timeout)
            try:
                self._policy.current()
            except UnavailableError as error:
                raise ConfigurationError(str(error)) from error.__cause__
        else:
            # Read at the first check: "flask db upgrade" starts the app before there is a table.
            source = AdapterSource(adapter, grammar, host, settings)
            self._policy = WholePolicy(source, grammar, settings.pool_timeout)

    def invalidate(self) -> None:
        if isinstance(self._policy, WholePolicy):
            self._policy.invalidate()

    def build_rules(self, user: Any, domain: str) -> Rulebook:
        if isinstance(self._policy, WholePolicy):
            return self._policy.current()
        return self._policy(user, user_name(user, self._schema), domain)

    def evaluate(self, rules: Rulebook, request: AccessRequest) -> bool:
        values = self._normalize(request)
        fields = self._grammar.request
        if not isinstance(values, (tuple, list)) or len(values) != len(fields):
            raise ConfigurationError(
                f"normalize must return a tuple ({', '.join(fields)}); got {values!r:.80}."
            )
        work = (rules.candidates(values), rules.links, values)
        if not self._grammar.functions and all(isinstance(value, _PLAIN) for value in values):
            return self._pool.run(_Judge.judge, *work)

        # The app's own code will run, and reading a model's attribute may wait for the database.
        # It gets an enforcer that nobody else waits for.
        try:
            judge = self._spares.pop()
        except IndexError:
            judge = _Judge(self._grammar)
        allowed = judge.judge(*work)
        self._spares.append(judge)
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


class _Judge(QuietEnforcer):
    """A pycasbin enforcer that holds a policy only for the length of one check."""

    def __init__(self, grammar: Grammar) -> None:
        super().__init__(parse_model(grammar.model_text))
        self._links: dict[str, Links] = {}
        self._reached: dict[tuple[str, ...], set[str]] = {}
        self._rules = self.model["p"]["p"]
        for name, function in grammar.functions.items():
            self.fm.add_function(name, function)
        self.set_links({name: partial(self._has_link, name) for name in self.model.get("g", ())})

    def judge(self, rules: Rows, links: dict[str, Links], values: Sequence[Any]) -> bool:
        self._rules.policy, self._links = rules, links
        allowed: bool = self.enforce_ex(*values)[0]
        self._rules.policy, self._links, self._reached = [], {}, {}
        return allowed

    def _has_link(self, definition: str, member: str, role: str, domain: Any = "") -> bool:
        domain = str(domain)  # as pycasbin's own g() does
        key = (definition, member, domain)
        if key not in self._reached:
            self._reached[key] = self._links[definition].roles_of(member, domain)
        return role in self._reached[key]
