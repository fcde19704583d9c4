"""Sentinel and Cluster, through the app's own client."""

from contextlib import ExitStack

import pytest
from redis.cluster import RedisCluster
from redis.sentinel import Sentinel

from ..support.servers import Valkey, free_port, wait_until
from .shop import CLERK, GRANT, OTHER_CLERK, warm_up

QUICK_SYNC = ("--repl-diskless-sync-delay", "0")


@pytest.fixture
def servers():
    with ExitStack() as stack:
        yield stack.enter_context


def is_in_sync(replica):
    return replica.call("INFO", "replication").get("master_link_status") == "up"


@pytest.mark.parametrize(("old_master", "decode"), [("dies", True), ("lives on", False)])
def test_a_sentinel_failover_loses_no_revoke(worker, servers, old_master, decode):
    master = servers(Valkey(*QUICK_SYNC))
    replica = servers(Valkey("--replicaof", "127.0.0.1", str(master.port)))
    wait_until(lambda: is_in_sync(replica), "the replica")
    sentinel = Valkey("sentinel.conf", "--sentinel")
    (sentinel.folder / "sentinel.conf").write_text(
        f"sentinel monitor shop 127.0.0.1 {master.port} 1\n"
    )
    servers(sentinel)

    def client():
        return Sentinel([("127.0.0.1", sentinel.port)]).master_for("shop", decode_responses=decode)

    writer, reader = worker(redis=client()), worker(redis=client())
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert warm_up(reader, 1) == warm_up(reader, 2) == 200
    wait_until(lambda: replica.call("DBSIZE") == 3, "the entries on the replica")

    if old_master == "dies":
        # The replica misses a revoke, and is promoted with entries that match its stamps.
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


@pytest.mark.parametrize("decode", [False, True])
def test_a_cluster_serves_and_follows_a_moved_slot(worker, servers, decode):
    buses = [str(free_port()) for _ in range(3)]
    nodes = [servers(Valkey("--cluster-enabled", "yes", "--cluster-port", bus)) for bus in buses]
    ranges = [(0, 5460), (5461, 10922), (10923, 16383)]
    for number, (node, slots) in enumerate(zip(nodes, ranges, strict=True)):
        node.call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        node.call("CLUSTER", "ADDSLOTSRANGE", *slots)
    for node in nodes[1:]:
        node.call("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
    wait_until(lambda: all("state:ok" in n.call("CLUSTER", "INFO") for n in nodes), "the cluster")

    def client():
        return servers(RedisCluster("127.0.0.1", nodes[0].port, decode_responses=decode))

    writer, reader = worker(redis=client()), worker(redis=client())
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert [warm_up(reader, user) for user in range(1, 31)] == [200, 200] + [403] * 28
    assert all(node.call("DBSIZE") for node in nodes)
    writer.remove(OTHER_CLERK)
    assert reader.status("/1", 2) == 403

    slot = nodes[0].call("CLUSTER", "KEYSLOT", "authz:stamps")
    source = next(n for n, (low, high) in zip(nodes, ranges, strict=True) if low <= slot <= high)
    target = next(node for node in nodes if node is not source)
    source_id, target_id = (node.call("CLUSTER", "MYID") for node in (source, target))
    target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    source.call("MIGRATE", "127.0.0.1", target.port, "authz:stamps", 0, 5000)
    for node in (target, *nodes):
        node.call("CLUSTER", "SETSLOT", slot, "NODE", target_id)
    writer.remove(CLERK)
    assert reader.status("/1", 1) == 403
    assert warm_up(reader, 1) == 403
