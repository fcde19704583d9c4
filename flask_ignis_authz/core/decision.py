"""The decision rule of the scoped model. Checks, explanations, listings and the admin build on it.

A user may do an action on a resource in a domain if an allow matches and no deny does
(``deny_wins``). A grant matches if all of these hold:

- It has not expired, nor has an edge on the way to it (``is_live``).
- Its subject is one of the user's principals: the user, a group that they are in, ``AUTHENTICATED``
  or ``ANYONE``. Or it is a role that one of those holds in the domain (``EdgeIndex.subjects``).
- Its domain is one of those that count there (``EdgeIndex.scopes``).
- Its resource and action cover the request's (``resources_over`` and ``actions_over``).
- The request's facts meet its conditions (``meets``).

A domain that is a row lies in the domains that its foreign keys lead to. These are its *chain*, and
a request is decided in all of them together (``EdgeIndex.chain``).

``EdgeIndex`` applies the rule to any set of edges. ``UserGrants`` is one user's grants in one
domain, for checks. ``UserScopes`` reads the rule backwards, from a grant to its domains.
"""

from __future__ import annotations

import heapq
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, ClassVar, Final, NamedTuple, TypeVar

from .conditions import conditions_hold
from .domain_set import EVERYWHERE, DomainSet, named_in
from .edges import unknown_kind
from .graph import Graph, reach, reverse
from .names import ANY_MEMBER, ANYONE, AUTHENTICATED, EVERY, SYSTEM_WIDE
from .records import Record, now
from .schema import Schema

#: A bool, a ``DomainSet`` or an SQL condition.
Truth = TypeVar("Truth", bound=Any)
AnyPolicy = TypeVar("AnyPolicy", bound="UserPolicy")

#: Later than any expiry.
FOREVER: Final = 2**63
# No stored resource is this long. Cutting here keeps a name with a million dots cheap.
_LONGEST_PREFIX = 2048
# ANY_MEMBER and * are not domains, so a request that names one as its domain gains nothing.
_NOT_DOMAINS = frozenset({ANY_MEMBER, EVERY})
_parsed_conditions = lru_cache(maxsize=1024)(json.loads)

#: A row's domains, nearest first. It is empty for a row that passes no grant.
Chain = tuple[str, ...]


class Mapped(NamedTuple):
    """What the app's declared models add to the stored edges."""

    #: For a domain that is a row, the next domain by foreign key.
    parents: Mapping[str, str] = {}
    #: For a polymorphic model, the names of its mapped bases.
    bases: Mapping[str, Sequence[str]] = {}

    def with_chains(self, chains: Iterable[Chain]) -> Mapped:
        return Mapped(dict(link for chain in chains for link in pairwise(chain)), self.bases)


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
        _parsed_conditions(grant.conditions), facts, deny=grant.effect == "deny"
    )


def expiry(edge: Record) -> int:
    """The first moment at which an edge no longer counts."""
    return FOREVER if edge.expires is None else edge.expires


def is_live(edge: Record, at: int) -> bool:
    return at < expiry(edge)


def implied_resources(resource: str, mapped: Mapped = Mapped()) -> list[str]:
    """The names that cover a resource without any edge: itself, its dotted prefixes and ``*``.

    A polymorphic model also answers to the same with each of its bases in its place.
    """
    if "." not in resource and resource not in mapped.bases:
        return [resource, EVERY]
    spellings = [resource]
    if mapped.bases:
        model, dot, rest = resource.partition(".")
        spellings += [base + dot + rest for base in mapped.bases.get(model, ())]
    names = []
    for name in spellings:
        names.append(name)
        end = _LONGEST_PREFIX
        while (end := name.rfind(".", 0, end)) > 0:
            names.append(name[:end])
    names.append(EVERY)
    return names


