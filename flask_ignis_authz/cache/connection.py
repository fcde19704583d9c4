"""Run scripts on Redis, and stop trying for a while when it fails."""

from __future__ import annotations

import hashlib
import logging
import os
import time
from collections import defaultdict, deque
from collections.abc import Hashable
from typing import Any, NamedTuple

import redis
from redis.exceptions import NoScriptError, RedisClusterException

from ..core.config import Settings
from .topology import Topology, topology_of

log = logging.getLogger("flask_ignis_authz")

_FAILURES = (redis.RedisError, RedisClusterException, OSError)
_MAX_IDLE_CONNECTIONS = 256
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0


class RedisDown(Exception):
    """Redis gave no usable answer. This never leaves the cache."""


class Call(NamedTuple):
    """A script with its key and arguments, packed once however often it is sent."""

    script: Script
    key: str
    packed: bytes


class Script:
    def __init__(self, source: str) -> None:
        self.loading = _pack("SCRIPT", "LOAD", source)
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    def call(self, key: str, *arguments: object) -> Call:
        return Call(self, key, _pack("EVALSHA", self._sha, 1, key, *arguments))


class RedisConnection:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._pid = os.getpid()
        self._idle: dict[Hashable, deque[Any]] = defaultdict(
            lambda: deque(maxlen=_MAX_IDLE_CONNECTIONS)
        )
        #: Zero while Redis is well.
        self._paused_until = 0.0

    def read(self, call: Call) -> Any:
        """Run a call for a request, which has the database to fall back on."""
        started = time.monotonic()
        was_paused = self._paused_until
        if was_paused:
            if started < was_paused:
                raise RedisDown
            self._paused_until = started + _LONGEST_PAUSE  # one request tries, not all of them
        try:
            reply = self._run(call, for_write=False)
        except _FAILURES as error:
            if not self._paused_until:
                log.warning("Redis failed, so requests read the database for now: %s", error)
            # Ten times what the failure took, so that a hung server costs a tenth of the time.
            pause = min(max(10 * (time.monotonic() - started), _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._paused_until = time.monotonic() + pause
            raise RedisDown(error) from error
        if was_paused:
            self._paused_until = 0.0
            log.info("Redis answers again.")
        return reply

    def write(self, call: Call) -> Any:
        """Run a call for a writer, who has no other way and so tries even during a pause."""
        try:
            return self._run(call, for_write=True)
        except _FAILURES as error:
            raise RedisDown(error) from error

    def _run(self, call: Call, *, for_write: bool) -> Any:
        try:
            return self._send(call, for_write)
        except _FAILURES as error:
            # The server may have restarted or moved. Every script is safe to run twice.
            self._idle.clear()
            if not self.topology.refresh() and not isinstance(error, redis.ConnectionError):
                raise
        return self._send(call, for_write)

    def _send(self, call: Call, for_write: bool) -> Any:
        if self._pid != os.getpid():  # after a fork, the sockets are the parent's
            self._idle.clear()
            self._pid = os.getpid()
        server = self.topology.locate(call.key, for_write=for_write)
        idle = self._idle[server]
        try:
            connection = idle.pop()
        except IndexError:
            connection = self.topology.connect(server)
        try:
            try:
                reply = _exchange(connection, call.packed)
            except NoScriptError:
                _exchange(connection, call.script.loading)
                reply = _exchange(connection, call.packed)
        except BaseException:
            connection.disconnect()  # its next reply could be the one meant for this call
            raise
        idle.append(connection)
        return reply


def _exchange(connection: Any, packed: bytes) -> Any:
    connection.send_packed_command((packed,), check_health=False)
    return connection.read_response()


def _pack(*parts: object) -> bytes:
    encoded = [p if isinstance(p, bytes) else str(p).encode(errors="surrogatepass") for p in parts]
    return b"*%d\r\n%b" % (len(parts), b"".join(b"$%d\r\n%b\r\n" % (len(p), p) for p in encoded))


def connect(client: object, settings: Settings) -> RedisConnection | None:
    """The way to Redis through the app's client, else through its URL, if it has either."""
    topology = topology_of(client, settings.redis_url, settings.cache_timeout)
    return None if topology is None else RedisConnection(topology)
