"""Whatever fails, no answer is wrong, and caching resumes by itself."""

from contextlib import contextmanager

import pytest
import redis
from werkzeug.exceptions import ServiceUnavailable

from flask_ignis_authz import UnavailableError

from ..support.servers import PostgreSQL, wait_until
from .shop import CLERK, GRANT, OTHER_CLERK, is_warm, warm_up


@contextmanager
def stopped(valkey):
    valkey.stop()
    yield
    valkey.start()


def hung(valkey):
    return valkey.hung()


@contextmanager
def out_of_memory(valkey):
    valkey.call("CONFIG", "SET", "maxmemory", 1)
    yield
    valkey.call("CONFIG", "SET", "maxmemory", 0)


@contextmanager
def demoted(valkey):
    valkey.call("REPLICAOF", "127.0.0.1", valkey.port)  # of itself, so it never syncs
    yield
    valkey.call("REPLICAOF", "NO", "ONE")


outages = pytest.mark.parametrize("outage", [stopped, hung, out_of_memory, demoted])


@outages
def test_requests_go_on_and_writes_are_refused(worker, valkey, outage):
    site = worker(AUTHZ_CACHE_TIMEOUT=0.3)
    wait_until(lambda: site.add(GRANT, CLERK, OTHER_CLERK) is None, "a write")
    warm_up(site)
    with outage(valkey):
        assert [site.status("/1", user) for user in (1, 2, 3)] == [200, 200, 403]
        with pytest.raises(UnavailableError, match="AUTHZ_CACHE_STRICT"):
            site.remove(CLERK)
        assert CLERK in site.edges()
    assert warm_up(site) == 200
    wait_until(lambda: site.remove(CLERK), "a write")
    assert site.status("/1", 1) == 403


@outages
def test_writes_commit_with_a_warning_when_not_strict(worker, valkey, outage, caplog):
    writer, reader = (worker(AUTHZ_CACHE_STRICT="false", AUTHZ_CACHE_TIMEOUT=0.3) for _ in "ab")
    writer.add(GRANT, CLERK)
    warm_up(reader)
    with outage(valkey):
        assert writer.remove(CLERK) == 1
        assert "may take up to 300 seconds" in caplog.text
        assert reader.status("/1", 1) == 403
    warm_up(writer, 2)  # the writer's next read also sends the release that failed
    assert warm_up(reader) == 403


def test_a_refused_commit_is_rolled_back_and_answers_503(worker, valkey, database_url):
    site = worker(database_url)
    site.add(GRANT)
    valkey.stop()
    with site.app.app_context():
        site.authz.policy.add(CLERK)
        with pytest.raises(ServiceUnavailable) as raised:
            site.db.session.commit()
        assert "Redis" not in raised.value.get_body()
        assert site.authz.policy.edges() == [GRANT]

        valkey.start()
        with pytest.raises(ServiceUnavailable):  # the rest of that transaction is gone too
            site.db.session.commit()
        site.db.session.rollback()
        site.authz.policy.add(OTHER_CLERK)
        site.db.session.commit()
    assert site.edges() == [GRANT, OTHER_CLERK]


def test_invalidate_says_when_it_could_not(worker, valkey):
    site = worker()
    valkey.stop()
    with site.app.app_context(), pytest.raises(UnavailableError):
        site.authz.invalidate()


def test_a_hung_server_is_not_waited_for_by_every_request(worker, valkey, monkeypatch):
    # The app's client would wait for ever.
    client = redis.Redis("127.0.0.1", valkey.port, socket_timeout=None)
    site = worker(redis=client, AUTHZ_CACHE_TIMEOUT=0.5)
    assert warm_up(site) == 403
    attempts, send = [], redis.Connection.send_packed_command

    def note(*arguments, **options):
        attempts.append(1)
        return send(*arguments, **options)

    monkeypatch.setattr(redis.Connection, "send_packed_command", note)
    with hung(valkey):
        assert {site.status("/1", user) for user in range(20)} == {403}
    assert len(attempts) == 1


@pytest.mark.parametrize("lost", ["*", "*:stamps", "*:rules:*"])
@pytest.mark.parametrize("when", ["before", "after"])
def test_lost_keys_validate_nothing(worker, valkey, lost, when):
    writer, reader = worker(), worker()
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    for step in ("before", "after"):
        if step == when:
            valkey.call("DEL", *valkey.call("KEYS", lost))
        if step == "before":
            writer.remove(CLERK)
    assert reader.status("/1", 1) == worker().status("/1", 1) == 403
    assert is_warm(reader)


def test_a_server_that_evicts_gives_no_wrong_answer(worker, valkey):
    writer, reader = worker(), worker()
    writer.add(GRANT)
    limit = valkey.call("INFO", "memory")["used_memory"] + 600_000
    valkey.call("CONFIG", "SET", "maxmemory", limit, "maxmemory-policy", "allkeys-random")
    with redis.Redis.from_url(valkey.url) as crowd:
        for turn in range(20):
            (writer.remove if turn % 2 else writer.add)(CLERK)
            for n in range(12):
                crowd.set(f"{turn} {n}", "x" * 20_000)
                assert reader.status("/1", 1) == (403 if turn % 2 else 200)
    assert valkey.call("INFO", "stats")["evicted_keys"] > 50


def test_with_the_database_down_warm_users_are_served_and_cold_ones_get_503(worker):
    with PostgreSQL() as server:
        site = worker(server.new_database())
        site.add(GRANT, CLERK, OTHER_CLERK)
        warm_up(site)
        server.stop()
        assert [site.status("/1", user) for user in (1, 2, 2, 1)] == [200, 503, 503, 200]
        server.start()
        assert site.status("/1", 2) == 200
