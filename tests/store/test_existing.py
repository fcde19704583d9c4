"""``Schema(existing=True)``: IGNIS's tables, as they are."""

import io
from dataclasses import replace
from functools import partial
from urllib.parse import quote

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.dialects.postgresql import JSONB

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    ConfigurationError,
    DomainInherits,
    Grant,
    JoinDomain,
    PolicyError,
    ResourceInherits,
    RoleInherits,
    Schema,
)

from ..support.model import FUTURE, PAST
from ..support.sizes import size, spread
from .edges import READ, SEVEN, count, reads, serve_orders
from .ignis import Ignis

PLAIN_IDS = ["integer integer integer", "text text text", "integer text text"]
PLAIN_IDS += ["text integer text", "integer text bigint"]
UUIDS = ["uuid uuid uuid", "uuid text text", "text uuid text", "uuid text uuid"]


@pytest.fixture
def make_ignis(make_site, database_url):
    return partial(Ignis, make_site, database_url)


@pytest.fixture(
    params=[
        *((server, ids) for server in ("sqlite", "postgresql", "mariadb") for ids in PLAIN_IDS),
        *((server, ids) for server in ("postgresql", "mariadb") for ids in UUIDS),
    ][:: size(2, 1)],
    ids="-".join,
)
def any_ids(request, make_site):
    server, ids = request.param
    url = "sqlite://" if server == "sqlite" else request.getfixturevalue(server).new_database()
    return Ignis(make_site, url, ids)


def test_reads_and_writes_with_each_type_of_id(any_ids):
    ignis, site = any_ids, serve_orders(any_ids.site)
    user, clerk, staff = ignis.name("User", 1), ignis.name("Role", 1), ignis.name("Role", 2)
    merchant, organizer = ignis.name("Merchant", 1), ignis.name("Organizer", 1)
    order, sales = ignis.resource(101, "Order"), ignis.resource(102, "Sales")
    ignis.row("grant", staff, sales, action="read")
    ignis.row("assign_role", user, clerk)
    ignis.row("role_inherits", clerk, staff)
    ignis.row("join_domain", user, merchant)
    ignis.row("domain_inherits", merchant, organizer)
    ignis.row("resource_inherits", order, sales)
    edges = [
        Grant(staff, "read", "Sales", domain=ANY_MEMBER),
        AssignRole(user, clerk, domain="*"),
        RoleInherits(clerk, staff),
        JoinDomain(user, merchant),
        DomainInherits(merchant, organizer),
        ResourceInherits("Order", "Sales"),
    ]
    assert site.edges() == edges
    assert site.edges(resource="Sales") == edges[:1]

    one = ignis.id(1)
    assert site.status(f"/{one}/orders", one) == 200
    near = [f"0{one}", f"{one} ", f"{one}x", f"{one}.0", f"+{one}", f"{one}\0", ignis.id(2)]
    near += [str(2**32 + 1), str(2**64 + 1), "9" * 5000, "\N{ARABIC-INDIC DIGIT ONE}"]
    for id_ in {*near, one.upper(), one.replace("-", "")} - {one}:
        assert site.status(f"/{quote(id_)}/orders", one) == 403, id_
        assert site.status(f"/{one}/orders", id_) == 403, id_

    deny = Grant(staff, "read", "Order", domain=organizer, effect="deny")
    site.add(*edges, deny)
    assert len(ignis.run(ignis.policy.select())) == 7
    assert not reads(site, user, merchant)
    assert site.remove(deny, *edges) == 7
    assert site.edges() == []
    assert all(row.deleted_at for row in ignis.run(ignis.policy.select()))

    crowd = [AssignRole(ignis.name("User", n), clerk, domain="*") for n in range(2, 50)]
    site.add(*edges, *crowd)
    assert reads(site, user, merchant)
    assert site.remove(*crowd, AssignRole("User_x", clerk, domain="*")) == len(crowd)


@pytest.mark.parametrize("ids", ["integer text text", "text text text"])
@spread
def test_a_new_resource_gets_a_permission_row(make_ignis, ids):
    ignis = make_ignis(ids)
    ignis.site.add(*SEVEN, replace(READ, resource="Order.items"))
    assert reads(ignis.site)
    rows = ignis.run(ignis.permission.select())
    assert {(row.name, row.subject, row.method, row.action) for row in rows} == {
        ("Order", "Order", "*", "manage"),
        ("Order.items", "Order", "items", "read"),
        ("Sales", "Sales", "*", "manage"),
    }


