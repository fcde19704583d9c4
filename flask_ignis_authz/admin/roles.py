"""Which roles an administrator sees."""

from __future__ import annotations

from collections import Counter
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
        above = policy.tree([domain]).lineage(domain)
        seen = {scope for scope in scopes | above if admin.may("read", scope)}
        edges = [*policy.find("grant", domain=seen), *policy.find("assign_role", domain=seen)]
        edges += policy.find("role_inherits") if admin.sees_all else ()
    roles = _roles_among(edges, schema).union(admin.service.definitions.assignable)
    return by_label(admin, [r for r in roles if role_owner(r, schema) in {None, domain, *above}])


def holders_by_role(admin: Administrator, domains: Collection[str] | None) -> dict[str, int]:
    """Each role that is seen in ``domains``, and its assignments there. ``None`` is all."""
    service, role_type = admin.service, admin.schema.role_type
    if domains is None:
        held = service.count_by("assign_role", "target", role_type)
        roles = {*held, *service.count_by("grant", "subject", role_type)}
        roles.update(roles_in(admin, SYSTEM_WIDE))
    else:
        with service.reading() as policy:
            held = Counter(edge.target for edge in policy.find("assign_role", domain=domains))
        roles = {role for domain in domains for role in roles_in(admin, domain)}
    return {role: held[role] for role in roles}


def may_see_role(admin: Administrator, role: str) -> bool:
    """A tenant's own role is seen in its domain, and wherever else it is held."""
    owner = role_owner(role, admin.schema)
    if owner is None or admin.may("read", owner):
        return True
    return bool(admin.page(1, variant="assign_role", role=role).edges)


def by_label(admin: Administrator, roles: Collection[str]) -> list[str]:
    return sorted(roles, key=lambda role: (admin.labels.name(role).casefold(), role))


def _roles_among(edges: Collection[Record], schema: Schema) -> set[str]:
    names = {edge.target if edge.variant == "assign_role" else edge.subject for edge in edges}
    names.update(edge.target for edge in edges if edge.variant == "role_inherits")
    return {name for name in names if is_role(name, schema)}
