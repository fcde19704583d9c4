"""Each race runs twice. With its protection taken out it must go wrong, or it proves nothing."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

from flask_ignis_authz import JoinDomain, ScopedAdapter
from flask_ignis_authz.cache import redis_versions, table_versions
from flask_ignis_authz.cache.connection import Script
from flask_ignis_authz.store.database import Database
from flask_ignis_authz.store.versions import VersionTable

from ..support.sizes import size
from .dying_writer import dying_writer
from .shop import (
    CLERK,
    GRANT,
    OTHER_CLERK,
    VERSIONS,
    clerk_reads,
    each_cache,
    is_load,
    is_warm,
    read_snapshots,
    warm_up,
)

LUA = Path(redis_versions.__file__).with_name("versions.lua").read_text()

both_ways = pytest.mark.parametrize(("protection", "after_revoke"), [("on", 403), ("off", 200)])


def take_out(monkeypatch, code, instead):
    assert code in LUA
    monkeypatch.setattr(redis_versions, "_SCRIPT", Script(LUA.replace(code, instead)))


@both_ways
@each_cache
def test_a_slow_fill_cannot_bring_back_a_revoked_grant(
    worker, cache, database_url, monkeypatch, protection, after_revoke
):
    # In a snapshot the versions are as old as the rows, and there is no such race.
    level = {"isolation_level": "READ COMMITTED"} if "mysql" in database_url else {}
    writer, slow = (worker(database_url, SQLALCHEMY_ENGINE_OPTIONS=level) for _ in "ab")
    kind = table_versions.TableVersions if cache == "database" else redis_versions.RedisVersions
    writer.add(GRANT, CLERK)
    read, claim = ScopedAdapter.read, kind.claim

    def read_then_lose_the_race(*arguments, **options):
        rows = read(*arguments, **options)
        monkeypatch.setattr(ScopedAdapter, "read", read)
        writer.remove(CLERK)
        return rows

    monkeypatch.setattr(ScopedAdapter, "read", read_then_lose_the_race)
    if protection == "off":  # note the token after the read
        monkeypatch.setattr(kind, "claim", lambda s, tags, _: claim(s, tags, s.refresh()))
    assert slow.status("/1", 1) == 200  # it began before the revoke
    assert slow.status("/1", 1) == after_revoke
    assert writer.status("/1", 1) == (403 if cache == "database" else after_revoke)


@both_ways
@each_cache
def test_a_killed_writer_leaves_nothing_stale(worker, database_url, protection, after_revoke):
    reader = worker(database_url)
    reader.add(GRANT, CLERK)
    warm_up(reader)
    with dying_writer(reader, protection):
        assert reader.status("/1", 1) == reader.status("/1", 1) == 200
    assert reader.status("/1", 1) == after_revoke


@both_ways
def test_one_writer_does_not_clear_anothers_mark(
    worker, valkey, postgresql, monkeypatch, protection, after_revoke
):
    url = postgresql.new_database()
    if protection == "off":
        take_out(monkeypatch, "owner ~= writer and", "not writer and")
    reader, other = worker(url), worker(url)
    reader.add(GRANT, CLERK)
    with dying_writer(reader):
        other.add(JoinDomain("User_1", "Merchant_9"))
        assert reader.status("/1", 1) == reader.status("/1", 1) == 200
    assert reader.status("/1", 1) == after_revoke


def test_caching_resumes_when_a_dead_writers_mark_expires(worker, valkey, tmp_path):
    reader = worker()
    reader.add(GRANT, CLERK)
    with dying_writer(reader):
        assert reader.status("/1", 1) == 200  # and this is now in Redis
    ((slot, value),) = [
        (s, v) for s, v in valkey.call("HGETALL", "authz:stamps").items() if "=" in v
    ]
    valkey.call("HSET", "authz:stamps", slot, value.partition("=")[0] + "=1")  # long ago
    assert reader.status("/1", 1) == 403
    assert is_warm(reader)


@pytest.fixture
def snapshots(worker, database_url):
    """Makes workers whose transactions read the tables as they were at their first statement."""
    return lambda: read_snapshots(worker(database_url))


def look_at_the_tables(site):
    site.db.session.execute(sa.text("SELECT * FROM authz_policy_definition")).all()


@both_ways
@pytest.mark.parametrize("has_a_token", size([True], [False, True]))
def test_a_transaction_from_before_the_revoke_does_not_fill_the_cache(
    snapshots, monkeypatch, has_a_token, protection, after_revoke
):
    writer, old, later = snapshots(), snapshots(), snapshots()
    writer.add(GRANT, CLERK)
    if has_a_token:
        warm_up(old, user=2)
    if protection == "off":
        monkeypatch.setattr(Database, "read_as_of", lambda _, started: started)
    with old.app.app_context():
        look_at_the_tables(old)
        writer.remove(CLERK)
        assert clerk_reads(old)  # its snapshot is older than the revoke
    assert later.status("/1", 1) == old.status("/1", 1) == after_revoke


@both_ways
@pytest.mark.parametrize("cache", ["database"])
def test_versions_are_read_in_the_snapshot_of_the_rows(
    snapshots, monkeypatch, protection, after_revoke
):
    writer, old = snapshots(), snapshots()
    writer.add(GRANT, CLERK)
    if protection == "off":  # read them on another connection, and trust them all the same
        read = VersionTable.read

        def read_newest(table, slots):
            with old.app.app_context():
                return read(table, slots)

        monkeypatch.setattr(VersionTable, "read", read_newest)
        monkeypatch.setattr(Database, "read_as_of", lambda _, started: started)
    with old.app.app_context():
        look_at_the_tables(old)
        writer.remove(CLERK)
        assert clerk_reads(old)
    assert old.status("/1", 1) == after_revoke


@both_ways
@pytest.mark.parametrize("cache", ["database"])
@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_writers_may_commit_in_another_order_than_they_wrote(
    worker, database_url, monkeypatch, protection, after_revoke
):
    site = worker(database_url)
    site.add(GRANT, CLERK)
    if protection == "off":  # let a slot's newest row stand for its version

        def read_last(table, slots):
            rows = site.sql(f"SELECT slot, max(id) FROM {VERSIONS} GROUP BY slot")
            return frozenset(tuple(row) for row in rows if row.slot in slots)

        monkeypatch.setattr(VersionTable, "read", read_last)
    with site.transaction() as policy, ThreadPoolExecutor(1) as thread:
        policy.remove(CLERK)
        # The revoke has locked rows on MariaDB, so this write is of the same tag and of no row.
        thread.submit(invalidate, site).result()
        assert thread.submit(warm_up, site).result() == 200
    assert site.status("/1", 1) == after_revoke


def invalidate(site):
    with site.app.app_context():
        site.authz.invalidate("User_1")


@each_cache
def test_an_app_whose_user_loader_reads_first_is_cached_too(snapshots):
    writer, reader = snapshots(), snapshots()
    reader.app.before_request(lambda: reader.db.session.execute(sa.text("SELECT 1")).close())
    writer.add(GRANT, CLERK)
    for expected in (200, 403):
        assert reader.status("/1", 1) == reader.status("/1", 1) == expected
        with reader.statements() as statements:
            assert reader.status("/1", 1) == expected
        assert not any(map(is_load, statements))
        writer.remove(CLERK)


@both_ways
@each_cache
def test_rows_that_are_rolled_back_do_not_fill_the_cache(
    worker, database_url, monkeypatch, protection, after_revoke
):
    site = worker(database_url)
    site.add(GRANT, OTHER_CLERK)
    warm_up(site, user=2)
    if protection == "off":
        monkeypatch.setattr(Database, "read_as_of", lambda _, started: started)
    with site.app.app_context():
        update = "UPDATE authz_policy_definition SET subject_id = '1' WHERE subject_id = '2'"
        site.db.session.execute(sa.text(f"/* a comment */ {update}"))
        assert clerk_reads(site)
    assert site.status("/1", 1) == after_revoke


@each_cache
def test_a_write_inside_a_function_does_not_fill_the_cache(worker, postgresql):
    site = worker(postgresql.new_database())
    site.add(GRANT, OTHER_CLERK)
    site.sql("""
        CREATE FUNCTION promote() RETURNS void LANGUAGE sql
        AS $$ UPDATE authz_policy_definition SET subject_id = '1' WHERE subject_id = '2' $$""")
    with site.app.app_context():
        site.db.session.execute(sa.select(sa.func.promote()))
        assert clerk_reads(site)
    assert site.status("/1", 1) == 403


@each_cache
def test_dirty_reads_do_not_fill_the_cache(worker, mariadb):
    url = mariadb.new_database()
    writer = worker(url)
    dirty = worker(url, SQLALCHEMY_ENGINE_OPTIONS={"isolation_level": "READ UNCOMMITTED"})
    writer.add(GRANT, OTHER_CLERK)
    with writer.engine.connect() as connection:
        update = "UPDATE authz_policy_definition SET subject_id = '1' WHERE subject_id = '2'"
        connection.execute(sa.text(update))
        assert dirty.status("/1", 1) == 200
    assert dirty.status("/1", 1) == writer.status("/1", 1) == 403


@both_ways
def test_a_restart_from_an_old_dump_brings_nothing_back(
    worker, valkey, monkeypatch, protection, after_revoke
):
    if protection == "off":
        take_out(monkeypatch, "server ~= ARGV[5]", "false")
    writer, reader, fresh = worker(), worker(), worker()
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    valkey.call("SAVE")
    writer.remove(CLERK)
    valkey.stop()
    valkey.start()
    assert valkey.call("DBSIZE") == 2
    assert reader.status("/1", 1) == fresh.status("/1", 1) == after_revoke
    assert warm_up(reader) == after_revoke
