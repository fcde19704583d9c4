"""Many checks answered at once: a user's domains, their permissions, and the terms of a filter."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from .conditions import ORDERINGS, conditions_hold, dump_conditions
from .decision import Chain, EdgeIndex, UserGrants, UserPolicy, UserScopes, allows, deny_wins
from .domain_set import EVERYWHERE, DomainSet, union
from .graph import reach, reverse
from .implication import implies
from .names import EVERY, action_name, resource_name
from .records import Record

Result = TypeVar("Result")
#: Where grants count: in a chain that has a domain of the first set and one of the second.
DomainPair = tuple[DomainSet, DomainSet]

# Checks on one row tend to follow each other, so few need to be remembered.
_MAX_CHAINS = 32


class MergedGrant(NamedTuple):
    """All of a user's grants with one effect and the same conditions, and where they count."""

    deny: bool
    conditions: Mapping[str, Any]
    domains: DomainSet
    #: A row's chain must have one of these, as well as one of ``domains``.
    also: DomainSet = EVERYWHERE

    def may_match(self, facts: Mapping[str, Any], open_keys: Collection[str]) -> bool:
        """Whether ``facts`` meet its conditions, leaving aside those on ``open_keys``."""
        required = {key: value for key, value in self.conditions.items() if key not in open_keys}
        return conditions_hold(required, facts, deny=self.deny)


