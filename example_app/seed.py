"""The demo's tenants and accounts, stored when the database is empty."""

from __future__ import annotations

from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from flask_ignis_authz import AssignRole, DomainInherits, Grant, JoinDomain

from .extensions import authz, db
from .models import Merchant, Order, Organizer, Product, User
from .policy import ROLES

#: Organizers, their merchants, and what those sell, in cents.
MARKETS = {
    "Harbour Market": {
        "Corner Bakery": {"Sourdough loaf": 650, "Cinnamon bun": 325, "Lemon tart": 480},
        "Dockside Coffee": {"Espresso": 250, "Flat white": 380, "Bag of beans": 1400},
    },
    "Night Bazaar": {
        "Noodle Cart": {"Ramen": 1150, "Dumplings": 700, "Iced tea": 300},
        "Paper Lanterns": {"Small lantern": 900, "Large lantern": 2200, "Candles": 450},
    },
}

#: In the order of their ids: the clerk is User_1.
ACCOUNTS = {
    "Clerk": "Reads and takes orders at Corner Bakery. Cannot refund them.",
    "Manager": "Reads, takes and refunds orders at Corner Bakery. Only a clerk at Dockside Coffee.",
    "Organizer": "Reads, takes and refunds orders all over Harbour Market, but is denied refunds "
    "at Dockside Coffee.",
    "Auditor": "Reads orders at Dockside Coffee and Noodle Cart. Changes nothing.",
    "Tenant administrator": "A manager at Corner Bakery who also decides who may do what there, "
    "and only there.",
    "System administrator": "Does everything at every merchant, and edits the whole policy.",
    "Newcomer": "Has no role yet. Sign in as an administrator to give them one.",
}

ACCESS = [
    AssignRole("User_1", "Role_clerk", domain="Merchant_1"),
    AssignRole("User_2", "Role_manager", domain="Merchant_1"),
    AssignRole("User_2", "Role_clerk", domain="Merchant_2"),
    # A grant flows down to the organizer's merchants. An assignment would not.
    Grant("User_3", "manage", "Sales", domain="Organizer_1"),
    Grant("User_3", "create", "Refund", domain="Merchant_2", effect="deny"),
    AssignRole("User_4", "Role_auditor", domain="*"),
    JoinDomain("User_4", "Merchant_2"),
    JoinDomain("User_4", "Merchant_3"),
    AssignRole("User_5", "Role_tenant-admin", domain="Merchant_1"),
    AssignRole("User_6", "Role_system-admin", domain="*"),
]


def seed_once() -> None:
    """Create the tables and fill them, unless that is done. Several workers may try at once."""
    # The loser of a race gets an error and looks again. It can lose once for each table, and
    # once for the rows.
    for tries_left in reversed(range(len(db.metadata.tables) + 2)):
        try:
            db.create_all()
            if db.session.scalar(select(User.id).limit(1)) is None:
                _add_demo()
            db.session.commit()  # the shop's rows and the policy's edges, or neither
            return
        except DBAPIError:
            db.session.rollback()
            if not tries_left:
                raise


def _add_demo() -> None:
    # These come first, with fixed ids: a second worker fails on them before it adds anything.
    for id_, (name, summary) in enumerate(ACCOUNTS.items(), start=1):
        db.session.add(User(id=id_, name=name, summary=summary))
    db.session.flush()

    for name, merchants in MARKETS.items():
        organizer = Organizer(name=name)
        for merchant_name, prices in merchants.items():
            _add_merchant(organizer, merchant_name, prices)
    authz.policy.add(*ROLES, *ACCESS)


def _add_merchant(organizer: Organizer, name: str, prices: dict[str, int]) -> None:
    products = [Product(name=item, cents=cents) for item, cents in prices.items()]
    merchant = Merchant(name=name, organizer=organizer, products=products)
    db.session.add(merchant)
    db.session.flush()  # its domain's name needs its id
    authz.policy.add(DomainInherits(merchant.domain, organizer.domain))
    db.session.add_all(Order.of(product, quantity) for quantity in (1, 2) for product in products)
