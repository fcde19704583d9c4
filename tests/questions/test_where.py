import enum
from datetime import date
from decimal import Decimal
from uuid import UUID

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import mssql

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    AssignRole,
    ConfigurationError,
    DomainInherits,
    Grant,
    JoinDomain,
    from_column,
)

from ..support.sizes import spread, usually_on
from .shop import Orders

#: Enough to make a list long, and so written into the SQL.
FILLER = [str(n) for n in range(100, 120)]


def read(domain=SYSTEM_WIDE, subject="User_1", **options):
    return Grant(subject, "read", "Order", domain=domain, **options)


def readable_and_denied(orders, ids):
    """What a user with allows in ``ids`` may read, and what one with denies there may not."""
    orders.site.add(*(read(f"Merchant_{id_}") for id_ in ids))
    orders.site.add(read(subject="User_2"))
    orders.site.add(*(read(f"Merchant_{id_}", "User_2", effect="deny") for id_ in ids))
    left = orders.readable(user="User_2")
    return orders.readable(), [
        row.merchant_id for row in orders.rows if row.merchant_id not in left
    ]


def test_roles_the_tree_memberships_and_denies_all_count(db_site):
    orders = Orders(db_site, sa.Integer, range(1, 9))
    db_site.add(
        read(subject="Role_clerk"),
        AssignRole("User_1", "Role_clerk", domain="Merchant_1"),
        read("Region_1"),
        *(DomainInherits(f"Merchant_{n}", "Organizer_1") for n in (2, 3)),
        DomainInherits("Organizer_1", "Region_1"),
        read("Merchant_3", effect="deny"),
        read(ANY_MEMBER),
        JoinDomain("User_1", "Merchant_4"),
        read("Warehouse_5"),
        read("Region_2", "Role_local"),
        *(DomainInherits(f"Merchant_{n}", "Region_2") for n in (6, 7)),
        AssignRole("User_1", "Role_local", domain="Merchant_6"),
    )
    assert orders.readable() == [1, 2, 4, 6]


def test_everywhere_but_these_leaves_out_rows_that_are_in_no_domain(db_site):
    orders = Orders(db_site, sa.Integer, [1, 2, 3, None])
    db_site.add(read())
    assert orders.readable() == [1, 2, 3]
    db_site.add(read("Organizer_1", effect="deny"), DomainInherits("Merchant_2", "Organizer_1"))
    assert orders.readable() == [1, 3]


@pytest.mark.parametrize("more", [[], FILLER], ids=["short", "long"])
class TestNamesAreExact:
    def test_on_integers(self, db_site, more):
        orders = Orders(db_site, sa.Integer, [0, 1, 2, 3, 4, -5, 6])
        ids = ["01", "2 ", "+3", "\N{ARABIC-INDIC DIGIT FOUR}", "-0", "x", "-5", "6"]
        ids += [str(2**40), str(2**63), "9" * 30]
        assert readable_and_denied(orders, ids + more) == ([-5, 6], [-5, 6])

    def test_on_text(self, db_site, more):
        type_ = sa.String(40).with_variant(sa.String(40, collation="NOCASE"), "sqlite")
        named = ["a", "b ", "é", "1", "x_y", "O'Brien", "back\\", "\\' OR 1=1 --", "100%", "😀"]
        named += ["%(x)s", ":x ?", "__[POSTCOMPILE_x]"] if more else []
        orders = Orders(db_site, type_, [*named, "A", "a ", "b", "e", "01", "100%%", "😁", ""])
        assert readable_and_denied(orders, named + more) == (named, named)

    @pytest.mark.parametrize("type_", [sa.Uuid(), sa.Uuid(as_uuid=False, native_uuid=False)])
    def test_on_uuids(self, db_site, more, type_):
        one, two, three, *rest = (UUID(f"abcdef00-0000-4000-8000-{n:012}") for n in range(30))
        as_stored = (lambda id_: id_) if type_.as_uuid else str
        orders = Orders(db_site, type_, map(as_stored, [one, two, three]))
        ids = [one, str(two).upper(), three.hex, "nonsense", *rest[: len(more)]]
        assert readable_and_denied(orders, ids) == ([as_stored(one)], [as_stored(one)])


def test_a_padded_column_is_named_as_the_app_reads_it(db_site):
    orders = Orders(db_site, sa.CHAR(3), ["a", "b"])
    allowed, denied = readable_and_denied(orders, ["a", "b  "])
    assert allowed == denied == (["b  "] if db_site.engine.name == "postgresql" else ["a"])


class Status(str, enum.Enum):
    OPEN = "open"
    SHUT = "shut"