def implied_scopes(holdings: Iterable[Record]) -> dict[str, int]:
    """The scopes that count in a domain besides its lineage, each with the moment it ends."""
    scopes = {SYSTEM_WIDE: FOREVER}
    if memberships := [expiry(held) for held in holdings if held.variant == "join_domain"]:
        scopes[ANY_MEMBER] = max(memberships)
    return scopes


def implied_principals(user: str) -> tuple[str, ...]:
    """Whom a caller stands for without any edge. A signed-out caller is named ``ANYONE``."""
    return (ANYONE,) if user == ANYONE else (user, AUTHENTICATED, ANYONE)


class EdgeIndex:
    """The edges among ``records`` that are live at one moment, by default the present.

    ``records`` may hold more than a question needs. Every name is compared here, exactly, so a
    database that matches too much (by its collation, say) changes no answer.

    A *holding* is a role assignment or a membership. A *scope* is what a grant names as its domain.
    """

    def __init__(
        self,
        records: Sequence[Record],
        schema: Schema,
        at: int | None = None,
        *,
        mapped: Mapped = Mapped(),
    ) -> None:
        self.records = records
        self.schema = schema
        self.mapped = mapped
        self.at = now() if at is None else at
        #: When the first of the live edges expires, if any does.
        self.valid_until: int | None = None
        self.grants: list[Record] = []
        #: The edges by which each user or group is in a group.
        self.groups: dict[str, list[Record]] = {}
        #: Each principal's assignments and memberships, by the domain that they name.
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
            elif variant == "join_group":
                self.groups.setdefault(subject, []).append(record)
            else:
                raise unknown_kind(variant)

    def at_present(self) -> EdgeIndex:
        """The same edges, without those that have expired since."""
        return EdgeIndex(self.records, self.schema, mapped=self.mapped)

    def with_mapped(self, mapped: Mapped) -> EdgeIndex:
        """The same edges with other foreign keys. Its cost does not depend on their number."""
        shared = self._grants_by_subject
        index = copy(self)
        index.mapped, index._grants_by_subject = mapped, shared
        vars(index).pop("_mapped_children", None)
        return index

    def principals(self, user: str, *, everyone: bool = True) -> dict[str, int]:
        """The user and their groups, to any depth, each with the moment that this ends.

        With ``everyone``, also ``AUTHENTICATED`` and ``ANYONE`` as far as they apply.
        """
        principals = dict.fromkeys(implied_principals(user) if everyone else [user], FOREVER)
        # Of several paths to a group the longest-lasting counts, so that one is followed first.
        ways = [(-expiry(edge), edge.target) for edge in self.groups.get(user, ())]
        heapq.heapify(ways)
        while ways:
            end, group = heapq.heappop(ways)
            if group not in principals:
                principals[group] = -end
                for edge in self.groups.get(group, ()):
                    heapq.heappush(ways, (max(end, -expiry(edge)), edge.target))
        return principals

    def chain(self, domain: str) -> list[str]:
        """The domain, and those that its foreign keys lead to. A cycle ends where it closes."""
        chain = {domain: None}
        while (domain := self.mapped.parents.get(domain, domain)) not in chain:
            chain[domain] = None
        return list(chain)

    def holding_domains(self, domain: str) -> list[str]:
        """The domains whose assignments and memberships count in ``domain``, itself first."""
        chain = self.chain(domain)
        if self.schema.cascade:
            chain += sorted(self.lineage(domain).difference(chain))
        return chain

    def assignment_domains(self, domain: str) -> list[str]:
        """The domains whose assignments count in ``domain``: ``holding_domains`` and ``*``."""
        return [domain] if domain == EVERY else [*self.holding_domains(domain), EVERY]

    def holding_reach(self, domains: Iterable[str]) -> set[str]:
        """The reverse of ``holding_domains``: where holdings in ``domains`` count."""
        if self.schema.cascade:
            return self.descendants(domains)
        return reach(self._mapped_children, domains)

    def holdings(self, user: str, domain: str, *, everyone: bool = True) -> list[Record]:
        """The assignments and memberships of the user's principals that count in ``domain``.

        One that comes through a group expires, at the latest, when the user leaves that group.
        """
        principals = self.principals(user, everyone=everyone)
        return [
            held if expiry(held) <= until else held._replace(expires=until)
            for by_principal, domains in (
                (self.assignments, self.assignment_domains(domain)),
                (self.memberships, self.holding_domains(domain)),
            )
            for principal, until in principals.items()
            if (by_domain := by_principal.get(principal))
            for name in domains
            for held in by_domain.get(name, ())
        ]

    def subjects(
        self, user: str | None, holdings: Iterable[Record], *, everyone: bool = True
    ) -> dict[str, int]:
        """Whom a user with ``holdings`` stands for, each with the moment that this ends.

        With no user, these are only the roles that the holdings bring.
        """
        subjects = {} if user is None else self.principals(user, everyone=everyone)
        for held in holdings:
            if held.variant == "assign_role":
                for role in self.roles_over(held.target):  # the later of two expiries counts
                    subjects[role] = max(expiry(held), subjects.get(role, -FOREVER))
        return subjects

    def scopes(self, domain: str, holdings: Iterable[Record]) -> dict[str, int]:
        """The scopes that count in ``domain`` with ``holdings``, each with the moment it ends."""
        named = dict.fromkeys(self.lineage(domain) - _NOT_DOMAINS, FOREVER)
        return named | implied_scopes(holdings)

    def possible_scopes(self, domain: str) -> set[str]:
        """The scopes that count in ``domain`` for anybody at all, which a loader has to read."""
        return set(self.scopes(domain, [Record("join_domain", "", domain)]))

    def lineage(self, domain: str) -> set[str]:
        """The domain's chain, and the stored ancestors of each domain in it."""
        return reach(self.domain_parents, self.chain(domain))

    def descendants(self, domains: Iterable[str]) -> set[str]:
        """The reverse of ``lineage``: the domains and all that are below them."""
        return reach(self._mapped_children, reach(self._domain_children, domains))

    def ways_up(self, domain: str) -> Graph:
        """The steps from ``domain`` to its lineage: stored edges, and its chain's foreign keys."""
        stored = self.domain_parents
        steps = pairwise(self.chain(domain))
        return {**stored, **{child: [parent, *stored.get(child, ())] for child, parent in steps}}

    def roles_over(self, role: str) -> set[str]:
        """The roles whose grants count for a holder of ``role``."""
        return reach(self.role_parents, (role,))

    def resources_over(self, resource: str) -> set[str]:
        """The resources whose grants count for ``resource``."""
        return reach(self.resource_parents, implied_resources(resource, self.mapped))

    def actions_over(self, action: str) -> set[str]:
        """The actions whose grants count for ``action``."""
        return reach(self.action_parents, (action,))

    def covering(self, grants: Iterable[Record], resource: str, action: str) -> list[Record]:
        """Those of ``grants`` that cover a resource and an action."""
        resources, actions = self.resources_over(resource), self.actions_over(action)
        return [grant for grant in grants if grant.target in resources and grant.action in actions]

    def grants_through(
        self, user: str | None, domain: str, holdings: Collection[Record], *, everyone: bool = True
    ) -> Iterator[tuple[Record, int]]:
        """The grants that count for a user with ``holdings``, each with the moment that this ends.

        The holdings need not be stored ones, but must be live. A call costs only what it finds, so
        one index can serve many users and domains.
        """
        scopes = self.scopes(domain, holdings)
        for subject, held_until in self.subjects(user, holdings, everyone=everyone).items():
            by_scope = self._grants_by_subject.get(subject, {})
            for scope in by_scope.keys() & scopes.keys():
                for grant in by_scope[scope]:
                    yield grant, min(expiry(grant), held_until, scopes[scope])

    def personal_grants(self, user: str, domain: str) -> Iterator[tuple[Record, int]]:
        """The user's grants in a domain, without the allows of ``AUTHENTICATED`` and ``ANYONE``.

        The denies of those two are among them.
        """
        for effect, everyone in (("allow", False), ("deny", True)):
            holdings = self.holdings(user, domain, everyone=everyone)
            for grant, until in self.grants_through(user, domain, holdings, everyone=everyone):
                if grant.effect == effect:
                    yield grant, until

    @cached_property
    def _domain_children(self) -> dict[str, list[str]]:
        return reverse(self.domain_parents)

    @cached_property
    def _mapped_children(self) -> dict[str, list[str]]:
        return reverse({child: [parent] for child, parent in self.mapped.parents.items()})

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

    def __init__(self, user: str, domain: str, index: EdgeIndex, *, wide: bool = False) -> None:
        """``wide`` says that the index holds many other domains' grants, too many to look at."""
        holdings = index.holdings(user, domain)
        subjects, scopes = index.subjects(user, holdings), index.scopes(domain, holdings)
        if wide:
            grants = [grant for grant, _ in index.grants_through(user, domain, holdings)]
        else:
            # The order of the records is kept, since a model with its own effect may go by it.
            grants = [g for g in index.grants if g.subject in subjects and g.domain in scopes]
        super().__init__(user, index, grants)
        self.domain = domain
        self.subjects = subjects
        self.lineage = index.lineage(domain)
        self.is_member = ANY_MEMBER in scopes
        self.has_conditions = any(grant.conditions for grant in grants)

    def _rebuild(self) -> UserGrants:
        return UserGrants(self.user, self.domain, self.index.at_present())


