"""What is particular to the database cache: its set-up, its one read, and its table."""

import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import pytest
import redis
import sqlalchemy as sa
from flask import Flask

from flask_ignis_authz import AssignRole, Authz, ConfigurationError, Schema, UnavailableError
from flask_ignis_authz.store.versions import VersionTable

from ..support.sizes import size
from .shop import CLERK, GRANT, OTHER_CLERK, VERSIONS, clerk_reads, is_warm, version_rows, warm_up

DISMISS = "DELETE FROM authz_policy_definition WHERE subject_id = '1'"


@pytest.fixture
def cache():
    return "database"


@pytest.fixture(
    params=[
        ("postgresql", "READ COMMITTED"),
        ("postgresql", "REPEATABLE READ"),
        ("mariadb", "READ COMMITTED"),
        ("mariadb", "REPEATABLE READ"),
    ],
    ids=" ".join,
)
def impatient(request, worker):
    """A worker on a server, where any wait for a lock is soon an error."""
    server, level = request.param
    patience = {
        "postgresql": {"options": "-c lock_timeout=1000"},
        "mariadb": {"init_command": "SET innodb_lock_wait_timeout=1, innodb_snapshot_isolation=ON"},
    }
    options = {"isolation_level": level, "connect_args": patience[server]}
    return worker(request.getfixturevalue(server).new_database(), SQLALCHEMY_ENGINE_OPTIONS=options)


# Set-up


def test_the_table_is_declared_only_when_the_cache_is_on(make_site):
    plain, cached = make_site(), make_site(AUTHZ_CACHE="database")
    assert set(cached.db.metadata.tables) - set(plain.db.metadata.tables) == {VERSIONS}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"AUTHZ_CACHE": "database", "AUTHZ_REDIS_URL": "redis://127.0.0.1"}, "Leave out either"),
        ({"AUTHZ_CACHE": "database", "redis": redis.Redis()}, "Leave out either"),
        ({"AUTHZ_CACHE": "redis"}, "For Redis, set AUTHZ_REDIS_URL"),
        ({"AUTHZ_CACHE": True}, "must be 'database'"),
    ],
)
def test_a_wrong_set_up_fails_at_start_up(make_site, options, message):
    with pytest.raises(ConfigurationError, match=message):
        make_site(**options)


def test_it_needs_a_database():
    app = Flask("shop")
    app.config["AUTHZ_CACHE"] = "database"
    with pytest.raises(ConfigurationError, match="db=db"):
        Authz(app)


def test_a_missing_migration_stops_checks_and_writes(worker):
    uncached, site = worker(redis=None), worker(create=False)
    for call in (lambda: site.status("/1", 1), lambda: site.add(GRANT)):
        with pytest.raises(ConfigurationError, match=f"flask db upgrade.*{VERSIONS}"):
            call()
    assert uncached.edges() == []


def test_a_mariadb_that_is_too_old_is_refused_at_the_first_write(worker, mariadb):
    site = worker(mariadb.new_database())
    site.engine.dialect.server_version_info = (10, 5, 27)
    with pytest.raises(ConfigurationError, match=r"needs MariaDB 10\.6"):
        site.add(GRANT)
    assert site.edges() == []


def test_existing_tables_get_a_table_of_versions_beside_them(worker):
    worker(redis=None).add(GRANT, CLERK)
    writer, reader = (worker(schema=Schema(existing=True)) for _ in "ab")
    assert warm_up(reader) == 200
    writer.remove(CLERK)
    assert reader.status("/1", 1) == 403


# Reading


def test_a_warm_request_is_one_read_on_its_own_connection(worker, database_url):
    site, taken = worker(database_url), []
    site.app.before_request(lambda: site.db.session.execute(sa.text("SELECT 1")).close())
    site.add(GRANT, CLERK)
    assert site.status("/1", 1) == 200
    site.add(OTHER_CLERK)
    sa.event.listen(site.engine, "checkout", lambda *_: taken.append(1))
    with site.statements() as statements:
        assert site.status("/1", 1) == 200
    assert [VERSIONS in statement for statement in statements] == [False, True]
    assert len(taken) == 1


