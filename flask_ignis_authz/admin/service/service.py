"""``Service``: what the admin can ask of the app, and read from and write to the store."""

from __future__ import annotations

import logging
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import IO, Any, NamedTuple, TypeVar

from ... import questions
from ...core.definitions import Definitions
from ...core.errors import ConfigurationError, UnavailableError
from ...core.explanation import Explanation
from ...core.names import (
    ADMIN_RESOURCE,
    ANYONE,
    AUTHENTICATED,
    EVERYONE,
    STORED_ENFORCER,
    is_type,
)
from ...core.records import Change, Record
from ...core.validation import require_allowed
from ...extension import Authz
from ...guard.decorators import authenticated
from ...guard.errors import NotSignedIn, Outage
from ...guard.pipeline import decide, enforce
from ...guard.request_state import current_flask, current_state
from ...guard.row_source import RowSource
from ...guard.rule import Rule
from ...guard.signals import Step, Verdict, publish
from ...guard.startup import checked_routes
from ...policy import Policy
from ...policy_files import people
from ...policy_files.csv import as_cell
from ...policy_files.lines import parse_policy
from ...policy_files.streams import write_lines
from ...rights.view import PolicyView
from ...state import AppState
from ...store.counts import count_by
from ...store.exporting import Export
from ...store.history import HistoryEntry, read_entries
from ...store.importing import accept_stored
from ...store.inserts import awaited_operations
from ...store.name_tables import NameTable, name_tables
from ...store.paging import Listing
from ...store.reader import Page, StoredEdge
from ...store.shared import roles_with_edges
from ...store.writer import refuse_cycles
from ...usage import checked_permissions
from ..errors import NotFound
from .caller import Caller
from .routes import RouteSummary, RowKey, row_key, summary_of

log = logging.getLogger("flask_ignis_authz")

Result = TypeVar("Result")


class FoundRow(NamedTuple):
    instance: Any
    #: Its nearest domain. ``None`` if a parent is missing.
    domain: str | None
    #: Its class's name, and then those of its bases.
    resources: list[str]
    #: The facts that a check by one user would get.
    facts_for: Callable[[str], Mapping[str, Any]]


class TypedTable(NamedTuple):
    table: NameTable
    #: What its rows are: some of ``user``, ``group`` and ``domain``.
    categories: set[str]


