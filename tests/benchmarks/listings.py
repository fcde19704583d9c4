"""A page of the app's rows filtered by ``where``, and a page of the admin's edges."""

import json
from functools import partial

import sqlalchemy as sa

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, from_column
from flask_ignis_authz.admin import admin_blueprint

from .measure import race, table
from .stage import DATABASES

TENANTS, OWN = 10_000, range(0, 10_000, 333)
ADMIN_PAGES = ["/rules", "/rules?variant=domain_inherits", "/rules?domain=Merchant_7"]


def run(stage):
    filtered = [[database, *_where(stage, database)] for database in DATABASES]
    table(
        f"50 rows out of {stage.scales[1]:,}: median / 99th percentile, in microseconds",
        ["", "Hand-written IN", "authz.where, warm"],
        filtered,
    )
    scales = (10_000, stage.scales[1])
    table(
        "The admin's list of edges: median / 99th percentile, in microseconds",
        ["", "Page", *(f"{edges:,} edges" for edges in scales)],
        [row for database in DATABASES for row in _admin(stage, database, scales)],
    )


def _where(stage, database):
    site = stage.site(stage.empty(database), AUTHZ_REDIS_URL=stage.valkey.url)
    db = site.db

    class Sale(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        merchant_id = sa.Column(sa.Integer, nullable=False, index=True)

    with site.transaction() as policy:
        db.create_all()
        numbers = "SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < :rows"
        fill = f"WITH RECURSIVE numbers(n) AS ({numbers}) SELECT n, n % {TENANTS} FROM numbers"
        db.session.execute(sa.text(f"INSERT INTO sale {fill}"), {"rows": stage.scales[1]})
        policy.add(Grant("Role_clerk", "read", "Sale", domain=SYSTEM_WIDE))
        policy.add(*(AssignRole("User_1", "Role_clerk", domain=f"Merchant_{n}") for n in OWN))
    stage.settle(site)
    ids = list(OWN)

    def page(condition):
        with site.app.app_context():
            query = db.select(Sale).where(condition()).order_by(Sale.id).limit(50)
            return [sale.id for sale in db.session.scalars(query)]

    def by_policy():
        domain = from_column(Sale.merchant_id, "Merchant")
        return site.authz.where("read", Sale, domain=domain, user={"id": 1})

    plain, ours = partial(page, lambda: Sale.merchant_id.in_(ids)), partial(page, by_policy)
    assert len(plain()) == 50
    assert plain() == ours()
    times = race({"plain": lambda: [plain] * 10, "ours": lambda: [ours] * 10}, rounds=30)
    work = f"A page filtered by where, to a hand-written IN, {database}"
    stage.targets.at_most(work, times["ours"].median / times["plain"].median, 1.5)
    return times.values()


def _admin(stage, database, scales):
    def show(site, page):
        user = json.dumps({"id": "root", "roles": ["root"]})
        assert site.client.get(page, headers={"X-User": user}).status_code == 200

    contenders = {}
    for edges in scales:
        site = stage.site(stage.filled(database, edges), AUTHZ_ALWAYS_ALLOW_ROLES=["root"])
        site.app.register_blueprint(admin_blueprint(site.authz))
        for page in ADMIN_PAGES:
            calls = [partial(show, site, page)] * 5
            contenders[page, edges] = calls.copy
    times = race(contenders, rounds=10)
    ratios = [times[page, scales[1]].median / times[page, scales[0]].median for page in ADMIN_PAGES]
    work = f"An admin list at {scales[1]:,} edges, to {scales[0]:,}, {database}"
    stage.targets.at_most(work, max(ratios), 2)
    return [[database, f"`{page}`", *(times[page, n] for n in scales)] for page in ADMIN_PAGES]
