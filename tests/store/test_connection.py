"""The policy is read on the session's own connection, so the app's set-up holds for it."""

import pytest
import sqlalchemy as sa
from flask import Flask
from flask_sqlalchemy import SQLAlchemy
from flask_sqlalchemy.session import Session

from flask_ignis_authz import Authz, ConfigurationError, Schema
from flask_ignis_authz.store.dialects import SQLite

from ..support.sizes import spread
from .edges import READ, SEVEN, count, reads, serve_orders

READ_ONLY = {
    "postgresql": {"options": "-c default_transaction_read_only=on"},
    "mysql": {"init_command": "SET SESSION TRANSACTION READ ONLY"},
}


@pytest.fixture
def site(make_site, postgresql):
    site = make_site(postgresql.new_database())
    site.add(READ)
    return site


@pytest.mark.parametrize("cached", [False, True])
@spread
def test_a_request_takes_one_connection(make_site, database_url, valkey, cached):
    options = {"pool_size": 1, "max_overflow": 0, "pool_timeout": 0.01}
    redis = {"AUTHZ_REDIS_URL": valkey.url} if cached else {}
    site = serve_orders(make_site(database_url, SQLALCHEMY_ENGINE_OPTIONS=options, **redis))
    site.app.before_request(lambda: site.db.session.execute(sa.text("SELECT 1")).close())
    site.add(*SEVEN)
    opened = []
    sa.event.listen(site.engine, "connect", lambda *_: opened.append(1))
    assert [site.status(f"/{merchant}/orders", 1) for merchant in (1, 2, 1)] == [200, 403, 200]
    assert not opened


def test_the_transactions_own_sql_is_seen(site):
    with site.app.app_context():
        site.db.session.execute(sa.text("DELETE FROM authz_policy_definition"))
        assert not site.authz.can("read", "Order", user="User_1", domain="Merchant_1")


@pytest.mark.parametrize("event", ["after_begin", "begin", "checkout", "connect"])
def test_a_search_path_that_a_listener_sets_counts(site, event):
    site.sql("CREATE SCHEMA other")
    site.sql("CREATE TABLE other.authz_policy_definition (LIKE authz_policy_definition)")
    assert reads(site)

    def switch(*arguments):
        is_pools = event in ("checkout", "connect")
        driver = arguments[0] if is_pools else arguments[-1].connection
        driver.cursor().execute("SET LOCAL search_path = other, public")

    sa.event.listen(site.db.session if event == "after_begin" else site.engine, event, switch)
    site.engine.dispose()
    assert not reads(site)


def route(choose):
    class Routing(Session):
        def get_bind(self, mapper=None, clause=None, **_):
            return choose(self, clause)

    return {"class_": Routing}


def test_a_routing_session_reads_and_writes_the_policy_on_the_primary(make_site, tmp_path):
    primary, replica = (f"sqlite:///{tmp_path}/{name}.db" for name in ("primary", "replica"))
    make_site(replica).add(READ)  # it has not heard of the revoke
    session = route(lambda s, c: s._db.engines[None if isinstance(c, sa.UpdateBase) else "replica"])
    site = make_site(primary, session=session, SQLALCHEMY_BINDS={"replica": replica})
    assert not reads(site)
    assert site.edges() == []
    site.add(*SEVEN)
    assert reads(site)
    assert count(site) == len(SEVEN)
    with site.app.app_context():
        assert list(site.authz.who_can("read", "Order", domain="Merchant_1")) == ["User_1"]
        site.db.engines["replica"].dispose()


@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_a_session_that_sends_even_an_update_to_a_replica_is_refused(make_site, database_url):
    backend = sa.make_url(database_url).get_backend_name()
    binds = {"replica": {"url": database_url, "connect_args": READ_ONLY[backend]}}
    session = route(lambda session, _: session._db.engines["replica"])
    site = make_site(database_url, session=session, SQLALCHEMY_BINDS=binds)
    with pytest.raises(ConfigurationError, match="return the primary"):
        reads(site)
    with site.app.app_context():
        site.db.engines["replica"].dispose()


def test_an_engine_that_is_made_for_each_call_still_gives_one_transaction(make_site, database_url):
    schema = {"sqlite": "main", "postgresql": "public"}.get(
        sa.make_url(database_url).get_backend_name()
    )
    session = route(
        lambda s, _: s._db.engine.execution_options(schema_translate_map={None: schema})
    )
    site = make_site(database_url, session=session)
    with site.transaction() as policy:
        policy.add(READ)
        assert policy.edges() == [READ]
        assert site.engine.pool.checkedout() == 1
    assert reads(site)


@pytest.mark.parametrize("authz_first", [False, True])
def test_an_app_with_binds_and_no_default_database_is_told_so(authz_first):
    app, db = Flask(__name__), SQLAlchemy()
    authz = Authz(app if authz_first else None, db=db)
    app.config["SQLALCHEMY_BINDS"] = {"main": "sqlite://"}
    db.init_app(app)
    with app.app_context(), pytest.raises(ConfigurationError, match="SQLALCHEMY_DATABASE_URI"):
        authz.can("read", "Order", user="User_1") if authz_first else authz.init_app(app)


def test_a_mariadb_url_needs_no_database_if_the_schema_names_one(make_site, mariadb):
    url = mariadb.new_database()
    make_site(url)
    name = sa.make_url(url).database
    site = make_site(mariadb.url(""), schema=Schema(existing=True, schema=name), create=False)
    site.add(READ)
    assert reads(site)
    assert site.sql(f"SELECT IS_FREE_LOCK('authz.{name}')") == [(1,)]


def test_a_sqlite_that_is_too_old_is_refused(make_site, monkeypatch):
    monkeypatch.setattr(SQLite, "OLDEST", (99, 0))
    with pytest.raises(ConfigurationError, match=r"SQLite 99\.0 or later; this is 3\."):
        reads(make_site())
