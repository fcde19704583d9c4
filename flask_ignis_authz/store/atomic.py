"""Makes one write count as a whole, in the tables and in the cache."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import sqlalchemy as sa

from ..core.protocols import WriteObserver
from ..core.tags import EVERYTHING
from .dialects import Dialect


@contextmanager
def all_or_nothing(
    observer: WriteObserver, connection: sa.Connection, autocommits: bool
) -> Iterator[set[str]]:
    """Surround one write. The block adds the tags that it touches to the set that it is given."""
    tags: set[str] = set()
    # With the database cache, the versions and the edges must commit together.
    is_atomic = not autocommits or observer.settings.cache == "database"
    with atomic(connection, autocommits) if is_atomic else _announced_at_once(observer):
        yield tags
        if tags:
            observer.write_versions(connection, tags)


def atomic(connection: sa.Connection, autocommits: bool) -> AbstractContextManager[None]:
    """A savepoint or, where each statement would commit by itself, a transaction."""
    dialect = Dialect.of(connection)
    if autocommits and dialect and not dialect.in_transaction(connection):
        return dialect.transaction(connection)
    return _savepoint(connection)


@contextmanager
def _savepoint(connection: sa.Connection) -> Iterator[None]:
    with connection.begin_nested() as savepoint:
        try:
            yield
        except sa.exc.OperationalError:
            # After a deadlock MySQL has dropped the savepoint, and an error about that would
            # hide the deadlock.
            with suppress(sa.exc.OperationalError):
                savepoint.rollback()
            raise


@contextmanager
def _announced_at_once(observer: WriteObserver) -> Iterator[None]:
    """Mark everything during a write in autocommit, whose rows commit before tags are known."""
    writer = secrets.token_hex(8)
    try:
        observer.mark(writer, [EVERYTHING])
        yield
    finally:
        observer.release(writer, [EVERYTHING])
        observer.policy_changed()
