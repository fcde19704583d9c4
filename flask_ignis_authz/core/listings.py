"""One user's edges in all domains, compiled for listings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

from .decision import Snapshot
from .domain_set import EVERYWHERE, DomainSet, union
from .graph import reach, reverse
from .names import ANY_MEMBER, EVERY, MAX_NAME_LENGTH, SYSTEM_WIDE
from .records import Record, now
from .spans import Span, allowed_domains

Result = TypeVar("Result")

#: How many results an overview remembers before it starts afresh. Each may name every tenant.
MEMO_SIZE = 48


class Overview:
    """What the edges say about ``user`` in every domain, at one moment.

    As with a ``Snapshot``, ``records`` may hold more than concerns them.
    """

    def __init__(self, user: str, records: Sequence[Record]) -> None:
        at = now()
        # It has the hierarchies, and as its subjects those that the user stands for everywhere.
        self._base = Snapshot(user, EVERY, records, at)
        self._domain_children = reverse(self._base.domain_parents)
        self._grants: dict[str, list[Record]] = defaultdict(list)
        self._joined: set[str] = set()
        assigned: dict[str, set[str]] = defaultdict(set)
        for record in records:
            if record.expires is not None and record.expires <= at:
                continue
            if record.variant == "grant":
                self._grants[record.target].append(record)
            elif record.subject == user and record.variant == "join_domain":
                self._joined.add(record.target)
            elif record.subject == user and record.variant == "assign_role":
                assigned[record.target].add(str(record.domain))
        #: The domains in which the user reaches each role.
        self._homes: dict[str, set[str]] = defaultdict(set)
        for role, domains in assigned.items():
            for reached in reach(self._base.role_parents, [role]):
                self._homes[reached] |= domains
        self._memo: dict[object, Any] = {}
        self._successor: Overview | None = None

    def current(self) -> Overview:
        """This overview or, once one of its edges has expired, one without that edge."""
        if not self._has_lapsed():
            return self
        self._memo.clear()
        successor = self._successor
        if successor is None or successor._has_lapsed():
            successor = self._successor = Overview(self._base.user, self._base.records)
        return successor

    def _has_lapsed(self) -> bool:
        return self._base.valid_until is not None and self._base.valid_until <= now()

    def domains(self, action: str, resource: str, facts: Mapping[str, Any]) -> DomainSet:
        """The domains in which a check with these conditions is allowed."""
        return self.derive(action, resource, facts, (), None, allowed_domains)

    def derive(
        self,
        action: str,
        resource: str,
        facts: Mapping[str, Any],
        open_keys: Collection[str],
        key: object,
        work: Callable[[Sequence[Span]], Result],
    ) -> Result:
        """What ``work`` makes of the spans that ``facts`` leave, remembered under ``key``."""
        is_small = max(len(action), len(resource)) <= MAX_NAME_LENGTH  # names may come from URLs
        remember = self._remember if is_small else lambda _, compute: compute()
        spans = remember((action, resource), lambda: self._spans(action, resource))
        left = tuple(n for n, span in enumerate(spans) if span.may_match(facts, open_keys))
        return remember((action, resource, left, key), lambda: work([spans[n] for n in left]))

    def _remember(self, key: object, compute: Callable[[], Result]) -> Result:
        result: Result | None = self._memo.get(key)
        if result is None:
            if len(self._memo) >= MEMO_SIZE:
                self._memo.clear()
            result = self._memo[key] = compute()
        return result

    def _spans(self, action: str, resource: str) -> list[Span]:
        actions = self._base.actions_over(action)
        scopes: dict[Any, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for name in sorted(self._base.resources_over(resource)):
            for grant in self._grants.get(name, ()):
                if grant.action in actions:
                    scopes[grant.effect, grant.conditions][grant.subject].add(str(grant.domain))
        return [
            Span.of(effect, conditions, union(self._where(*item) for item in by_subject.items()))
            for (effect, conditions), by_subject in scopes.items()
        ]

    def _where(self, subject: str, scopes: set[str]) -> DomainSet:
        """The domains in which grants to ``subject`` in one of ``scopes`` count for the user."""
        joined = self._joined if ANY_MEMBER in scopes else set()
        named = scopes - {ANY_MEMBER, EVERY}
        if subject in self._base.subjects:
            if SYSTEM_WIDE in scopes:
                return EVERYWHERE
            return DomainSet(frozenset(reach(self._domain_children, named) | joined))
        homes = self._homes.get(subject, set())
        if SYSTEM_WIDE in scopes:
            return DomainSet(frozenset(homes))
        # Upwards from each home: a role of one tenant may have a grant in the root of them all.
        parents = self._base.domain_parents
        found = (h for h in homes if h in joined or not named.isdisjoint(reach(parents, [h])))
        return DomainSet(frozenset(found))
