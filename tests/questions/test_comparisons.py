"""Comparisons in checks and listings, beside the plain model of them."""

import enum
import math
import random
import sys
from dataclasses import replace
from datetime import date
from decimal import Decimal
from uuid import UUID

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import orm
from sqlalchemy.dialects import mysql

from flask_ignis_authz import SYSTEM_WIDE, Grant

from ..support import comparisons as model
from ..support.sizes import size
from .shop import Orders

pytestmark = pytest.mark.filterwarnings("ignore:Dialect sqlite.*Decimal")


class Status(str, enum.Enum):
    OPEN = "open"
    PAID = "paid"


class Level(enum.IntEnum):
    LOW = 1
    HIGH = 500


class Colour(enum.Enum):
    RED = "open"


ID = UUID("abcdef00-0000-4000-8000-000000000001")
LARGEST = sys.float_info.max
FLOATS = [0.0, 0.1, 0.3, 0.1 + 0.2, 1.0, 19.99, -19.99, 500.0, 2.0**53, 2.0**63, 1e23, 1e-40]
INTEGERS = [0, 1, -1, 19, 20, 500, 2**53, 2**53 + 1, 2**63 - 1, -(2**63)]
HUGE = [2**63, 2**64 - 1, 2**64, -(2**63) - 1, 10**23, 10**65 - 1, 10**90, 10**400, -(10**400)]
TEXTS = ["open", "OPEN", "open ", "paid", "é", "e", "", "1", str(ID), str(ID).upper()]
VALUES = [FLOATS, INTEGERS + HUGE, TEXTS, [True, False]]
BOUNDS = [*FLOATS, *INTEGERS, *HUGE, 0.5, -0.5, 19.985, 19.994, 5e-324, -1e-40, LARGEST, -LARGEST]


def columns_on(database):
    """Each column's type, and the values that this database can hold in it."""
    odd = {"sqlite": [math.inf, -math.inf], "postgresql": [math.inf, -math.inf, math.nan]}
    odd = odd.get(database, [])
    money = [Decimal(text) for text in ("0", "0.3", "19.98", "19.99", "20", "-19.99", "500")]
    # SQLite stores what it is given, and the app reads that rounded.
    money += [19.994, 19.985, 19.995, 0.1 + 0.2]
    money += [Decimal("NaN")] * (database == "postgresql")
    nocase = sa.String(40).with_variant(sa.String(40, collation="NOCASE"), "sqlite")
    columns = {
        "small": (sa.SmallInteger, [0, 1, -1, 19, 20, 500]),
        "big": (sa.BigInteger, INTEGERS),
        "double": (sa.Double, [*FLOATS, math.nextafter(19.99, 20), LARGEST, -LARGEST, *odd]),
        "single": (sa.Float(precision=24), [*FLOATS, *odd]),
        "money": (sa.Numeric(10, 2), money),
        "wide": (sa.Numeric(65, 0), [Decimal(n) for n in [*INTEGERS, *HUGE[:6]]]),
        "fine": (sa.Numeric(40, 38), [Decimal(t) for t in ("0", "1e-38", "-1e-38", "0.1", "0.3")]),
        "as_float": (sa.Numeric(10, 2, asdecimal=False), money),
        "as_decimal": (sa.Double(asdecimal=True, decimal_return_scale=2), [*FLOATS, 19.994, *odd]),
        "text": (nocase, TEXTS),
        "flag": (sa.Boolean, [True, False]),
        "status": (sa.Enum(Status), list(Status)),
        "level": (sa.Enum(Level), list(Level)),
        "colour": (sa.Enum(Colour), list(Colour)),
        "word": (sa.Enum("open", "paid", name="word"), ["open", "paid"]),
        "uuid": (sa.Uuid, [ID]),
        "uuid_text": (sa.Uuid(as_uuid=False), [str(ID), str(UUID(int=1))]),
        "day": (sa.Date, [date(2020, 1, 1)]),
    }
    if database == "mysql":
        columns["unsigned"] = (mysql.BIGINT(unsigned=True), [0, 1, 2**63, 2**64 - 2, 2**64 - 1])
    return columns


def make_orders(site, columns, count=19):
    """Every value of every column, and NULL, in some row."""
    rng, filled = random.Random(0), {}
    for key, (type_, values) in columns.items():
        assert len(values) < count
        values = ([*values, None] * count)[:count]
        filled[key] = type_, rng.sample(values, count)
    return Orders(site, sa.Integer, [1] * count, **filled)


