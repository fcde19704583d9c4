"""Edges that several of the store's tests use."""

from flask_ignis_authz import (
    ANY_MEMBER,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
    authorize,
    from_path,
)

READ = Grant("User_1", "read", "Order", domain="Merchant_1")

#: One of each kind, in the order of ``edges()``. With them, User_1 reads orders.
SEVEN = [
    Grant("Role_2", "manage", "Sales", domain=ANY_MEMBER),
    AssignRole("User_1", "Role_1", domain="Merchant_1"),
    RoleInherits("Role_1", "Role_2"),
    JoinDomain("User_1", "Merchant_1"),
    DomainInherits("Merchant_1", "Organizer_1"),
    ResourceInherits("Order", "Sales"),
    ActionInherits("read", "manage"),
]


def reads(site, user="User_1", domain="Merchant_1", **options):
    return site.can(user, "read", "Order", domain, **options)


def count(site, table="authz_policy_definition"):
    return site.sql(f"SELECT count(*) FROM {table}")[0][0]


def serve_orders(site):
    @site.app.get("/<path:merchant>/orders")
    @authorize("read", "Order", domain=from_path("merchant", "Merchant"))
    def orders(merchant):
        return "orders"

    return site
