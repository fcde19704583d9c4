"""What is kept in Redis and in the process, and what a warm request costs."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psycopg
import pytest
import redis
import sqlalchemy as sa

from flask_ignis_authz.cache import cache, entries, lru, redis_versions

from .shop import CLERK, GRANT, OTHER_CLERK, each_cache, is_warm, warm_up


def entry_keys(valkey):
    return valkey.call("KEYS", "*:rules:*")


def kept_in_process(site):
    return sum(len(each._local) for each in site.app.extensions["authz"]._caches)


@pytest.mark.parametrize("after_a_write", [False, True])
def test_a_warm_request_is_one_round_trip_with_no_script_and_no_sql(
    worker, valkey, monkeypatch, after_a_write
):
    monkeypatch.setattr(redis_versions, "_QUIET_SECONDS", 3600)
    site = worker()
    site.add(GRANT, CLERK)
    warm_up(site)
    if after_a_write:
        site.add(OTHER_CLERK)
    valkey.call("CONFIG", "RESETSTAT")
    with redis.Redis.from_url(valkey.url) as client:

        def reads():
            return client.info("stats")["total_reads_processed"]

        before = reads()
        assert is_warm(site)
        assert reads() - before == 2  # the request, and this INFO
        assert "cmdstat_evalsha" not in client.info("commandstats")


def test_in_quiet_times_the_clock_alone_confirms_until_it_moves(worker, valkey, monkeypatch):
    monkeypatch.setattr(redis_versions, "_QUIET_SECONDS", 0)
    site, writer = worker(), worker()
    writer.add(GRANT, CLERK)
    warm_up(site)
    valkey.call("CONFIG", "SET", "slowlog-log-slower-than", 0)
    assert is_warm(site)
    commands = [entry[3] for entry in valkey.call("SLOWLOG", "GET")]
    assert ["HMGET", "authz:stamps", "server", "epoch", "clock"] in commands
    writer.add(OTHER_CLERK)
    assert is_warm(site)
    writer.remove(CLERK)
    assert site.status("/1", 1) == 403


def test_one_workers_load_serves_the_others(worker):
    first, second = worker(), worker()
    first.add(GRANT, CLERK)
    assert not is_warm(first)
    assert is_warm(second)
    assert second.status("/1", 1) == 200


def test_every_key_has_the_prefix_and_expires_and_nothing_scans(worker, valkey):
    site = worker(AUTHZ_CACHE_PREFIX="shop", AUTHZ_CACHE_TTL="20")
    site.add(GRANT, CLERK)
    warm_up(site)
    with site.app.app_context():
        site.authz.rebuild("User_1")
        site.authz.invalidate()
    assert not {"cmdstat_keys", "cmdstat_scan"} & valkey.call("INFO", "commandstats").keys()
    keys = valkey.call("KEYS", "*")
    assert len(keys) == 2
    assert all(key.startswith("shop:") and 0 < valkey.call("TTL", key) <= 20 for key in keys)


def test_nothing_outlives_the_ttl_in_redis_or_in_a_process(worker, monkeypatch):
    first, second = worker(), worker()
    first.add(GRANT, CLERK)
    warm_up(first)
    first.sql("DELETE FROM authz_policy_definition")

    class Later:
        seconds = 200
        time = staticmethod(lambda: time.time() + Later.seconds)
        monotonic = staticmethod(lambda: time.monotonic() + Later.seconds)

    for module in (entries, cache, lru):
        monkeypatch.setattr(module, "time", Later)
    assert second.status("/1", 1) == 200  # it takes over the entry, with what is left of its TTL
    Later.seconds = 301
    assert second.status("/1", 1) == first.status("/1", 1) == 403


def test_a_colliding_cache_key_never_gives_another_users_rules(worker, valkey):
    first, second = worker(), worker()
    for site in (first, second):
        site.authz.cache_key(lambda user: "everyone")
    first.add(GRANT, CLERK)
    assert warm_up(first, 1) == 200
    assert [key.rpartition(":")[2] for key in entry_keys(valkey)] == ["everyone"]
    assert second.status("/1", 2) == 403
    assert second.status("/1", 1) == 200


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored.replace('"deny"', '"allow"'),
        lambda stored: stored[:-9],
        lambda stored: "",
        lambda stored: b"\x80\x04\x95 a pickle, perhaps",
    ],
)
def test_a_damaged_entry_is_discarded(worker, valkey, damage):
    first, second = worker(), worker()
    first.add(GRANT, CLERK, type(GRANT)("User_1", "read", "*", domain="Merchant_1", effect="deny"))
    warm_up(first)
    (key,) = entry_keys(valkey)
    stored = valkey.call("HGET", key, "Merchant_1")
    assert len(json.loads(stored.partition(" ")[2])[2]) == 3  # plain data: the three edges
    valkey.call("HSET", key, "Merchant_1", damage(stored))
    assert not is_warm(second)
    assert second.status("/1", 1) == 403


def test_an_entry_of_another_format_is_discarded(worker, monkeypatch):
    first, second = worker(), worker()
    warm_up(first)
    monkeypatch.setattr(entries, "FORMAT", entries.FORMAT + 1)
    assert not is_warm(second)


@pytest.mark.parametrize("kind", ["strings", "fields"])
def test_keys_overwritten_with_rubbish_are_replaced(worker, valkey, kind):
    site = worker()
    site.add(GRANT, CLERK)
    warm_up(site)
    for key in valkey.call("KEYS", "*"):
        if kind == "strings":
            valkey.call("SET", key, "rubbish")
        for field in valkey.call("HKEYS", key) if kind == "fields" else ():
            valkey.call("HSET", key, field, "rubbish")
    assert warm_up(site) == 200
    assert is_warm(worker())
    site.remove(CLERK)
    assert site.status("/1", 1) == 403


def test_domains_from_urls_grow_neither_redis_nor_the_process(worker, valkey, monkeypatch):
    for module in (entries, lru):
        monkeypatch.setattr(module, "MAX_DOMAINS_PER_USER", 32)
    site = worker()
    site.add(GRANT, CLERK)
    warm_up(site)
    versions = valkey.call("HLEN", "authz:stamps")
    for merchant in [*range(2, 80), "x" * 5000]:
        assert site.status(f"/{merchant}", 2) == 403
    assert valkey.call("HLEN", "authz:stamps") == versions
    assert valkey.call("DBSIZE") == 3
    assert max(valkey.call("HLEN", key) for key in entry_keys(valkey)) <= 32
    assert kept_in_process(site) == 32 + 1
    assert is_warm(site)


def test_a_process_keeps_no_more_than_its_bound(worker):
    site = worker(AUTHZ_CACHE_SIZE="20")
    for user in range(100):
        site.status("/1", user)
    assert kept_in_process(site) == 20


@each_cache
def test_odd_names_are_cached_as_plain_text(worker):
    site = worker()
    site.add(GRANT, CLERK)
    for merchant in ["a%00b", "{x}", "a b", "商店", "*"]:
        assert warm_up(site, "é\ud800", f"/{merchant}") == warm_up(site, 1, f"/{merchant}") == 403


def test_simultaneous_misses_make_one_load(worker):
    site = worker()
    site.add(GRANT, CLERK)
    start = threading.Barrier(20)
    sa.event.listen(site.engine, "after_cursor_execute", lambda *_: time.sleep(0.2))

    def ask(_):
        start.wait()
        return site.can("User_1", "read", "Order", "Merchant_1")

    with site.statements() as statements, ThreadPoolExecutor(20) as threads:
        assert all(threads.map(ask, range(20)))
    assert len(statements) == 1


@pytest.mark.parametrize("kind", ["files", "memory"])
def test_apps_with_different_databases_share_a_redis_safely(worker, tmp_path, kind):
    urls = [f"sqlite:///{tmp_path}/{n}.db" if kind == "files" else "sqlite://" for n in "ab"]
    first, second = map(worker, urls)
    first.add(GRANT, CLERK)
    assert warm_up(first) == 200
    assert second.status("/1", 1) == 403
    assert is_warm(first)


def test_apps_with_one_url_and_different_search_paths_share_a_redis_safely(worker, postgresql):
    url = postgresql.new_database()
    first = worker(url)
    first.add(GRANT, CLERK)
    first.sql("CREATE SCHEMA staging")
    staging = {"options": "-csearch_path=staging"}
    connect = partial(psycopg.connect, url.replace("+psycopg", ""), **staging)
    assert warm_up(first) == 200
    for options in ({"connect_args": staging}, {"creator": lambda: connect()}):
        assert worker(url, SQLALCHEMY_ENGINE_OPTIONS=options).status("/1", 1) == 403
    assert is_warm(worker(url))


def test_one_database_behind_two_urls_shares_its_writes(worker, postgresql):
    url = postgresql.new_database()
    writer, reader = worker(url + "?application_name=console"), worker(url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    writer.remove(CLERK)
    assert reader.status("/1", 1) == 403