def test_a_link_through_a_soft_deleted_permission_carries_its_deny(make_ignis):
    ignis = make_ignis()
    site, order, sales = ignis.site, ignis.resource(1, "Order"), ignis.resource(2, "Sales")
    middle = ignis.resource(3, "Middle", deleted_at=PAST)
    ignis.row("resource_inherits", order, middle)
    ignis.row("resource_inherits", middle, sales)
    site.add(READ, replace(READ, resource="Sales", effect="deny"))
    assert not reads(site)
    edges, file = site.edges(), io.BytesIO()
    with site.transaction() as policy:
        assert not site.authz.domains_for("read", "Order", user="User_1")
        policy.export(file)
        assert policy.remove(*edges) == 4
        policy.import_file(file.getvalue(), dry_run=True)
        policy.import_file(file.getvalue())
    assert site.edges() == edges
    assert len(ignis.run(ignis.permission.select())) == 3


def test_an_assignment_to_what_is_no_role_gives_nothing(make_ignis):
    ignis = make_ignis()
    ignis.site.add(replace(READ, subject="User_2"))
    ignis.row("assign_role", "User_1", "User_2")
    assert not reads(ignis.site)
    with ignis.site.app.app_context():
        assert list(ignis.site.authz.who_can("read", "Order", domain="Merchant_1")) == ["User_2"]


@pytest.mark.parametrize("variant", ["policy", "group"])
@spread
def test_the_variants_of_ignis_0_0_7_are_refused(make_ignis, make_site, database_url, variant):
    ignis = make_ignis()
    site = ignis.site
    ignis.row(variant, "User_2", "Role_1", deleted_at=PAST)
    site.add(READ)
    assert reads(site)

    ignis.row(variant, "User_2", "Role_1")
    refused = partial(pytest.raises, ConfigurationError, match=f"'{variant}', as IGNIS 0.0.7")
    with refused():
        reads(site)
    with refused(), site.app.app_context():
        site.authz.domains_for("read", "Order", user="User_1")
    with refused():
        make_site(database_url, schema=ignis.schema).edges()


@pytest.mark.parametrize(
    ("edge", "message"),
    [
        (replace(READ, resource="Order(eu"), "resource .* unmatched bracket"),
        (ResourceInherits("Order", "Sales]["), "parent .* unmatched bracket"),
        (ActionInherits("read)", "manage"), "child .* unmatched bracket"),
        (replace(READ, action="read, allow", effect="deny"), "action .* comma"),
        (AssignRole("User_1", "Role_1", domain="Merchant_*eu"), "domain .* pattern"),
    ],
)
def test_names_that_would_break_ignis_are_refused(make_site, edge, message):
    ignis = Ignis(make_site, "sqlite://")
    with pytest.raises(PolicyError, match=message):
        ignis.site.add(edge)
    assert ignis.run(ignis.permission.select()) == []
    ignis.site.add(replace(READ, resource="Order(eu)"))

    own, file = make_site(), io.BytesIO()
    own.add(edge)
    with own.transaction() as policy:
        policy.export(file)
    with ignis.site.transaction() as policy, pytest.raises(PolicyError, match=message):
        policy.import_file(file.getvalue(), dry_run=True)


def test_text_that_only_looks_like_an_integer_id_joins_nothing(make_ignis):
    ignis = make_ignis("integer integer text")
    ignis.resource(1, "Order")
    ignis.row("grant", "Role_7", "Permission_1", action="read", domain=SYSTEM_WIDE)
    for id_ in ["07", "7 dwarfs", "7.0", "9" * 19, "9" * 30, ""]:
        ignis.row("assign_role", "User_1", f"Role_{id_}")
        ignis.row("grant", "User_1", f"Permission_{id_.replace('7', '1')}", action="read")
    ignis.row("join_domain", "User_1", "Merchant_1")
    assert not reads(ignis.site)
    ignis.row("assign_role", "User_1", "Role_7")
    assert reads(ignis.site)


