"""Which server holds a key: the only one, Sentinel's master, or a node of a cluster.

The app's client says where the servers are and how to sign in. The connections are our own, since
its timeouts and retries may keep a request waiting for as long as a server hangs.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import redis
from redis.cluster import RedisCluster
from redis.sentinel import SentinelConnectionPool

from ..core.errors import ConfigurationError

# Each of these can stretch a timeout, or add a round trip.
_DROPPED_OPTIONS = ("retry", "health_check", "maint", "orig_", "oss_cluster_maint")


class Topology:
    """A single server."""

    #: For how many seconds a process may go on reading from a master that has been replaced.
    lease = 0.0

    def __init__(self, client: Any, timeout: float) -> None:
        self._client = client
        self._timeout = timeout
        self._lookup: threading.Thread | None = None

    def locate(self, key: str, *, for_write: bool) -> Hashable:
        """The server for ``key``, as something to hand to ``connect``."""
        return self._client.connection_pool  # type: ignore[no-any-return]

    def connect(self, server: Any) -> Any:
        connection = self._connection_like(server)
        connection.connect()
        return connection

    def refresh(self) -> bool:
        """After a failure: look for the servers again, and say if they may have moved."""
        return False

    def _connection_like(self, pool: Any) -> Any:
        options = {
            name: value
            for name, value in pool.connection_kwargs.items()
            if not name.startswith(_DROPPED_OPTIONS)
        }
        options.update(socket_timeout=self._timeout, socket_connect_timeout=self._timeout)
        return pool.connection_class(**options | {"decode_responses": False, "protocol": 2})

    def _look_up(self, ask: Callable[[], object]) -> None:
        """Run ``ask`` on the app's client, and wait for it no longer than our timeout."""

        def run() -> None:
            # A failure shows in what stays unknown.
            with suppress(Exception):
                ask()

        lookup = self._lookup
        if lookup is None or not lookup.is_alive():
            lookup = threading.Thread(target=run, name="authz-redis-lookup", daemon=True)
            lookup.start()
            self._lookup = lookup
        lookup.join(self._timeout)


class _Sentinel(Topology):
    """A master that Sentinel has replaced may go on answering, and knows nothing of new writes.

    So readers ask Sentinel again when their lease is over, and a writer to a new master waits
    until every lease on the old one is.
    """

    lease = 1.0
    _master: tuple[float, Hashable] = (float("-inf"), None)

    def locate(self, key: str, *, for_write: bool) -> Hashable:
        oldest = time.monotonic() - (0 if for_write else self.lease)
        for _ in range(2):  # the first lookup may be one that began too early
            if self._master[0] < oldest:
                self.refresh()
        asked_at, address = self._master
        if asked_at < oldest:
            raise redis.ConnectionError("Sentinel named no master in time")
        return address

    def connect(self, server: Any) -> Any:
        connection = self._connection_like(self._client.connection_pool)
        connection.host, connection.port = server
        # The managed connection's own connect() would ask Sentinel again, with no time limit.
        redis.Connection.connect(connection)  # type: ignore[no-untyped-call]
        return connection

    def refresh(self) -> bool:
        def ask() -> None:
            pool, asked_at = self._client.connection_pool, time.monotonic()
            self._master = asked_at, pool.sentinel_manager.discover_master(pool.service_name)

        self._look_up(ask)
        return True


class _Cluster(Topology):
    def locate(self, key: str, *, for_write: bool) -> Hashable:
        node = self._client.get_node_from_key(key)
        return node.host, node.port

    def connect(self, server: Any) -> Any:
        node = self._client.get_node(*server)
        if node is None:
            raise redis.ConnectionError(f"The node {server} has left the cluster")
        return super().connect(self._client.get_redis_connection(node).connection_pool)

    def refresh(self) -> bool:
        self._look_up(self._client.nodes_manager.initialize)
        return True


def topology_of(client: object, url: str | None, timeout: float) -> Topology | None:
    """The servers behind the app's client, else behind its URL, if it has either."""
    if client is None and url is None:
        return None
    if client is None:
        try:
            client = redis.Redis.from_url(str(url))
            Topology(client, timeout)._connection_like(client.connection_pool)
        except (ValueError, TypeError) as error:
            # The error may quote the URL, and with it a password.
            raise ConfigurationError(
                f"AUTHZ_REDIS_URL is not valid ({type(error).__name__}). Write it like "
                "redis://host:6379/0, with special characters in a password percent-encoded."
            ) from None
    if isinstance(client, RedisCluster):
        return _Cluster(client, timeout)
    if not isinstance(client, redis.Redis):
        raise ConfigurationError(
            "redis= takes a redis.Redis, a RedisCluster or Sentinel.master_for(...); got a "
            f"{type(client).__name__}. A URL goes in AUTHZ_REDIS_URL."
        )
    is_managed = isinstance(client.connection_pool, SentinelConnectionPool)
    return (_Sentinel if is_managed else Topology)(client, timeout)
