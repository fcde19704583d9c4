"""What the app set on its Redis client holds for the cache, and no failure reaches a request."""

import os
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import fakeredis
import pytest
import redis

from flask_ignis_authz import ConfigurationError, UnavailableError

from ..support.servers import wait_until
from .proxy import Proxy
from .shop import CLERK, GRANT, OTHER_CLERK, documented_acl, is_warm, warm_up


def assert_caches_and_revokes(writer, reader):
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    writer.remove(CLERK)
    assert reader.status("/1", 1) == 403
    assert is_warm(reader)


@pytest.mark.parametrize("decode_responses", [False, True])
@pytest.mark.parametrize("protocol", [2, 3])
def test_the_apps_own_client_is_used(worker, valkey, decode_responses, protocol):
    valkey.call("CONFIG", "SET", "requirepass", "secret")
    options = {"decode_responses": decode_responses, "protocol": protocol, "password": "secret"}
    client = redis.Redis("127.0.0.1", valkey.port, db=3, **options)
    assert_caches_and_revokes(worker(redis=client), worker(redis=client))
    assert client.dbsize() == 2
    client.close()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"AUTHZ_CACHE_TTL": "9"}, "at least 10 seconds"),
        ({"AUTHZ_REDIS_URL": "localhost:6379"}, "redis://"),
        ({"AUTHZ_REDIS_URL": "redis://:hunter2@127.0.0.1:port"}, "not valid"),
        ({"AUTHZ_REDIS_URL": "redis://:hunter2@127.0.0.1/0?colour=red"}, "not valid"),
        ({"redis": "redis://:hunter2@127.0.0.1"}, "A URL goes in AUTHZ_REDIS_URL"),
    ],
)
def test_a_wrong_set_up_fails_at_start_up_and_shows_no_password(make_site, options, message):
    with pytest.raises(ConfigurationError, match=message) as raised:
        make_site(**options)
    assert "hunter2" not in str(raised.value)


def test_fakeredis_without_lua_is_refused_at_start_up(make_site, monkeypatch):
    monkeypatch.setitem(sys.modules, "lupa", None)
    with pytest.raises(ConfigurationError, match=r"fakeredis\[lua\]"):
        make_site(redis=fakeredis.FakeRedis())


def test_a_unix_socket_works(worker, server_class):
    with server_class("--unixsocket", "socket") as server:
        url = f"unix://{server.folder}/socket"
        assert_caches_and_revokes(worker(AUTHZ_REDIS_URL=url), worker(AUTHZ_REDIS_URL=url))


@pytest.mark.parametrize("pool_class", [redis.ConnectionPool, redis.BlockingConnectionPool])
def test_a_burst_waits_its_turn_within_the_connection_limit(worker, valkey, pool_class):
    pool = pool_class(host="127.0.0.1", port=valkey.port, max_connections=3, client_name="shop")
    site = worker(redis=redis.Redis(connection_pool=pool))
    site.add(GRANT, CLERK)
    warm_up(site)
    valkey.call("CLIENT", "PAUSE", 300)  # so that the checks overlap
    with site.statements() as statements, ThreadPoolExecutor(20) as threads:
        assert all(
            threads.map(lambda _: site.can("User_1", "read", "Order", "Merchant_1"), range(20))
        )
    assert not statements
    assert 1 < [client["name"] for client in valkey.call("CLIENT LIST")].count("shop") <= 3


def test_a_connection_that_the_server_closed_is_replaced(worker, valkey):
    site = worker()
    site.add(GRANT, CLERK)
    warm_up(site)
    assert valkey.call("CLIENT", "KILL", "TYPE", "normal")
    assert is_warm(site)


def test_a_health_check_replaces_a_connection_that_died_while_idle(worker, valkey):
    with Proxy(valkey.port) as proxy:
        client = redis.Redis("127.0.0.1", proxy.port, health_check_interval=1)
        site = worker(redis=client, AUTHZ_CACHE_TIMEOUT=1)
        site.add(GRANT, CLERK)
        warm_up(site)
        proxy.silence_open_connections()
        time.sleep(1.1)  # until a health check is due
        assert is_warm(site)
        assert proxy.dropped == [b"*1\r\n$4\r\nPING\r\n"]


def test_a_write_gets_past_a_connection_that_died_while_idle(worker, valkey):
    with Proxy(valkey.port) as proxy:
        writer = worker(AUTHZ_REDIS_URL=f"redis://127.0.0.1:{proxy.port}", AUTHZ_CACHE_TIMEOUT=1)
        reader = worker()
        writer.add(GRANT, CLERK)
        warm_up(reader)
        proxy.silence_open_connections()
        writer.remove(CLERK)
        assert proxy.dropped
        assert reader.status("/1", 1) == 403


class Vault(redis.CredentialProvider):
    password = "first"

    def get_credentials(self):
        if self.password is None:
            raise KeyError("the vault is sealed")
        return "shop", self.password


def test_a_credential_provider_may_rotate_and_may_fail(worker, valkey):
    def require(password):
        valkey.call("ACL", "SETUSER", "shop", "reset", "on", f">{password}", "~*", "+@all")
        valkey.call("CLIENT", "KILL", "USER", "shop")

    vault = Vault()
    require("first")
    site = worker(redis=redis.Redis("127.0.0.1", valkey.port, credential_provider=vault))
    site.add(GRANT, CLERK)
    warm_up(site)

    require("second")
    for vault.password in (None, "first"):
        assert [site.status("/1", user) for user in (1, 2)] == [200, 403]
        with pytest.raises(UnavailableError):
            site.remove(CLERK)
    vault.password = "second"
    assert warm_up(site) == 200


