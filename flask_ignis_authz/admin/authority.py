"""The signed-in administrator, and the edges that they may see and change."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cache, cached_property
from typing import Any

from ..core.edges import KINDS
from ..core.names import ADMIN_ACTIONS, EVERYONE, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import Schema
from ..rights.administrators import admin_actions_in, candidate_domains
from ..rights.held import Rights
from .labels import DisplayName, Labels
from .names import Names
from .service import Caller, Entry, Page, Service


class Administrator:
    """The user of one request to the admin, and the edges that they may see and change."""

    def __init__(self, service: Service, caller: Caller, display_name: DisplayName | None) -> None:
        self.service = service
        self.caller = caller
        self.name = caller.name
        self.schema = service.schema
        self.names = Names(self, display_name)
        self.labels = Labels(service.schema, self.names)

    def domains(self, action: str = "read") -> Collection[str] | None:
        """Where they may do ``action``. ``None`` is everywhere, edges of no domain included."""
        # A check also counts allows of AUTHENTICATED and ANYONE, which must not open the admin.
        is_system_wide = self.caller.is_always_allowed(action) or (
            self.caller.passes_system_wide(action) and self._system_wide_until[action]
        )
        return None if is_system_wide else self._tenants[action]

    def may(self, action: str, scope: str | None) -> bool:
        """Whether they may do ``action`` on an edge with this ``Record.scope``."""
        domains = self.domains(action)
        return domains is None or scope in domains

    def may_write_for(self, action: str, subject: str | None) -> bool:
        """False for the edges of everyone, unless they may do ``action`` system-wide."""
        return subject not in EVERYONE or self.domains(action) is None

    def may_write(self, action: str, record: Record) -> bool:
        return self.may(action, record.scope) and self.may_write_for(action, record.subject)

    def may_somewhere(self, action: str) -> bool:
        domains = self.domains(action)
        return domains is None or bool(domains)

    @property
    def sees_all(self) -> bool:
        return self.domains() is None

    def page(
        self,
        size: int,
        cursor: str | None = None,
        search: Sequence[Collection[str]] = (),
        **filters: str,
    ) -> Page:
        """A page of the edges that they may see."""
        return self.service.page(self.domains(), filters, search, size, cursor)

    def history(
        self, limit: int, after: int | None = None, **which: Any
    ) -> tuple[list[Entry], int | None]:
        """A page of the changes that they may see, newest first, and the next page's ``after``."""
        found = self.service.history(self.domains(), limit + 1, before=after, **which)
        self.names.introduce_edges(entry.change.record for entry in found)
        return found[:limit], found[limit - 1].id if len(found) > limit else None

    @cached_property
    def _system_wide_until(self) -> dict[str, int]:
        with self.service.reading() as policy:
            return admin_actions_in(policy, self.name, SYSTEM_WIDE)

    @cached_property
    def _tenants(self) -> dict[str, frozenset[str]]:
        with self.service.reading() as policy:
            candidates = candidate_domains(policy, self.name)
            rights = Rights.load(policy, [self.name], candidates)
        held = {domain: rights.personal(self.name, domain) for domain in candidates}
        actions = cache(rights.admin_actions)  # most of their domains have the same rights
        return {
            action: frozenset(domain for domain in held if actions(held[domain])[action])
            for action in ADMIN_ACTIONS
        }


def kinds_of(schema: Schema) -> list[str]:
    """The variants that an app can write."""
    return [variant for variant in KINDS if variant != "join_group" or schema.group_types]