def grant(conditions, effect="allow", resource="Order"):
    return Grant(
        "User_1", "read", resource, domain=SYSTEM_WIDE, effect=effect, conditions=conditions
    )


def allowed(policy, facts):
    met = {effect for effect, c in policy if model.holds(c, facts, deny=effect == "deny")}
    return met == {"allow"}


def assert_all_agree(orders, policies):
    """Each policy is a list of an effect and conditions. ``where`` is given the keys it names."""
    site, c = orders.site, orders.table.c
    site.add(*(grant(w, e, f"Case{n}") for n, policy in enumerate(policies) for e, w in policy))
    asked = {"user": "User_1", "domain": "Merchant_1"}
    with site.app.test_request_context():
        for n, policy in enumerate(policies):
            keys = {key for _, conditions in policy for key in conditions}
            rows = [{key: getattr(row, key) for key in keys} for row in orders.rows]
            test = site.authz.where("read", f"Case{n}", conditions={k: c[k] for k in keys}, **asked)
            verdict = sa.case((test, 1), (~test, 0))  # NULL would be neither
            found = site.db.session.scalars(
                sa.select(verdict).select_from(orders.table).order_by(c.id)
            )
            for facts, selected in zip(rows, found.all(), strict=True):
                checked = site.authz.can("read", f"Case{n}", conditions=facts, **asked)
                assert selected == checked == allowed(policy, facts), (policy, facts)


def alone(conditions):
    """As an allow, and as a deny beside an allow of everything."""
    return [[("allow", conditions)], [("allow", {}), ("deny", conditions)]]


def test_every_bound_on_every_column_of_numbers(db_site):
    columns = columns_on(db_site.engine.name)
    columns = {
        key: (type_, values)
        for key, (type_, values) in columns.items()
        if key != "flag" and isinstance(values[0], (int, float, Decimal))
    }
    rng, policies = random.Random(1), []
    for key in columns:
        for bound in BOUNDS:
            # An ordering and its opposite share their arithmetic, so one of each pair will do.
            for pair in (("le", "gt"), ("lt", "ge")):
                policies.append(rng.choice(alone({key: {rng.choice(pair): bound}})))
    assert_all_agree(make_orders(db_site, columns), policies[:: size(5, 1)])


@pytest.mark.parametrize("driver", ["psycopg2", "pg8000"])
def test_the_other_postgresql_drivers_pass_bounds_exactly(make_site, postgresql, driver):
    site = make_site(postgresql.new_database().replace("+psycopg", f"+{driver}"))
    columns = columns_on("postgresql")
    columns = {key: columns[key] for key in ("small", "big", "single", "money", "wide", "as_float")}
    bounds = [0.1, 19.99, 500, 2**53 + 1, 2**63, 1e23, 5e-324, -(10**400)]
    policies = [p for key in columns for bound in bounds for p in alone({key: {"le": bound}})]
    assert_all_agree(make_orders(site, columns), policies)


def test_each_type_of_operand_on_every_column(db_site):
    columns = columns_on(db_site.engine.name)
    conditions = [{"ne": None}, {"in": [None]}, {"le": 1}, {"ne": "open", "gt": 1}]
    for values in ([1.0, 0.1], [1, 2**64 - 1], ["open", str(ID)], [True, False]):
        conditions += [{"ne": values[0]}, {"ne": values[1]}, {"in": [*values, None]}]
    conditions += [{"in": values} for values in VALUES]
    policies = [policy for key in columns for c in conditions for policy in alone({key: c})]
    assert_all_agree(make_orders(db_site, columns), policies[:: size(3, 1)])


def test_random_policies_on_several_columns(db_site):
    columns, rng = columns_on(db_site.engine.name), random.Random(2)

    def test():
        name, values = rng.choice(["ne", "in", "lt", "le", "gt", "ge"]), [None, *rng.choice(VALUES)]
        operands = {"ne": rng.choice(values), "in": rng.sample(values, 3)}
        return name, operands.get(name, rng.choice(BOUNDS))

    def condition():
        tests = dict(test() for _ in range(rng.choice([0, 1, 1, 1, 2])))
        return tests or rng.choice([None, *rng.choice(VALUES)])

    def policy():
        keys = rng.sample(list(columns), 2)
        return [
            (effect, {key: condition() for key in keys[: rng.choice([1, 1, 2])]})
            for effect in ["allow"] * rng.randint(1, 8) + ["deny"] * rng.randint(0, 2)
        ]

    assert_all_agree(make_orders(db_site, columns), [policy() for _ in range(size(25, 240))])


