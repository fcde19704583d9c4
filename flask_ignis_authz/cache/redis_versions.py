"""The versions as one hash in Redis, which ``versions.lua`` describes.

Redis takes no part in the database's transactions. So a writer marks its tags before its commit,
and releases them after.
"""

from __future__ import annotations

import re
import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from ..core.config import Settings
from ..core.errors import UnavailableError
from ..core.tags import EVERYTHING
from .connection import Fields, RedisConnection, RedisDown, Script, ScriptCall, log
from .entries import Entries
from .versions import Versions

_SCRIPT = Script(files(__package__).joinpath("versions.lua").read_text("utf-8"))
_TOKEN = re.compile(rb"\w*/\d+:\d+")
_VERDICT = re.compile(rb"(fresh|stale|busy) (%b)" % _TOKEN.pattern)

# How long a dead writer's mark keeps its tags out of the cache. A commit should take less.
_MARK_SECONDS = 30
_QUIET_SECONDS = 1
_MAX_PENDING_RELEASES = 100
_MAX_REMEMBERED_TOKENS = 64


@dataclass(slots=True)
class RedisClaim:
    """A cached policy's tags and token, for ``Versions.confirm``. Nothing else looks inside."""

    slots: tuple[bytes, ...]
    token: str
    #: The slots were found to have no mark and no later version, when ``token`` was the newest.
    is_confirmed: bool = False


