
from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    AssignRole,
    Grant,
    JoinDomain,
    RoleInherits,
)


def who_can(site, domain, **options):
    with site.app.app_context():
        return list(site.authz.who_can("read", "Order", domain=domain, **options))


def test_holders_members_and_grantees_are_listed_once_and_the_denied_are_not(db_site):
    db_site.add(
        Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
        RoleInherits("Role_boss", "Role_clerk"),
        AssignRole("User_1", "Role_clerk", domain="Merchant_1"),
        AssignRole("User_1", "Role_boss", domain="*"),
        AssignRole("User_2", "Role_clerk", domain="Merchant_2"),
        AssignRole("User_3", "Role_boss", domain="Merchant_1"),
        Grant("User_3", "read", "*", domain="Merchant_1", effect="deny"),
        Grant("Service_1", "read", "Order", domain=ANY_MEMBER),
        Grant("Service_2", "read", "Order", domain=ANY_MEMBER),
        JoinDomain("Service_1", "Merchant_1"),
    )
    assert sorted(who_can(db_site, "Merchant_1")) == ["Service_1", "User_1"]
    with db_site.app.app_context():
        for u in ("User_1", "User_2", "User_3", "Service_2"):
            print(db_site.authz.explain("read", "Order.items", domain="Merchant_1", user=u))
