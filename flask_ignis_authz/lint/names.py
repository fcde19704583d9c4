"""The faults of the names in edges: a role that gives nothing, and an id that is no row's."""

from __future__ import annotations

from collections.abc import Iterable

from ..core.decision import EdgeIndex, is_live
from ..core.edges import KINDS, ROLE_FIELDS, UNTYPED_FIELDS, FieldType, require_all_kinds
from ..core.names import split_name
from ..core.records import Record, now
from ..core.schema import is_role
from ..core.spelling import is_near
from ..state import AppState
from ..store.scan import ROWS_PER_READ, with_grants
from .findings import Findings

_MAX_SUGGESTIONS = 200
_ROWLESS = (*UNTYPED_FIELDS, FieldType.ROLE)
#: For each kind of edge, the fields of a ``Record`` that may name a user, a group or a domain.
_NAMING = {
    variant: [field.column for field in kind.fields if field.type not in _ROWLESS]
    for variant, kind in KINDS.items()
}

# A role that is held or made by another kind of edge would be reported wrongly.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


class NameChecks:
    """Give it every edge with ``read``, and then call ``finish``."""

    def __init__(self, state: AppState, findings: Findings) -> None:
        self._state, self._findings = state, findings
        #: Roles that are known to have grants. It only saves queries, so it may be dropped.
        self._with_grants: set[str] = set()
        self._suggestions = set(state.definitions.assignable)

    def read(self, edges: Iterable[Record]) -> None:
        naming: dict[str, list[Record]] = {}
        holding: dict[str, list[Record]] = {}
        present, schema = now(), self._state.schema
        for edge in edges:
            for column in _NAMING[edge.variant]:
                naming.setdefault(getattr(edge, column), []).append(edge)
            if edge.variant == "assign_role" and is_live(edge, present):
                holding.setdefault(edge.target, []).append(edge)
            elif len(self._suggestions) < _MAX_SUGGESTIONS and is_role(edge.subject, schema):
                self._suggestions.add(edge.subject)
        self._check_ids(naming)
        self._check_roles(holding)

    def finish(self) -> None:
        self._check_defined_roles()
        empty = {each.name: each for each in self._findings.listed() if each.kind == "empty-role"}
        others = sorted(self._suggestions - empty.keys())
        for role, finding in empty.items():
            if near := next((other for other in others if _is_near(role, other)), None):
                finding.fix = f"Did you mean {near!r}? Assign that in its place."

    def _check_defined_roles(self) -> None:
        """An edge in ``authz.define`` defines its role, so a slip there makes a second role."""
        definitions = self._state.definitions
        meant = sorted(definitions.given_to_role.intersection(definitions.assignable))
        for role in sorted(set(definitions.assignable).difference(meant)):
            if near := next((other for other in meant if _is_near(role, other)), None):
                message = f"{role!r} is named in authz.define, and authz.role defines {near!r}."
                fix = f"Did you mean {near!r}? If not, define this one with authz.role too."
                edges = [edge for edge in definitions.records if edge.subject == role]
                self._findings.add("misspelt", role, message, fix, edges)

    def _check_ids(self, naming: dict[str, list[Record]]) -> None:
        existing = self._state.rows.existing(naming) if self._state.models else naming
        for name, edges in naming.items():
            if is_role(name, self._state.schema):
                continue
            if split_name(name)[1] == "None":
                message = f"{name!r} was named before its row had an id."
                fix = f"Pass the object itself, or flush it first. Then {_forget(name)}."
                self._findings.add("no-id", name, message, fix, edges)
            elif name not in existing:
                fix = f"Restore the row, or {_forget(name)}. A new row with its id would get them."
                self._findings.add("missing-row", name, f"{name!r} names no row.", fix, edges)

    def _check_roles(self, holding: dict[str, list[Record]]) -> None:
        # A role that is defined with no grants is meant as a mere title.
        defined = self._state.definitions.roles.keys()
        if len(self._with_grants) > ROWS_PER_READ:
            self._with_grants.clear()
        if not (roles := holding.keys() - self._with_grants - defined):
            return
        with self._state.writer.database.reading() as reader:
            index = EdgeIndex(reader.walk("role_inherits", roles), reader.schema)
            over = {role: index.roles_over(role) for role in roles}
            self._with_grants |= with_grants(reader, set().union(*over.values()) - defined)
        giving = self._with_grants | defined
        for role in sorted(role for role in roles if giving.isdisjoint(over[role])):
            fix = "Give it grants or a parent, or take it from its holders."
            message = f"{role!r} is held, and neither it nor a role above it has a grant."
            self._findings.add("empty-role", role, message, fix, holding[role])


def _is_near(role: str, other: str) -> bool:
    return is_near(split_name(role)[1], split_name(other)[1])


def _forget(name: str) -> str:
    return f"remove its edges with authz.policy.forget({name!r})"
