"""``AppRows``: what one app's checks, listings and admin ask about its rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, lru_cache, partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session
from sqlalchemy.orm.attributes import instance_state

from ..core.decision import Chain, Mapped
from ..core.domain_set import DomainSet
from ..core.errors import ConfigurationError, IdentityError
from ..core.names import NO_DOMAIN, split_name
from ..core.protocols import AccessRequest, Enforcer, Everywhere, RowRequest
from ..engine.scoped import ScopedEngine
from ..guard.guard import Guard
from ..guard.request_state import RequestState, current_state
from ..guard.row_source import RowSource
from ..guard.rule import Rule
from ..store.columns import Condition
from ..store.database import Database
from ..store.sql import is_false
from .chains import Walk
from .finder import Finder
from .loads import UserLoads
from .lookups import ColumnOf, StoredKeys, table_of
from .model import Key, Model
from .naming import DOMAINS, name_of, non_user_category
from .places import LiesIn
from .registry import Models
from .snapshots import Snapshot, snapshots_of

# The same alias each time, so that a condition that was built on it can be used again.
_table_of = lru_cache(maxsize=64)(table_of)


class AppRows:
    """Implements ``guard.guard.RowReader`` and ``rights.view.DomainRows``."""

    def __init__(
        self,
        guard: Guard,
        models: Models,
        database: Database | None,
        engine_of: Callable[[Enforcer], ScopedEngine | None],
    ) -> None:
        self._guard, self.models, self._engine_of = guard, models, engine_of
        self.schema, self._database = guard.schema, database

    def refuse_as_caller(self, user: Any) -> None:
        """Raise for the row of a group or a domain, which would pass for the user with its id."""
        if category := non_user_category(self, user):
            raise IdentityError(
                f"This {type(user).__name__} is a {category}, and not a user. Pass a user object, "
                "or a name such as 'User_7'."
            )

    # Checks on a row

    def requests(
        self,
        rule: Rule,
        user: Any,
        subject: str,
        given: Mapping[str, Any],
        state: RequestState,
        found_by: Finder | None = None,
    ) -> list[RowRequest]:
        """The requests that must all pass. ``given`` holds the facts of ``conditions=``."""
        requests = []
        for resource, each in self.snapshots(rule, given, state, found_by):
            domain = each.chain[0] if each.chain else NO_DOMAIN
            facts = each.facts_for(subject)
            request = RowRequest(user, rule.action, resource, domain, facts, subject)
            request._row, request.chain = rule.row, each.chain
            requests.append(request)
        return requests

    def snapshots(
        self,
        rule: Rule,
        given: Mapping[str, Any],
        state: RequestState,
        found_by: Finder | None = None,
    ) -> list[tuple[str, Snapshot]]:
        """The snapshots of the rule's row, each with its resource and the facts that count.

        :param found_by: The finder that has just read the row. Its keys are newer than those of a
            parent that was loaded earlier.
        """
        model, resource, has_facts = self._model_and_resource(type(rule.row), rule.resource)
        instance = instance_state(rule.row)
        session = instance.session or self.database.session
        fresh = found_by if found_by and found_by.row_writes == state.row_writes else None
        found = snapshots_of(
            model,
            instance,
            session,
            lambda: fresh or self.finder(state, session),
            self.schema.user_type,
            trusts_loaded=found_by is None,
        )
        if not has_facts:
            return [(resource, Snapshot(each.chain, [], dict(given))) for each in found]
        if given:
            model.refuse_replaced_facts(given)
            found = [each._replace(facts={**given, **each.facts}) for each in found]
        asked = [(resource, each) for each in found]
        # Doc(kind="invoice") is an Invoice when it is next loaded, and must meet those denies.
        if model.discriminator and (named := model.class_named_by(instance)):
            name, dot, rest = resource.partition(".")
            if name == type(rule.row).__name__:
                renamed = named.__name__ + dot + rest, found[-1]
                return [*asked, renamed] if instance.key else [renamed]
        return asked

    def _model_and_resource(self, cls: type, resource: str) -> tuple[Model, str, bool]:
        """A row's model, the resource to check, and whether the row's facts count for that."""
        model = self.models.require(cls)
        if resource == cls.__name__:
            return model, resource, True
        resolved, (name, dot, rest) = self.models.resolved, resource.partition(".")
        if name == cls.__name__ or name in resolved.mapped.bases.get(cls.__name__, ()):
            return model, cls.__name__ + dot + rest, True
        return model, resource, name not in resolved.classes

    def find(self, source: RowSource, value: object, finder: Finder) -> Any:
        """The row that a URL names, or ``None``."""
        cls, key = self.key_of(source)
        parsed = key.ids.parse(value)
        return None if parsed is None else finder.row(cls, key, parsed)

    def check(self, rule: Rule) -> None:
        """Raise for a mistake in a route's rule."""
        cls, key = self.key_of(rule.row)
        if self._model_and_resource(cls, rule.resource)[2]:
            key.model.refuse_replaced_facts(rule.conditions)

    def key_of(self, source: RowSource) -> tuple[Any, Key]:
        """The class that ``source`` loads, and by which key. It raises for a mistake."""
        cls: Any = source.model
        if isinstance(cls, str):
            cls = self.models.resolved.classes.get(cls.partition(".")[0])
            if cls is None:
                raise ConfigurationError(
                    f"row={source.name!r} needs a model, and {source.model!r} is not declared. "
                    f"Declare it with authz.model, or write row=from_row(Model, {source.name!r})."
                )
        model = self.models.require(cls)
        return cls, model.key if source.by is None else model.unique_key(source.by)

    def prefetch(self, rows: Iterable[Any], domains: Iterable[str], state: RequestState) -> None:
        """Read the parents of many rows and domains at once, for the checks that follow."""
        wanted = [found for domain in domains if (found := self._to_look_up(domain))]
        for row in rows:
            values = instance_state(row).dict
            wanted += [
                (link.target, value)
                for link in self.models.require(type(row)).links
                if link.target and link.needs_lookup
                if (value := link.target.ids.parse(values.get(link.ids.key))) is not None
            ]
        if wanted:
            self.finder(state).prefetch(wanted)

    # Domains by name

    def domain_name(self, row: Any) -> str:
        """The name of a row that is given as ``domain=``. A check flushes nothing."""
        if instance_state(row).key is None:
            raise IdentityError(f"This {type(row).__name__} is not stored yet. Flush it first.")
        return name_of(self, row, DOMAINS)

    def is_row(self, domain: str) -> bool:
        """Whether a name has the type of a declared domain."""
        return self._key_in(domain) is not None

    def chain_of(self, domain: str, state: RequestState) -> Chain | None:
        """``None`` unless the name has the type of a declared domain. It reads the table."""
        return self._chain_of(domain, lambda: self.finder(state))

    def chains(self, domains: Collection[str]) -> dict[str, Chain]:
        """The chain of each of many names, with few statements."""
        finder = cache(lambda: Finder(self.database, self.database.session))
        if wanted := list(filter(None, map(self._to_look_up, domains))):
            finder().prefetch(wanted)
        found = ((domain, self._chain_of(domain, finder)) for domain in domains)
        return {domain: (domain,) if chain is None else chain for domain, chain in found}

    def _chain_of(self, domain: str, finder: Callable[[], Finder]) -> Chain | None:
        if not (found := self._key_in(domain)):
            return None
        key, value = found
        if value is None:
            return ()  # a database may still find a row by "1abc", and that row may have denies
        model = key.model
        if not key.needs_lookup:
            return (model.name(value),)
        stored = finder().stored(key, value) or StoredKeys(value, [None] * len(model.links))
        return Walk(finder, None).chain(model, stored)

    def mapped(self) -> Mapped:
        """The bases of the declared models."""
        return self.models.resolved.mapped

    def below(
        self, domains: Iterable[str], limit: int | None = None, *, fails_wide: bool = False
    ) -> set[str]:
        """The names of the rows that are domains, and have one of ``domains`` in their chains."""
        lies_in = LiesIn(DomainSet(frozenset(domains)), fails_wide=fails_wide)
        return self.names_where(lies_in.row, limit)

    def names_where(
        self, condition_of: Callable[[Model, ColumnOf], Condition], limit: int | None = None
    ) -> set[str]:
        """The names of the domain rows with parents that meet a condition, ``limit`` per model."""
        names: set[str] = set()
        for model in self.models.resolved.by_type.values():
            if model.is_domain and model.types_above:
                table, columns = _table_of(model)
                if not is_false(condition := condition_of(model, columns)):
                    ids = sa.select(columns(model.key.ids)).select_from(table).where(condition)
                    rows = self.finder(current_state()).all(model, ids.limit(limit))
                    names.update(model.name(id_) for (id_,) in rows)
        return names

    def existing(self, names: Collection[str]) -> set[str]:
        """``names``, but for those of a declared type that no row has, exactly as spelt."""
        keyed = {name: found for name in names if (found := self._key_in(name, any_model=True))}
        if not keyed:
            return set(names)
        finder = Finder(self.database, self.database.session)
        finder.prefetch((key, value) for key, value in keyed.values() if value is not None)
        stored = ((key.model, finder.known(key, value)) for key, value in keyed.values())
        found_names = {model.name(row.id) for model, row in stored if row}
        return {name for name in names if name not in keyed or name in found_names}

    def _key_in(self, name: str, *, any_model: bool = False) -> tuple[Key, Any] | None:
        type_, id_ = split_name(name)
        model = self.models.resolved.by_type.get(type_)
        if model is None or not (
            model.is_domain or (any_model and len(model.mapper.primary_key) == 1)
        ):
            return None
        return model.key, model.key.ids.parse(id_) if id_ else None

    def _to_look_up(self, domain: str) -> tuple[Key, Any] | None:
        found = self._key_in(domain)
        return found if found and found[1] is not None and found[0].needs_lookup else None

    # Loading

    def load(self, enforcer: Enforcer, request: AccessRequest, state: RequestState) -> Any:
        """What the scoped enforcer's ``build_rules`` would give, or ``None`` for a plain domain."""
        chain = request.chain if isinstance(request, RowRequest) else None
        if chain is None and self.is_row(request.domain) and self._guard.decides_by_edges(enforcer):
            chain = self.chain_of(request.domain, state)
        if chain is None or (engine := self._engine_of(enforcer)) is None:
            return None
        loads = self.loads(engine, request.user, request.subject, state)
        return engine, loads.in_chain(chain, state)

    def loads(self, engine: ScopedEngine, user: Any, name: str, state: RequestState) -> UserLoads:
        scope = self._guard.cache_scope()
        extent = Everywhere.CHAINS if self.models.resolved.has_chains else Everywhere.DOMAINS
        return state.load(
            (engine, scope, name), partial(UserLoads, engine, scope, user, name, extent)
        )

    def finder(self, state: RequestState, session: Session | None = None) -> Finder:
        session = session or self.database.session
        key = (self, self._guard.cache_scope(), session, state.row_writes)
        return state.load(key, partial(Finder, self.database, session, state.row_writes))

    @property
    def database(self) -> Database:
        assert self._database is not None, "no model can be declared without one"
        return self._database
