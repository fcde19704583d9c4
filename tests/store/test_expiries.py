"""Expiries in columns of other types and zones, and values that Python has no time for."""

from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest

from flask_ignis_authz import SYSTEM_WIDE, Grant, PolicyError, Schema

from .edges import READ, reads

TABLE = "authz_policy_definition"
EVERYWHERE = Grant("User_1", "read", "Order", domain=SYSTEM_WIDE)
DENY = replace(READ, effect="deny")


@pytest.fixture
def with_column(make_site, database_url):
    """Makes a site on existing tables whose ``expires_at`` has a type, in a session's zone."""

    def make(type_, zone):
        if "mysql" in database_url:
            change, setting = "MODIFY expires_at", {"init_command": f"SET time_zone = '{zone}'"}
        else:
            change, setting = "ALTER expires_at TYPE", {"options": f"-c timezone={zone}"}
        make_site(database_url).sql(f"ALTER TABLE {TABLE} {change} {type_}")
        options = {"SQLALCHEMY_ENGINE_OPTIONS": {"connect_args": setting}}
        return make_site(database_url, schema=Schema(existing=True), **options)

    return make


@pytest.mark.parametrize("zone", ["+07:00", "-09:00"])
@pytest.mark.parametrize(
    ("database_url", "type_", "present"),
    [
        ("mariadb", "TIMESTAMP(6) NULL", "NOW()"),
        ("mariadb", "DATETIME(6)", "UTC_TIMESTAMP()"),
        ("postgresql", "timestamptz", "now()"),
        ("postgresql", "timestamp", "(now() AT TIME ZONE 'UTC')"),
    ],
    indirect=["database_url"],
)
def test_an_expiry_means_the_same_in_any_zone(with_column, type_, present, zone):
    site = with_column(type_, zone)
    soon = datetime.now(timezone.utc) + timedelta(hours=1)
    site.add(replace(READ, expires_at=soon))
    assert site.edges()[0].expires_at == soon
    in_an_hour = f"{present} + INTERVAL '59' MINUTE AND {present} + INTERVAL '61' MINUTE"
    assert site.sql(f"SELECT count(*) FROM {TABLE} WHERE expires_at BETWEEN {in_an_hour}") == [(1,)]

    for sign, lasts in (("+", True), ("-", False)):
        site.sql(f"UPDATE {TABLE} SET expires_at = {present} {sign} INTERVAL '1' HOUR")
        assert reads(site) is lasts
        with site.transaction() as policy:
            assert policy.prune() == (0 if lasts else 1)


@pytest.mark.parametrize("database_url", ["mariadb"], indirect=True)
def test_a_timestamp_column_refuses_what_it_cannot_hold_and_keeps_the_zone(with_column):
    site = with_column("TIMESTAMP NULL", "+07:00")
    with pytest.raises(PolicyError, match="cannot hold that expiry"):
        site.add(replace(DENY, expires_at=datetime(2200, 1, 1, tzinfo=timezone.utc)))
    site.add(READ)
    assert site.sql("SELECT @@time_zone") == [("+07:00",)]


@pytest.mark.parametrize("database_url", ["mariadb"], indirect=True)
def test_a_zero_timestamp_ends_an_allow_and_not_a_deny(with_column):
    site = with_column("TIMESTAMP NULL", "+07:00")
    site.add(READ)
    site.sql(f"UPDATE {TABLE} SET expires_at = 0")
    assert not reads(site)
    site.add(EVERYWHERE)
    assert reads(site)
    site.sql(f"UPDATE {TABLE} SET effect = 'deny' WHERE domain = 'Merchant_1'")
    assert not reads(site)


@pytest.mark.parametrize(
    ("database_url", "stored", "allow_lasts", "deny_lasts"),
    [
        ("postgresql", "'infinity'", True, True),
        ("postgresql", "'20000-01-01'", True, True),
        ("postgresql", "'-infinity'", False, False),
        ("postgresql", "'0044-03-15 BC'", False, False),
        ("postgresql", "'epoch'", False, False),
        ("mariadb", "'0000-00-00'", False, True),
        ("mariadb", "'2999-00-00'", False, True),
        ("sqlite", "'2999-01-01T00:00:00.5Z'", True, True),
        ("sqlite", "'2001-01-01T00:00:00+02:00'", False, False),
        ("sqlite", "'0001-01-01T00:00:00+02:00'", False, False),
        ("sqlite", "'tomorrow'", False, True),
        ("sqlite", "4102444800", False, True),
    ],
    indirect=["database_url"],
)
def test_odd_expiries_let_nobody_in_by_mistake(db_site, stored, allow_lasts, deny_lasts):
    db_site.add(READ)
    db_site.sql(f"UPDATE {TABLE} SET expires_at = {stored}")
    assert reads(db_site) is allow_lasts
    assert db_site.remove(*db_site.edges()) == 1

    db_site.add(EVERYWHERE, DENY)
    db_site.sql(f"UPDATE {TABLE} SET expires_at = {stored} WHERE effect = 'deny'")
    assert reads(db_site) is not deny_lasts
    with db_site.app.app_context():
        domains = db_site.authz.domains_for("read", "Order", user="User_1")
    assert ("Merchant_1" in domains) is not deny_lasts
