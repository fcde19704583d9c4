"""Each argument of ``Schema``, on tables of our own."""

import pytest
import sqlalchemy as sa
from flask_sqlalchemy import SQLAlchemy

from flask_ignis_authz import (
    ANY_MEMBER,
    AssignRole,
    Authz,
    ConfigurationError,
    Grant,
    JoinDomain,
    PolicyError,
    Schema,
)

from .edges import READ, SEVEN, count, reads, serve_orders


@pytest.mark.parametrize("policy_table", ["Policy Definition", "order", "p" * 55])
def test_tables_take_any_name(make_site, database_url, policy_table):
    site = make_site(database_url, schema=Schema(policy_table=policy_table, permission_table="Key"))
    site.add(*SEVEN)
    assert reads(site)
    assert site.remove(*SEVEN) == 7
    tables = sa.inspect(site.engine).get_table_names()
    assert set(tables) == {policy_table, f"{policy_table}_history", "Key"}


def test_tables_go_in_the_named_schema(make_site, postgresql):
    site = make_site(postgresql.new_database(), schema=Schema(schema="Access"), create=False)
    site.sql('CREATE SCHEMA "Access"')
    with site.app.app_context():
        site.db.create_all()
    site.add(*SEVEN)
    assert reads(site)
    assert count(site, '"Access".authz_policy_definition') == 7
    assert sa.inspect(site.engine).get_table_names() == []


def test_two_policies_share_a_database_and_nothing_else(make_site, database_url):
    first = make_site(database_url)
    second = make_site(database_url, schema=Schema(policy_table="p2", permission_table="r2"))
    first.add(READ)
    assert reads(first)
    assert not reads(second)


def test_users_and_roles_may_have_other_types(make_site):
    site = serve_orders(make_site(schema=Schema(user_type="Account", role_type="Group")))
    site.add(
        AssignRole("Account_1", "Group_1", domain="*"),
        Grant("Group_1", "read", "Order", domain="Merchant_1"),
    )
    assert site.status("/1/orders", 1) == 200
    with pytest.raises(PolicyError, match="'Group_clerk'"):
        site.add(AssignRole("Account_1", "Role_1", domain="*"))


def test_a_stored_membership_outside_domain_types_does_not_count(make_site, database_url):
    make_site(database_url).add(
        Grant("User_1", "read", "Order", domain=ANY_MEMBER),
        JoinDomain("User_1", "Merchant_1"),
        JoinDomain("User_1", "Shop_1"),
    )
    site = make_site(database_url, schema=Schema(domain_types={"Merchant"}))
    assert reads(site)
    assert not reads(site, domain="Shop_1")


def test_soft_delete_keeps_the_rows_and_adding_again_revives_them(make_site, database_url):
    site = make_site(database_url, schema=Schema(soft_delete="deleted_at"))
    needed = [edge for edge in SEVEN if edge.variant != "domain_inherits"]
    site.add(*needed)
    for edge in needed:
        assert (site.remove(edge), site.remove(edge)) == (1, 0)
        assert count(site, "authz_policy_definition WHERE deleted_at IS NOT NULL") == 1
        assert edge not in site.edges()
        assert not reads(site)
        site.add(edge)
        assert reads(site)
    assert count(site) == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy_table": ""}, "policy_table must be a name"),
        ({"permission_table": None}, "permission_table must be a name"),
        ({"permission_table": "authz_policy_definition"}, "name of its own"),
        ({"permission_table": "authz_policy_definition_history"}, "name of its own"),
        ({"soft_delete": True}, "soft_delete must be a name"),
        ({"soft_delete": "expires_at"}, "has another job"),
        ({"user_type": "App_User"}, "no underscore"),
        ({"role_type": "User"}, "must differ"),
        ({"domain_types": "Merchant"}, "list of types"),
        ({"domain_types": []}, "list of types"),
        ({"domain_types": 7}, "list of types"),
        ({"domain_types": ["Merchant_1"]}, "no underscore"),
        ({"existing": "false"}, "True or False"),
    ],
)
def test_a_wrong_schema_fails_at_start_up(arguments, message):
    with pytest.raises(ConfigurationError, match=message):
        Authz(db=SQLAlchemy(), schema=Schema(**arguments))


def test_a_set_of_domain_types_has_one_order_in_every_process():
    assert Schema(domain_types=set("QWERTY")).domain_types == tuple("EQRTWY")


def test_a_table_that_the_app_declares_is_not_taken_over():
    db = SQLAlchemy()
    db.Table("authz_permission", sa.Column("id", sa.Integer))
    with pytest.raises(ConfigurationError, match="existing=True"):
        Authz(db=db)
