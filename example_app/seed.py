"""The demo's tenants and accounts, stored when the database is empty."""

from __future__ import annotations

from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from flask_ignis_authz import Grant

from .extensions import authz, db
from .models import Merchant, Order, Organizer, Product, User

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

ACCOUNTS = {
    "Clerk": "Reads and takes orders at Corner Bakery, and changes their own. No refunds.",
    "Manager": "Changes and refunds any order at Corner Bakery. Only a clerk at Dockside Coffee.",
    "Organizer": "A manager all over Harbour Market, who is denied refunds at Dockside Coffee.",
    "Auditor": "Reads orders at Dockside Coffee and Noodle Cart. Changes nothing.",
    "Tenant administrator": "A manager at Corner Bakery who also decides who may do what there, "
    "and only there.",
    "System administrator": "Does everything at every merchant, and edits the whole policy.",
    "Newcomer": "Has no role yet. Sign in as an administrator to give them one.",
}


def seed_once() -> None:
    """Create the tables and fill them, unless that is done. Several workers may try at once."""
    # The loser of a race gets an error and looks again. It can lose once for each table, and
    # once for the rows.
    for tries_left in reversed(range(len(db.metadata.tables) + 2)):
        try:
            db.create_all()
            authz.policy.sync(prune=True)  # a real app runs "flask authz sync" on each deploy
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
    users = [
        User(id=id_, name=name, email=f"{name.split()[0].lower()}@example.com", summary=summary)
        for id_, (name, summary) in enumerate(ACCOUNTS.items(), start=1)
    ]
    db.session.add_all(users)
    db.session.flush()
    clerk, manager, organizer, auditor, tenant_admin, system_admin, _ = users

    harbour, bazaar = (_add_market(name, menus) for name, menus in MARKETS.items())
    (bakery, coffee), noodles = harbour.merchants, bazaar.merchants[0]
    for merchant in harbour.merchants + bazaar.merchants:
        takers = (clerk, manager) if merchant is bakery else (system_admin, system_admin)
        for quantity, taker in enumerate(takers, start=1):
            db.session.add_all(Order.of(each, quantity, taker) for each in merchant.products)

    authz.policy.set_roles(clerk, "clerk", domain=bakery)
    authz.policy.set_roles(manager, "manager", domain=bakery)
    authz.policy.set_roles(manager, "clerk", domain=coffee)
    authz.policy.set_roles(organizer, "manager", domain=harbour)
    authz.policy.add(Grant(organizer, "create", "Refund", domain=coffee, effect="deny"))
    authz.policy.set_roles(auditor, "auditor", domain=coffee)
    authz.policy.set_roles(auditor, "auditor", domain=noodles)
    authz.policy.set_roles(tenant_admin, "tenant-admin", domain=bakery)
    authz.policy.set_roles(system_admin, "system-admin", domain="*")  # in every domain


def _add_market(name: str, menus: dict[str, dict[str, int]]) -> Organizer:
    organizer = Organizer(name=name)
    for merchant_name, prices in menus.items():
        products = [Product(name=item, cents=cents) for item, cents in prices.items()]
        organizer.merchants.append(Merchant(name=merchant_name, products=products))
    db.session.add(organizer)
    db.session.flush()
    return organizer
