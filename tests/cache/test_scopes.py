"""Tables that are chosen for each request never share what is cached."""

import secrets

import pytest
import sqlalchemy as sa
from flask import g, request
from flask_sqlalchemy.session import Session

from flask_ignis_authz import ConfigurationError, Grant, Schema

from ..support.sizes import size
from .shop import CLERK, GRANT, each_cache, is_load, version_rows


class PerTenant(Session):
    def get_bind(self, *arguments, **options):
        engine = super().get_bind(*arguments, **options)
        return engine.execution_options(**schemas()) if g.get("by_engine") else engine


def schemas():
    return {"schema_translate_map": {None: g.tenant}}


def enter(site, how, tenant):
    g.tenant, g.by_engine = tenant, how == "engine"
    if how == "connection":
        site.db.session.connection(execution_options=schemas())
    elif how == "search path":
        site.db.session.execute(sa.text(f"SET LOCAL search_path = {tenant}"))


@pytest.fixture
def tenants(worker, postgresql):
    """Makes workers for a database with the schemas a and b. Only in a is User_1 a clerk."""
    url = postgresql.new_database()
    owner = worker(url)
    with owner.engine.begin() as connection:
        for name in "ab":
            connection.exec_driver_sql(f"CREATE SCHEMA {name}")
            connection.execution_options(schema_translate_map={None: name})
            owner.db.metadata.create_all(connection)
    with owner.transaction() as policy:
        enter(owner, "connection", "a")
        policy.add(GRANT, CLERK)

    def make(how, **options):
        site = worker(url, session={"class_": PerTenant} if how == "engine" else None, **options)
        site.app.before_request(lambda: enter(site, how, request.args["tenant"]))
        if how == "listener":
            sa.event.listen(
                site.db.session, "after_begin", lambda s, t, c: c.execution_options(**schemas())
            )
        elif how == "search path":
            site.authz.cache_scope(lambda: g.tenant)
        return site

    return make


def statuses(site, order):
    return [site.status(f"/1?tenant={tenant}", 1) for tenant in order]


def loads(site, order):
    with site.statements() as statements:
        statuses(site, order)
    return sum(map(is_load, statements))


WAYS = ["engine", "connection", "listener", "search path"]


@pytest.mark.parametrize("existing", size([False], [False, True]))
@pytest.mark.parametrize("how", WAYS)
@each_cache
def test_each_tenant_has_its_own_answers_in_every_worker(tenants, how, existing):
    first, second = (tenants(how, schema=Schema(existing=existing)) for _ in range(2))
    assert statuses(first, "abab") == [200, 403, 200, 403]
    assert statuses(second, "bab") == [403, 200, 403]
    assert loads(first, "ab") == loads(second, "ab") == 0

    with first.transaction() as policy:
        enter(first, how, "a")
        policy.remove(CLERK)
    assert statuses(second, "ab") == [403, 403]


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.parametrize("cache", ["database"])
def test_invalidate_reaches_the_tenants_versions(tenants, how):
    writer, reader = tenants(how), tenants(how)
    assert statuses(reader, "aa") == [200, 200]
    writer.sql("DELETE FROM a.authz_policy_definition")
    with writer.app.app_context():
        enter(writer, how, "a")
        writer.authz.invalidate("User_1")
    assert statuses(reader, "a") == [403]


