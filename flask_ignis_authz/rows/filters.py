"""The condition that ``authz.select`` gives: a user's grants, as SQL on a declared model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper, aliased

from ..core.conditions import OWN, fact_meets
from ..core.domain_set import EVERYWHERE, DomainSet, named_in
from ..core.listings import MergedGrant, Term, UserDomains, filter_terms
from ..core.names import SYSTEM_WIDE, split_name
from ..store.columns import AppColumn, Condition
from ..store.mappers import key_attributes
from ..store.sql import Expression, Query, all_of, any_of
from ..store.where import Fact, verdict_of
from .columns import Attribute
from .facts import Hybrid, fact_sql
from .model import Model
from .places import LiesIn
from .registry import Models

#: Gives the condition that a row lies in some domains.
DomainTest = Callable[[LiesIn], Condition]

_ALL_BUT_SYSTEM_WIDE = DomainSet(frozenset({SYSTEM_WIDE}), everywhere=True)


class Filter:
    """One user's question about many rows.

    :param facts: The facts that the call gave, of which ``columns`` differ from row to row.
    :param stops_early: Whether the database gives up on a deep tree without an error.
    """

    def __init__(
        self,
        models: Models,
        policy: UserDomains,
        action: str,
        facts: Mapping[str, Any],
        columns: Mapping[str, AppColumn],
        *,
        stops_early: bool,
    ) -> None:
        self._models, self._policy, self._action = models, policy, action
        self._facts, self._columns, self._stops_early = facts, columns, stops_early

    def rows(self, entity: Any) -> Condition:
        """The rows of a class or an alias that a check would allow, each as its own subclass."""

        def grants_on(cls: type) -> object:
            return self._policy.merged(self._action, cls.__name__, chains=True)

        return _by_subclass(self._models, entity, self._of_class, grants_on)

    def in_places(
        self, resource: str, model: Model, place: DomainTest, key: Sequence[Any]
    ) -> Condition:
        """Where a check by name would allow, for chains that start at a row of ``model``.

        ``key`` holds the objects that ``place`` was made of.
        """
        return self._derive(resource, model, place, key, (), dict)

    def _of_class(self, entity: Any, cls: Any) -> Condition:
        model = self._models.require(cls)

        def columns() -> dict[str, Fact]:
            found: dict[str, Fact] = {
                name: AppColumn(_column_of(entity, model, fact), f"The fact {name!r}")
                for name, fact in model.facts.items()
            }
            if model.owners:
                found[OWN] = _OwnFact(self._is_owner(entity, model))
            return found

        place = _place_of(entity, model)
        return self._derive(cls.__name__, model, place, [entity], model.fact_names, columns)

    def _is_owner(self, entity: Any, model: Model) -> Condition:
        type_, id_ = split_name(self._policy.user)
        if type_ != self._policy.index.schema.user_type:
            return sa.false()
        return any_of(
            AppColumn(_column_of(entity, model, owner), "owner=").has_id([id_])
            for owner in model.owners
        )

    def _derive(
        self,
        resource: str,
        model: Model,
        place: DomainTest,
        made_of: Sequence[Any],
        declared: Collection[str],
        declared_columns: Callable[[], dict[str, Fact]],
    ) -> Condition:
        open_keys = {*self._columns, *declared}
        parts = [model, *made_of, *(column.sql for column in self._columns.values())]

        def is_in(term: Term) -> Condition:
            fails_wide = term.deny and self._stops_early
            sets = [term.domains] if term.also.everywhere else [term.domains, term.also]
            return all_of(place(LiesIn(domains, fails_wide=fails_wide)) for domains in sets)

        def build(grants: Sequence[MergedGrant]) -> tuple[Condition, object]:
            possible = [grant for grant in grants if self._can_hold(model, grant)]
            terms = filter_terms(possible, open_keys, chains=True)
            # The key holds these objects' ids. Keeping them alive stops Python reusing those.
            return verdict_of(terms, is_in, {**self._columns, **declared_columns()}), parts

        key = (*self._columns, *map(id, parts), self._stops_early)
        derive = self._policy.derive
        return derive(self._action, resource, self._facts, open_keys, key, build, chains=True)[0]

    def _can_hold(self, model: Model, grant: MergedGrant) -> bool:
        """False if it needs two domains that no chain has together, such as two organizations."""
        if grant.also.everywhere:
            return True
        one, other = (
            {split_name(name)[0] for name in named_in(s)} for s in (grant.domains, grant.also)
        )
        return any(
            (each.type in lower and not upper.isdisjoint(each.types_above))
            for each in self._models
            if each.is_domain and (each.type == model.type or each.type in model.types_above)
            for lower, upper in ((one, other), (other, one))
        )


class _OwnFact:
    """The fact ``own``, which is never NULL."""

    def __init__(self, is_owner: Condition) -> None:
        self._is_owner = is_owner

    def meets(self, conditions: Sequence[Any], *, deny: bool) -> Condition:
        return any_of(
            self._is_owner if own else ~self._is_owner
            for own in (True, False)
            if any(fact_meets(condition, own, deny=deny) for condition in conditions)
        )


def rows_within(models: Models, entity: Any, domain: str) -> Condition:
    """The rows whose chains have ``domain``. A row in no domain is in ``SYSTEM_WIDE``."""

    def is_within(entity: Any, cls: type) -> Condition:
        place = _place_of(entity, models.require(cls))
        if domain == SYSTEM_WIDE:
            return all_of([place(LiesIn(EVERYWHERE)), ~place(LiesIn(_ALL_BUT_SYSTEM_WIDE))])
        return place(LiesIn(DomainSet(frozenset({domain}))))

    return _by_subclass(models, entity, is_within, lambda cls: None)


def _place_of(entity: Any, model: Model) -> DomainTest:
    return lambda lies_in: lies_in.row(model, partial(_column_of, entity, model))


def _column_of(entity: Any, model: Model, attribute: Attribute | Hybrid) -> Expression:
    """What ``model`` declares, for an entity that may be a base class, and so may lack it.

    Only such a value goes in a subquery. Around a whole condition, one would make PostgreSQL count
    the cost of the parents' subqueries for each row, and so spend seconds on compiling (JIT).
    """
    mapper: Mapper[Any] = sa.inspect(entity).mapper
    ours, its = (each.column_attrs.get(attribute.key) for each in (mapper, model.mapper))
    if mapper.isa(model.mapper) or (ours is not None and ours is its):
        return fact_sql(entity, attribute)
    alias, same_row = _as_subclass(entity, model)
    return same_row.with_only_columns(fact_sql(alias, attribute)).scalar_subquery()


def _as_subclass(entity: Any, model: Model) -> tuple[Any, Query]:
    """An alias of the subclass ``model``, and a query for the entity's row in it."""
    alias, keys = aliased(model.cls, flat=True), key_attributes(sa.inspect(entity).mapper)
    same = [getattr(alias, key) == getattr(entity, key) for key in keys]
    query = sa.select(getattr(alias, keys[0])).select_from(alias).where(*same)
    return alias, query.correlate_except(alias)


