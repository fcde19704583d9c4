"""Sentinel and Cluster, through the app's own client."""

from contextlib import ExitStack
from functools import partial

import pytest
from redis.cluster import RedisCluster
from redis.crc import key_slot
from redis.credentials import UsernamePasswordCredentialProvider
from redis.sentinel import Sentinel

from ..support.servers import free_port, wait_until
from .shop import CLERK, GRANT, OTHER_CLERK, documented_acl, is_warm, warm_up

QUICK_SYNC = ("--repl-diskless-sync-delay", "0")
VERSIONS_SLOT = key_slot(b"authz:stamps")


@pytest.fixture
def keep():
    """Enters a context until the test ends."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def start_sentinel(keep, server_class):
    def start(master):
        sentinel = server_class("sentinel.conf", "--sentinel")
        config = f"sentinel monitor shop 127.0.0.1 {master.port} 1\n"
        (sentinel.folder / "sentinel.conf").write_text(config)
        return keep(sentinel)

    return start


@pytest.fixture
def start_cluster(keep, server_class):
    """Gives three masters, the first of which has the versions, and then that one's replicas."""

    def start(*options, replicas=0):
        buses = [str(free_port()) for _ in range(3 + replicas)]
        options = ["--cluster-enabled", "yes", *QUICK_SYNC, *options]
        nodes = [keep(server_class(*options, "--cluster-port", bus)) for bus in buses]
        ranges = [(0, 5460), (5461, 10922), (10923, 16383)]
        ranges.sort(key=lambda slots: not slots[0] <= VERSIONS_SLOT <= slots[1])
        for number, slots in enumerate(ranges):
            nodes[number].call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
            nodes[number].call("CLUSTER", "ADDSLOTSRANGE", *slots)
        for node in nodes[1:]:
            node.call("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        wait_until(lambda: all("state:ok" in n.call("CLUSTER", "INFO") for n in nodes), "a cluster")
        for replica in nodes[3:]:
            replica.call("CLUSTER", "REPLICATE", nodes[0].call("CLUSTER", "MYID"))
            wait_until(partial(is_in_sync, replica), "the replica")
            wait_until(lambda: all("slave" in n.call("CLUSTER", "NODES") for n in nodes), "gossip")
        return nodes

    return start


def is_in_sync(replica):
    return replica.call("INFO", "replication").get("master_link_status") == "up"


@pytest.mark.parametrize(("old_master", "decode"), [("dies", True), ("lives on", False)])
def test_a_sentinel_failover_loses_no_revoke(
    worker, keep, server_class, start_sentinel, old_master, decode
):
    master = keep(server_class(*QUICK_SYNC))
    replica = keep(server_class("--replicaof", "127.0.0.1", str(master.port)))
    wait_until(lambda: is_in_sync(replica), "the replica")
    sentinel = start_sentinel(master)

    def client():
        return Sentinel([("127.0.0.1", sentinel.port)]).master_for("shop", decode_responses=decode)

    writer, reader = worker(redis=client()), worker(redis=client())
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert warm_up(reader, 1) == warm_up(reader, 2) == 200
    wait_until(lambda: replica.call("DBSIZE") == 3, "the entries on the replica")

    if old_master == "dies":
        # The replica misses a revoke, and is promoted with entries that match its versions.
        master.call("ACL", "SETUSER", "default", "-psync", "-sync")
        master.call("CLIENT", "KILL", "TYPE", "replica")
        writer.remove(OTHER_CLERK)
        master.stop()
    wait_until(lambda: sentinel.call("SENTINEL", "FAILOVER", "shop"), "Sentinel to fail over")

    def has_switched():
        assert reader.status("/1", 1) == 200
        return str(replica.port) in str(sentinel.call("INFO", "sentinel"))

    wait_until(has_switched, "the new master")
    writer.remove(CLERK)
    assert reader.status("/1", 1) == 403
    assert warm_up(reader, 1) == 403
    assert warm_up(reader, 2) == (403 if old_master == "dies" else 200)


def test_a_hung_sentinel_blocks_no_revoke(worker, valkey, start_sentinel):
    sentinels = [start_sentinel(valkey) for _ in range(2)]
    addresses = [("127.0.0.1", sentinel.port) for sentinel in sentinels]
    client = Sentinel(addresses, socket_timeout=None).master_for("shop")
    writer, reader = (worker(redis=client, AUTHZ_CACHE_TIMEOUT=1) for _ in "ab")
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    with sentinels[0].hung():
        assert writer.remove(CLERK) == 1
        assert warm_up(reader) == 403


def test_a_cluster_serves_and_follows_a_slot_as_it_moves(worker, keep, start_cluster):
    source, target, _ = nodes = start_cluster()
    for node in nodes:
        node.call("ACL", "SETUSER", "shop", "on", ">secret", *documented_acl())

    def client(**options):
        return keep(RedisCluster("127.0.0.1", source.port, **options))

    credentials = UsernamePasswordCredentialProvider("shop", "secret")
    writer = worker(redis=client(decode_responses=True, username="shop", password="secret"))
    reader = worker(redis=client(credential_provider=credentials))
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert [warm_up(reader, user) for user in range(1, 31)] == [200, 200] + [403] * 28
    assert all(node.call("DBSIZE") for node in nodes)

    source_id, target_id = (node.call("CLUSTER", "MYID") for node in (source, target))
    target.call("CLUSTER", "SETSLOT", VERSIONS_SLOT, "IMPORTING", source_id)
    source.call("CLUSTER", "SETSLOT", VERSIONS_SLOT, "MIGRATING", target_id)
    source.call("MIGRATE", "127.0.0.1", target.port, "authz:stamps", 0, 5000)
    target.call("SCRIPT", "FLUSH")
    writer.remove(OTHER_CLERK)  # the source answers ASK
    assert reader.status("/1", 2) == 403
    assert is_warm(reader, 2)

    for node in (target, *nodes):
        node.call("CLUSTER", "SETSLOT", VERSIONS_SLOT, "NODE", target_id)
    writer.remove(CLERK)  # the source answers MOVED
    assert reader.status("/1", 1) == 403
    assert is_warm(reader, 1)


def test_a_cluster_failover_from_a_hung_master_loses_no_revoke(worker, keep, start_cluster):
    master, *_, replica = start_cluster("--cluster-node-timeout", "1500", replicas=1)
    client = keep(RedisCluster("127.0.0.1", master.port, socket_timeout=None))
    writer, reader = (worker(redis=client, AUTHZ_CACHE_TIMEOUT=0.3) for _ in "ab")
    wait_until(lambda: writer.add(GRANT, CLERK, OTHER_CLERK) is None, "a write")
    assert warm_up(reader, 1) == warm_up(reader, 2) == 200
    offset = master.call("INFO", "replication")["master_repl_offset"]
    wait_until(lambda: replica.call("INFO", "replication")["master_repl_offset"] >= offset, "sync")

    master.call("ACL", "SETUSER", "default", "-psync", "-sync")
    master.call("CLIENT", "KILL", "TYPE", "replica")
    wait_until(lambda: writer.remove(CLERK), "a revoke that the replica misses")
    with master.hung():
        wait_until(lambda: replica.call("INFO", "replication")["role"] == "master", "a failover")
        assert warm_up(reader, 1) == 403
        wait_until(lambda: writer.remove(OTHER_CLERK), "a revoke on the new master")
        assert reader.status("/1", 2) == 403
