"""The signed-in administrator, and the edges that they may see and change."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from ..core.edges import KINDS, REQUEST_HIERARCHIES
from ..core.names import EVERYONE, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import Schema
from ..rights.administrators import admin_actions_in
from .labels import DisplayName, Labels
from .names import Names
from .service import Caller, HistoryEntry, Page, Service
from .tenants import SomeDomains, Tenants


class Administrator:
    """The user of one request to the admin, and the edges that they may see and change."""

    def __init__(self, service: Service, caller: Caller, display_name: DisplayName | None) -> None:
        self.service = service
        self.caller = caller
        self.name = caller.name
        self.schema = service.schema
        self.names = Names(self, display_name)
        self.labels = Labels(service.schema, self.names)
        self._tenants = Tenants(service, self.name)

    def is_system_wide(self, action: str) -> bool:
        # A check also counts allows of AUTHENTICATED and ANYONE, which must not open the admin.
        return self.caller.is_always_allowed(action) or bool(
            self.caller.passes_system_wide(action) and self._system_wide_until[action]
        )

    def domains(self, action: str = "read") -> Collection[str] | None:
        """Where they may do ``action``. ``None`` is everywhere, edges of no domain included.

        Its cost grows with their number, unlike that of ``some_domains``, ``among`` and ``may``.
        """
        return None if self.is_system_wide(action) else self._tenants.all(action)

    def some_domains(self, action: str = "read") -> SomeDomains:
        """A tenant's domains, or a few if they are many. Empty for a system-wide administrator."""
        return SomeDomains([], False) if self.is_system_wide(action) else self._tenants.some(action)

    def only_domain(self, action: str = "read") -> str | None:
        """The domain of a tenant who has just one."""
        names = self.some_domains(action).names
        return names[0] if len(names) == 1 else None

    def among(self, scopes: Collection[str | None], action: str = "read") -> Collection[str | None]:
        """Those of ``scopes`` in which they may do ``action``."""
        return scopes if self.is_system_wide(action) else self._tenants.among(scopes, action)

    def may(self, action: str, scope: str | None) -> bool:
        """Whether they may do ``action`` on an edge with this ``Record.scope``."""
        return bool(self.among([scope], action))

    def may_write_for(self, action: str, subject: str | None) -> bool:
        """False for the edges of everyone, unless they may do ``action`` system-wide."""
        return subject not in EVERYONE or self.is_system_wide(action)

    def may_write(self, action: str, record: Record) -> bool:
        may = self.may(action, record.scope) and self.may_write_for(action, record.subject)
        return may and not self.sync_undoes(action, record)

    def sync_undoes(self, action: str, record: Record) -> bool:
        """Whether the next ``sync`` would take back the creation or the deletion of an edge."""
        is_shared = self.service.definitions.governs(record)
        return is_shared and (record in self._defined) == (action == "delete")

    def is_in_code(self, variant: str, child: str | None = None) -> bool:
        """Whether the app's code defines every link of a hierarchy, or every one of ``child``."""
        definitions = self.service.definitions
        if variant == "role_inherits":
            return child in definitions.roles
        return bool(definitions) and variant in REQUEST_HIERARCHIES

    def may_somewhere(self, action: str) -> bool:
        return self.is_system_wide(action) or self._tenants.has_any(action)

    @property
    def sees_all(self) -> bool:
        return self.is_system_wide("read")

    def page(
        self,
        size: int,
        cursor: str | None = None,
        search: Sequence[Sequence[str]] = (),
        **filters: str,
    ) -> Page:
        """A page of the edges that they may see."""
        if self.sees_all or "domain" not in filters:
            domains = self.domains()
        else:
            domains = self._tenants.among([filters["domain"]], "read")
        return self.service.page(domains, filters, search, size, cursor)

    def first(self, size: int, **filters: str) -> Page:
        """The first of one subject's edges that they may see. The cursor only says "more"."""
        if not (self.sees_all or self.some_domains().is_all):
            found = self.service.page(None, filters, (), 2 * size, None)
            scopes = self.among({row.record.scope for row in found.edges})
            seen = [row for row in found.edges if row.record.scope in scopes]
            if len(seen) > size or not found.cursor:
                return Page(seen[:size], "more" if len(seen) > size else None)
        return self.page(size, None, (), **filters)

    def history(
        self, limit: int, after: int | None = None, **which: Any
    ) -> tuple[list[HistoryEntry], int | None]:
        """A page of the changes that they may see, newest first, and the next page's ``after``."""
        found = self.service.history(self.domains(), limit + 1, before=after, **which)
        self.names.reveal_edges(entry.change.record for entry in found)
        return found[:limit], found[limit - 1].id if len(found) > limit else None

    @cached_property
    def app_requests(self) -> set[tuple[str, str]]:
        """Each action and resource that the app checks. Finding them takes a look at each route."""
        return self.service.route_requests()

    @cached_property
    def _defined(self) -> set[Record]:
        return set(self.service.definitions.records)

    @cached_property
    def _system_wide_until(self) -> dict[str, int]:
        with self.service.reading() as policy:
            return admin_actions_in(policy, self.name, SYSTEM_WIDE)


def kinds_of(schema: Schema) -> list[str]:
    """The variants that an app can write."""
    return [variant for variant in KINDS if variant != "join_group" or schema.group_types]