class UserScopes:
    """The rule read backwards: in which domains a grant counts for one user."""

    def __init__(self, user: str, index: EdgeIndex) -> None:
        self._index = index
        self._everywhere = index.subjects(user, index.holdings(user, EVERY))
        assigned_in: dict[str, set[str]] = {}
        joined: set[str] = set()
        for principal in index.principals(user):
            joined.update(index.memberships.get(principal, ()))
            for domain, assignments in index.assignments.get(principal, {}).items():
                for assignment in assignments:
                    assigned_in.setdefault(assignment.target, set()).add(domain)
        self._joined = index.holding_reach(joined)
        #: The domains in which the user holds each role, directly or through another.
        self._held_in: dict[str, set[str]] = {}
        for assigned, domains in assigned_in.items():
            reached = index.holding_reach(domains)
            for role in index.roles_over(assigned):
                self._held_in.setdefault(role, set()).update(reached)

    def domains(self, subject: str, scopes: set[str]) -> DomainSet:
        """The domains in which a grant to ``subject`` in one of ``scopes`` counts."""
        held = self.held_in(subject)
        if held.everywhere or SYSTEM_WIDE in scopes:
            return held & self.scoped_in(scopes)
        # A role is held in few domains, while its grant may be in the root of them all. So this
        # goes up from each of the former, and not down from the latter.
        joined = self._joined if ANY_MEMBER in scopes else set()
        named, lineage = scopes - _NOT_DOMAINS, self._index.lineage
        return DomainSet(
            frozenset(d for d in named_in(held) if d in joined or not named.isdisjoint(lineage(d)))
        )

    def held_in(self, subject: str) -> DomainSet:
        """Where the user stands for ``subject``."""
        if subject in self._everywhere:
            return EVERYWHERE
        return DomainSet(frozenset(self._held_in.get(subject, ())))

    def scoped_in(self, scopes: set[str]) -> DomainSet:
        """Where one of ``scopes`` counts for the user."""
        if SYSTEM_WIDE in scopes:
            return EVERYWHERE
        joined = self._joined if ANY_MEMBER in scopes else set()
        return DomainSet(frozenset(self._index.descendants(scopes - _NOT_DOMAINS) | joined))