def test_what_sqlite_lets_stray_into_a_column_of_integers_is_in_doubt(site):
    orders = Orders(site, sa.Integer, [1] * 5, n=(sa.Integer, [1, 500, 19.99, "", b"1"]))
    conditions = [{"ge": 20}, {"lt": 19.995}, {"ne": 1}, {"in": [500]}, 500]
    assert_all_agree(orders, [policy for c in conditions for policy in alone({"n": c})])


def test_checks_and_listings_agree_on_facts_given_as_values(site):
    effects = st.sampled_from(["allow", "allow", "deny"])

    @settings(max_examples=size(30, 200))
    @given(
        st.lists(st.tuples(effects, model.conditions), min_size=1, max_size=4),
        st.lists(model.facts, min_size=5, max_size=5),
    )
    def agree(policy, requests):
        authz, here = site.authz, {"domain": "Merchant_1"}
        with site.app.test_request_context():
            authz.policy.add(*(grant(conditions, effect) for effect, conditions in policy))
            for facts in requests:
                asked = {"user": "User_1", "conditions": facts}
                test = authz.where("read", "Order", **here, **asked)
                assert {
                    authz.can("read", "Order", **here, **asked),
                    "Merchant_1" in authz.domains_for("read", "Order", **asked),
                    ("read", "Order") in authz.permissions_for(**here, **asked),
                    bool(site.db.session.scalar(sa.select(1).where(test))),
                } == {allowed(policy, facts)}
            site.db.session.rollback()

    agree()


def test_a_price_is_at_most_the_float_that_spells_it(db_site):
    prices = [Decimal("19.98"), Decimal("19.99"), Decimal("20.00"), None]
    orders = Orders(db_site, sa.Integer, [1] * 4, total=(sa.Numeric(10, 2), prices))
    db_site.add(grant({"total": {"gt": Decimal("19.98"), "le": 19.99}}))
    assert orders.readable("total") == [Decimal("19.99")]


def test_an_expression_with_parameters_may_be_compared_and_its_sql_printed(db_site):
    orders = Orders(db_site, sa.Integer, [1] * 4, n=(sa.Integer, [1, 2, 3, None]))
    db_site.add(grant({"twice": {"gt": 2.5, "ne": 6, "le": 10**400}}))
    c = orders.table.c
    with db_site.app.test_request_context():
        facts = {"twice": sa.case((c.n.in_([1, 2, 3]), c.n * 2))}
        test = db_site.authz.where("read", "Order", user="User_1", conditions=facts)
        query = sa.select(c.n).where(test)
        assert db_site.db.session.scalars(query).all() == [2]
    printed = query.compile(db_site.engine, compile_kwargs={"literal_binds": True})
    assert db_site.sql(str(printed)) == [(2,)]


def test_one_compiled_statement_serves_each_user_with_their_own_bounds(db_site):
    db = db_site.db

    class Order(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        total = sa.Column(sa.Numeric(10, 2))

    for n in (1, 2):
        conditions = {"total": {"le": n + 0.99}, "id": {"ne": 9}}
        db_site.add(replace(grant(conditions), subject=f"User_{n}"))
    with db_site.app.test_request_context():
        db.create_all()
        db.session.add_all(Order(id=n, total=Decimal(f"{n}.99")) for n in (1, 2, 3))
        alias, facts = orm.aliased(Order), {"total": Order.total, "id": Order.id}
        for user, expected in [("User_1", [1]), ("User_2", [1, 2])] * 2:
            test = db_site.authz.where("read", Order, user=user, conditions=facts)
            criteria = orm.with_loader_criteria(Order, test, include_aliases=True)
            for query in (db.select(Order).where(test), db.select(alias).options(criteria)):
                assert sorted(order.id for order in db.session.scalars(query)) == expected


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (lambda n: {"n": n, "total": {"ge": 1, "le": 500}}, [7]),
        (lambda n: {"n": {"in": [n, -n]}, "total": {"ne": 900}}, [7]),
        (lambda n: {"n": {"le": n}}, [7, 8]),
        (lambda n: {"total": {"gt": n + 2}}, [8]),
    ],
)
def test_a_thousand_grants_that_differ_in_one_value_list_or_bound_make_one_test(
    site, condition, expected
):
    columns = {"n": (sa.Integer, [7, 8, 5000]), "total": (sa.Integer, [1, 900, 2])}
    orders = Orders(site, sa.Integer, [1, 1, 1], **columns)
    site.add(*(grant(condition(n)) for n in range(1000)))
    assert orders.readable("n") == expected
