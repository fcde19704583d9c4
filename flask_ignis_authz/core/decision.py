"""The decision rule of the scoped model. Checks, explanations, listings and the admin build on it.

A user may do an action on a resource in a domain if an allow matches and no deny does
(``deny_wins``). A grant matches if all of these hold:

- It has not expired, nor has an edge on the way to it (``is_live``).
- Its subject is the user, or a role that they hold in the domain (``EdgeIndex.subjects``).
- Its domain is one of those that count there (``EdgeIndex.scopes``).
- Its resource and action cover the request's (``resources_over`` and ``actions_over``).
- The request's facts meet its conditions (``meets``).

``EdgeIndex`` applies the rule to any set of edges. ``UserGrants`` is one user's grants in one
domain, for checks. ``UserScopes`` reads the rule backwards, from a grant to its domains.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Final, TypeVar

from .conditions import conditions_hold
from .domain_set import EVERYWHERE, DomainSet
from .edges import unknown_kind
from .graph import reach, reverse
from .names import ANY_MEMBER, EVERY, SYSTEM_WIDE
from .records import Record, now

#: A bool, a ``DomainSet`` or an SQL condition.
Truth = TypeVar("Truth", bound=Any)
AnyPolicy = TypeVar("AnyPolicy", bound="UserPolicy")

#: Later than any expiry.
FOREVER: Final = 2**63
# No stored resource is this long. Cutting here keeps a name with a million dots cheap.
_LONGEST_PREFIX = 2048
# These are no domains, so a request that names one as its domain gains nothing by it.
_NOT_DOMAINS = frozenset({ANY_MEMBER, EVERY})


def deny_wins(allowed: Truth, denied: Truth) -> Truth:
    """The verdict, given whether (or where) an allow matches, and whether a deny does."""
    # On a bool, ~ is arithmetic and not negation.
    verdict: Truth = allowed & (not denied if isinstance(denied, bool) else ~denied)
    return verdict


def allows(grants: Iterable[Record], facts: Mapping[str, Any]) -> bool:
    """The verdict on a request that ``grants`` match in all but their conditions."""
    effects = {grant.effect for grant in grants if meets(grant, facts)}
    return deny_wins("allow" in effects, "deny" in effects)


def meets(grant: Record, facts: Mapping[str, Any]) -> bool:
    """Whether ``facts`` meet a grant's conditions. Doubt fails an allow and satisfies a deny."""
    return grant.conditions is None or conditions_hold(
        json.loads(grant.conditions), facts, deny=grant.effect == "deny"
    )


def expiry(edge: Record) -> int:
    """The first moment at which an edge no longer counts."""
    return FOREVER if edge.expires is None else edge.expires


def is_live(edge: Record, at: int) -> bool:
    return at < expiry(edge)


def implied_resources(resource: str) -> list[str]:
    """The names that cover a resource without any edge: itself, its dotted prefixes and ``*``."""
    names = [resource]
    end = _LONGEST_PREFIX
    while (end := resource.rfind(".", 0, end)) > 0:
        names.append(resource[:end])
    names.append(EVERY)
    return names


def implied_scopes(holdings: Iterable[Record]) -> dict[str, int]:
    """The scopes that count in a domain besides its lineage, each with the moment it ends."""
    scopes = {SYSTEM_WIDE: FOREVER}
    if memberships := [expiry(held) for held in holdings if held.variant == "join_domain"]:
        scopes[ANY_MEMBER] = max(memberships)
    return scopes


def assignment_domains(domain: str) -> tuple[str, ...]:
    """The domains whose role assignments count in ``domain``, the nearest first."""
    return (domain,) if domain == EVERY else (domain, EVERY)


