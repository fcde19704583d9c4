"""The ways in which the scoped enforcer loads a user's edges, each through the app's cache."""

from __future__ import annotations

import json
from collections.abc import Collection, Hashable
from typing import Any

from ..core import tags
from ..core.config import Settings
from ..core.decision import Chain, EdgeIndex, Mapped, UserGrants
from ..core.listings import UserDomains
from ..core.names import MAX_NAME_LENGTH
from ..core.protocols import EdgeSource, Everywhere, Host, Load, PolicyRows
from ..core.records import Record

# Each length of chain has a statement of its own, which grows with it.
_LONGEST_CHAIN = 8
# json.dumps would set up an encoder for each chain.
_json_text = json.JSONEncoder().encode


class Loads:
    """One engine's loads. ``user`` is the app's object, and ``name`` their name in the policy."""

    def __init__(self, source: EdgeSource, host: Host, settings: Settings) -> None:
        self._source, self._host, self._settings = source, host, settings
        self._mapped = Mapped()
        self._loads: dict[tuple[object, ...], Load[Any]] = {}
        # A cache that exists from the start can be warmed before the first check.
        self._load(GrantsLoader)

    def in_domain(self, user: Any, name: str, domain: str, scope: Hashable = None) -> UserGrants:
        grants: UserGrants = self._current(GrantsLoader)(user, name, domain, scope)
        return grants

    def in_chain(self, user: Any, name: str, chain: Chain, scope: Hashable) -> UserGrants | None:
        """``None`` if the chain is too long to be loaded, or cached, by itself."""
        if len(chain) == 1:
            return self.in_domain(user, name, chain[0], scope)
        key = f"[{','.join(map(_json_text, chain))}]"
        if len(chain) > _LONGEST_CHAIN or len(key) > MAX_NAME_LENGTH:
            return None
        grants: UserGrants = self._current(_ChainLoader)(user, name, key, scope)
        return grants

    def everywhere(self, user: Any, name: str, extent: Everywhere) -> UserDomains:
        policy: UserDomains = self._current(_DomainsLoader, extent)(user, name, tags.ANY_DOMAIN)
        return policy

    def _current(self, *key: Any) -> Load[Any]:
        mapped = self._host.mapped()
        if mapped is not self._mapped:
            # What was compiled before a model was declared does not know its bases.
            if mapped.bases != self._mapped.bases:
                self._loads = {}
            self._mapped = mapped
        return self._loads.get(key) or self._load(*key)

    def _load(self, kind: Any, *arguments: object) -> Load[Any]:
        loader = kind(self._source, self._mapped, *arguments)
        load = self._host.load_with(loader, self._settings)
        return self._loads.setdefault((kind, *arguments), load)


class GrantsLoader:
    """The ``Loader`` of a user's grants in one domain."""

    def __init__(self, source: EdgeSource, mapped: Mapped = Mapped()) -> None:
        self._source, self._mapped = source, mapped

    def identity(self) -> str:
        return f"grants of {self._source.identity()}"

    def read(self, user: str, domain: str) -> PolicyRows:
        return self._source.read(user, domain)

    def compile(self, user: str, domain: str, rows: PolicyRows) -> UserGrants:
        index = EdgeIndex(Record.from_rows(rows), self._source.schema, mapped=self._mapped)
        return UserGrants(user, domain, index)

    def tags(self, user: str, domain: str, rows: PolicyRows) -> Collection[str]:
        return tags.needed_by(user, domain, Record.from_rows(rows))


class _ChainLoader(GrantsLoader):
    """The same in a chain, whose JSON is the ``domain``. So a row that moves has another key."""

    def identity(self) -> str:
        return f"chained {super().identity()}"

    def read(self, user: str, domain: str) -> PolicyRows:
        return self._source.read(user, tuple(json.loads(domain)))

    def compile(self, user: str, domain: str, rows: PolicyRows) -> UserGrants:
        chain = tuple(json.loads(domain))
        mapped = self._mapped.with_chains([chain])
        index = EdgeIndex(Record.from_rows(rows), self._source.schema, mapped=mapped)
        return UserGrants(user, chain[0], index)

    def tags(self, user: str, domain: str, rows: PolicyRows) -> Collection[str]:
        nearest, *others = json.loads(domain)
        return {*super().tags(user, nearest, rows), *others}


class _DomainsLoader:
    """The ``Loader`` of a user's edges in all domains. It ignores ``domain``."""

    def __init__(self, source: EdgeSource, mapped: Mapped, extent: Everywhere) -> None:
        self._source, self._mapped, self._extent = source, mapped, extent

    def identity(self) -> str:
        return f"{self._extent.value} of {self._source.identity()}"

    def read(self, user: str, domain: str) -> PolicyRows:
        return self._source.read(user, self._extent)

    def compile(self, user: str, domain: str, rows: PolicyRows) -> UserDomains:
        index = EdgeIndex(Record.from_rows(rows), self._source.schema, mapped=self._mapped)
        return UserDomains(user, index)

    def tags(self, user: str, domain: str, rows: PolicyRows) -> Collection[str]:
        return tags.needed_by(user, None, Record.from_rows(rows))
