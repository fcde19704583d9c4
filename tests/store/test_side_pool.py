"""On PostgreSQL a load may leave the session, but only where that changes no answer."""

import pytest
import sqlalchemy as sa

from flask_ignis_authz import SYSTEM_WIDE, Grant

GRANT = Grant("User_1", "read", "Order", domain=SYSTEM_WIDE)


@pytest.fixture
def site(make_site, postgresql):
    site = make_site(postgresql.new_database())
    site.add(GRANT)
    return site


def test_the_server_keeps_the_plan_and_sees_each_commit(site):
    assert all(site.can("User_1", "read", "Order", f"Merchant_{n}") for n in range(20))
    with site.app.app_context():
        reused = sa.text("SELECT max(generic_plans) FROM pg_prepared_statements")
        database = site.authz._store().database
        assert database.read(lambda connection, _: connection.scalar(reused), committed=True) > 0
    site.remove(GRANT)
    assert not site.can("User_1", "read", "Order", "Merchant_1")


def test_the_transactions_own_sql_is_seen(site):
    with site.app.app_context():
        site.db.session.execute(sa.text("DELETE FROM authz_policy_definition"))
        assert not site.authz.can("read", "Order", user="User_1")


@pytest.mark.parametrize("listener", ["session", "engine"])
def test_a_search_path_that_is_set_for_each_transaction_counts(site, listener):
    site.sql("CREATE SCHEMA other")
    site.sql("CREATE TABLE other.authz_policy_definition (LIKE authz_policy_definition)")

    def switch(*arguments):
        arguments[-1].connection.cursor().execute("SET LOCAL search_path = other, public")

    target = (site.db.session, "after_begin") if listener == "session" else (site.engine, "begin")
    sa.event.listen(*target, switch)
    assert not site.can("User_1", "read", "Order", "Merchant_1")