class EdgeIndex:
    """The edges among ``records`` that are live at one moment, by default the present.

    ``records`` may hold more than a question needs. Every name is compared here, exactly, so a
    database that matches too much (by its collation, say) changes no answer.

    A *holding* is a role assignment or a membership. A *scope* is what a grant names as its domain.
    """

    def __init__(self, records: Sequence[Record], at: int | None = None) -> None:
        self.records = records
        self.at = now() if at is None else at
        #: When the first of the live edges expires, if any does.
        self.valid_until: int | None = None
        self.grants: list[Record] = []
        #: Each user's assignments and memberships, by the domain that they name.
        self.assignments: dict[str, dict[str, list[Record]]] = {}
        self.memberships: dict[str, dict[str, list[Record]]] = {}
        self.role_parents: dict[str, list[str]] = {}
        self.domain_parents: dict[str, list[str]] = {}
        self.resource_parents: dict[str, list[str]] = {}
        self.action_parents: dict[str, list[str]] = {}

        hierarchies = {
            "role_inherits": self.role_parents,
            "domain_inherits": self.domain_parents,
            "resource_inherits": self.resource_parents,
            "action_inherits": self.action_parents,
        }
        for record in records:
            variant, subject, target, domain, _, _, _, expires = record
            if expires is not None:
                if not is_live(record, self.at):
                    continue
                self.valid_until = min(expires, self.valid_until or expires)
            if variant == "grant":
                self.grants.append(record)
            elif variant in hierarchies:
                hierarchies[variant].setdefault(subject, []).append(target)
            elif variant == "assign_role":
                self.assignments.setdefault(subject, {}).setdefault(str(domain), []).append(record)
            elif variant == "join_domain":
                self.memberships.setdefault(subject, {}).setdefault(target, []).append(record)
            else:
                raise unknown_kind(variant)

    def holdings(self, user: str, domain: str) -> list[Record]:
        """The user's assignments and membership that count in ``domain``."""
        assignments = self.assignments.get(user, {})
        holdings = [
            held for name in assignment_domains(domain) for held in assignments.get(name, ())
        ]
        return holdings + self.memberships.get(user, {}).get(domain, [])

    def subjects(self, user: str | None, holdings: Iterable[Record]) -> dict[str, int]:
        """Whom a user with ``holdings`` stands for, each with the moment that this ends.

        With no user, these are only the roles that the holdings bring.
        """
        subjects: dict[str, int] = {}
        for held in sorted(holdings, key=expiry):  # of two ways to a role, the longer one counts
            if held.variant == "assign_role":
                subjects.update(dict.fromkeys(self.roles_over(held.target), expiry(held)))
        if user is not None:
            subjects[user] = FOREVER
        return subjects

    def scopes(self, domain: str, holdings: Iterable[Record]) -> dict[str, int]:
        """The scopes that count in ``domain`` with ``holdings``, each with the moment it ends."""
        named = dict.fromkeys(self.lineage(domain) - _NOT_DOMAINS, FOREVER)
        return named | implied_scopes(holdings)

    def possible_scopes(self, domain: str) -> set[str]:
        """The scopes that count in ``domain`` for anybody at all, which a loader has to read."""
        return set(self.scopes(domain, [Record("join_domain", "", domain)]))

    def lineage(self, domain: str) -> set[str]:
        """The domain and its ancestors."""
        return reach(self.domain_parents, (domain,))

    def roles_over(self, role: str) -> set[str]:
        """The roles whose grants count for a holder of ``role``."""
        return reach(self.role_parents, (role,))

    def resources_over(self, resource: str) -> set[str]:
        """The resources whose grants count for ``resource``."""
        return reach(self.resource_parents, implied_resources(resource))

    def actions_over(self, action: str) -> set[str]:
        """The actions whose grants count for ``action``."""
        return reach(self.action_parents, (action,))

    def covering(self, grants: Iterable[Record], resource: str, action: str) -> list[Record]:
        """Those of ``grants`` that cover a resource and an action."""
        resources, actions = self.resources_over(resource), self.actions_over(action)
        return [grant for grant in grants if grant.target in resources and grant.action in actions]

    def grants_through(
        self, user: str | None, domain: str, holdings: Collection[Record]
    ) -> Iterator[tuple[Record, int]]:
        """The grants that count for a user with ``holdings``, each with the moment that this ends.

        The holdings need not be stored ones, but must be live. A call costs only what it finds, so
        one index can serve many users and domains.
        """
        scopes = self.scopes(domain, holdings)
        for subject, held_until in self.subjects(user, holdings).items():
            by_scope = self._grants_by_subject.get(subject, {})
            for scope in by_scope.keys() & scopes.keys():
                for grant in by_scope[scope]:
                    yield grant, min(expiry(grant), held_until, scopes[scope])

    @cached_property
    def _grants_by_subject(self) -> dict[str, dict[str, list[Record]]]:
        grants: dict[str, dict[str, list[Record]]] = {}
        for grant in self.grants:
            grants.setdefault(grant.subject, {}).setdefault(str(grant.domain), []).append(grant)
        return grants


