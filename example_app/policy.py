"""What the roles mean. Who holds them, and where, is in ``seed.py``."""

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    Edge,
    Grant,
    ResourceInherits,
    RoleInherits,
)

from .models import Order

ROLES: list[Edge] = [
    # Two umbrella words, so that one grant can say "manage Sales".
    *(ActionInherits(action, "manage") for action in ("read", "create", "update", "delete")),
    ResourceInherits(Order, "Sales"),
    ResourceInherits("Refund", "Sales"),
    # SYSTEM_WIDE makes a role mean the same everywhere. It counts only where it is assigned.
    Grant("Role_clerk", "read", Order, domain=SYSTEM_WIDE),
    Grant("Role_clerk", "create", Order, domain=SYSTEM_WIDE),
    RoleInherits("Role_manager", "Role_clerk"),
    Grant("Role_manager", "create", "Refund", domain=SYSTEM_WIDE),
    # "Authz" is the admin pages.
    RoleInherits("Role_tenant-admin", "Role_manager"),
    Grant("Role_tenant-admin", "manage", "Authz", domain=SYSTEM_WIDE),
    Grant("Role_system-admin", "manage", "*", domain=SYSTEM_WIDE),
    # This one counts only in the merchants that its holder has joined.
    Grant("Role_auditor", "read", "Sales", domain=ANY_MEMBER),
]
