"""Where rows belong, and what each role may do. Who holds the roles is in ``seed.py``."""

from flask_ignis_authz import ActionInherits

from .extensions import authz
from .models import Merchant, Order, Organizer, User

# A role is held at a merchant, or at an organizer, from where it reaches each of its merchants.
authz.model(Organizer, is_domain=True)
authz.model(Merchant, is_domain=True, parent=Merchant.organizer)
authz.model(Order, parent=Order.merchant, owner=Order.taken_by_id)
authz.model(User)  # deleting a user takes their roles away, so that nobody gets them with the id

authz.role("auditor", can={Order: "read"}, description="Reads orders")
authz.role(
    "clerk",
    can={Order: ["read", "create"]},
    can_own={Order: "update"},
    description="Takes orders, and changes their own",
)
authz.role(
    "manager",
    inherits="clerk",
    can={Order: "update", "Refund": "create"},
    description="Changes and refunds any order",
)

# "manage" stands for these four actions, "Authz" is the admin pages, and "*" is every resource.
authz.define(*(ActionInherits(verb, "manage") for verb in ("read", "create", "update", "delete")))
authz.role("tenant-admin", inherits="manager", can={"Authz": "manage"}, description="Gives roles")
authz.role("system-admin", can={"*": "manage"}, description="Does everything")
