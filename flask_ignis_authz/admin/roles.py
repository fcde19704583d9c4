"""Which roles an administrator sees."""

from __future__ import annotations

from collections.abc import Collection

from ..core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import Schema, is_role
from .authority import Administrator
from .role_names import role_owner


def roles_in(admin: Administrator, domain: str) -> list[str]:
    """The roles to choose from in a domain that ``admin`` sees, in the order of their labels."""
    schema, scopes = admin.schema, {domain, SYSTEM_WIDE, ANY_MEMBER, EVERY}
    with admin.service.reading() as policy:
        above = {link.target for link in policy.walk("domain_inherits", [domain])}
        seen = {scope for scope in scopes | above if admin.may("read", scope)}
        edges = [*policy.find("grant", domain=seen), *policy.find("assign_role", domain=seen)]
        edges += policy.find("role_inherits") if admin.sees_all else ()
    roles = _roles_among(edges, schema)
    return by_label(admin, [r for r in roles if role_owner(r, schema) in {None, domain, *above}])


def by_label(admin: Administrator, roles: Collection[str]) -> list[str]:
    return sorted(roles, key=lambda role: (admin.labels.name(role).casefold(), role))


def _roles_among(edges: Collection[Record], schema: Schema) -> set[str]:
    names = {edge.target if edge.variant == "assign_role" else edge.subject for edge in edges}
    names.update(edge.target for edge in edges if edge.variant == "role_inherits")
    return {name for name in names if is_role(name, schema)}
