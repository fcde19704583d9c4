"""The versions that keep the cache's promise. ``versions.lua`` explains how they work."""

from __future__ import annotations

import secrets
import time
import zlib
from collections.abc import Collection
from importlib.resources import files

from ..core.config import Settings
from ..core.errors import UnavailableError
from ..core.tags import EVERYTHING
from .connection import Call, RedisConnection, RedisDown, Script, log

_SCRIPT = Script(files(__package__).joinpath("versions.lua").read_text("utf-8"))

# Tags share this many slots, which bounds the hash. Two in one slot cost a reload, no more.
_SLOTS = 2**18
# A write that touches more tags outdates everything, and so keeps its scripts short.
_MAX_TAGS = 2000
# How long a dead writer's mark keeps its tags out of the cache. A commit should take less.
_MARK_SECONDS = 30
_MAX_OWED = 100
_MAX_REMEMBERED_TOKENS = 64


class Claim:
    """That some rules are still true: the slots of their tags, and the call that asks."""

    __slots__ = ("call", "slots")

    def __init__(self, slots: str, call: Call) -> None:
        self.slots = slots
        self.call = call


class Versions:
    """Shared by all apps on one prefix, as one database that has two URLs needs."""

    def __init__(self, connection: RedisConnection, settings: Settings) -> None:
        self.connection = connection
        self._key = f"{settings.cache_prefix}:stamps"
        self._ttl = settings.cache_ttl
        self._strict = settings.cache_strict
        #: Releases that did not reach Redis, by writer.
        self._owed: dict[str, Collection[str]] = {}
        #: When each token arrived, newest first. It is replaced whole, so it needs no lock.
        self._tokens: tuple[tuple[float, str], ...] = ()

    def outlive(self, seconds: float) -> None:
        """Keep the versions at least this long, for entries with a TTL of their own."""
        self._ttl = max(self._ttl, seconds)

    # For readers, who get RedisDown when Redis cannot tell

    def refresh(self) -> str:
        """Ask Redis for the newest token. Take it before reading the database, never after."""
        reply: bytes = self.connection.read(self._call("confirm", "", ""))
        token = reply.decode().partition(" ")[2]
        self._remember(token)
        return token

    def token_before(self, when: float) -> str | None:
        """The newest token that this process had received before ``when``, a monotonic time."""
        return next((token for received, token in self._tokens if received < when), None)

    def claim(self, tags: Collection[str], token: str) -> Claim:
        """For rules that depend on ``tags``, and were read after ``token``."""
        slots = _slots(tags)
        return Claim(slots, self._call("confirm", slots, token))

    def confirm(self, claim: Claim) -> bool:
        """Whether no write has touched the claim's tags, and none is about to."""
        if self._owed:
            self._pay()
        reply = self.connection.read(claim.call)
        if reply == b"fresh":
            return True
        state, _, token = reply.decode().partition(" ")
        self._remember(token)
        if state != "fresh":
            return False
        claim.call = self._call("reconfirm", claim.slots, token)
        return True

    def _remember(self, token: str) -> None:
        tokens = self._tokens
        if not tokens or tokens[0][1] != token:
            self._tokens = ((time.monotonic(), token), *tokens[: _MAX_REMEMBERED_TOKENS - 1])

    # For writers

    def mark(self, writer: str, tags: Collection[str]) -> None:
        milliseconds = int(min(_MARK_SECONDS, self._ttl) * 1000)
        try:
            self._announce(self._call("mark", _written(tags), writer, milliseconds))
        except RedisDown as error:
            self._not_announced(error)

    def release(self, writer: str, tags: Collection[str]) -> None:
        try:
            self._announce(self._call("release", _written(tags), writer))
        except RedisDown as error:
            log.warning("Redis was not told that a policy write has ended: %s", error)
            self._owe(writer, tags)

    def outdate(self, tags: Collection[str]) -> None:
        """Announce a write that is already committed."""
        writer = secrets.token_hex(8)
        try:
            self._announce(self._call("release", _written(tags), writer))
        except RedisDown as error:
            self._owe(writer, tags)
            self._not_announced(error)

    def _announce(self, call: Call) -> None:
        epoch_age = self.connection.write(call) / 1000
        # If the master is new, readers may be on the old one until their lease is over.
        if (wait := self.connection.topology.lease - max(epoch_age, 0)) > 0:
            time.sleep(wait)

    def _not_announced(self, error: RedisDown) -> None:
        if self._strict:
            raise UnavailableError(
                "Redis cannot be told of this policy change, so it is refused. Try again, or set "
                f"AUTHZ_CACHE_STRICT = False to accept a delay of up to the TTL. Redis: {error}"
            ) from error
        log.warning(
            "Redis cannot be told of a policy change, which may take up to %g seconds to count "
            "everywhere: %s",
            self._ttl,
            error,
        )

    def _owe(self, writer: str, tags: Collection[str]) -> None:
        if len(self._owed) >= _MAX_OWED:
            writer, tags = "0", [EVERYTHING]
        self._owed[writer] = tags

    def _pay(self) -> None:
        for writer, tags in list(self._owed.items()):
            self.connection.read(self._call("release", _written(tags), writer))
            self._owed.pop(writer, None)

    def _call(self, operation: str, slots: str, *arguments: object) -> Call:
        return _SCRIPT.call(self._key, operation, int(self._ttl * 1000), slots, *arguments)


def _written(tags: Collection[str]) -> str:
    return _slots(tags if len(tags) <= _MAX_TAGS else [EVERYTHING])


def _slots(tags: Collection[str]) -> str:
    hashes = {zlib.crc32(tag.encode(errors="surrogatepass")) % _SLOTS for tag in tags}
    return " ".join(f"{number:x}" for number in hashes)
