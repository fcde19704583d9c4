"""An app with tables of people, teams and merchants, whose admin knows them by name."""

import sqlalchemy as sa

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, RoleInherits, Schema

from .client import admin_grants, mount

ROOT, BOSS, ANN, RIVAL, NEWCOMER, OTHER_ANN = range(1, 7)
PEOPLE = [
    ("Rita Root", "rita@harbour.example"),
    ("Bo Boss", "bo@bakery.example"),
    ("Ann Lee", "ann@bakery.example"),
    ("Zoë Ávila", "zoe@rival.example"),
    ("Nia Newcomer", "nia_n@bakery.example"),
    ("Ann Lee", "lee@rival.example"),
]
SCHEMA = Schema(group_types=["Team"], cascade=True)


def declare(db):
    """The argument ``names`` for three new models."""

    class Named:
        id = sa.Column(sa.Integer, primary_key=True)
        name = sa.Column(sa.String(80))

    class User(Named, db.Model):
        email = sa.Column(sa.String(80), unique=True)

    class Team(Named, db.Model):
        pass

    class Merchant(Named, db.Model):
        pass

    return {User: [User.name, User.email], Team: [Team.name], Merchant: [Merchant.name]}


def insert(site, table, rows):
    with site.app.app_context():
        site.db.session.execute(site.db.metadata.tables[table].insert(), rows)
        site.db.session.commit()


def company(site, **options):
    """Bo administers the bakery, where Ann is a clerk. Zoë and another Ann work for its rival."""
    names = declare(site.db)
    with site.app.app_context():
        site.db.create_all()
    insert(site, "user", [{"name": name, "email": email} for name, email in PEOPLE])
    insert(site, "team", [{"name": "Night shift"}, {"name": "Auditors"}])
    insert(site, "merchant", [{"name": n} for n in ("Corner Bakery", "Rival Rolls", "Harbour")])
    site.add(
        *admin_grants(f"User_{ROOT}"),
        *admin_grants("Role_owner"),
        Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
        Grant("Role_manager", "create", "Refund", domain=SYSTEM_WIDE),
        RoleInherits("Role_manager", "Role_clerk"),
        RoleInherits("Role_owner", "Role_manager"),
        AssignRole(f"User_{BOSS}", "Role_owner", domain="Merchant_1"),
        AssignRole(f"User_{ANN}", "Role_clerk", domain="Merchant_1"),
        AssignRole(f"User_{RIVAL}", "Role_clerk", domain="Merchant_2"),
        AssignRole(f"User_{OTHER_ANN}", "Role_clerk", domain="Merchant_2"),
    )
    return mount(site, names=names, **options)
