"""Copies the app's redis-py client, with our timeout in place of its timeouts and retries.

The app's own client may wait for as long as a server hangs, and redis-py has no timeout for a
single command. A copy keeps the rest: addresses, TLS, credentials, health checks and the limit on
connections.
"""

from __future__ import annotations

import copy
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode, RedisCluster
from redis.exceptions import RedisClusterException
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, SentinelConnectionPool

#: Called with each new redis-py connection, once it has signed in.
OnConnect = Callable[[Any], None]
#: Called with a function like redis-py's ``execute_command``. It returns the last reply.
#: That function also takes ``then=``: a write to send along, only so that a replica refuses.
Commands = Callable[[Callable[..., Any]], Any]

# These options stretch a timeout, change the form of replies, or belong to one pool.
_NOT_COPIED = ("retry", "maint", "oss_", "orig_", "legacy_", "himport_", "connection_pool")

# Warm requests repeat a few pairs of commands, and packing one is a tenth of its round trip.
_packed: dict[tuple[object, ...], Any] = {}
_MAX_PACKED = 1024


class Client(ABC):
    """One process's copy. It connects at its first command."""

    #: For how many seconds a process may go on reading from a master that has been replaced.
    lease = 0.0

    def __init__(self, original: Any, timeout: float, on_connect: OnConnect) -> None:
        self._original = original
        self._timeout = timeout
        self._on_connect = on_connect
        self._copy: Any = None
        # Unlike a lock, a semaphore yields to other greenlets even if it predates gevent's patch.
        self._opening = threading.Semaphore()
        pool = self._original_pool()
        self.checks_health = bool(pool.connection_kwargs.get("health_check_interval"))
        # A full pool raises at once, so a burst of calls waits for its turn here.
        self._turns = threading.Semaphore(pool.max_connections)

    def run(self, commands: Commands, *, for_write: bool) -> Any:
        self._acquire(self._turns)
        try:
            return self._run(commands, for_write)
        except Exception as error:
            self._reset(error)
            raise
        finally:
            self._turns.release()

    @abstractmethod
    def _run(self, commands: Commands, for_write: bool) -> Any: ...

    def _reset(self, error: Exception) -> None:
        """Close the idle connections after a failure, since the server may have moved."""
        if (client := self._copy) is None:
            return
        for pool in self._pools(client):
            pool.disconnect(inuse_connections=False)
        # redis-py can lose addresses from its list of Sentinels or nodes. A new copy has them all.
        if isinstance(error, (MasterNotFoundError, RedisClusterException)):
            self._copy = None

    def _opened(self) -> Any:
        if (client := self._copy) is None:
            self._acquire(self._opening)
            try:
                client = self._copy = self._copy or self._open()
            finally:
                self._opening.release()
        return client

    def _acquire(self, semaphore: threading.Semaphore) -> None:
        if not semaphore.acquire(timeout=self._timeout):
            raise TimeoutError("No connection became free in time")

    @abstractmethod
    def _open(self) -> Any: ...

    def _original_pool(self) -> Any:
        return self._original.connection_pool

    def _pools(self, client: Any) -> list[Any]:
        return [client.connection_pool]

    def _options(self, pool: Any) -> dict[str, Any]:
        """The arguments for a pool like ``pool``."""
        return {
            **{k: v for k, v in pool.connection_kwargs.items() if not k.startswith(_NOT_COPIED)},
            "connection_class": _TIMED_CLASSES.get(pool.connection_class, pool.connection_class),
            "max_connections": pool.max_connections,
            "socket_timeout": self._timeout,
            "socket_connect_timeout": self._timeout,
            "retry": Retry(NoBackoff(), 0),
            "decode_responses": False,
            "protocol": 2,
        }

    def _master_options(self) -> dict[str, Any]:
        options = self._options(self._original_pool())
        sign_in = options.get("redis_connect_func") or (lambda connection: connection.on_connect())
        return options | {"redis_connect_func": _chained(sign_in, self._on_connect)}


class _SingleServerClient(Client):
    """Keeps its connections checked out of the pool, and sends commands straight to them.

    Going through the pool and the client for each command makes a warm request a fifth slower.
    """

    def __init__(self, original: Any, timeout: float, on_connect: OnConnect) -> None:
        super().__init__(original, timeout, on_connect)
        #: redis-py clients that hold one connection each.
        self._idle: list[Any] = []

    def _run(self, commands: Commands, for_write: bool) -> Any:
        try:
            client = self._idle.pop()
        except IndexError:
            client = self._opened().client()
        try:
            reply = commands(partial(execute_on, client.connection))
        except BaseException:
            client.close()
            raise
        self._idle.append(client)
        return reply

    def _reset(self, error: Exception) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()
        super()._reset(error)

    def _open(self) -> Any:
        return redis.Redis.from_pool(redis.ConnectionPool(**self._master_options()))


