"""A sheet of people as role assignments: its people, tenants and roles are looked up by name."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable
from functools import cache

from ...core.decision import expiry, is_live
from ...core.edges import FieldType
from ...core.errors import PolicyError, PolicyFileError
from ...core.names import EVERY, SYSTEM_WIDE, is_storable
from ...core.records import Change, Record, now
from ...core.schema import is_role
from ...core.validation import checked_record
from ..authority import Administrator
from ..changes import plan, require_known_roles
from ..errors import Invalid, Unclear
from ..role_names import plain_name, role_name, role_owner
from ..roles import roles_in
from ..service import Sheet, SheetRow
from .name_lookup import NameLookup

_EVERYWHERE = {EVERY, "everywhere"}
_ROLES_SHOWN = 12


def tenant_words(admin: Administrator) -> list[str]:
    """The titles that the app's own words give the tenant's column."""
    domains = [f"{type_}_" for type_ in admin.names.domain_types] + admin.some_domains().names
    return [admin.labels.domain, *map(admin.labels.word_for, domains)]


def template(admin: Administrator) -> bytes:
    """The header alone, since a row of examples could be imported by mistake."""
    text, tenant = io.StringIO(), admin.labels.domain.capitalize()
    until = ["Until (YYYY-MM-DD)"] if "expires_at" in admin.service.edge_options() else []
    csv.writer(text).writerow(["Name or e-mail", "Role", tenant, *until, "Notes"])
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to open it as UTF-8


class Assignments:
    """What a sheet asks for. It raises with every row that is at fault.

    :param domains: Where this administrator may import. ``None`` is everywhere.
    """

    def __init__(self, admin: Administrator, sheet: Sheet, domains: Collection[str] | None) -> None:
        self._admin, self._domains = admin, domains
        self._only_domain = next(iter(domains)) if domains and len(domains) == 1 else None
        self._roles_in = cache(lambda domain: roles_in(admin, domain))
        self._roles = cache(self._find_roles)
        self._can_expire = "expires_at" in admin.service.edge_options()
        lookup = NameLookup(admin)
        self._people = lookup.resolve_all({row.person for row in sheet.rows}, FieldType.USER)
        tenants = {row.tenant for row in sheet.rows if row.tenant.lower() not in ("", *_EVERYWHERE)}
        self._tenants = lookup.resolve_all(tenants, FieldType.DOMAIN)
        self._defined = self._defined_roles(sheet.rows)

        #: Each assignment, and the number of its first line.
        self.lines: dict[Record, int] = {}
        self._first: dict[object, SheetRow] = {}
        problems = list(sheet.problems)
        for row in sheet.rows:
            try:
                self._add(row)
            except (Invalid, PolicyError) as error:
                problems.append((row.line, self._cause(error)))
        admin.names.reveal(record.target for record in self.lines)
        faults = admin.names.faults(self.lines)
        problems += {(self.lines[record], fault.message) for record, fault in faults.items()}
        if problems:
            raise PolicyFileError(sorted(problems))

    def changes(self) -> list[Change]:
        """A role that is held already keeps its expiry, unless its row sets one."""
        silent = [record for record in self.lines if not self._first[record.identity].sets_expiry]
        stored = {row.record for row in self._admin.service.stored(silent)}
        present = now()
        kept = {
            record.identity: record
            for record in sorted(stored, key=expiry)
            if is_live(record, present)
        }
        changes = plan(self._admin, [kept.get(record.identity, record) for record in self.lines])
        require_known_roles(self._admin, changes)
        return changes

    def _add(self, row: SheetRow) -> None:
        person, domain = self._person(row.person), self._domain(row.tenant)
        if row.expires is not None and not self._can_expire:
            raise PolicyError("This app's tables cannot store an end. Leave the date out.")
        for role in self._roles(row.roles, domain):
            edge = Record("assign_role", person, role, domain, expires=row.expires).edge()
            record = checked_record(edge, self._admin.schema)
            self._admin.service.require_allowed(record)
            first = self._first.setdefault(record.identity, row)
            if (first.expires, first.sets_expiry) != (row.expires, row.sets_expiry):
                raise PolicyError(f"Line {first.line} gives that role with another end. Keep one.")
            self.lines.setdefault(record, row.line)

    def _person(self, text: str) -> str:
        if isinstance(name := self._people[text], Invalid):
            raise name
        # A form takes the first name of a new type on trust, but here jo_li@a.com is an address.
        if name == text and "@" in text and not self._admin.names.is_type_known(name, "user"):
            raise PolicyError(f"Nobody is called {text!r:.80}.")
        return name

    def _domain(self, text: str) -> str:
        word, domains = self._admin.labels.domain, self._domains
        if not text:
            if self._only_domain:
                return self._only_domain
            raise PolicyError(
                f"The row names no {word}. Give one in a column called tenant"
                + (", or write everywhere." if domains is None else ".")
            )
        name = EVERY if text.lower() in _EVERYWHERE else self._tenants[text]
        if isinstance(name, Invalid):
            raise name
        if domains is not None and name not in domains:
            raise PolicyError(f"You may not give roles in {text!r:.80}.")
        return name

    def _defined_roles(self, rows: Iterable[SheetRow]) -> set[str]:
        """The roles with edges that the rows name exactly, found without a query per tenant."""
        schema = self._admin.schema
        names = {
            role_name(text, owner, schema)
            for row in rows
            if isinstance(domain := self._tenants.get(row.tenant, self._only_domain), str)
            for text in _parts(row.roles)
            for owner in (domain, None)
        }
        return self._admin.service.roles_with_edges(names)

    def _find_roles(self, cell: str, domain: str) -> list[str]:
        """The role that a cell names, or the several that it lists."""
        try:
            return [self._role(cell, domain)]
        except PolicyError:
            if len(parts := _parts(cell)) < 2:
                raise
        return [self._role(part, domain) for part in parts]

    def _role(self, text: str, domain: str) -> str:
        admin, schema = self._admin, self._admin.schema
        shared = text if is_role(text, schema) else role_name(text, None, schema)
        own = role_name(text, domain, schema)
        # Most rows name a shared role, and then their tenant's roles need not be listed.
        alike = [r for r in self._roles_in(SYSTEM_WIDE) if r.casefold() == shared.casefold()]
        likely = {*alike, *self._defined & {own, shared}}
        if len(likely) == 1 and (alike or own in likely):
            return likely.pop()
        offered = self._roles_in(domain)
        if text in offered:
            return text
        spellings = {role: (plain_name(role, schema), admin.labels.name(role)) for role in offered}
        found = [role for role in offered if text in spellings[role]] or [
            role for role in offered if text.casefold() in map(str.casefold, spellings[role])
        ]
        if len(found) > 1:
            raise PolicyError(f"Several roles are called that. Write {' or '.join(found[:5])}.")
        if found:
            return found[0]
        # A tenant is not offered the shared roles that nobody of theirs holds yet.
        for role in dict.fromkeys([shared, role_name(text.lower(), None, schema)]):
            is_possible = is_storable(role) and not role_owner(role, schema)
            if is_possible and admin.names.is_role_known(role, domain):
                return role
        choices = ", ".join(map(admin.labels.name, offered[:_ROLES_SHOWN]))
        raise PolicyError(
            f"There is no role {text!r:.80} there." + (choices and f" Some that are: {choices}.")
        )

    def _cause(self, error: Exception) -> str:
        labels = self._admin.labels
        if not (isinstance(error, Unclear) and error.choices):
            return str(error)
        choices = (" or ".join([*labels.details(n)[:1], n]) for n in error.choices)
        return f"{error} Write {'; '.join(choices)}."


def _parts(cell: str) -> list[str]:
    return [part for part in map(str.strip, re.split(r"[,;|\n]", cell)[:50]) if part]
