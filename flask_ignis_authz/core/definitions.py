"""The roles and edges that an app defines in code, and which stored edges they govern."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from .edges import (
    ACYCLIC,
    REQUEST_HIERARCHIES,
    ROLE_FIELDS,
    Edge,
    Grant,
    RoleInherits,
    require_all_kinds,
)
from .errors import ConfigurationError, PolicyError
from .graph import cycle_text, cycle_through, graph_of
from .names import ANY_MEMBER, EVERYONE, SYSTEM_WIDE, split_name
from .records import Record
from .roles import full_name, listed, short_name
from .schema import Schema, is_role
from .validation import checked_record

#: From a resource to one action or several. The keys are ``Any`` since a mapping's key type is
#: invariant: a ``dict[str, str]`` would not pass for a ``Mapping[str | type, str]``.
Actions = Mapping[Any, str | Iterable[str]]

#: The scopes of the shared policy's grants.
SHARED_SCOPES = (SYSTEM_WIDE, ANY_MEMBER)

# Another kind of edge could widen a defined role, and sync would not notice.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


class Definitions:
    """What ``authz.role`` and ``authz.define`` were given. False if that is nothing."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        #: The description of each defined role, by its whole name. ``AUTHENTICATED`` and
        #: ``ANYONE`` are here too if they are defined.
        self.roles: dict[str, str | None] = {}
        #: Those of ``roles`` that ``authz.role`` was given, and not only named in an edge.
        self.given_to_role: set[str] = set()
        self._records: dict[object, Record] = {}

    def __bool__(self) -> bool:
        return bool(self.roles or self._records)

    @property
    def records(self) -> list[Record]:
        return list(self._records.values())

    @property
    def assignable(self) -> list[str]:
        """The defined roles that somebody can hold."""
        return [name for name in self.roles if name not in EVERYONE]

    def governs(self, record: Record) -> bool:
        """Whether ``sync`` would undo adding or removing this edge.

        It also removes the parents of a role that is not defined, along with its shared grants.
        """
        if record.variant == "role_inherits":
            return record.subject in self.roles
        return bool(self) and self._is_shared(record)

    def undefined_in(self, records: Collection[Record]) -> set[str]:
        """The roles that ``records`` assign, and to which neither they nor the code give meaning.

        An app that defines no role has none.
        """
        if not self.assignable:
            return set()
        meant = {r.subject for r in records if r.variant in ("grant", "role_inherits")}
        return {r.target for r in records if r.variant == "assign_role"} - meant - set(self.roles)

    def add_role(
        self,
        name: str,
        can: Actions | None,
        can_own: Actions | None,
        cannot: Actions | None,
        inherits: str | Iterable[str],
        description: str | None,
    ) -> None:
        try:
            role = str(name) if name in EVERYONE else full_name(name, self.schema)
            if role in self.given_to_role:
                raise PolicyError("It is defined twice. Give all that it may do in one call.")
            if not isinstance(description, (str, type(None))):
                raise PolicyError(f"The description must be a string; got {description!r:.80}.")
            parents = [full_name(parent, self.schema) for parent in listed(inherits)]
            if parents and role in EVERYONE:
                raise PolicyError(f"It cannot inherit. Store AssignRole({role}, role, domain='*').")
            self._add(
                *_grants(role, "can", can),
                *_grants(role, "can_own", can_own, conditions={"own": True}),
                *_grants(role, "cannot", cannot, effect="deny"),
                *(RoleInherits(role, parent) for parent in parents),
            )
        except PolicyError as error:
            raise ConfigurationError(f"authz.role({name!r:.80}): {error}") from None
        self.given_to_role.add(role)
        self.roles[role] = description

    def add_edges(self, *edges: Edge) -> None:
        try:
            self._add(*edges)
        except PolicyError as error:
            raise ConfigurationError(f"authz.define: {error}") from None

    def check(self) -> None:
        """Raise for what is wrong only once all is defined, since any order will do."""
        links: dict[str, list[tuple[str, str]]] = {variant: [] for variant in sorted(ACYCLIC)}
        for record in self._records.values():
            if record.variant in links:
                links[record.variant].append((record.subject, record.target))
        for child, parent in links["role_inherits"]:
            if parent not in self.roles:
                raise ConfigurationError(
                    f"The role {short_name(child)!r} inherits from {short_name(parent)!r}, which "
                    f"is not defined. {self.hint(parent)}"
                )
        for pairs in links.values():
            if cycle := cycle_through(graph_of(pairs), pairs):
                raise ConfigurationError(
                    f"The definitions make a cycle: {cycle_text(cycle)}. Nothing may inherit from "
                    "itself, so remove one of these links."
                )

    def hint(self, role: str) -> str:
        """A sentence that names the nearest of the defined roles."""
        known = {split_name(r)[1].casefold(): short_name(r) for r in self.assignable}
        if nearest := get_close_matches(split_name(role)[1].casefold(), known, 1):
            return f"Did you mean {known[nearest[0]]!r}?"
        return f"The roles are: {', '.join(sorted(known.values())):.300}."

    def _add(self, *edges: Edge) -> None:
        records = [checked_record(edge, self.schema) for edge in edges]
        for edge, record in zip(edges, records, strict=True):
            if not (record.variant == "role_inherits" or self._is_shared(record)):
                raise PolicyError(
                    f"{edge!r:.200} is not part of the shared policy: the grants of roles, "
                    "AUTHENTICATED and ANYONE in SYSTEM_WIDE and ANY_MEMBER, and the hierarchies "
                    "of roles, resources and actions. Store it with authz.policy.add."
                )
        for record in records:
            self._records[record.identity] = record
            if record.variant not in REQUEST_HIERARCHIES:
                self.roles.setdefault(record.subject, None)

    def _is_shared(self, record: Record) -> bool:
        if record.variant != "grant":
            return record.variant in REQUEST_HIERARCHIES
        subject = record.subject
        is_for_many = subject in EVERYONE or is_role(subject, self.schema)
        return is_for_many and record.domain in SHARED_SCOPES


def _grants(role: str, argument: str, actions: Actions | None, **options: Any) -> Iterator[Grant]:
    if actions is None:
        return
    if not isinstance(actions, Mapping) or any(isinstance(a, Mapping) for a in actions.values()):
        raise PolicyError(
            f"{argument} maps a resource to one action or several, such as "
            f"{{Order: ['read', 'update']}}; got {actions!r:.80}."
        )
    for resource, names in actions.items():
        for action in listed(names):
            if isinstance(action, str) and "," in action:
                meant = [name.strip() for name in action.split(",")]
                raise PolicyError(f"{action!r:.80} would be one action. Write {meant!r:.120}.")
            yield Grant(role, action, resource, domain=SYSTEM_WIDE, **options)
