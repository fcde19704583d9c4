"""The other PostgreSQL drivers give what psycopg gives, errors included."""

import io
from dataclasses import replace

import pytest

from flask_ignis_authz import (
    AssignRole,
    ConfigurationError,
    Grant,
    PolicyError,
    Schema,
    UnavailableError,
)

from ..support.model import FUTURE, PAST
from .edges import READ, SEVEN, reads


@pytest.fixture(params=["psycopg2", "pg8000"])
def url(postgresql, request):
    return postgresql.new_database().replace("+psycopg", f"+{request.param}")


@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ", "AUTOCOMMIT"])
def test_writes_checks_and_listings(make_site, url, valkey, level, existing):
    make_site(url)
    options = {"SQLALCHEMY_ENGINE_OPTIONS": {"isolation_level": level}}
    site = make_site(url, schema=Schema(existing=existing), AUTHZ_REDIS_URL=valkey.url, **options)
    odd = Grant("User_100%", "read", "Order", domain="Merchant_%s", conditions={"a": "%"})
    many = [AssignRole(f"User_x{n}", "Role_9", domain="*", expires_at=PAST) for n in range(40)]
    site.add(*SEVEN, replace(odd, expires_at=FUTURE), *many)
    assert reads(site)
    with site.statements() as statements:
        assert reads(site)
    assert not statements
    assert reads(site, "User_100%", "Merchant_%s", conditions={"a": "%"})
    assert site.edges(subject="User_100%")[0].expires_at == FUTURE
    with site.transaction() as policy:
        assert list(site.authz.who_can("read", "Order", domain="Merchant_1")) == ["User_1"]
        assert "Merchant_1" in site.authz.domains_for("read", "Order", user="User_1")
        assert policy.remove(*many[:35]) == 35
        assert policy.prune() == 5
        assert policy.export(io.StringIO()) == len(SEVEN) + 1
        assert policy.forget("User_1") == 2
    assert not reads(site)


def test_missing_tables_say_so(make_site, url):
    site = make_site(url, create=False)
    for call in (site.edges, lambda: site.add(READ), lambda: reads(site)):
        with pytest.raises(ConfigurationError, match=r'said: relation "authz_\w+" does not exist'):
            call()


def test_a_broken_constraint_is_a_policy_error(make_site, url):
    site = make_site(url)
    site.sql("ALTER TABLE authz_policy_definition ADD CHECK (action <> 'read')")
    with site.transaction() as policy:
        with pytest.raises(PolicyError, match="violates check constraint"):
            policy.add(READ)
        policy.add(replace(READ, action="list"))
    assert len(site.edges()) == 1


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("call", [reads, lambda site: site.add(READ)], ids=["read", "write"])
def test_a_lost_connection_is_an_outage_once(make_site, url, valkey, call, cached):
    site = make_site(url, **({"AUTHZ_REDIS_URL": valkey.url} if cached else {}))
    assert not reads(site, "User_2")  # the first check would get over the loss by itself
    (pid,) = site.sql("SELECT pg_backend_pid()")[0]
    make_site(url).sql(f"SELECT pg_terminate_backend({pid}, 10000)")
    with pytest.raises(UnavailableError):
        call(site)
    site.add(READ)
    assert reads(site)
