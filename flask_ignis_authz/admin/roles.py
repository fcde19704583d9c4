"""Which roles an administrator sees."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from ..core.edges import ROLE_COLUMNS, ROLE_FIELDS, require_all_kinds
from ..core.names import ANY_MEMBER, AUTHENTICATED, EVERY, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import Schema, is_role
from ..rights.gains import find_gain
from ..rights.held import Rights
from .authority import Administrator
from .role_names import role_owner

# A role that is held or made by another kind of edge would be missing from these lists.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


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


def roles_to_give(admin: Administrator, domain: str) -> list[str]:
    """The roles to offer: to a tenant, those that allow no more there than they may do today.

    The write has the last word, since it also depends on the receiver and on the domains below.
    """
    seen = roles_in(admin, domain)
    if admin.is_system_wide("create"):
        return seen
    with admin.service.reading() as policy:
        grants = policy.find("grant", domain={SYSTEM_WIDE, ANY_MEMBER})
        shared = {g.subject for g in grants if g.effect == "allow"}
        shared.update(link.subject for link in policy.walk("role_inherits", shared, "target"))
        roles = {name for name in shared if is_role(name, admin.schema)}.union(seen)
        roles = {role for role in roles if role in seen or not role_owner(role, admin.schema)}
        rights = Rights.load(policy, [admin.name, *roles], [domain])
    own, everyone = (rights.of_user(name, domain) for name in (admin.name, AUTHENTICATED))

    def may_give(role: str) -> bool:
        given = rights.of_role(role, domain, as_member=True) | everyone
        gain = find_gain(rights, everyone, given, own)
        return gain is None or gain.since is not None  # then they may give it until their own end

    return by_label(admin, [role for role in roles if may_give(role)])


def roles_to_name(admin: Administrator, domain: str) -> set[str]:
    """The roles that a form accepts. Of one that they see but may not give, the write says why."""
    return {*roles_in(admin, domain), *roles_to_give(admin, domain)}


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
    names = {getattr(edge, column) for edge in edges for column in ROLE_COLUMNS[edge.variant]}
    return {name for name in names if is_role(name, schema)}