def test_the_apps_own_connect_function_runs(worker, valkey):
    def choose_database(connection):
        connection.on_connect()
        connection.send_command("SELECT", 5)
        connection.read_response()

    site = worker(redis=redis.Redis("127.0.0.1", valkey.port, redis_connect_func=choose_database))
    warm_up(site)
    assert list(valkey.call("INFO", "keyspace")) == ["db5"]


def test_a_hung_name_lookup_holds_up_neither_a_request_nor_a_later_write(
    worker, valkey, monkeypatch
):
    worker().add(GRANT, CLERK)
    resolve, hang, over = socket.getaddrinfo, [True], threading.Event()

    def look_up(host, *arguments):
        if host == "cache.test" and hang:
            hang.clear()
            over.wait(60)
        return resolve("127.0.0.1", *arguments)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    site = worker(AUTHZ_REDIS_URL=f"redis://cache.test:{valkey.port}", AUTHZ_CACHE_TIMEOUT=0.5)
    with ThreadPoolExecutor(1) as threads:
        try:
            assert threads.submit(site.status, "/1", 1).result(30) == 200
            assert site.remove(CLERK) == 1
        finally:
            over.set()


ODD_REPLIES = [
    *(b"$-1", b":1", b"+OK", b"+fresh", b"+fresh rubbish", b"+fresh \xff/1:1"),
    *(b"*1\r\n:1", b"*3\r\n:1\r\n:1\r\n:1", b"-ERR no", b"?", b":x"),
]


def test_an_odd_reply_sends_a_request_to_the_database(worker, valkey):
    with Proxy(valkey.port) as proxy:
        site, writer = worker(AUTHZ_REDIS_URL=f"redis://127.0.0.1:{proxy.port}"), worker()
        for reply in ODD_REPLIES:
            writer.add(GRANT, CLERK, OTHER_CLERK)
            assert warm_up(site) == 200
            writer.remove(CLERK)
            proxy.reply = reply + b"\r\n"
            assert (site.status("/1", 1), site.status("/1", 2)) == (403, 200), reply
            proxy.reply = None
            assert warm_up(site) == 403


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_leaves_its_parents_connection_alone(worker, valkey):
    site = worker(AUTHZ_REDIS_URL=f"{valkey.url}?client_name=shop")
    site.add(GRANT, CLERK)
    warm_up(site)

    def connections():
        return {client["id"] for client in valkey.call("CLIENT LIST") if client["name"] == "shop"}

    before = connections()
    if (child := os.fork()) == 0:
        try:
            os._exit(0 if is_warm(site) and connections() > before else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
    assert is_warm(site)
    wait_until(lambda: connections() == before, "the child's connection to close")


# Access control lists


def url_of_user(valkey, *rules):
    valkey.call("ACL", "SETUSER", "shop", "on", ">secret", *rules)
    return f"redis://shop:secret@127.0.0.1:{valkey.port}"


def refused_commands(valkey):
    return {entry["object"] for entry in valkey.call("ACL LOG") if entry["reason"] != "auth"}


def test_the_acl_in_the_manual_is_enough(worker, valkey):
    url = url_of_user(valkey, *documented_acl()) + "/2?health_check_interval=1&client_name=shop"
    writer, reader = worker(AUTHZ_REDIS_URL=url), worker(AUTHZ_REDIS_URL=url)
    assert_caches_and_revokes(writer, reader)
    with writer.app.app_context():
        writer.authz.rebuild("User_1")
    with redis.Redis("127.0.0.1", valkey.port, db=2) as client:
        client.set("authz:stamps", "rubbish")
    assert warm_up(reader) == 403
    assert refused_commands(valkey) <= {"client|setinfo"}  # redis-py does without it


@pytest.mark.parametrize(
    "rules",
    [
        "+@all -@dangerous",
        "+evalsha +script|load +info +time +del +pexpire +pttl +@hash",  # as 0.1.0 asked
    ],
)
def test_other_usual_acls_work(worker, valkey, rules):
    url = url_of_user(valkey, "~authz:*", *rules.split())
    assert_caches_and_revokes(worker(AUTHZ_REDIS_URL=url), worker(AUTHZ_REDIS_URL=url))


def test_a_server_without_info_works(worker, server_class):
    with server_class("--rename-command", "INFO", "") as server:
        assert_caches_and_revokes(*(worker(AUTHZ_REDIS_URL=server.url) for _ in "ab"))


def test_without_info_a_replica_still_confirms_nothing(worker, valkey):
    site = worker(AUTHZ_REDIS_URL=url_of_user(valkey, "~*", "+@all", "-@dangerous"))
    site.add(GRANT, CLERK)
    warm_up(site)
    valkey.call("REPLICAOF", "127.0.0.1", valkey.port)
    site.sql("DELETE FROM authz_policy_definition")  # as if announced to the new master
    assert site.status("/1", 1) == 403


def test_without_info_a_clock_that_went_back_begins_a_new_epoch(worker, valkey):
    url = url_of_user(valkey, "~*", "+@all", "-@dangerous")
    writer, reader = worker(AUTHZ_REDIS_URL=url), worker(AUTHZ_REDIS_URL=url)
    writer.add(GRANT, CLERK)
    warm_up(reader)
    old_versions = valkey.call("HGETALL", "authz:stamps")
    writer.remove(CLERK)
    warm_up(writer)
    valkey.call("HSET", "authz:stamps", *chain(*old_versions.items()))
    assert writer.status("/1", 1) == reader.status("/1", 1) == 403
