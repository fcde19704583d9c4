"""Keeps loaded rows in Redis, so that one process's load serves the others.

Each user has one hash, with a field for each domain.
"""

from __future__ import annotations

import hashlib
import json
import time
from typing import Any, NamedTuple

from ..core.protocols import PolicyRows
from .connection import RedisConnection, Script

#: Part of each entry's checksum. Change it with the meaning of an entry or of its rows.
FORMAT = 2
#: A caller can put any domain in a URL, so what is kept for one user needs a bound.
MAX_DOMAINS_PER_USER = 512

# With pcall, a key of another type counts as a miss, and a full server just stores nothing.
_GET = Script("""
local entry = redis.pcall('HGET', KEYS[1], ARGV[1])
return type(entry) == 'string' and entry
""")
_PUT = Script("""
local size = redis.pcall('HLEN', KEYS[1])
if type(size) ~= 'number' or size >= tonumber(ARGV[4]) then redis.call('DEL', KEYS[1]) end
redis.pcall('HSET', KEYS[1], ARGV[1], ARGV[2])
return redis.call('PEXPIRE', KEYS[1], ARGV[3])
""")
_DOMAINS = Script("""
local domains = redis.pcall('HKEYS', KEYS[1])
return domains.err and {} or domains
""")


class CacheEntry(NamedTuple):
    #: A token that ``Versions`` gave before the rows were read.
    token: Any
    #: When the TTL ends, in seconds since 1970.
    deadline: float
    rows: PolicyRows


class Entries:
    """The entries of one loader. ``key`` is the user's, and may collide with another's."""

    def __init__(self, connection: RedisConnection, prefix: str, identity: str, ttl: float) -> None:
        self._connection = connection
        self._identity = identity
        self._prefix = f"{prefix}:rules:{_digest(identity.encode()).decode()[:16]}:"
        self._milliseconds = int(ttl * 1000)

    def get(self, key: str, user: str, domain: str) -> CacheEntry | None:
        def parse(stored: bytes | None) -> CacheEntry | None:
            checksum, _, body = (stored or b"").partition(b" ")
            if checksum != self._checksum(user, domain, body):
                return None
            entry = CacheEntry(*json.loads(body))
            # Redis expires only the whole hash, and each new entry in it puts that off.
            return entry if time.time() < entry.deadline else None

        return self._connection.read(_GET.call(self._prefix + key, domain), parse)

    def put(self, key: str, user: str, domain: str, entry: CacheEntry) -> None:
        body = json.dumps(entry, separators=(",", ":")).encode()
        stored = b"%b %b" % (self._checksum(user, domain, body), body)
        call = _PUT.call(
            self._prefix + key, domain, stored, self._milliseconds, MAX_DOMAINS_PER_USER
        )
        self._connection.read(call, int)

    def domains(self, key: str) -> list[str]:
        call = _DOMAINS.call(self._prefix + key)
        return self._connection.read(
            call, lambda names: [n.decode(errors="replace") for n in names]
        )

    def _checksum(self, user: str, domain: str, body: bytes) -> bytes:
        """Differs for an entry that is damaged, of another format, or made for anyone else."""
        return _digest(json.dumps([FORMAT, self._identity, user, domain]).encode() + body)


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).hexdigest().encode()
