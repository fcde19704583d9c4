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
    whole: AbstractContextManager[None]
    if not autocommits:
        whole = _savepoint(connection)
    elif observer.settings.cache == "database" and (dialect := Dialect.of(connection)):
        # A crash between the rows and their versions would leave stale answers.
        is_begun = dialect.in_transaction(connection)
        whole = _savepoint(connection) if is_begun else dialect.transaction(connection)
    else:
        whole = _announced_at_once(observer)
    with whole:
        yield tags
        if tags:
            observer.write_versions(connection, tags)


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