class Colour(enum.Enum):
    RED = "red"


class Plain(sa.TypeDecorator):
    impl = sa.String(9)
    cache_ok = True


def test_conditions_compare_with_columns_as_strictly_as_with_values(db_site):
    uuid = UUID("abcdef00-0000-4000-8000-000000000001")
    columns = {
        "whole": (sa.Integer, [1, 0, None]),
        "text": (sa.String(9), ["1", "OPEN", None]),
        "flag": (sa.Boolean, [True, False, None]),
        "single": (sa.Float(precision=24), [0.1, 1.0, None]),
        "money": (sa.Numeric(5, 2), [Decimal(1), Decimal(0), None]),
        "status": (sa.Enum(Status), [Status.OPEN, Status.SHUT, None]),
        "word": (sa.Enum("open", "shut", name="word"), ["open", "shut", None]),
        "colour": (sa.Enum(Colour), [Colour.RED, Colour.RED, None]),
        "owner": (sa.Uuid, [uuid, uuid, None]),
        "day": (sa.Date, [date(2020, 1, 1), date(2020, 1, 2), None]),
        "plain": (Plain, ["open", "1", None]),
    }
    if db_site.engine.name == "sqlite":
        del columns["money"]  # it has no decimals, and SQLAlchemy may warn of that
    orders = Orders(db_site, sa.Integer, [1, 1, 1], **columns)
    wanted = [1, True, False, 1.0, 0.1, "1", "open", "OPEN", "red", str(uuid), None, 2**70]
    cases = [(key, value) for key in columns for value in wanted]
    edges = [Grant("User_1", "deny", "*", domain=SYSTEM_WIDE)]
    for n, (key, value) in enumerate(cases):
        options = {"domain": SYSTEM_WIDE, "conditions": {key: value}}
        edges += (Grant("User_1", e, f"Case{n}", effect=e, **options) for e in ("allow", "deny"))
    db_site.add(*edges)

    found = {}
    with db_site.app.test_request_context():
        for n, (key, value) in enumerate(cases):
            for action in ("allow", "deny"):
                selected = orders.selected("User_1", action, f"Case{n}")
                assert selected == orders.checked("User_1", action, f"Case{n}"), (key, value)
                found.setdefault((key, repr(value)), []).append([row.id for row in selected])
    # The rows that an allow opens, and those that a deny leaves.
    assert found["whole", "1"] == found["single", "0.1"] == [[0], [1, 2]]
    assert found["flag", "True"] == found["status", "'open'"] == [[0], [1, 2]]
    assert found["whole", "True"] == found["text", "1"] == found["flag", "1"] == [[], [2]]
    assert found["text", "'open'"] == found["status", "'OPEN'"] == [[], [0, 1, 2]]
    assert found["day", "None"] == [[2], [0, 1]]


def test_a_condition_that_is_not_given_fails_an_allow_and_satisfies_a_deny(site):
    orders = Orders(site, sa.Integer, [1, 2, 3])
    site.add(read("Merchant_1", conditions={"mfa": True}), read("Merchant_2"), read("Merchant_3"))
    site.add(read("Merchant_2", conditions={"mfa": False}, effect="deny"))
    assert orders.readable() == [3]
    assert orders.readable(mfa=lambda: True) == [1, 2, 3]


def test_thousands_of_grants_that_differ_in_one_value_make_one_test(site):
    orders = Orders(site, sa.Integer, [1, 1], n=(sa.Integer, [7, 5000]), a=(sa.Integer, [1, 1]))
    site.add(*(read(conditions={"a": 1, "n": n}) for n in range(1500)))
    assert orders.readable("n") == [7]


def test_the_limit_on_different_tests_is_one_that_every_database_can_run(db_site):
    orders = Orders(db_site, sa.String(9), ["7", "7"], text=(sa.String(9), ["7", "8"]))
    db_site.add(*(read(f"Merchant_{n}", conditions={"text": str(n)}) for n in range(400)))
    assert orders.readable("text") == ["7"]
    db_site.add(read("Merchant_x", conditions={"text": "x"}))
    with pytest.raises(ConfigurationError, match=r"401 different tests of text.*at most 400"):
        orders.readable()