def test_an_outage_is_a_503_for_warm_users_too(worker, postgresql):
    url = postgresql.new_database()
    name = url.rpartition("/")[2]
    site = worker(url)
    site.add(GRANT, CLERK)
    warm_up(site)
    postgresql.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    postgresql.execute(
        f"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = '{name}'"
    )
    assert [site.status("/1", user) for user in (1, 1, 2)] == [503] * 3
    with site.app.app_context(), pytest.raises(UnavailableError):
        site.authz.invalidate()
    postgresql.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert is_warm(site)


def test_a_rollback_and_a_later_write_never_repeat_a_version(worker, database_url):
    site = worker(database_url)
    with site.app.app_context():
        site.authz.policy.add(CLERK)
        undone = set(site.db.session.scalars(sa.text(f"SELECT token FROM {VERSIONS}")))
    site.add(CLERK)
    kept = {token for (token,) in site.sql(f"SELECT token FROM {VERSIONS}")}
    assert len(undone) == len(kept) == 1
    assert undone != kept


# Writing


@pytest.mark.parametrize("begun", [False, True])
def test_in_autocommit_rows_and_versions_commit_together(worker, database_url, monkeypatch, begun):
    writer = worker(database_url, SQLALCHEMY_ENGINE_OPTIONS={"isolation_level": "AUTOCOMMIT"})
    reader = worker(database_url)
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert warm_up(reader) == warm_up(writer) == 200
    with writer.app.app_context():
        if begun:
            writer.db.session.execute(sa.text("BEGIN"))
        with monkeypatch.context() as patch:
            patch.setattr(VersionTable, "write", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                writer.authz.policy.remove(OTHER_CLERK)
        writer.authz.policy.remove(CLERK)
        if begun:
            assert reader.status("/1", 1) == 200
            writer.db.session.execute(sa.text("COMMIT"))
        assert (reader.status("/1", 1), reader.status("/1", 2)) == (403, 200)


def test_a_write_on_another_connection_changes_the_versions_there(worker, database_url):
    writer, reader = worker(database_url), worker(database_url)
    writer.add(GRANT, CLERK)
    with writer.app.app_context(), writer.engine.begin() as connection:
        writer.authz.policy.using(connection).remove(CLERK)
        assert warm_up(reader) == 200
    assert reader.status("/1", 1) == 403


def test_a_migration_may_be_older_than_the_table(worker):
    uncached, site = worker(redis=None), worker(create=False)
    with site.app.app_context(), site.engine.begin() as connection:
        site.authz.policy.using(connection).add(GRANT)
    assert uncached.edges() == [GRANT]


def churn(site, turns, user="User_1"):
    for turn in range(turns):
        (site.remove if turn % 2 else site.add)(AssignRole(user, "Role_clerk", domain="Merchant_1"))


def test_the_table_does_not_grow_with_the_writes(worker, database_url):
    site = worker(database_url)
    churn(site, size(20, 400))
    assert version_rows(site) <= 2 * 3


@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_at_serializable_most_writes_only_insert(worker, database_url, monkeypatch):
    site = worker(database_url, SQLALCHEMY_ENGINE_OPTIONS={"isolation_level": "SERIALIZABLE"})
    tokens = count(1)
    monkeypatch.setattr(secrets, "randbits", lambda _: next(tokens))
    with site.statements() as statements:
        churn(site, 15)
    assert {s.split()[0] for s in statements if VERSIONS in s} == {"INSERT"}
    site.remove(CLERK)
    assert version_rows(site) == 2


def test_an_open_transaction_holds_up_no_writer_and_no_compaction(impatient):
    site = impatient
    site.add(GRANT)
    with site.transaction() as policy:
        # It touches the same tag as the other writers, and compacts it.
        for domain in "abcd":
            policy.add(AssignRole("User_1", "Role_clerk", domain=f"Merchant_{domain}"))
        with ThreadPoolExecutor(1) as thread:
            thread.submit(lambda: [site.add(edge) for edge in roles_of("User_1", 20)]).result()
        assert version_rows(site) <= 12
    assert len(site.edges(user="User_1")) == 24


def test_a_writer_whose_old_rows_have_gone_neither_fails_nor_blocks(impatient):
    site, edges = impatient, roles_of("User_1", 12)
    for edge in edges[:3]:
        site.add(edge)
    with site.transaction() as policy, ThreadPoolExecutor(1) as thread:
        site.db.session.execute(sa.text(f"SELECT * FROM {VERSIONS}")).all()
        thread.submit(site.add, edges[3]).result()  # it deletes the rows that the snapshot has
        policy.add(edges[4])
        thread.submit(lambda: [site.add(edge) for edge in edges[5:]]).result()
    assert len(site.edges()) == 12


def test_a_writer_that_is_always_overtaken_still_compacts_its_own_tags(impatient):
    site = impatient
    with ThreadPoolExecutor(1) as thread:
        for mine, theirs in zip(roles_of("User_1", 15), roles_of("User_2", 15), strict=True):
            with site.transaction() as policy:
                site.db.session.execute(sa.text(f"SELECT * FROM {VERSIONS}")).all()
                thread.submit(site.add, theirs).result()
                policy.add(mine)
    assert version_rows(site) <= 12


def test_writers_of_the_same_tags_in_either_order_do_not_deadlock(impatient):
    site, turns, in_step = impatient, size(8, 100), threading.Barrier(2, timeout=20)
    site.add(*roles_of("User_9", 1))

    def write(users):
        for turn in range(turns):
            with site.transaction() as policy:
                for user in users:
                    policy.add(AssignRole(user, "Role_clerk", domain=f"Shop_{users[0]}{turn}"))
                    in_step.wait()

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(write, [("User_1", "User_2"), ("User_2", "User_1")]))
    assert len(site.edges()) == 1 + 4 * turns
    assert version_rows(site) <= 24


