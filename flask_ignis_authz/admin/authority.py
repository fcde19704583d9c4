"""The signed-in administrator, their domains, and the rights that users and roles hold."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from ..core.conditions import Conditions, conditions_hold
from ..core.decision import implied_resources
from ..core.graph import reach
from ..core.names import ANY_MEMBER, EVERY, SCOPES, SYSTEM_WIDE, split_name
from ..core.records import Record, now
from ..core.users import user_name
from ..guard.pipeline import decide
from ..guard.rule import Rule
from ..guard.signals import Verdict
from ..state import AppState
from ..store.layout import Layout
from ..store.paging import Listing, Page, Pager
from .excerpt import Excerpt
from .labels import Labels

Result = TypeVar("Result")

RESOURCE = "Authz"
ACTIONS = ("read", "create", "delete")
#: The scoped enforcer over the very edges that the admin edits. It never abstains.
ENFORCER = "casbin"


class Administrator:
    """Made for one request."""

    def __init__(self, state: AppState, user: Any, labels: Labels) -> None:
        self.state = state
        self.user = user
        self.name = user_name(user, state.schema)
        self.labels = labels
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


FOREVER = 2**63


class Right(NamedTuple):
    """A grant that reaches somebody. Edges end but never begin, so one moment tells its life."""

    resource: str
    action: str
    denies: bool
    conditions: Conditions
    #: When the grant, or the last way to it, expires.
    until: int

    @classmethod
    def of(cls, grant: Record, until: int = FOREVER) -> Right:
        conditions = Conditions(json.loads(grant.conditions)) if grant.conditions else _NONE
        until = min(until, end_of(grant))
        return cls(grant.target, grant.action or "", grant.effect == "deny", conditions, until)


_NONE = Conditions({})


def end_of(record: Record | None) -> int:
    """When an edge stops counting. One that is not there never counted."""
    if record is None:
        return 0
    return FOREVER if record.expires is None else record.expires


class Trees:
    """The resource and action hierarchies."""

    def __init__(self, excerpt: Excerpt) -> None:
        self.resources = _parents(excerpt.find("resource_inherits"))
        self.actions = _parents(excerpt.find("action_inherits"))
        self.resources_over = cache(lambda name: reach(self.resources, implied_resources(name)))
        self.actions_over = cache(lambda name: reach(self.actions, [name]))

    def matching(self, rights: Iterable[Right], action: str, resource: str) -> list[Right]:
        resources, actions = self.resources_over(resource), self.actions_over(action)
        return [r for r in rights if r.resource in resources and r.action in actions]

    def allowed_until(self, rights: Iterable[Right], action: str, resource: str) -> int:
        """For how long a request with no conditions stays allowed: 0 if it is not allowed now."""
        matching = self.matching(rights, action, resource)
        held = [r for r in matching if conditions_hold(r.conditions, {}, deny=r.denies)]
        return 0 if any(r.denies for r in held) else max((r.until for r in held), default=0)


class Rights:
    """The rights of ``subjects``, who are users or roles, in ``domains``."""

    def __init__(
        self, excerpt: Excerpt, subjects: Collection[str], domains: Collection[str]
    ) -> None:
        self._now = now()
        self._role_type = excerpt.schema.role_type
        roles = set(filter(self.is_role, subjects))
        users = set(subjects) - roles
        assignments = excerpt.find("assign_role", subject=users, domain={*domains, EVERY})
        memberships = excerpt.find("join_domain", subject=users, target=set(domains))
        self._holdings = _by_place([*assignments, *memberships])

        roles.update(assignment.target for assignment in assignments)
        self._role_parents = excerpt.parents("role_inherits", roles)
        self._domain_parents = excerpt.parents("domain_inherits", domains)
        self._grants = _by_place(
            excerpt.find(
                "grant",
                subject=users | reach(self._role_parents, roles),
                domain=reach(self._domain_parents, domains) | {SYSTEM_WIDE, ANY_MEMBER},
            )
        )

    def is_role(self, subject: str) -> bool:
        return split_name(subject)[0] == self._role_type

    def holdings(self, user: str, domain: str) -> list[Record]:
        """The user's assignments and membership that count in ``domain``."""
        return [*self._holdings.get((user, domain), ()), *self._holdings.get((user, EVERY), ())]

    def of(self, subject: str, domain: str) -> frozenset[Right]:
        """A user's rights. For a role, those that every holder has, member or not."""
        if self.is_role(subject):
            return self.through([Record("assign_role", "", subject)], domain)
        return self.through(self.holdings(subject, domain), domain, subject)

    def through(
        self, holdings: Iterable[Record], domain: str, user: str | None = None
    ) -> frozenset[Right]:
        """The rights that ``holdings`` bring, and with ``user``, that user's own grants."""
        subjects = {} if user is None else {user: FOREVER}
        lineage = reach(self._domain_parents, [domain]) - {ANY_MEMBER, EVERY}
        scopes = dict.fromkeys([*lineage, SYSTEM_WIDE], FOREVER)
        for holding in sorted(holdings, key=end_of):  # so that the longest way is the one kept
            if holding.variant == "join_domain":
                scopes[ANY_MEMBER] = end_of(holding)
            else:
                roles = reach(self._role_parents, [holding.target]) - {user}
                subjects.update(dict.fromkeys(roles, end_of(holding)))
        rights = (
            Right.of(grant, min(held_until, counts_until))
            for subject, held_until in subjects.items()
            for scope, counts_until in scopes.items()
            for grant in self._grants.get((subject, scope), ())
        )
        return frozenset(right for right in rights if right.until > self._now)


def _parents(links: Iterable[Record]) -> dict[str, list[str]]:
    parents = defaultdict(list)
    for link in links:
        parents[link.subject].append(link.target)
    return dict(parents)


def _by_place(records: Iterable[Record]) -> dict[tuple[str, str | None], list[Record]]:
    places = defaultdict(list)
    for record in records:
        places[record.subject, record.scope].append(record)
    return dict(places)
