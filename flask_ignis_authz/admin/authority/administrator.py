"""The user of the admin, and how far their authority goes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, TypeVar

import sqlalchemy as sa

from ...core.graph import reach
from ...core.names import EVERY, SCOPES, SYSTEM_WIDE
from ...core.users import user_name
from ...guard.pipeline import decide
from ...guard.rule import Rule
from ...guard.signals import Verdict
from ...state import AppState
from ...store.layout import Layout
from ...store.paging import Listing, Page, Pager
from ..words import Words
from .excerpt import Excerpt
from .rights import Rights, Trees

Result = TypeVar("Result")

RESOURCE = "Authz"
ACTIONS = ("read", "create", "delete")
#: The scoped enforcer over the very edges that the admin edits. It never abstains.
ENFORCER = "casbin"


class Administrator:
    """Made for one request."""

    def __init__(self, state: AppState, user: Any, words: Words) -> None:
        self.state = state
        self.user = user
        self.name = user_name(user, state.schema)
        self.words = words
        self.writer = state.authz._store()
        self.database = self.writer.database
        self._verdicts: dict[str, Verdict] = {}

    def verdict(self, action: str) -> Verdict:
        """Whether they may do ``action`` on every edge."""
        if action not in self._verdicts:
            # With the user, the domain and the enforcer all named, neither the skip flag, the
            # resolver, another default enforcer nor the default decision has a say.
            rule = Rule(action, RESOURCE, domain=SYSTEM_WIDE, enforcer=ENFORCER)
            self._verdicts[action] = decide(self.state, rule, self.user)
        return self._verdicts[action]

    def domains(self, action: str = "read") -> Collection[str] | None:
        """Where they may do ``action``. ``None`` is everywhere, the hierarchies included."""
        return None if self.verdict(action).allowed else self._tenants[action]

    def may(self, action: str, scope: str | None) -> bool:
        """Whether they may do ``action`` on an edge with this ``Record.scope``."""
        domains = self.domains(action)
        return domains is None or scope in domains

    def may_somewhere(self, action: str) -> bool:
        domains = self.domains(action)
        return domains is None or bool(domains)

    @property
    def sees_all(self) -> bool:
        return self.domains() is None

    def read(self, query: Callable[[Excerpt], Result], *, committed: bool = False) -> Result:
        """Read the whole policy, whatever they may see of it."""
        return self.database.read(
            lambda connection, layout: query(Excerpt(connection, layout)), committed=committed
        )

    def page(
        self,
        size: int,
        cursor: str | None = None,
        search: Sequence[Collection[str]] = (),
        **filters: str,
    ) -> Page:
        """A page of the edges that they may see."""
        listing = Listing(filters, self.domains(), search)

        def query(connection: sa.Connection, layout: Layout) -> Page:
            return Pager(connection, layout).page(listing, size, cursor)

        return self.database.read(query)

    @cached_property
    def _tenants(self) -> dict[str, frozenset[str]]:
        return self.read(self._find_tenants)

    def _find_tenants(self, excerpt: Excerpt) -> dict[str, frozenset[str]]:
        trees = Trees(excerpt)
        candidates = _candidates(excerpt, trees, self.name)
        rights = Rights(excerpt, [self.name], candidates)
        held = {domain: rights.of(self.name, domain) for domain in candidates}
        return {
            action: frozenset(d for d in held if trees.allowed_until(held[d], action, RESOURCE))
            for action in ACTIONS
        }


def _candidates(excerpt: Excerpt, trees: Trees, user: str) -> set[str]:
    """Every domain in which somebody could pass who does not pass outside all domains."""
    assignments = excerpt.find("assign_role", subject={user})
    memberships = excerpt.find("join_domain", subject={user})
    everywhere = {record.target for record in assignments if record.domain == EVERY}
    subjects = {user, *reach(excerpt.parents("role_inherits", everywhere), everywhere)}
    resources = trees.resources_over(RESOURCE)
    grants = excerpt.find("grant", subject=subjects)
    roots = {str(grant.domain) for grant in grants if grant.target in resources}
    granted = reach(excerpt.children("domain_inherits", roots), roots)
    return granted.union(str(record.scope) for record in [*assignments, *memberships]) - SCOPES