def test_what_cannot_be_read_or_is_deleted_lets_nobody_in(make_ignis):
    ignis = make_ignis("text text text", sa.Column("conditions", sa.Text))
    order = ignis.resource(1, "Order")
    everything = ignis.resource(2, "*", deleted_at=PAST)
    cases = [
        (order, {}, True, True),
        (order, {"conditions": "{}"}, True, True),
        (order, {"action": None}, False, True),
        (order, {"deleted_at": PAST}, False, True),
        (order, {"deleted_at": PAST, "effect": "deny"}, False, True),
        (order, {"domain": "*"}, False, True),
        (order, {"effect": "DENY"}, False, False),
        (order, {"effect": "perhaps"}, False, False),
        (order, {"conditions": "{broken"}, False, True),
        (order, {"conditions": '{"a": {"in": [1]}}'}, False, True),
        (order, {"conditions": "{broken", "effect": "deny"}, False, False),
        (everything, {}, False, True),
        ("Permission_404", {}, False, True),
    ]
    for number, (resource, values, alone, beside_an_allow) in enumerate(cases):
        user, plain = f"User_{number}", {"action": "read", "domain": SYSTEM_WIDE}
        ignis.row("grant", user, resource, **plain | values)
        assert reads(ignis.site, user) is alone, values
        ignis.row("grant", user, order, **plain)
        assert reads(ignis.site, user) is beside_an_allow, values

    with pytest.raises(PolicyError, match="soft-deleted"):
        ignis.site.add(replace(READ, resource="*"))


@pytest.mark.parametrize("type_", [sa.Boolean, sa.SmallInteger])
def test_soft_delete_may_be_a_flag(make_ignis, type_):
    ignis = make_ignis("text text text", sa.Column("gone", type_), soft_delete="gone")
    ignis.site.add(READ)
    ignis.run(ignis.policy.update().values(gone=type_().python_type(0)))
    assert reads(ignis.site)
    assert ignis.site.remove(READ) == 1
    assert not reads(ignis.site)
    assert ignis.run(sa.select(ignis.policy.c.gone)) == [(1,)]


def test_what_the_columns_cannot_hold_is_refused_and_not_cut(make_ignis):
    ignis = make_ignis("integer integer integer")
    for edge, message in [
        (replace(READ, conditions={"a": 1}), "no column conditions"),
        (replace(READ, expires_at=FUTURE), "no column expires_at"),
        (replace(READ, subject="User_ann"), "'ann' does not fit the column .*subject_id"),
        (replace(READ, subject="User_01"), "'01' does not fit"),
        (replace(READ, domain="Merchant_" + "1" * 60), "does not fit the column .*domain"),
        (replace(READ, resource="R" * 61), "does not fit the column .*code"),
        (ActionInherits("read", "manage"), "'read' does not fit"),
    ]:
        with ignis.site.transaction() as policy, pytest.raises(PolicyError, match=message):
            policy.add(READ, edge)
    assert ignis.run(ignis.policy.select()) == ignis.run(ignis.permission.select()) == []


@pytest.mark.parametrize("type_", [sa.Text(), sa.JSON().with_variant(JSONB, "postgresql")])
def test_conditions_and_expiry_work_where_the_columns_are(make_ignis, type_):
    columns = sa.Column("conditions", type_), sa.Column("expires_at", sa.DateTime)
    site = make_ignis("text text text", *columns).site
    moment = FUTURE.replace(microsecond=0)
    grant = replace(READ, conditions={"status": "open", "n": 1}, expires_at=moment)
    site.add(grant, *SEVEN[1:])
    site.add(grant)
    assert [(edge, edge.expires_at) for edge in site.edges(variant="grant")] == [(grant, moment)]
    assert reads(site, conditions={"status": "open", "n": 1})
    assert not reads(site, conditions={"status": "open", "n": True})
    site.add(replace(grant, expires_at=PAST))
    assert not reads(site, conditions={"status": "open", "n": 1})
    assert site.remove(grant) == 1


def test_a_required_column_of_the_owners_is_named(make_ignis):
    ignis = make_ignis("text text text", sa.Column("owner", sa.Integer, nullable=False))
    with pytest.raises(PolicyError, match="owner is required and has no default"):
        ignis.site.add(READ)
    ignis.row(
        "grant", "User_1", ignis.resource(1, "Order"), action="read", domain="Merchant_1", owner=1
    )
    assert reads(ignis.site)
    assert ignis.site.remove(READ) == 1


def test_integer_ids_that_the_table_does_not_make_are_not_guessed(make_site):
    ignis = Ignis(make_site, "sqlite://", "bigint text text")
    with pytest.raises(PolicyError, match="id is required and has no default"):
        ignis.site.add(JoinDomain("User_1", "Merchant_1"))