@pytest.mark.parametrize("cache", ["database"])
@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_invalidate_follows_a_listeners_role_or_use(worker, database_url):
    site = worker(database_url, SQLALCHEMY_ENGINE_OPTIONS={"poolclass": sa.NullPool})
    session, tenant = site.db.session, f"t{secrets.token_hex(4)}"
    if site.engine.name == "postgresql":
        site.sql(f"CREATE ROLE {tenant}; CREATE SCHEMA AUTHORIZATION {tenant}")
        choose = f"SET LOCAL ROLE {tenant}"
    else:
        site.sql(f"CREATE DATABASE {tenant}")
        choose = f"USE {tenant}"
    sa.event.listen(session, "after_begin", lambda s, t, c: c.exec_driver_sql(choose))
    site.authz.cache_scope(lambda: tenant)
    with site.transaction():
        site.db.metadata.create_all(session.connection(), checkfirst=False)

    def after_a_commit():
        sa.event.listen(session(), "after_commit", lambda _: site.authz.invalidate())
        session.connection()
        session.commit()

    for invalidate in (site.authz.invalidate, after_a_commit):
        site.add(GRANT, CLERK)
        assert (site.status("/1", 1), loads(site, [tenant])) == (200, 0)
        site.sql(f"DELETE FROM {tenant}.authz_policy_definition")
        with site.app.app_context():
            invalidate()
        assert site.status("/1", 1) == 403


@pytest.mark.parametrize("cache", ["database"])
def test_invalidate_leaves_no_pooled_connection_in_the_tenants_database(worker, mariadb):
    site, tenant = worker(mariadb.new_database()), worker(mariadb.new_database())
    with site.app.app_context():
        site.db.session.execute(sa.text(f"USE {tenant.engine.url.database}"))
        site.authz.invalidate()
        assert (version_rows(site), version_rows(tenant)) == (0, 2)


@pytest.mark.parametrize("cache", size([None, "database"], [None, "database", "redis"]))
@pytest.mark.parametrize("how", WAYS)
def test_one_request_that_goes_from_tenant_to_tenant(tenants, how, cache):
    site, answers = tenants(how, **({} if cache else {"redis": None})), []
    with site.app.test_request_context():
        for tenant in "abab":
            site.db.session.rollback()
            enter(site, how, tenant)
            allowed = site.authz.can("read", "Order", user="User_1", domain="Merchant_1")
            assert (
                "Merchant_1" in site.authz.domains_for("read", "Order", user="User_1")
            ) is allowed
            answers.append(allowed)
    assert answers == [True, False, True, False]


def test_existing_tables_may_differ_between_tenants(tenants):
    site = tenants("engine", schema=Schema(existing=True))
    site.sql("ALTER TABLE b.authz_policy_definition DROP expires_at")
    site.sql("UPDATE a.authz_policy_definition SET expires_at = '2001-01-01'")
    assert statuses(site, "ba") == [403, 403]


@pytest.mark.parametrize("has_scope", [False, True])
@each_cache
def test_row_level_security_is_cached_only_with_a_scope(worker, postgresql, caplog, has_scope):
    url = postgresql.new_database()
    owner, role = worker(url), f"app_{url[-8:]}"
    owner.add(GRANT, CLERK, Grant("User_1", "read", "Order", domain="Merchant_1", effect="deny"))
    owner.sql(f"""
        CREATE ROLE {role} LOGIN;
        GRANT ALL ON ALL TABLES IN SCHEMA public TO {role};
        ALTER TABLE authz_policy_definition ENABLE ROW LEVEL SECURITY;
        CREATE POLICY denies_are_for_b ON authz_policy_definition
            USING (effect IS DISTINCT FROM 'deny' OR current_setting('app.tenant') = 'b')""")
    site = worker(url.replace("postgres@", f"{role}@"), create=False)

    @sa.event.listens_for(site.db.session, "after_begin")
    def choose_tenant(session, transaction, connection):
        connection.execute(sa.func.set_config("app.tenant", request.args["tenant"], True))

    if has_scope:
        site.authz.cache_scope(lambda: request.args["tenant"])
    assert statuses(site, "abab") == [200, 403, 200, 403]
    assert loads(site, "ab") == (0 if has_scope else 2)
    assert caplog.text.count("@authz.cache_scope") == (0 if has_scope else 1)


@pytest.mark.parametrize("scope", [None, 7])
def test_a_scope_that_is_no_string_is_an_error(worker, scope):
    site = worker()
    site.authz.cache_scope(lambda: scope)
    with pytest.raises(ConfigurationError, match="cache_scope must return a string"):
        site.status("/1", 1)
