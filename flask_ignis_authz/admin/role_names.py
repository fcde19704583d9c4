"""Role names are global, so the name of a tenant's own role includes its domain."""

from __future__ import annotations

from ..core.edges import FieldType
from ..core.names import split_name
from ..core.schema import Schema, is_role
from ..core.validation import name_fault

#: Stands before the domain, as in ``Role_cashier@Merchant_1``. A plain name never holds it, so no
#: two pairs of a name and a domain are spelt alike.
SEPARATOR = "@"


def role_name(plain: str, owner: str | None, schema: Schema) -> str:
    """The stored name of a role of the domain ``owner`` or, with none, of a shared role."""
    return f"{schema.role_type}_{plain}{SEPARATOR + owner if owner else ''}"


def role_owner(name: str, schema: Schema) -> str | None:
    """The domain whose own role this is. ``None`` for a shared role, and for what is no role."""
    plain, _, domain = split_name(name)[1].partition(SEPARATOR)
    is_owned = is_role(name, schema) and plain and not name_fault(domain, FieldType.DOMAIN, schema)
    return domain if is_owned else None


def plain_name(role: str, schema: Schema) -> str:
    """A role's name without its type and its domain."""
    id_ = split_name(role)[1]
    return id_.partition(SEPARATOR)[0] if role_owner(role, schema) else id_
