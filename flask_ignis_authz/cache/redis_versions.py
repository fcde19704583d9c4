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

from ..core.config import Settings
from ..core.errors import UnavailableError
from ..core.tags import EVERYTHING
from .connection import Call, RedisConnection, RedisDown, Script, log
from .entries import Entries
from .versions import Versions

_SCRIPT = Script(files(__package__).joinpath("versions.lua").read_text("utf-8"))
_VERDICT = re.compile(rb"(fresh|stale|busy) (\w*/\d+:\d+)")

# How long a dead writer's mark keeps its tags out of the cache. A commit should take less.
_MARK_SECONDS = 30
_MAX_PENDING_RELEASES = 100
_MAX_REMEMBERED_TOKENS = 64


@dataclass(slots=True)
class Claim:
    """A cached policy's tags and token, for ``Versions.confirm``. Nothing else looks inside."""

    slots: str
    call: Call


class RedisVersions(Versions[str, Claim]):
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
        connection.first_call = lambda server_id: self._call("identify", "", server_id)

    def keep_at_least(self, seconds: float) -> None:
        self._ttl = max(self._ttl, seconds)

    # For readers

    def refresh(self) -> str:
        return self.connection.read(self._call("confirm", "", ""), self._verdict)[1]

    def token_before(self, when: float) -> str | None:
        return next((token for received, token in self._tokens if received < when), None)

    def prepare(self) -> None:
        # The load can begin a transaction, whose reads then need an earlier token.
        if not self._tokens:
            self.refresh()

    def entries(self, identity: str, settings: Settings) -> Entries:
        return Entries(self.connection, settings.cache_prefix, identity, settings.cache_ttl)

    def claim(self, tags: Collection[str], token: str) -> Claim:
        slots = _fields(self.slots(tags))
        return Claim(slots, self._call("confirm", slots, token))

    def confirm(self, claim: Claim) -> bool:
        """Whether no write has touched the claim's tags, and none is about to."""
        if self._pending:
            self._send_pending()
        verdict = self.connection.read(claim.call, self._unchanged_or_verdict)
        if verdict is None:
            return True
        is_fresh, token = verdict
        if is_fresh:
            claim.call = self._call("reconfirm", claim.slots, token)
        return is_fresh

    def _unchanged_or_verdict(self, reply: bytes) -> tuple[bool, str] | None:
        return None if reply == b"fresh" else self._verdict(reply)

    def _verdict(self, reply: bytes) -> tuple[bool, str]:
        """Whether the reply says "fresh", and the token in it, which is also remembered."""
        if not (found := _VERDICT.fullmatch(reply)):
            raise ValueError(f"Unexpected reply: {reply!r:.80}")
        token, tokens = found[2].decode(), self._tokens
        if not tokens or tokens[0][1] != token:
            self._tokens = ((time.monotonic(), token), *tokens[: _MAX_REMEMBERED_TOKENS - 1])
        return found[1] == b"fresh", token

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

    def _announce(self, call: Call) -> None:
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

    def _call(self, operation: str, slots: str, *arguments: object) -> Call:
        ttl, server_id = int(self._ttl * 1000), self.connection.server_id
        return _SCRIPT.call(self._key, operation, ttl, server_id, slots, *arguments)

    def _written(self, tags: Collection[str]) -> str:
        return _fields(self.written_slots(tags))


def _fields(slots: Collection[int]) -> str:
    return " ".join(f"{slot:x}" for slot in slots)