class RedisVersions(Versions[str, RedisClaim]):
    """All apps on one prefix share the versions, since one database may have several URLs.

    The methods for readers raise ``RedisDown`` when Redis cannot tell.
    """

    slot_count = 2**18

    def __init__(self, connection: RedisConnection, settings: Settings) -> None:
        self.connection = connection
        # Every release uses this key and its format, because they share it during a deploy.
        self._key = f"{settings.cache_prefix}:stamps"
        self._ttl = settings.cache_ttl
        self._strict = settings.cache_strict
        #: The tags of releases that did not reach Redis, by writer.
        self._pending: dict[str, Collection[str]] = {}
        #: When each token arrived, newest first. It is replaced whole, so it needs no lock.
        self._tokens: tuple[tuple[float, str], ...] = ()
        self._head = Fields.of(self._key, "server", "epoch", "clock")
        connection.first_call = lambda server_id: self._call("identify", b"", server_id)

    def keep_at_least(self, seconds: float) -> None:
        self._ttl = max(self._ttl, seconds)

    # For readers

    def refresh(self) -> str:
        return self.connection.read(self._call("confirm", b"", ""), self._verdict)[1]

    def token_before(self, when: float) -> str | None:
        return next((token for received, token in self._tokens if received < when), None)

    def prepare(self) -> None:
        # The load can begin a transaction, whose reads then need an earlier token.
        if not self._tokens:
            self.refresh()

    def entries(self, identity: str, settings: Settings) -> Entries:
        return Entries(self.connection, settings.cache_prefix, identity, settings.cache_ttl)

    def claim(self, tags: Collection[str], token: str) -> RedisClaim:
        return RedisClaim(_fields(self.slots(tags)), token)

    def confirm(self, claim: RedisClaim) -> bool:
        """Whether no write has touched the claim's tags, and none is about to."""
        if self._pending:
            self._send_pending()
        if claim.is_confirmed and (token := self._token_if_untouched(claim)):
            claim.token = token
            return True
        call = self._call("confirm", b" ".join(claim.slots), claim.token)
        is_fresh, token = self.connection.read(call, self._verdict)
        if is_fresh:
            claim.token, claim.is_confirmed = token, True
        return is_fresh

    def _token_if_untouched(self, claim: RedisClaim) -> str | None:
        """The warm request's path. It runs no script, which would cost Redis far more."""
        token, (since, latest) = claim.token, self._tokens[0]
        # While the clock stands still, no slot need be read. If it has moved after all, asking has
        # cost a round trip, so this is only for quiet times.
        is_quiet = token == latest and time.monotonic() - since > _QUIET_SECONDS
        if is_quiet and self._read_fields(self._head)[0] == token:
            return token
        newest, versions = self._read_fields(self._head.plus(claim.slots))
        (epoch, _, seen), (new_epoch, _, clock) = token.rpartition(":"), newest.rpartition(":")
        is_untouched = (
            new_epoch == epoch
            and int(clock) >= int(seen)
            and all(v is None or (v.isdigit() and int(v) <= int(seen)) for v in versions)
        )
        return newest if is_untouched else None

    def _read_fields(self, fields: Fields) -> tuple[str, list[bytes | None]]:
        """The newest token, and the values of the fields after the head. Empty if it is damaged."""

        def parse(reply: list[Any] | None) -> tuple[str, list[bytes | None]]:
            if reply is None or None in reply[:3]:
                return "", []
            token = b"%b/%b:%b" % (reply[0], reply[1], reply[2])
            return (self._remember(token), reply[3:]) if _TOKEN.fullmatch(token) else ("", [])

        return self.connection.read(fields, parse)

    def _verdict(self, reply: bytes) -> tuple[bool, str]:
        """Whether the reply says "fresh", and the token in it."""
        if not (found := _VERDICT.fullmatch(reply)):
            raise ValueError(f"Unexpected reply: {reply!r:.80}")
        return found[1] == b"fresh", self._remember(found[2])

    def _remember(self, received: bytes) -> str:
        token, tokens = received.decode(), self._tokens
        if not tokens or tokens[0][1] != token:
            self._tokens = ((time.monotonic(), token), *tokens[: _MAX_REMEMBERED_TOKENS - 1])
        return token

    # For writers

    def mark(self, writer: str, tags: Collection[str]) -> None:
        """Before a commit: confirm nothing that depends on ``tags`` until they are released."""
        milliseconds = int(min(_MARK_SECONDS, self._ttl) * 1000)
        try:
            self._announce(self._call("mark", self._written(tags), writer, milliseconds))
        except RedisDown as error:
            self._refuse_or_warn(error)

    def release(self, writer: str, tags: Collection[str]) -> None:
        """After a commit or a rollback: give ``tags`` a new version, and remove the marks."""
        if error := self._try_release(writer, tags):
            log.warning("Redis was not told that a policy write has ended: %s", error)

    def outdate(self, tags: Collection[str]) -> None:
        if error := self._try_release(secrets.token_hex(8), tags):
            self._refuse_or_warn(error)

    def _try_release(self, writer: str, tags: Collection[str]) -> RedisDown | None:
        try:
            self._announce(self._call("release", self._written(tags), writer))
        except RedisDown as error:
            if len(self._pending) >= _MAX_PENDING_RELEASES:
                writer, tags = "0", [EVERYTHING]
            self._pending[writer] = tags
            return error
        return None

    def _send_pending(self) -> None:
        for writer, tags in list(self._pending.items()):
            self.connection.read(self._call("release", self._written(tags), writer), int)
            self._pending.pop(writer, None)

    def _announce(self, call: ScriptCall) -> None:
        epoch_age = self.connection.write(call, int) / 1000
        # If the master is new, readers may be on the old one until their lease is over.
        if (wait := self.connection.lease - max(epoch_age, 0)) > 0:
            time.sleep(wait)

    def _refuse_or_warn(self, error: RedisDown) -> None:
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

    def _call(self, operation: str, slots: bytes, *arguments: object) -> ScriptCall:
        ttl, server_id = int(self._ttl * 1000), self.connection.server_id
        return _SCRIPT.call(self._key, operation, ttl, server_id, slots, *arguments)

    def _written(self, tags: Collection[str]) -> bytes:
        return b" ".join(_fields(self.written_slots(tags)))


def _fields(slots: Collection[int]) -> tuple[bytes, ...]:
    return tuple(b"%x" % slot for slot in slots)