class Service:
    """The admin's operations on one ``Authz``, in whichever app is current."""

    def __init__(self, authz: Authz, names: object = None) -> None:
        if not isinstance(authz, Authz):
            raise ConfigurationError(f"admin_blueprint takes the Authz object; got {authz!r:.80}.")
        self._authz = authz
        self._database = authz._store().database  # it raises if there is none
        self.schema = self._database.schema
        self.keeps_history = self._database.history is not None
        self._name_tables = name_tables(self._database, names)

    @property
    def _state(self) -> AppState:
        return self._authz._state()

    @property
    def everyone(self) -> list[str]:
        """Those of ``AUTHENTICATED`` and ``ANYONE`` that the app may write edges for."""
        return list(EVERYONE) if self._state.settings.allow_anonymous else [AUTHENTICATED]

    @property
    def definitions(self) -> Definitions:
        """The shared policy that the app defines in code. It is false if there is none."""
        return self._state.definitions

    # Who is asking

    def signed_in(self, view: Callable[..., Result]) -> Callable[..., Result]:
        """Declare that ``view`` needs a user, and make it answer 503 in an outage."""

        @wraps(view)
        def guarded(**arguments: Any) -> Result:
            try:
                return view(**arguments)
            except UnavailableError as error:
                log.error("The admin cannot reach the policy: %s", error)
                raise Outage(error) from error

        return authenticated(guarded)

    def require_user(self) -> None:
        """Raise 401 if nobody is signed in, where a page would redirect to the sign-in."""
        if self._state.current_user() is None:
            raise NotSignedIn

    def caller(self, action: str) -> Caller:
        """The signed-in user. With none, it refuses ``action`` as any route would."""
        if (user := self._state.current_user()) is None:
            enforce(Verdict(False, Step.USER, action, ADMIN_RESOURCE))
        return Caller(self._state, user)

    # The app's own tables

    def name_tables(self, caller: Caller) -> dict[str, TypedTable]:
        """The tables of ``names=``, by the type that their rows have in the policy."""
        schema, tables = self.schema, dict[str, TypedTable]()
        types = {table: self._type_of(table.model) for table in self._name_tables}
        for table, type_ in types.items():
            model = table.model
            # Flask-Login asks every user for get_id.
            is_caller = isinstance(caller.user, model) or hasattr(model, "get_id")
            if is_caller and type_ == model.__name__ and not hasattr(model, "principal_type"):
                type_ = type_ if schema.user_type in types.values() else schema.user_type
            categories = {"group"} if type_ in schema.group_types else set()
            if type_ == schema.user_type or hasattr(model, "principal_type"):
                categories.add("user")
            if not categories or type_ in (*(schema.domain_types or ()), *self.row_domain_types):
                categories.add("domain")
            if type_ in tables or type_ == schema.role_type or not is_type(type_):
                raise ConfigurationError(
                    f"{model.__name__} cannot be in names under the type {type_!r}. Give it a "
                    "type of its own with authz.model(type=...), or leave it out."
                )
            tables[type_] = TypedTable(table, categories)
        return tables

    def _type_of(self, model: type) -> str:
        own, declared = getattr(model, "principal_type", None), self._state.models.of_class(model)
        return own if isinstance(own, str) else declared.type if declared else model.__name__

    @property
    def row_domain_types(self) -> dict[str, frozenset[str]]:
        """The types of the declared models whose rows are domains, and the types above each."""
        return {model.type: model.types_above for model in self._state.models if model.is_domain}

    def existing_rows(self, names: Collection[str]) -> Collection[str]:
        """Those of ``names`` that are rows of such models."""
        return self._state.rows.existing(names)

    # Questions about a request

    def can(self, user: str, **request: Any) -> bool:
        verdict = decide(self._state, Rule(**request, enforcer=STORED_ENFORCER), _asked_about(user))
        publish(verdict)
        return verdict.allowed

    def explain(self, user: str, **request: Any) -> Explanation:
        rule = Rule(**request, enforcer=STORED_ENFORCER)
        return questions.explain(self._state, rule, _asked_about(user))

    def who_can(self, **request: Any) -> Iterator[str]:
        return questions.who_can(self._state, Rule(**request, enforcer=STORED_ENFORCER))

    # The app's rows

    def row_keys(self) -> list[RowKey]:
        """One for each declared model whose rows have an id."""
        models = (model for model in self._state.models if len(model.mapper.primary_key) == 1)
        return sorted(row_key(RowSource(model.cls, "id"), self._state) for model in models)

    def find_row(self, key: RowKey, value: str) -> FoundRow | None:
        rows, request_state = self._state.rows, current_state()
        row = rows.find(
            RowSource(key.model, key.variable, key.by), value, rows.finder(request_state)
        )
        if row is None:
            return None
        resource, snapshot = rows.snapshots(Rule("read", row), {}, request_state)[-1]
        resources = [resource, *rows.mapped().bases.get(resource, ())]
        return FoundRow(row, next(iter(snapshot.chain), None), resources, snapshot.facts_for)

    # The app's routes

    @property
    def requires_rules(self) -> bool:
        return self._state.settings.require_rules

    def routes(self) -> list[RouteSummary]:
        return [summary_of(route, self._state) for route in checked_routes(current_flask())]

    def route_requests(self) -> set[tuple[str, str]]:
        """Each action and resource that the app checks."""
        return checked_permissions(current_flask(), self._state)

    # Reading. Where ``domains`` is None, it is the whole policy.

    @contextmanager
    def reading(self) -> Iterator[PolicyView]:
        with self._database.reading() as edges:
            yield PolicyView(edges, self._state.rows)

    @contextmanager
    def sampling(self, limit: int) -> Iterator[PolicyView]:
        """The policy, with at most about ``limit`` edges found by each lookup."""
        with self._database.reading() as edges:
            yield PolicyView(edges.sampling(limit), self._state.rows, limit)

    def has_subjects(self, type_: str) -> bool:
        with self._database.reading() as edges:
            return edges.has_subjects(type_)

    def is_named(self, name: str) -> bool:
        """Whether any edge names a subject or a domain."""
        with self._database.reading() as edges:
            return bool(edges.naming([name]))

    def roles_with_edges(self, roles: set[str]) -> set[str]:
        with self._database.reading() as edges:
            return roles_with_edges(edges, roles)

    def subjects_in(self, domains: Collection[str]) -> set[str]:
        return {record.subject for record in self.edges(domains)}

    def edge_options(self) -> Collection[str]:
        """Which of ``conditions`` and ``expires_at`` the tables can store."""
        with self._database.reading() as edges:
            return edges.layout.options

    def edge(self, id_: str) -> Record | None:
        with self._database.reading() as edges:
            return edges.get(id_)

    def stored(self, records: Iterable[Record]) -> list[StoredEdge]:
        """The stored edges that are among ``records``, whatever their expiry."""
        with self._database.reading() as edges:
            return list(edges.matching(records))

    def awaited_operations(self, changes: Collection[Change]) -> set[str]:
        """The operations that ``changes`` would create, and that a subset grant already lists."""
        added = [change.record for change in changes if change.before is None]
        with self._database.reading() as edges:
            return awaited_operations(edges.connection, edges.layout, added)

    def edges(self, domains: Collection[str] | None) -> list[Record]:
        with self._database.reading() as edges:
            return [row.record for row in edges.all(Listing(domains=domains))]

    def count_by(self, variant: str, end: str, type_: str | None = None) -> Counter[str]:
        with self._database.reading() as edges:
            return count_by(edges, variant, end, type_)

    def page(
        self,
        domains: Collection[str] | None,
        filters: Mapping[str, str],
        search: Sequence[Sequence[str]],
        size: int,
        cursor: str | None,
    ) -> Page:
        with self._database.reading() as edges:
            return edges.page(Listing(filters, domains, search), size, cursor)

    def history(
        self, domains: Collection[str] | None, limit: int, **which: Any
    ) -> list[HistoryEntry]:
        """Newest first. ``which`` holds the filters of ``read_entries``."""
        if (table := self._database.history) is None:
            raise NotFound("This app keeps no history. Schema(history=True) turns it on.")
        with self._database.reading() as edges:
            return read_entries(edges, table, domains, limit=limit, **which)

    # Writing

    def require_allowed(self, record: Record) -> None:
        """Raise for an edge that the app's config does not let it store."""
        require_allowed(record, self._state.settings)

    def refuse_unstorable(self, changes: Collection[Change]) -> None:
        """Raise now, as ``apply`` would, for a cycle or an edge that the config does not allow."""
        for record in filter(None, (change.after for change in changes)):
            self.require_allowed(record)
        with self._database.reading() as edges:
            refuse_cycles(edges.after(changes), [c.record for c in changes if c.before is None])

    def exclusively(self, work: Callable[[], Result]) -> Result:
        """Run ``work`` under the admin's lock, and commit. After a conflict it runs again."""
        return self._database.exclusively(work)

    def apply(self, changes: Collection[Change]) -> None:
        self._state.writer.make(changes)

    # Policy files

    as_cell = staticmethod(as_cell)

    def parse_file(
        self, data: bytes, domains: Collection[str] | None
    ) -> tuple[dict[Record, int], list[tuple[int, str]]]:
        """Each edge with its line number, and the notes on lines that were skipped."""
        file = parse_policy(data, self.schema)
        accept_stored(self._database, file, domains)
        file.refuse()
        return file.lines, file.notes

    def read_sheet(self, data: bytes, tenant_words: Collection[str]) -> people.Sheet | None:
        return people.read_sheet(data, tenant_words)

    def check_file(self, data: bytes, *, replace: bool) -> None:
        """Raise for the lines that would close a cycle, or that the app or its tables refuse."""
        Policy(self._state.writer).import_file(data, replace=replace, dry_run=True)

    def export_warnings(self) -> list[str]:
        """What an export of the whole policy would warn of."""
        export = Export(self._database)
        deque(export, maxlen=0)
        return list(export.warnings())

    def export(self, file: IO[bytes], domains: Collection[str] | None) -> None:
        if domains is None:
            Policy(self._state.writer).export(file)
        else:
            write_lines(file, Export(self._database, domains=domains))


def _asked_about(user: str) -> str | None:
    """What a check takes for its user. ``ANYONE`` is a caller who is not signed in."""
    return None if user == ANYONE else user
