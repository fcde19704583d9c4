"""``Versions``: tells whether a cached policy is still valid, from the tags that it depends on.

A reader takes a token before it reads the policy, makes a claim from that token and the policy's
tags, and has the claim confirmed before each use. The versions are in Redis or in a table.
"""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, Generic, TypeVar

from ..core.config import Settings
from ..core.tags import EVERYTHING
from .entries import Entries

Token = TypeVar("Token")
Claim = TypeVar("Claim")

# A write that touches more tags outdates everything instead, which keeps it short.
_MAX_TAGS = 2000


class Versions(ABC, Generic[Token, Claim]):
    """Tags are hashed onto ``slot_count`` slots, which bounds them. A collision costs a reload."""

    slot_count: int

    def slots(self, tags: Collection[str]) -> set[int]:
        return {zlib.crc32(tag.encode(errors="surrogatepass")) % self.slot_count for tag in tags}

    def written_slots(self, tags: Collection[str]) -> set[int]:
        return self.slots(tags if len(tags) <= _MAX_TAGS else [EVERYTHING])

    # For readers

    @abstractmethod
    def refresh(self) -> Token:
        """The newest token. Take it before reading the policy, never after."""

    @abstractmethod
    def claim(self, tags: Collection[str], token: Token) -> Claim:
        """The claim of a policy that depends on ``tags``, and was read after ``token``."""

    @abstractmethod
    def confirm(self, claim: Claim) -> bool:
        """Whether no write has touched the claim's tags."""

    def token_before(self, when: float) -> Token | None:
        """A token from before ``when``, a monotonic time, for rows from a snapshot that old."""
        return None

    def prepare(self) -> None:
        """Called before a load first touches the database."""

    def entries(self, identity: str, settings: Settings) -> Entries | None:
        """Where one process's loads serve the others, if anywhere."""
        return None

    def keep_at_least(self, seconds: float) -> None:
        """Keep the versions at least this long, for entries with a TTL of their own."""

    # For writers: see ``WriteObserver``

    def write(self, connection: Any, tags: Collection[str]) -> None:
        """With a write, in its transaction."""

    def mark(self, writer: str, tags: Collection[str]) -> None:
        """Before its commit."""

    def release(self, writer: str, tags: Collection[str]) -> None:
        """After its commit or rollback."""

    @abstractmethod
    def outdate(self, tags: Collection[str]) -> None:
        """Announce a write that the app has made by itself."""
