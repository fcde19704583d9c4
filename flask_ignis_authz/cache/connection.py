"""Runs scripts and reads on Redis, and leaves it alone for a while after a failure."""

from __future__ import annotations

import hashlib
import logging
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeVar

import redis
from redis.exceptions import AskError, NoPermissionError, NoScriptError

from ..core.config import Settings
from ..core.errors import ConfigurationError
from .clients import client_class, execute_on

log = logging.getLogger("flask_ignis_authz")

T = TypeVar("T")

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0
_MAX_CONNECTIONS = 10_000


class RedisDown(Exception):
    """Redis gave no usable answer. This never leaves the cache."""


class ScriptCall(NamedTuple):
    """A script with its key and arguments, encoded once however often it is sent."""

    script: Script
    arguments: tuple[bytes, ...]

    def run(self, execute: Callable[..., Any]) -> Any:
        script, arguments = self
        try:
            return execute("EVALSHA", script.sha, *arguments)
        except NoScriptError:
            pass
        try:
            # EVAL goes to the node that has the key, while SCRIPT LOAD needs every node to be up.
            return execute("EVAL", script.source, *arguments)
        except NoPermissionError:
            execute("SCRIPT LOAD", script.source)
            return execute("EVALSHA", script.sha, *arguments)


class Fields(NamedTuple):
    """A read of a hash's fields, on a master only. A key that is no hash gives ``None``."""

    key: bytes
    names: tuple[bytes, ...]

    @classmethod
    def of(cls, key: str, *names: str) -> Fields:
        return cls(_encode(key), tuple(map(_encode, names)))

    def plus(self, names: tuple[bytes, ...]) -> Fields:
        return Fields(self.key, self.names + names)

    def run(self, execute: Callable[..., Any]) -> Any:
        try:
            # A replica may lag, so it must confirm nothing. It refuses this empty write.
            reply = execute("HMGET", self.key, *self.names, then=("HDEL", self.key, b""))
        except redis.ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            return None
        if type(reply) is not list or len(reply) != len(self.names):
            raise ValueError(f"Unexpected reply: {reply!r:.80}")
        return reply


class Script:
    """A Lua script with one key. It must be safe to run twice."""

    def __init__(self, source: str) -> None:
        self.source = source.encode()
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest().encode()

    def call(self, key: str, *arguments: object) -> ScriptCall:
        return ScriptCall(self, tuple(map(_encode, (1, key, *arguments))))


class RedisConnection:
    """Any failure, and any reply that ``parse`` cannot read, is raised as ``RedisDown``."""

    def __init__(self, original: Any, timeout: float) -> None:
        self._new_client = partial(client_class(original), original, timeout, self._check_server)
        self._client, self._pid = self._new_client(), os.getpid()
        self.lease = self._client.lease
        #: The server's replication id, which a restart or a promotion changes. Empty if unknown.
        self.server_id = ""
        #: Gives the call that each new connection makes first, from its server's replication id.
        self.first_call: Callable[[str], ScriptCall] | None = None
        #: Zero while Redis is well.
        self._paused_until = 0.0

    def read(self, call: ScriptCall | Fields, parse: Callable[[Any], T]) -> T:
        """Run a call for a request, which has the database to fall back on."""
        started = time.monotonic()
        was_paused = self._paused_until
        if was_paused:
            if started < was_paused:
                raise RedisDown
            self._paused_until = started + _LONGEST_PAUSE  # one request tries, not all of them
        try:
            result = parse(self._run(call, for_write=False))
        except Exception as error:
            if not self._paused_until:
                log.warning("Redis failed, so requests read the database for now: %r", error)
            # Ten times what the failure took, so that a hung server costs a tenth of the time.
            pause = min(max(10 * (time.monotonic() - started), _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._paused_until = time.monotonic() + pause
            raise RedisDown(error) from error
        if was_paused:
            self._paused_until = 0.0
            log.info("Redis answers again.")
        return result

    def write(self, call: ScriptCall, parse: Callable[[Any], T]) -> T:
        """Run a call for a writer, who has no other way and so tries even during a pause."""
        try:
            return parse(self._run(call, for_write=True))
        except Exception as error:
            raise RedisDown(error) from error

    def _run(self, call: ScriptCall | Fields, *, for_write: bool) -> Any:
        if self._pid != os.getpid():  # after a fork, the sockets and locks are the parent's
            self._client, self._pid = self._new_client(), os.getpid()
        client = self._client
        try:
            return client.run(call.run, for_write=for_write)
        except Exception as error:
            # A new connection may do better. A request does not wait twice, unless the timeout may
            # be that of a health check, which is there to find a connection that died while idle.
            timed_out = isinstance(error, redis.TimeoutError) and client.checks_health
            if not (for_write or timed_out or isinstance(error, redis.ConnectionError)):
                raise
        return client.run(call.run, for_write=for_write)

    def _check_server(self, connection: Any) -> None:
        """Look for a restart or a failover. After either, clients have to connect again."""
        try:
            info = execute_on(connection, "INFO", "replication")
        except redis.ResponseError as error:
            if str(error).startswith("BUSY"):  # it will answer when its script has ended
                raise
            return  # INFO is not allowed here
        if b"role:slave" in info or b"role:replica" in info:
            raise redis.ConnectionError("The server is a replica")
        if self.first_call and (found := re.search(rb"master_replid:(\w{12})", info)):
            server_id = found[1].decode()
            with suppress(AskError):  # another node of the cluster has the key
                self.first_call(server_id).run(partial(execute_on, connection))
                self.server_id = server_id


def _encode(value: object) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode(errors="surrogatepass")


def connect(client: object, settings: Settings) -> RedisConnection | None:
    """A connection through the app's client, else through its URL, if it has either."""
    if client is None:
        if settings.redis_url is None:
            return None
        client = _client_from_url(settings.redis_url)
    if not isinstance(client, (redis.Redis, redis.RedisCluster)):
        raise ConfigurationError(
            "redis= takes a redis.Redis, a RedisCluster or Sentinel.master_for(...); got a "
            f"{type(client).__name__}. A URL goes in AUTHZ_REDIS_URL."
        )
    if type(client).__module__.startswith("fakeredis") and not find_spec("lupa"):
        raise ConfigurationError(
            "The cache runs Lua scripts, which fakeredis can do only as 'fakeredis[lua]'. "
            "Install that, or leave out redis= in tests."
        )
    return RedisConnection(client, settings.cache_timeout)


def _client_from_url(url: str) -> redis.Redis:
    try:
        # By default redis-py 8 allows 100 connections, and a gevent worker often needs more. A
        # limit in the URL overrides this one.
        client = redis.Redis.from_url(url, max_connections=_MAX_CONNECTIONS)
        client.connection_pool.make_connection()  # rejects an unknown option, without connecting
    except (ValueError, TypeError) as error:
        # The error may quote the URL, and with it a password.
        raise ConfigurationError(
            f"AUTHZ_REDIS_URL is not valid ({type(error).__name__}). Write it like "
            "redis://host:6379/0, with special characters in a password percent-encoded."
        ) from None
    return client