@pytest.mark.parametrize(
    ("server", "text"),
    [
        ("sqlite", sa.String(60, collation="NOCASE")),
        ("postgresql", sa.String(60, collation="loose")),
        ("mariadb", sa.String(60)),
        ("mariadb", sa.String(60, collation="utf8mb4_unicode_ci")),
        ("mariadb", mysql.VARCHAR(60, charset="utf8mb3")),
        ("mariadb", mysql.VARCHAR(60, charset="latin1")),
    ],
    ids=["sqlite", "postgresql", "mariadb", "unicode_ci", "utf8mb3", "latin1"],
)
@pytest.mark.parametrize(
    "options",
    [{}, {"domains": "both", "subsets": True, "group_types": ["Team"]}],
    ids=["old", "new"],
)
def test_names_stay_exact_under_the_owners_collation(request, make_site, server, text, options):
    url = "sqlite://" if server == "sqlite" else request.getfixturevalue(server).new_database()
    if server == "postgresql":
        make_site(url, create=False).sql('CREATE COLLATION loose FROM "C"')
    site = Ignis(make_site, url, "integer text text", text=text, **options).site
    edges = [
        AssignRole("User_a", "Role_a", domain="Merchant_a"),
        AssignRole("User_a", "Role_A", domain="Merchant_a"),
        AssignRole("User_A", "Role_a", domain="Merchant_a"),
        RoleInherits("Role_a", "Role_b"),
        RoleInherits("Role_A", "Role_B"),
        DomainInherits("Merchant_a", "Organizer_é"),
        Grant("Role_b", "read", "Order", domain="Organizer_é"),
        Grant("Role_B", "read", "Order", domain="Organizer_é", effect="deny"),
    ]
    for edge in edges:
        site.add(edge)
    assert set(site.edges()) == set(edges)
    assert reads(site, "User_A", "Merchant_a")
    assert not reads(site, "User_a", "Merchant_a")
    for id_ in ["A", "a ", "á", "店", "\N{GRINNING FACE}"]:
        assert not reads(site, "User_A", f"Merchant_{id_}")
        assert not reads(site, f"User_{id_}b", "Merchant_a")
    with site.app.app_context():
        assert set(site.authz.domains_for("read", "Order", user="User_A")) == {"Merchant_a"}
        assert not site.authz.domains_for("read", "Order", user="User_á")

    if server != "postgresql":
        with pytest.raises(PolicyError, match="cannot tell a new resource from 'Order'"):
            site.add(replace(READ, resource="order"))
    with site.transaction() as policy:
        assert policy.forget("User_a") == 2
    assert reads(site, "User_A", "Merchant_a")


def test_a_tables_default_character_set_counts_too(make_site, mariadb):
    url = mariadb.new_database()
    mariadb.execute(f"ALTER DATABASE {sa.make_url(url).database} CHARACTER SET latin1")
    site = Ignis(make_site, url).site
    site.add(*SEVEN)
    assert reads(site)
    assert not reads(site, "User_店", "Merchant_店")
    with pytest.raises(PolicyError, match="does not fit"):
        site.add(replace(READ, resource="店"))


def test_columns_may_be_enums(make_site, postgresql):
    url = postgresql.new_database()
    ignis = Ignis(make_site, url)
    site = ignis.site
    site.add(*SEVEN)
    table = '"Identity"."PolicyDefinition"'
    for column in ("variant", "subject_type", "target_type", "effect"):
        values = site.sql(f"SELECT DISTINCT quote_literal({column}) FROM {table}")
        site.sql(f"CREATE TYPE {column} AS ENUM ({', '.join(v for (v,) in values if v)})")
        site.sql(f"ALTER TABLE {table} ALTER {column} TYPE {column} USING {column}::{column}")
    restarted = make_site(url, schema=ignis.schema)
    assert reads(restarted)
    assert not reads(restarted, "Key_1", "Shop_1")
    assert restarted.remove(*SEVEN) == 7
    restarted.add(*SEVEN)
    assert reads(restarted)


def test_the_tables_are_never_created_and_history_is_opt_in(make_site):
    assert not make_site(schema=Schema(existing=True)).db.metadata.tables

    ignis = Ignis(make_site, "sqlite://", history=True)
    ignis.site.add(READ)
    assert list(ignis.site.db.metadata.tables) == ["PolicyDefinition_history"]
    assert count(ignis.site, "PolicyDefinition_history") == 1


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ([], {"policy_table": "Policies"}, "There is no table 'Policies'"),
        ([], {"soft_delete": "removed_at"}, "lacks the columns removed_at"),
        ([("expires_at", sa.Text)], {}, "must be a timestamp"),
    ],
)
def test_tables_that_are_not_as_described_say_so(make_site, extra, options, message):
    columns = [sa.Column(*column) for column in extra]
    site = Ignis(make_site, "sqlite://", "text text text", *columns, **options).site
    with pytest.raises(ConfigurationError, match=message):
        reads(site)
