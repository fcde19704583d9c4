"""The admin's pages for people, with 20 tenants and with 2,000."""

from functools import partial
from itertools import product

import sqlalchemy as sa

from flask_ignis_authz import (
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinGroup,
    RoleInherits,
    Schema,
)
from flask_ignis_authz.admin import admin_blueprint

from .measure import race, table
from .stage import DATABASES

SCHEMA = Schema(group_types=["Team"], cascade=True)
SIZES = (20, 2000)
FIRST = "Ann Bo Carla Dev Emil Fatima Gus Hana Ivo Jo Kim Lena Mo Nia Omar Pia Rui Sam Tao Zoë"
LAST = "Lee Ávila Brandt Costa Diallo Evans Fischer Gupta Haddad Ito Jensen Kowal Novak"
#: The administrators, by their ids.
ADMINS = {
    "System-wide": 1,
    "One tenant": 2,
    "Every domain, from the top": 3,
    "Every domain, one by one": 4,
}
PAGES = {
    "People": "users?domain=Merchant_1",
    "A search with many matches": "api/names?q=an",
    "A search with one match": "api/names?q=p7@",
    "A person": "users?name=User_7",
}


def company(site, tenants):
    """Ten people to a merchant, and three outlets to two, so 2,000 merchants are 5,000 domains."""
    db, people, outlets = site.db, 10 * tenants, 3 * tenants // 2

    class Named:
        id = sa.Column(sa.Integer, primary_key=True)
        name = sa.Column(sa.String(80))

    class User(Named, db.Model):
        email = sa.Column(sa.String(80), unique=True)

    Team, Merchant = (type(name, (Named, db.Model), {}) for name in ("Team", "Merchant"))
    first, last, top = FIRST.split(), LAST.split(), tenants + outlets + 1
    rows = {
        User: [
            {"name": f"{first[n % 20]} {last[n % 13]}", "email": f"p{n}@shop.example"}
            for n in range(1, people + 1)
        ],
        Team: [{"name": "Support"}, {"name": "Night shift"}],
        Merchant: [{"name": f"{last[n % 13]} Bakery {n}"} for n in range(1, top)]
        + [{"name": "Harbour Market"}],
    }
    with site.app.app_context():
        db.create_all()
        for model, values in rows.items():
            db.session.execute(sa.insert(model), values)
        db.session.commit()

    def merchant(n):
        return f"Merchant_{n % tenants + 1}"

    admin = ("read", "create", "delete")
    site.add(
        *(
            Grant(s, a, "Authz", domain=SYSTEM_WIDE)
            for s in ("User_1", "Role_owner")
            for a in admin
        ),
        *(
            Grant("Role_clerk", action, f"Thing{n}", domain=SYSTEM_WIDE)
            for action, n in product(("read", "create", "update"), range(16))
        ),
        Grant("Role_manager", "create", "Refund", domain=SYSTEM_WIDE),
        RoleInherits("Role_manager", "Role_clerk"),
        RoleInherits("Role_owner", "Role_manager"),
        *(DomainInherits(merchant(n), f"Merchant_{top}") for n in range(tenants)),
        *(DomainInherits(f"Merchant_{n}", merchant(n)) for n in range(tenants + 1, top)),
        AssignRole("User_2", "Role_owner", domain="Merchant_1"),
        AssignRole("User_3", "Role_owner", domain=f"Merchant_{top}"),
        *(AssignRole("User_4", "Role_owner", domain=f"Merchant_{n}") for n in range(1, top)),
        *(
            AssignRole(
                f"User_{n}", "Role_clerk" if n % 4 else "Role_manager", domain=merchant(n // 10)
            )
            for n in range(5, people)
        ),
        AssignRole("Team_1", "Role_clerk", domain=f"Merchant_{top}"),
        *(JoinGroup(f"User_{n}", "Team_1") for n in range(20, people, 10)),
    )
    names = {User: [User.name, User.email], Team: [Team.name], Merchant: [Merchant.name]}
    site.app.register_blueprint(admin_blueprint(site.authz, names=names), url_prefix="/authz")
    return site


def _opened(site, path, user):
    assert site.status(f"/authz/{path}", user) == 200


def run(stage):
    for database in DATABASES:
        sites = [company(stage.site(stage.empty(database), schema=SCHEMA), n) for n in SIZES]
        for site in sites:
            stage.settle(site)
        rows = []
        for (page, path), (admin, user) in product(PAGES.items(), ADMINS.items()):
            calls = [[partial(_opened, site, path, user)] for site in sites]
            times = race({n: each.copy for n, each in zip(SIZES, calls, strict=True)}, rounds=7)
            small, large = (timing.median / 1000 for timing in times.values())
            rows.append([page, admin, f"{small:.1f}", f"{large:.1f}", large / small])
        for page in PAGES:
            worst = max(row[-1] for row in rows if row[0] == page)
            stage.targets.at_most(f"{page}, 2,000 tenants to 20, {database}", worst, 2)
        head = ["Page", "Administrator", *(f"{n:,} tenants" for n in SIZES), "Ratio"]
        title = f"The admin on {database}: median, in milliseconds"
        table(title, head, ([*row[:-1], f"{row[-1]:.2f}"] for row in rows))