@usually_on("sqlite", "postgresql")  # PyMySQL has no limit on parameters
def test_a_user_may_be_in_50_000_tenants(db_site):
    orders = Orders(db_site, sa.Integer, [0, 49_999, 50_000], slug=(sa.String(9), ["0", "7", "x"]))
    db_site.add(read(subject="Role_clerk"))
    db_site.sql("CREATE TABLE digits (d INTEGER)")
    db_site.sql(f"INSERT INTO digits VALUES {', '.join(f'({d})' for d in range(250))}")
    n = "(a.d * 250 + b.d)"
    name = f"CONCAT('Merchant_', {n})" if db_site.engine.name == "mysql" else f"'Merchant_' || {n}"
    db_site.sql(
        "INSERT INTO authz_policy_definition "
        "(id, variant, subject_type, subject_id, target_type, target_id, domain) "
        f"SELECT {name}, 'assign_role', 'User', '1', 'Role', 'clerk', {name} "
        "FROM digits a, digits b WHERE a.d < 200"
    )
    with db_site.app.test_request_context():
        assert [row.merchant_id for row in orders.selected()] == [0, 49_999]
        by_slug = from_column(orders.table.c.slug, "Merchant")
        allowed = db_site.authz.where("read", "Order", domain=by_slug, user="User_1")
        # Text is listed twice, which as parameters would be past PostgreSQL's 65,535.
        slugs = db_site.db.session.scalars(sa.select(orders.table.c.slug).where(allowed))
        assert sorted(slugs) == ["0", "7"]


@pytest.mark.parametrize("more", [[], FILLER], ids=["short", "long"])
@spread
def test_it_serves_the_orm_in_pages_counts_aliases_and_writes(db_site, more):
    db, authz = db_site.db, db_site.authz

    class Order(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        shop = sa.Column(sa.String(9))

    def mine(entity=Order, user="User_1"):
        return authz.where("read", Order, domain=from_column(entity.shop, "Merchant"), user=user)

    db_site.add(*(read(f"Merchant_{shop}") for shop in ["a", *more]))
    db_site.add(*(read(f"Merchant_{shop}", "User_2") for shop in ["b", *more]))
    with db_site.app.test_request_context():
        db.create_all()
        db.session.add_all(Order(id=n, shop="abA"[n % 3]) for n in range(1, 13))
        page = db.paginate(db.select(Order).where(mine()).order_by(Order.id), page=2, per_page=3)
        assert (page.total, [order.id for order in page]) == (4, [12])
        alias = orm.aliased(Order)
        assert sorted(db.session.scalars(db.select(alias.id).where(mine(alias)))) == [3, 6, 9, 12]
        # One compiled statement serves both users, and must not keep the first one's list.
        for user, shop in (("User_1", "a"), ("User_2", "b")):
            criteria = orm.with_loader_criteria(Order, mine(user=user), include_aliases=True)
            for query in (
                db.select(Order).where(mine(user=user)),
                db.select(alias).options(criteria),
            ):
                assert {order.shop for order in db.session.scalars(query)} == {shop}
        assert db.session.execute(db.delete(Order).where(mine())).rowcount == 4
        assert "shop" in str(mine())
        with pytest.raises(sa.exc.CompileError, match="not on mssql"):
            mine().compile(dialect=mssql.dialect())


def test_in_one_domain_only_the_conditions_filter(site):
    orders = Orders(site, sa.Integer, [1, 2], owner=(sa.Integer, [7, 8]))
    site.add(read("Merchant_1", conditions={"own": True}))
    c = orders.table.c
    with site.app.app_context():
        for domain, expected in (("Merchant_1", [7]), ("Merchant_2", [])):
            allowed = site.authz.where(
                "read", "Order", domain=domain, user="User_1", conditions={"own": c.owner == 7}
            )
            assert site.db.session.scalars(sa.select(c.owner).where(allowed)).all() == expected


class Reversed(Plain):
    cache_ok = True

    def process_result_value(self, value, dialect):
        return value[::-1]


@pytest.mark.parametrize(
    ("column", "type_", "cause"),
    [
        ("merchant_id", "Merchant", "takes a column"),
        (sa.column("x"), "Merchant", "cannot tell what values"),
        (sa.column("x", Reversed), "Merchant", "cannot tell what values"),
        (sa.column("x", sa.JSON), "Merchant", "cannot tell what values"),
        (sa.column("x", sa.Boolean), "Merchant", "column of ids"),
        (sa.column("x", sa.Integer), "Merchant_1", "no underscore"),
    ],
)
def test_a_column_that_cannot_name_domains_is_refused(column, type_, cause):
    with pytest.raises(ConfigurationError, match=cause):
        from_column(column, type_)


def test_a_bare_column_is_no_domain(site):
    with site.app.app_context(), pytest.raises(ConfigurationError, match="from_column"):
        site.authz.where("read", "Order", domain=sa.column("x", sa.Integer))