def _by_subclass(
    models: Models,
    entity: Any,
    condition_of: Callable[[Any, type], Condition],
    depends_on: Callable[[type], object],
) -> Condition:
    """Test each row by its subclass's condition. Those with equal ``depends_on`` share one."""
    mapper: Mapper[Any] = sa.inspect(entity).mapper
    if mapper.polymorphic_on is None or len(mapper.self_and_descendants) == 1:
        return condition_of(entity, mapper.class_)
    groups: list[tuple[tuple[Model, object], list[Mapper[Any]]]] = []
    for each in mapper.self_and_descendants:
        if each.polymorphic_identity is not None:
            traits = models.require(each.class_), depends_on(each.class_)
            if not any(known == traits for known, _ in groups):
                groups.append((traits, []))
            next(group for known, group in groups if known == traits).append(each)

    keys = key_attributes(mapper)
    if discriminator := models.require(mapper.class_).discriminator:
        kind = getattr(entity, discriminator)
    else:  # polymorphic_on is an expression, which the entity has no attribute for
        kinds = sa.select(mapper.polymorphic_on, *mapper.primary_key)
        table = kinds.select_from(mapper.persist_selectable).correlate(None).subquery()
        named, *ids = table.c
        is_row = [id_ == getattr(entity, key) for id_, key in zip(ids, keys, strict=True)]
        kind = sa.select(named).where(*is_row).correlate_except(table).scalar_subquery()
    ways = []
    for (model, _), group in groups:
        tests = [kind.in_([each.polymorphic_identity for each in group])]
        if not mapper.isa(model.mapper):
            # The app's loader criteria may hide the subclass's row, and with it a deny's fact.
            tests.append(_as_subclass(entity, model)[1].exists())
        ways.append(all_of([*tests, condition_of(entity, group[0].class_)]))
    return any_of(ways)
