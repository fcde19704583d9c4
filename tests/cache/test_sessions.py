"""The cache keeps its promise, and stays out of the way, however the app uses its session."""

from contextlib import suppress
from uuid import uuid4

import pytest
import sqlalchemy as sa
from casbin import persist
from flask import g, request
from flask_sqlalchemy.session import Session
from sqlalchemy import orm

from flask_ignis_authz import (
    CasbinEnforcer,
    ConfigurationError,
    FilteredAdapter,
    Schema,
    UnavailableError,
    authorize,
)

from .shop import CLERK, GRANT, OTHER_CLERK, clerk_reads, each_cache, each_set_up, warm_up

ACL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub == p.sub && r.obj == p.obj && r.act == p.act
"""
PROMOTE = sa.text("UPDATE authz_policy_definition SET subject_id = '1' WHERE subject_id = '2'")


@pytest.mark.parametrize(("cached", "autobegin"), [(False, True), (True, True), (True, False)])
@each_set_up
def test_a_view_may_begin_its_own_transaction(worker, database_url, cached, autobegin):
    redis = {} if cached else {"redis": None}
    site = worker(database_url, session={"autobegin": autobegin}, **redis)
    site.add(GRANT, CLERK)
    rollbacks = []
    sa.event.listen(site.db.session, "after_rollback", rollbacks.append)

    @site.app.post("/transfer")
    @authorize("read", "Order", domain="Merchant_1")
    def transfer():
        with site.db.session.begin():
            options = {"isolation_level": "SERIALIZABLE"}
            return site.db.session.connection(execution_options=options).get_isolation_level()

    assert [site.open("/transfer", 1, "POST").text for _ in range(2)] == ["SERIALIZABLE"] * 2
    assert not rollbacks


@each_cache
def test_a_check_leaves_the_apps_transaction_open(worker):
    site = worker()
    site.add(GRANT, OTHER_CLERK)
    with site.transaction():
        site.db.session.execute(PROMOTE)
        assert clerk_reads(site)
    assert site.edges(user="User_1") == [CLERK]


@pytest.mark.parametrize("recipe", ["engines", "class", "instance", "registry"])
@each_set_up
def test_each_recipe_for_an_outer_transaction(worker, database_url, monkeypatch, recipe):
    site, other = worker(database_url), worker(database_url)
    site.add(GRANT, OTHER_CLERK)
    with site.engine.connect() as connection, site.app.app_context(), monkeypatch.context() as m:
        connection.execute(PROMOTE)
        if recipe == "engines":
            m.setitem(site.db.engines, None, connection)
        elif recipe == "registry":
            site.db.session.registry.set(orm.Session(connection))
        else:
            patched = Session if recipe == "class" else site.db.session()
            m.setattr(patched, "get_bind", lambda *_, **__: connection)
        assert clerk_reads(site)
        assert clerk_reads(site)
    assert other.status("/1", 1) == site.status("/1", 1) == 403


@each_set_up
def test_a_commit_of_the_connection_itself_is_announced(worker, database_url):
    writer, reader = worker(database_url), worker(database_url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    with writer.engine.begin() as connection, writer.app.app_context():
        writer.db.session.registry.set(orm.Session(connection))
        writer.authz.policy.remove(CLERK)
        connection.commit()
        assert reader.status("/1", 1) == 403
    assert warm_up(reader) == 403


@each_cache
def test_a_savepoint_in_the_commits_flush_does_not_hide_a_later_write(worker, postgresql):
    url, statuses = postgresql.new_database(), []
    writer, reader = worker(url), worker(url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200

    @sa.event.listens_for(writer.db.session, "before_commit", once=True)
    def dismiss(session):
        session.begin_nested().rollback()
        writer.authz.policy.remove(CLERK)

    sa.event.listen(
        writer.db.session, "after_commit", lambda _: statuses.append(reader.status("/1", 1))
    )
    with writer.transaction():
        writer.db.session.connection()
    assert statuses == [403]


def test_a_two_phase_session(worker, valkey, mariadb):
    url = mariadb.new_database()
    writer, reader = worker(url, session={"twophase": True}), worker(url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == warm_up(writer) == 200
    writer.remove(CLERK)
    assert reader.status("/1", 1) == 403
    valkey.stop()
    with pytest.raises(UnavailableError):
        writer.add(CLERK)
    assert writer.edges() == [GRANT]


@each_cache
def test_a_check_where_the_session_can_run_no_sql_says_so(worker):
    site = worker()
    sa.event.listen(site.db.session, "after_commit", lambda _: clerk_reads(site))
    with pytest.raises(ConfigurationError, match="after_commit"):
        site.add(GRANT)


@each_cache
def test_a_failed_transaction_is_an_outage(worker, postgresql):
    site = worker(postgresql.new_database())
    with site.app.app_context():
        with suppress(sa.exc.DataError):
            site.db.session.execute(sa.text("SELECT 1 / 0"))
        for call in (lambda: clerk_reads(site), lambda: site.authz.policy.add(GRANT)):
            with pytest.raises(UnavailableError):
                call()


@each_cache
def test_an_outage_in_rebuild_is_a_503(worker):
    site = worker(SQLALCHEMY_ENGINE_OPTIONS={"pool_size": 1, "max_overflow": 0, "pool_timeout": 0})
    site.app.post("/rebuild")(lambda: str(site.authz.rebuild("User_1")))
    warm_up(site)
    with site.engine.connect():
        assert site.status("/rebuild", method="POST") == 503


@each_cache
def test_a_read_only_transaction_in_a_tenants_database_is_no_replica(worker, postgresql):
    tenant = worker(postgresql.new_database())
    tenant.add(GRANT, CLERK)

    class PerTenant(Session):
        def get_bind(self, *_, **__):
            return tenant.engine.execution_options(postgresql_readonly=True)

    assert warm_up(worker(session={"class_": PerTenant})) == 200


@each_cache
def test_another_enforcer_works_before_a_tenant_is_chosen(worker):
    class PerTenant(Session):
        def get_bind(self, *_, **__):
            return g.engine

    class Open:
        def build_rules(self, user, domain):
            return None

        def evaluate(self, rules, request):
            return True

    site = worker(session={"class_": PerTenant})
    site.authz.add_enforcer("open", Open())
    assert site.can("User_1", "read", "Order", "Merchant_1", enforcer="open")
    with pytest.raises(AttributeError, match="engine"):
        site.can("User_1", "read", "Order", "Merchant_1")


@pytest.mark.parametrize(("how", "existing"), [("connection", True), ("session", False)])
@each_set_up
def test_a_schema_map_for_some_requests_only(worker, database_url, tmp_path, how, existing):
    if how == "session" and not hasattr(orm.Session(), "execution_options"):
        pytest.skip("Sessions have execution options from SQLAlchemy 2.1 on.")
    name = f"b_{uuid4().hex}"
    options = {"schema_translate_map": {None: name}}
    owner = worker(database_url)
    site = worker(database_url, schema=Schema(existing=existing), create=False)
    if "sqlite" in database_url:
        for engine in (owner.engine, site.engine):
            attach = f"ATTACH '{tmp_path}/b.db' AS {name}"
            sa.event.listen(engine, "connect", lambda driver, _, sql=attach: driver.execute(sql))
            engine.dispose()
    else:
        owner.sql(f"CREATE SCHEMA {name}")
    owner.db.metadata.create_all(owner.engine.execution_options(**options))
    owner.add(GRANT, CLERK)

    @site.app.before_request
    def choose_tenant():
        if request.args and how == "session":
            site.db.session(execution_options=options)
        elif request.args:
            site.db.session.connection(execution_options=options)

    @site.app.post("/hire")
    def hire():
        site.authz.policy.add(GRANT, OTHER_CLERK)
        site.db.session.commit()
        return ""

    assert warm_up(site) == 200
    assert warm_up(site, path="/1?b") == 403
    assert site.status("/hire?b", method="POST") == 200
    assert (site.status("/1?b", 2), site.status("/1", 2)) == (200, 403)


@pytest.mark.parametrize("cached", [False, True])
@each_cache
def test_a_whole_policy_that_is_not_committed_stays_with_its_transaction(worker, cached):
    site = worker(**({} if cached else {"redis": None}))
    site.sql("CREATE TABLE readers (name TEXT)")

    class Readers(persist.Adapter):
        def load_policy(self, model):
            for name in site.db.session.scalars(sa.text("SELECT name FROM readers")):
                persist.load_policy_line(f"p, {name}, Order, read", model)

    def reads():
        return site.authz.can("read", "Order", user="User_1", enforcer="readers")

    site.authz.add_enforcer("readers", CasbinEnforcer(model_text=ACL, adapter=Readers()))
    with site.app.app_context():
        site.db.session.execute(sa.text("INSERT INTO readers VALUES ('User_1')"))
        site.authz.invalidate()
        assert reads()
        with site.app.app_context():
            assert not reads()
        assert reads()
        site.db.session.rollback()
        assert not reads()


@each_cache
def test_an_adapters_uncommitted_lines_in_another_bind_are_not_cached(worker, tmp_path):
    site = worker(SQLALCHEMY_BINDS={"shares": f"sqlite:///{tmp_path}/shares.db"})
    readers = site.db.Table("readers", sa.Column("name", sa.Text), bind_key="shares")

    def execute(statement):
        return site.db.session.execute(
            statement, bind_arguments={"bind": site.db.engines["shares"]}
        )

    class Readers(FilteredAdapter):
        def load_lines(self, user, domain):
            return [("p", name, "Order", "read") for (name,) in execute(readers.select())]

    site.authz.add_enforcer("readers", CasbinEnforcer(model_text=ACL, adapter=Readers()))
    with site.app.app_context():
        site.db.create_all("shares")
        execute(readers.insert().values(name="User_1"))
        assert site.authz.can("read", "Order", user="User_1", enforcer="readers")
    with site.app.app_context():
        assert not site.authz.can("read", "Order", user="User_1", enforcer="readers")
        site.db.session.close()
        site.db.engines["shares"].dispose()


@each_set_up
def test_uncommitted_rows_are_noticed_on_an_engine_with_options(worker, database_url):
    site = worker(database_url)
    site.add(GRANT, OTHER_CLERK)
    with site.app.app_context():
        site.db.engines[None] = site.engine.execution_options(logging_token="shop")
        site.db.session.execute(PROMOTE)
        assert clerk_reads(site)
    assert warm_up(site) == 403
