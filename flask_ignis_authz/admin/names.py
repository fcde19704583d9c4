"""What one administrator may know of the users, groups and domains in the app's own tables.

A system-wide administrator knows them all. A tenant's knows their own domains, and the subjects
that have an edge in one. Of any other name they learn nothing, not even whether it has a row.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple, Protocol

from ..core.edges import (
    KINDS,
    ROLE_FIELDS,
    SCOPE_COLUMNS,
    UNTYPED_FIELDS,
    FieldType,
    require_all_kinds,
)
from ..core.names import EVERYONE, SCOPES, is_name, split_name
from ..core.records import Record
from ..core.schema import is_role
from .labels import CATEGORIES, DisplayName
from .service import Caller, NamedRow, Service, TypedTable
from .tenants import SomeDomains

_SAMPLED = 500
_UNSEEN = "Nobody who has access here goes by that."
_HOW_TO_ADD = (
    "To bring in somebody new, give their exact e-mail address, or whatever else the app knows "
    "them by."
)

# A role that a tenant sees only in another kind of edge would be taken for an unknown one.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


class Viewer(Protocol):
    """The part of ``Administrator`` that says what they see."""

    service: Service
    caller: Caller
    name: str

    @property
    def sees_all(self) -> bool: ...

    def among(self, scopes: Collection[str | None], action: str) -> Collection[str | None]: ...

    def some_domains(self) -> SomeDomains: ...

    def domains(self, action: str = "read") -> Collection[str] | None: ...


class Fault(NamedTuple):
    field: str
    message: str


class Names:
    """One request's knowledge of names. Each is read at most once, in batches."""

    def __init__(self, viewer: Viewer, display_name: DisplayName | None) -> None:
        self._viewer = viewer
        self._service = viewer.service
        self._schema = viewer.service.schema
        self._display_name = display_name
        self._rows: dict[str, NamedRow | None] = {}
        self._seen = {viewer.name: True}
        self._in_use: dict[str, bool] = {}
        self._roles: dict[str, bool] = {}
        #: True in a write, where a tenant may name somebody new by their exact address.
        self.allows_new_subjects = False

    @cached_property
    def tables(self) -> dict[str, TypedTable]:
        """The tables of ``names=``, by the type of their rows."""
        return self._service.name_tables(self._viewer.caller)

    def has_table(self, category: str) -> bool:
        return any(category in table.categories for table in self.tables.values())

    @cached_property
    def domain_types(self) -> list[str]:
        """The types of domains that the app has told of, or for a tenant those of their own."""
        listed = [type_ for type_, table in self.tables.items() if "domain" in table.categories]
        declared = [*(self._schema.domain_types or ()), *self._service.row_domain_types]
        types = list(dict.fromkeys([*listed, *declared]))
        domains, is_all = self._viewer.some_domains()
        if domains and is_all:
            theirs = {split_name(domain)[0] for domain in domains}
            return [type_ for type_ in types if type_ in theirs] if theirs <= set(types) else []
        return types

    # What they see

    def reveal(self, names: Iterable[str]) -> None:
        """Mark names as visible to a tenant, as after they have typed an exact address."""
        self._seen.update(dict.fromkeys(names, True))

    def reveal_edges(self, records: Iterable[Record]) -> None:
        """Mark as visible the subjects and roles of edges that a tenant may see."""
        for record in records:
            self._seen[record.subject] = True
            if record.variant == "assign_role":
                self._seen[record.target] = True

    def seen(self, names: Collection[str]) -> set[str]:
        """Those of ``names`` that the administrator may know about."""
        if self._viewer.sees_all:
            return set(names)
        unsure = {name for name in names if name not in self._seen}
        self.reveal(self._theirs([name for name in unsure if self._may_be_domain(name)]))
        for variant in SCOPE_COLUMNS:
            # One edge is enough, and a subject may have thousands. So read a sample, and then the
            # same for those who are left, for as long as that finds somebody.
            while left := {name for name in unsure if name not in self._seen}:
                with self._service.sampling(max(_SAMPLED, 2 * len(left))) as policy:
                    self._reveal_theirs(policy.find(variant, subject=left))
                if not policy.is_cut_short:
                    break
                if left.isdisjoint(self._seen):
                    with self._service.reading() as whole:
                        self._reveal_theirs(whole.find(variant, subject=left))
                    break
        return {name for name in names if self._seen.setdefault(name, False)}

    def _reveal_theirs(self, edges: Collection[Record]) -> None:
        # Most are found by their first edge, which saves judging the domains of the others.
        for some in ({edge.subject: edge for edge in edges}.values(), edges):
            left = [edge for edge in some if not self._seen.get(edge.subject)]
            theirs = self._theirs({edge.scope for edge in left})
            self.reveal_edges(edge for edge in left if edge.scope in theirs)

    def _theirs(self, domains: Collection[str | None]) -> set[str]:
        found = (self._viewer.among(domains, action) for action in ("read", "create"))
        return {domain for allowed in found for domain in allowed if domain}

    def _may_be_domain(self, name: str) -> bool:
        table = self.tables.get(split_name(name)[0])
        return table is None or "domain" in table.categories or self._viewer.some_domains().is_all

    # Rows and labels

    def remember(self, type_: str, rows: Iterable[NamedRow]) -> list[str]:
        """Keep rows that a search has read, and give their names."""
        named = {f"{type_}_{row.id}": row for row in rows}
        self._rows.update(named)
        return list(named)

    def rows(self, names: Collection[str]) -> dict[str, NamedRow]:
        """The row of each name that has one, whether or not the administrator may see it."""
        missing: dict[str, set[str]] = defaultdict(set)
        for name in names:
            type_, id_ = split_name(name)
            if name not in self._rows and type_ in self.tables:
                missing[type_].add(id_)
        for type_, ids in missing.items():
            self.remember(type_, self.tables[type_].table.with_ids(ids))
        return {name: row for name in names if (row := self._rows.setdefault(name, None))}

    def lacks_row(self, name: str) -> bool:
        return split_name(name)[0] in self.tables and not self.rows([name])

    def texts(self, names: Collection[str]) -> dict[str, tuple[str, ...]]:
        """What to show for those of ``names`` that they may see: a label, and then details."""
        if self._display_name:
            self.seen([name for name in names if is_name(name)])  # ``given_name`` asks one by one
        listed = [name for name in names if split_name(name)[0] in self.tables]
        rows = self.rows(self.seen(listed)) if listed else {}
        return {name: tuple(filter(None, row.texts)) for name, row in rows.items()}

    def given_name(self, name: str) -> str | None:
        """What the app's ``display_name`` says, if they may know about that name."""
        if self._display_name is None:
            return None
        if not self._viewer.sees_all:
            is_seen = self.is_role_seen(name) if is_role(name, self._schema) else self.seen([name])
            if not is_seen:
                return None
        return self._display_name(name)

    # What they may write

    def faults(self, records: Collection[Record]) -> dict[Record, Fault]:
        """Why some of the edges of one write may not be stored. Without ``names=``, all may."""
        if not self.tables:
            return {}
        named = [
            (record, field, name)
            for record in records
            for field in KINDS[record.variant].fields
            if field.type not in UNTYPED_FIELDS
            and (name := getattr(record, field.column)) not in SCOPES
            and name not in EVERYONE
        ]
        names = {name for _, _, name in named if not is_role(name, self._schema)}
        rows, seen = self.rows(names), self.seen(names)
        declared = set(self._service.row_domain_types) - self.tables.keys()
        gone = {name for name in names if split_name(name)[0] in declared}
        gone.difference_update(self._service.existing_rows(gone) if gone else ())
        made = {r.subject for r in records if r.variant in ("grant", "role_inherits")}
        roles: dict[tuple[str, str], bool] = {}
        faults: dict[Record, Fault] = {}
        for record, field, name in named:
            message = None
            if CATEGORIES[field.type] == ("domain",):
                if name in gone or not (name in rows or self._needs_no_row(name, "domain")):
                    message = f"{name!r:.80} does not exist."
            elif name in names:
                is_subject = name in rows and self._is_subject_type(name)
                if name not in seen or not (is_subject or self._needs_no_row(name, "user")):
                    message = self.unknown(name, field.type)
            elif record.variant == "assign_role" and name not in made:
                if (key := (name, str(record.domain))) not in roles:
                    roles[key] = self.is_role_known(*key)
                message = None if roles[key] else f"There is no role {split_name(name)[1]!r:.80}."
            if message:
                faults.setdefault(record, Fault(field.name, message))
        return faults

    def unknown(self, text: str, field_type: FieldType) -> str:
        """The one refusal for a name that has no row, and for one that they may not see."""
        if CATEGORIES[field_type] == ("domain",):
            return f"Nothing is called {text!r:.80}."
        if self._viewer.sees_all:
            return f"Nobody is called {text!r:.80}."
        return f"{_UNSEEN} {_HOW_TO_ADD}" if self.allows_new_subjects else _UNSEEN

    def is_role_known(self, role: str, domain: str) -> bool:
        """Whether a role is shared, counts in ``domain``, or is in an edge that they see."""
        if self.is_role_seen(role):
            return True
        with self._service.reading() as policy:
            above = policy.tree([domain]).lineage(domain)
            return bool(policy.find("grant", subject={role}, domain={domain, *above}))

    def is_role_seen(self, role: str) -> bool:
        """Whether a role is shared, or is in an edge that they see."""

        def is_seen_in(**filters: str) -> bool:
            return bool(self._service.page(self._viewer.domains(), filters, (), 1, None).edges)

        if self._seen.get(role) or role in self._service.definitions.roles:
            return True
        if role not in self._roles:
            with self._service.reading() as policy:
                self._roles[role] = bool(
                    policy.find("grant", subject={role}, domain=SCOPES)
                    or policy.find("role_inherits", subject={role})
                    or is_seen_in(variant="grant", subject=role)
                    or is_seen_in(variant="assign_role", role=role)
                )
        return self._roles[role]

    def is_type_known(self, name: str, category: str) -> bool:
        """Whether ``name`` is spelt as the policy's names are, and is not, say, ``jo_li@a.com``."""
        type_, id_ = split_name(name)
        return bool(id_) and (type_ in self.tables or self._needs_no_row(name, category))

    def _is_subject_type(self, name: str) -> bool:
        type_ = split_name(name)[0]
        return self.tables[type_].categories != {"domain"} or self._has_subjects(type_)

    def _needs_no_row(self, name: str, category: str) -> bool:
        """Whether a name is of a type that the app has, but has not listed in ``names=``."""
        type_, schema = split_name(name)[0], self._schema
        if type_ in self.tables:
            return False
        if category != "domain":
            known = (schema.user_type, schema.role_type, *schema.group_types)
            return type_ in known or self._has_subjects(type_)
        if type_ in self._service.row_domain_types:
            return True
        if schema.domain_types or not self.has_table("domain"):
            return type_ in (schema.domain_types or [type_])
        return self._service.is_named(name) and bool(self.seen([name]))

    def _has_subjects(self, type_: str) -> bool:
        if type_ not in self._in_use:
            self._in_use[type_] = self._service.has_subjects(type_)
        return self._in_use[type_]