def roles_of(user, many):
    return [AssignRole(user, "Role_clerk", domain=f"Shop_{n}") for n in range(many)]


# After the app's own SQL


@contextmanager
def after_a_read(site):
    with site.app.app_context():
        site.db.session.execute(sa.text("SELECT * FROM authz_permission")).all()
        yield


def test_invalidate_counts_at_once_in_a_transaction_that_never_commits(worker, database_url):
    writer, reader = worker(database_url), worker(database_url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    with after_a_read(writer):
        writer.sql(DISMISS)
        writer.authz.invalidate("User_1")
        assert reader.status("/1", 1) == 403


def test_with_no_connection_to_spare_invalidate_counts_when_the_transaction_ends(worker):
    pool = {"pool_size": 1, "max_overflow": 0, "pool_timeout": 0}
    writer, reader = worker(SQLALCHEMY_ENGINE_OPTIONS=pool), worker()
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == warm_up(writer) == 200
    reader.sql(DISMISS)
    with after_a_read(writer):
        writer.authz.invalidate("User_1")
        assert not clerk_reads(writer)
    assert reader.status("/1", 1) == 403


def test_invalidate_commits_with_the_apps_sql_and_no_savepoint_undoes_it(worker, database_url):
    writer, reader, seen = worker(database_url), worker(database_url), []
    writer.add(GRANT, CLERK)
    sa.event.listen(
        writer.db.session, "after_commit", lambda _: seen.append(reader.status("/1", 1))
    )
    with writer.transaction():
        writer.db.session.execute(sa.text(DISMISS))
        savepoint = writer.db.session.begin_nested()
        writer.authz.invalidate("User_1")
        savepoint.rollback()
        assert warm_up(reader) == 200
    assert seen == [403]


def test_invalidate_commits_nothing_of_the_apps(worker):
    site = worker("sqlite://")
    site.add(GRANT, CLERK)
    with site.app.app_context():
        site.db.session.execute(sa.text(DISMISS))
        site.authz.invalidate()
    assert site.status("/1", 1) == 200


def test_invalidate_works_in_an_after_commit_listener(worker, database_url):
    writer, reader = worker(database_url), worker(database_url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    sa.event.listen(writer.db.session, "after_commit", lambda _: writer.authz.invalidate("User_1"))
    with writer.transaction():
        writer.db.session.execute(sa.text(DISMISS))
    assert reader.status("/1", 1) == 403


def test_the_command_invalidates(worker):
    writer, reader = worker(), worker()
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    writer.sql(DISMISS)
    assert writer.app.test_cli_runner().invoke(args=["authz", "invalidate"]).exit_code == 0
    assert reader.status("/1", 1) == 403
