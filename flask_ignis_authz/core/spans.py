"""Where grants apply, and what is left of them once the request's facts are known."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .conditions import conditions_hold, dump_conditions
from .domain_set import EVERYWHERE, DomainSet, difference, union
from .records import Record


class Span(NamedTuple):
    """Grants of one effect with the same conditions, and the domains in which one matches."""

    deny: bool
    conditions: Mapping[str, Any]
    domains: DomainSet

    @classmethod
    def of(cls, effect: str | None, conditions: str | None, domains: DomainSet) -> Span:
        return cls(effect == "deny", json.loads(conditions or "{}"), domains)

    def may_match(self, facts: Mapping[str, Any], open_keys: Collection[str] = ()) -> bool:
        """Whether ``facts`` meet its conditions, but for those on ``open_keys``."""
        required = {key: value for key, value in self.conditions.items() if key not in open_keys}
        return conditions_hold(required, facts, deny=self.deny)


class Term(NamedTuple):
    """The rows that are in one of ``domains``, and have one of the values for each key."""

    deny: bool
    domains: DomainSet
    values: dict[str, list[Any]]


def spans_of(grants: Iterable[Record]) -> list[Span]:
    """For grants that are known to pass on subject and domain."""
    kinds = dict.fromkeys((grant.effect, grant.conditions) for grant in grants)
    return [Span.of(*kind, EVERYWHERE) for kind in kinds]


def allowed_domains(spans: Sequence[Span]) -> DomainSet:
    """Where an allow among ``spans`` matches, and no deny does."""
    allowed, denied = (union(s.domains for s in spans if s.deny is deny) for deny in (False, True))
    return difference(allowed, denied)


def terms_of(spans: Iterable[Span], open_keys: Collection[str]) -> list[Term]:
    """Few terms that say what ``spans`` do, given that their conditions on other keys hold."""
    alike: dict[tuple[bool, str], list[DomainSet]] = defaultdict(list)
    for deny, conditions, domains in spans:
        still_open = {key: value for key, value in conditions.items() if key in open_keys}
        alike[deny, dump_conditions(still_open)].append(domains)
    # Outright denies come off the allows, so the usual policy is a single list of domains.
    denied = union(alike.pop((True, "{}"), []))
    terms = _merged([Span(deny, json.loads(text), union(s)) for (deny, text), s in alike.items()])
    terms = [t if t.deny else t._replace(domains=difference(t.domains, denied)) for t in terms]
    return [term for term in terms if term.domains]


def _merged(spans: Sequence[Span]) -> list[Term]:
    """A thousand grants that differ in one value, such as a document's id, make one term."""
    variety = Counter(key for key, _ in {item for s in spans for item in s.conditions.items()})
    terms: dict[object, Term] = {}
    for deny, conditions, domains in spans:
        varying = max(conditions, key=variety.__getitem__, default=None)
        fixed = {key: value for key, value in conditions.items() if key != varying}
        fresh = Term(deny, domains, {key: [value] for key, value in fixed.items()})
        term = terms.setdefault((deny, domains, varying, dump_conditions(fixed)), fresh)
        if varying is not None:
            term.values.setdefault(varying, []).append(conditions[varying])
    return list(terms.values())