def merge_grants(
    grants: Iterable[Record], where_counted: Callable[[str, set[str]], Iterable[DomainPair]]
) -> list[MergedGrant]:
    """``where_counted(subject, scopes)`` says where grants to a subject in those scopes count."""
    alike: dict[Any, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for grant in grants:
        alike[grant.effect == "deny", grant.conditions or "{}"][grant.subject].add(
            str(grant.domain)
        )
    merged = []
    # Sorted, so that every process writes the same SQL for the same policy.
    for (deny, conditions), scopes in sorted(alike.items()):
        found: dict[DomainSet, list[DomainSet]] = defaultdict(list)
        for subject in sorted(scopes):
            for domains, also in where_counted(subject, scopes[subject]):
                found[also].append(domains)
        merged += [
            MergedGrant(deny, json.loads(conditions), union(sets), also)
            for also, sets in found.items()
        ]
    return merged


class UserDomains(UserPolicy):
    """One user's grants in all domains: what ``domains_for`` and ``where`` need."""

    MAX_ANSWERS = 48  # few, since one answer may name every tenant

    def __init__(self, user: str, index: EdgeIndex) -> None:
        super().__init__(user, index, index.grants)
        self._scopes = UserScopes(user, index)
        self._chains: dict[Chain, UserGrants] = {}

    def in_chain(self, chain: Chain) -> UserGrants:
        """What a check in ``chain`` needs, with no further load."""
        grants = self._chains.get(chain)
        if grants is None:
            if len(self._chains) >= _MAX_CHAINS:
                self._chains = {}
            index = self.index.with_mapped(self.index.mapped.with_chains([chain]))
            grants = self._chains[chain] = UserGrants(self.user, chain[0], index, wide=True)
        return grants

    def domains(self, action: str, resource: str, facts: Mapping[str, Any]) -> DomainSet:
        """The domains in which a check with these facts is allowed, foreign keys aside."""
        return self.derive(action, resource, facts, (), None, _allowed_domains)

    def merged(self, action: str, resource: str, *, chains: bool = False) -> list[MergedGrant]:
        """The grants that cover a request, for single domains or for ``chains``."""
        merged: list[MergedGrant] | None = self.answers.get((resource, action, chains))
        if merged is None:
            where_counted = self._in_chains if chains else self._in_single_domains
            merged = merge_grants(self.candidates(resource, action), where_counted)
            self.remember(resource, action, merged, chains)
        return merged

    def derive(
        self,
        action: str,
        resource: str,
        facts: Mapping[str, Any],
        open_keys: Collection[str],
        key: object,
        build: Callable[[Sequence[MergedGrant]], Result],
        *,
        chains: bool = False,
    ) -> Result:
        """What ``build`` makes of the grants that may match, remembered under ``key``."""
        merged = self.merged(action, resource, chains=chains)
        matching = tuple(n for n, grant in enumerate(merged) if grant.may_match(facts, open_keys))
        result: Result | None = self.answers.get((resource, action, chains, matching, key))
        if result is None:
            result = build([merged[n] for n in matching])
            self.remember(resource, action, result, chains, matching, key)
        return result

    def _in_single_domains(self, subject: str, scopes: set[str]) -> Iterator[DomainPair]:
        yield self._scopes.domains(subject, scopes), EVERYWHERE

    def _in_chains(self, subject: str, scopes: set[str]) -> Iterator[DomainPair]:
        """A role may be held in one domain of a chain, and have its grant in another."""
        held = self._scopes.held_in(subject)
        if not held:
            return
        scoped = self._scopes.scoped_in(scopes)
        yield held & scoped, EVERYWHERE
        if (only_held := held & ~scoped) and (only_scoped := scoped & ~held):
            yield only_scoped, only_held

    def _rebuild(self) -> UserDomains:
        return UserDomains(self.user, self.index.at_present())


def _allowed_domains(grants: Sequence[MergedGrant]) -> DomainSet:
    allowed = union(grant.domains for grant in grants if not grant.deny)
    return deny_wins(allowed, union(grant.domains for grant in grants if grant.deny))


class Term(NamedTuple):
    """Part of a filter: the rows in ``domains`` that meet one of the conditions on each key."""

    deny: bool
    domains: DomainSet
    any_of: dict[str, list[Any]]
    also: DomainSet


def filter_terms(
    grants: Iterable[MergedGrant], open_keys: Collection[str], *, chains: bool = False
) -> list[Term]:
    """Few terms that say what ``grants`` do, given that their conditions on other keys hold."""
    alike: dict[tuple[bool, str, DomainSet], list[DomainSet]] = defaultdict(list)
    for deny, conditions, domains, also in grants:
        still_open = {key: value for key, value in conditions.items() if key in open_keys}
        alike[deny, dump_conditions(still_open), also].append(domains)
    # Unconditional denies come off the allows, so the usual policy is a single list of domains.
    # That will not do for a chain, which may be allowed in one domain and denied in another.
    denied = union([] if chains else alike.pop((True, "{}", EVERYWHERE), []))
    rest = [
        MergedGrant(deny, json.loads(text), union(sets), also)
        for (deny, text, also), sets in alike.items()
    ]
    terms = [
        term if term.deny else term._replace(domains=deny_wins(term.domains, denied))
        for term in _merge_values(rest)
    ]
    return [term for term in terms if term.domains]


def _merge_values(grants: Sequence[MergedGrant]) -> list[Term]:
    """A thousand grants that differ in one value, such as a document's id, make one term."""
    distinct = {(key, repr(value)) for grant in grants for key, value in grant.conditions.items()}
    variety = Counter(key for key, _ in distinct)
    terms: dict[object, Term] = {}
    for deny, conditions, domains, also in grants:
        forms = {key: form for key, value in conditions.items() if (form := _form(value))}
        varying = max(forms, key=variety.__getitem__, default="")
        fixed = {key: value for key, value in conditions.items() if key != varying}
        fresh = Term(deny, domains, {k: _alternatives(value) for k, value in fixed.items()}, also)
        form = forms.get(varying)
        term = terms.setdefault((deny, domains, also, varying, form, dump_conditions(fixed)), fresh)
        if form == "in":
            term.any_of.setdefault(varying, []).extend(_alternatives(conditions[varying]))
        elif form:  # of two bounds with the same operator, the wider one is kept
            kept = term.any_of.setdefault(varying, [conditions[varying]])
            if implies({varying: kept[0]}, {varying: conditions[varying]}):
                kept[0] = conditions[varying]
    return list(terms.values())


def _form(condition: Any) -> str | None:
    """Conditions of one form can be merged: values and lists of them, or bounds of one operator."""
    if not isinstance(condition, dict):
        return "in"
    name, *others = condition
    return name if not others and name in ("in", *ORDERINGS) else None


def _alternatives(condition: Any) -> list[Any]:
    is_list = isinstance(condition, dict) and condition.keys() == {"in"}
    return list(condition["in"]) if is_list else [condition]


class Permission(NamedTuple):
    action: str
    resource: str


class Permissions(Collection[Permission]):
    """What ``authz.permissions_for`` answers.

    ``(action, resource) in permissions`` is what ``can`` says, for any names. Iterating gives,
    in order, the allowed pairs among the names that the user's grants and the hierarchies hold.
    """

    def __init__(self, policy: UserGrants | bool, facts: Mapping[str, Any]) -> None:
        #: A bool, if the pipeline decides before it comes to the edges.
        self._policy = policy
        self._facts = facts

    def __contains__(self, pair: object) -> bool:
        if not (isinstance(pair, (tuple, list)) and len(pair) == 2):
            return False
        action, resource = action_name(pair[0]), resource_name(pair[1])
        if isinstance(self._policy, bool):
            return self._policy
        return allows(self._policy.current().candidates(resource, action), self._facts)

    def __iter__(self) -> Iterator[Permission]:
        return iter(self._named)

    def __len__(self) -> int:
        return len(self._named)

    def __repr__(self) -> str:
        return f"<Permissions {', '.join(map(' '.join, self)) or 'none'}>"

    @cached_property
    def _named(self) -> list[Permission]:
        if isinstance(self._policy, bool):
            return [Permission(EVERY, EVERY)] if self._policy else []
        by_resource, index = self._policy.grants, self._policy.index
        granted = {str(grant.action) for grants in by_resource.values() for grant in grants}
        actions = reach(reverse(index.action_parents), granted)
        resources = {*by_resource, *index.resource_parents}.union(*index.resource_parents.values())
        pairs = (Permission(action, name) for action in actions for name in resources)
        return sorted(pair for pair in pairs if all(pair) and pair in self)