class UserPolicy:
    """One user's part of the policy at one moment. A cache shares it between threads."""

    __slots__ = ("_successor", "answers", "grants", "index", "user")

    #: How many answers it remembers before it starts afresh.
    MAX_ANSWERS: ClassVar[int]

    def __init__(self, user: str, index: EdgeIndex, grants: Iterable[Record]) -> None:
        self.user = user
        self.index = index
        #: The grants that can count for the user, by resource.
        self.grants: dict[str, list[Record]] = {}
        for grant in grants:
            self.grants.setdefault(grant.target, []).append(grant)
        self.answers: dict[object, Any] = {}
        self._successor: Any = None

    def current(self: AnyPolicy) -> AnyPolicy:
        """This policy or, once one of its edges has expired, the same without that edge."""
        valid_until = self.index.valid_until
        if valid_until is None or now() < valid_until:
            return self
        self.answers.clear()
        successor: AnyPolicy = (self._successor or self._rebuild()).current()
        self._successor = successor
        return successor

    def candidates(self, resource: str, action: str) -> list[Record]:
        """What ``index.covering`` gives for these grants, without a look at the others."""
        return self.grants_on(self.index.resources_over(resource), self.index.actions_over(action))

    def grants_on(self, resources: set[str], actions: set[str]) -> list[Record]:
        return [
            grant
            for name in resources
            for grant in self.grants.get(name, ())
            if grant.action in actions
        ]

    def remember(self, resource: str, action: str, answer: object, *key: object) -> None:
        """Keep an answer in ``answers``, under ``(resource, action, *key)``."""
        if len(resource) + len(action) > _LONGEST_PREFIX:  # names may come from a URL
            return
        if len(self.answers) >= self.MAX_ANSWERS:
            self.answers.clear()
        self.answers[(resource, action, *key)] = answer

    def _rebuild(self: AnyPolicy) -> AnyPolicy:
        raise NotImplementedError


class UserGrants(UserPolicy):
    """The grants that count for one user in one domain: what a check needs."""

    __slots__ = ("domain", "has_conditions", "is_member", "lineage", "subjects")

    MAX_ANSWERS = 256

    def __init__(
        self, user: str, domain: str, records: Sequence[Record], at: int | None = None
    ) -> None:
        index = EdgeIndex(records, at)
        holdings = index.holdings(user, domain)
        subjects, scopes = index.subjects(user, holdings), index.scopes(domain, holdings)
        # The order of the records is kept, since a model with its own effect may go by it.
        grants = [g for g in index.grants if g.subject in subjects and g.domain in scopes]
        super().__init__(user, index, grants)
        self.domain = domain
        self.subjects = subjects
        self.lineage = index.lineage(domain)
        self.is_member = ANY_MEMBER in scopes
        self.has_conditions = any(grant.conditions for grant in grants)

    def _rebuild(self) -> UserGrants:
        return UserGrants(self.user, self.domain, self.index.records)


class UserScopes:
    """The rule read backwards: in which domains a grant counts for one user."""

    def __init__(self, user: str, index: EdgeIndex) -> None:
        self._user = user
        self._index = index
        self._domain_children = reverse(index.domain_parents)
        self._everywhere = index.subjects(user, index.holdings(user, EVERY))
        assigned_in: dict[str, set[str]] = {}
        for domain, assignments in index.assignments.get(user, {}).items():
            for assignment in assignments:
                assigned_in.setdefault(assignment.target, set()).add(domain)
        #: The domains in which the user holds each role, directly or through another.
        self._held_in: dict[str, set[str]] = {}
        for assigned, domains in assigned_in.items():
            for role in index.roles_over(assigned):
                self._held_in.setdefault(role, set()).update(domains)

    def domains(self, subject: str, scopes: set[str]) -> DomainSet:
        """The domains in which a grant to ``subject`` in one of ``scopes`` counts."""
        user, index = self._user, self._index
        if subject in self._everywhere:
            if SYSTEM_WIDE in scopes:
                return EVERYWHERE
            joined = index.memberships.get(user, {}) if ANY_MEMBER in scopes else {}
            below = reach(self._domain_children, scopes - _NOT_DOMAINS)
            return DomainSet(frozenset(below.union(joined)))
        held_in = self._held_in.get(subject, set())
        if SYSTEM_WIDE in scopes:
            return DomainSet(frozenset(held_in))
        # A role is held in few domains, while its grant may be in the root of them all. So this
        # goes up from each of the former, and not down from the latter.
        return DomainSet(
            frozenset(
                domain
                for domain in held_in
                if not scopes.isdisjoint(index.scopes(domain, index.holdings(user, domain)))
            )
        )