class _SentinelClient(Client):
    """A master that Sentinel has replaced may go on answering, and knows nothing of new writes.

    redis-py asks Sentinel only when it connects. So writers ask each time and readers once per
    lease, and a writer to a new master waits until every lease on the old one is over.
    """

    lease = 1.0
    _lease_ends = _renew_at = float("-inf")

    def _run(self, commands: Commands, for_write: bool) -> Any:
        client, now = self._opened(), time.monotonic()
        if for_write or now >= min(self._renew_at, self._lease_ends):
            # One reader renews a little early, so that the others need not all ask at once.
            self._renew_at = now + 0.9 * self.lease
            client.connection_pool.get_master_address()  # closes connections to an old master
            self._lease_ends = now + self.lease

        def execute(*command: object, then: tuple[object, ...] = ()) -> Any:
            if not then:
                return client.execute_command(*command)
            both = client.pipeline(transaction=False).execute_command(*command)
            return both.execute_command(*then).execute()[0]

        return commands(execute)

    def _open(self) -> Any:
        pool = self._original_pool()
        manager = copy.copy(pool.sentinel_manager)
        manager.sentinels = [
            redis.Redis.from_pool(redis.ConnectionPool(**self._options(sentinel.connection_pool)))
            for sentinel in manager.sentinels
        ]
        manager.connection_kwargs = {}
        return manager.master_for(pool.service_name, **self._master_options())


class _ClusterClient(Client):
    def _run(self, commands: Commands, for_write: bool) -> Any:
        client = self._opened()
        # A cluster's replica sends even a read on to its master.
        return commands(lambda *command, then=(): client.execute_command(*command))

    def _open(self) -> Any:
        original = self._original
        nodes = [*original.nodes_manager.startup_nodes.values(), *original.get_nodes()]
        options = self._options(self._original_pool())
        host, port = options.pop("host"), options.pop("port")
        options.pop("db", None)
        options["redis_connect_func"] = _chained(original.user_on_connect_func, self._on_connect)
        if provider := options.get("credential_provider"):
            options["credential_provider"] = _Credentials(provider)
        client: Any = RedisCluster(
            # Before version 6, redis-py takes a pool's options only together with a URL.
            url=f"redis://[{host}]:{port}" if ":" in host else f"redis://{host}:{port}",
            startup_nodes=[ClusterNode(n.host, n.port) for n in nodes],  # type: ignore[no-untyped-call]
            address_remap=original.nodes_manager.address_remap,
            require_full_coverage=False,
            **options,
        )
        client.cluster_error_retry_attempts = 0  # before version 6, `retry` does not cover these
        return client

    def _original_pool(self) -> Any:
        return self._original.get_redis_connection(self._original.get_nodes()[0]).connection_pool

    def _pools(self, client: Any) -> list[Any]:
        nodes = [node.redis_connection for node in client.get_nodes()]
        return [node.connection_pool for node in nodes if node]


def client_class(original: Any) -> type[Client]:
    if isinstance(original, RedisCluster):
        return _ClusterClient
    is_managed = isinstance(original.connection_pool, SentinelConnectionPool)
    return _SentinelClient if is_managed else _SingleServerClient


def execute_on(connection: Any, *command: object, then: tuple[object, ...] = ()) -> Any:
    if not then:
        connection.send_command(*command)
        return connection.read_response()
    if (packed := _packed.get((command, then))) is None:
        if len(_packed) >= _MAX_PACKED:
            _packed.clear()
        packed = _packed[command, then] = connection.pack_commands([command, then])
    connection.send_packed_command(packed)
    try:
        reply = connection.read_response()
    except redis.ResponseError:
        connection.disconnect()  # or the second reply would be taken for the next command's
        raise
    connection.read_response()
    return reply


def _chained(*steps: OnConnect | None) -> OnConnect:
    def on_connect(connection: Any) -> None:
        try:
            for step in filter(None, steps):
                step(connection)
        except BaseException:
            # Older versions of redis-py would put the half-prepared connection to use.
            connection.disconnect()
            raise

    return on_connect


class _Credentials(redis.CredentialProvider):
    """Hides a streaming provider, whose one listener a second cluster client would take over."""

    def __init__(self, provider: redis.CredentialProvider) -> None:
        self._provider = provider

    def get_credentials(self) -> Any:
        return self._provider.get_credentials()


class _TimedConnection(redis.Connection):
    """Socket timeouts do not cover looking up a name, so this tries the lookup first."""

    _resolves = False

    def connect(self) -> None:
        if not self._resolves:
            lookup = threading.Thread(target=self._look_up, name="authz-lookup", daemon=True)
            lookup.start()
            lookup.join(self.socket_connect_timeout)
            if lookup.is_alive():
                raise redis.TimeoutError(f"Timeout looking up {self.host}")
            self._resolves = True
        super().connect()  # type: ignore[no-untyped-call]

    def disconnect(self, *arguments: Any, **options: Any) -> None:
        self._resolves = False
        super().disconnect(*arguments, **options)  # type: ignore[no-untyped-call]

    def _look_up(self) -> None:
        with suppress(OSError, UnicodeError):  # connecting will report it
            socket.getaddrinfo(self.host, self.port, self.socket_type, socket.SOCK_STREAM)


class _TimedSSLConnection(_TimedConnection, redis.SSLConnection):
    pass


_TIMED_CLASSES = {redis.Connection: _TimedConnection, redis.SSLConnection: _TimedSSLConnection}
