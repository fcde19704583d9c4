"""Tell the cache about a transaction's policy writes, before its commit and after it."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from sqlalchemy import event
from sqlalchemy.orm import Session, SessionTransaction, scoped_session

from ..core.errors import AuthzError
from ..core.protocols import WriteObserver
from ..core.tags import EVERYTHING

_PENDING = "flask_ignis_authz.pending"
_COMMITTING = "flask_ignis_authz.committing"

# Not event.contains, which goes by id() and can take a new object for one that was collected.
_watched: WeakSet[scoped_session[Any]] = WeakSet()


class _Pending:
    """What one transaction has to announce."""

    def __init__(self, observer: WriteObserver) -> None:
        self.observer = observer
        self.writer = secrets.token_hex(8)
        self.tags: set[str] = set()
        self.has_written = False
        self.is_marked = False
        self.afterwards: Callable[[], None] | None = None
        self.refusal: AuthzError | None = None

    def mark(self, session: Session) -> None:
        if self.refusal:
            raise self.refusal
        self.is_marked = True
        try:
            self.observer.mark(self.writer, self.tags)
        except AuthzError as error:
            # A savepoint is rolled back by its own block. A session cannot be, from inside its
            # commit: so undo the work beneath it, and refuse commits until the app has caught up.
            if not session.in_nested_transaction():
                self.refusal = error
                session.connection().connection.rollback()
            raise


def watch_commits(sessions: scoped_session[Any]) -> None:
    if sessions not in _watched:
        _watched.add(sessions)
        event.listen(sessions, "before_commit", _before_commit)
        event.listen(sessions, "after_transaction_end", _after_transaction_end)


def announce_on_commit(
    session: Session, observer: WriteObserver, tags: Iterable[str], *, written: bool
) -> None:
    """Have ``tags`` announced when the session commits. ``written``: we changed rows in it."""
    pending = session.info.get(_PENDING)
    if pending is None:
        pending = session.info[_PENDING] = _Pending(observer)
    pending.tags.update(tags)
    pending.has_written |= written
    observer.policy_changed()
    # A write from an event of the commit's own flush comes after before_commit has fired.
    if session.info.get(_COMMITTING):
        pending.mark(session)


@contextmanager
def announced_at_once(observer: WriteObserver) -> Iterator[None]:
    """For an autocommit engine, where rows are committed before we know what they touch."""
    writer = secrets.token_hex(8)
    try:
        observer.mark(writer, [EVERYTHING])
        yield
    finally:
        observer.release(writer, [EVERYTHING])
        observer.policy_changed()


def announce_own_sql(
    session: Session, observer: WriteObserver, tag: str, afterwards: Callable[[], None]
) -> None:
    """The app says that it changed rows, perhaps in this very transaction."""
    announce_on_commit(session, observer, [tag], written=False)
    session.info[_PENDING].afterwards = afterwards


def has_uncommitted_writes(session: Session | None) -> bool:
    return session is not None and _PENDING in session.info


def _before_commit(session: Session) -> None:
    # This also fires when a savepoint is released, which on SQLite can be the real commit.
    session.info[_COMMITTING] = True
    if pending := session.info.get(_PENDING):
        pending.mark(session)


def _after_transaction_end(session: Session, transaction: SessionTransaction) -> None:
    is_root = transaction.parent is None
    if not (is_root or transaction.nested):
        return  # a flush has ended
    session.info.pop(_COMMITTING, None)
    pending = session.info.pop(_PENDING, None) if is_root else session.info.get(_PENDING)
    if pending is None:
        return
    pending.observer.policy_changed()
    # After a rollback too: on SQLite, a released savepoint's rows may have stayed.
    if is_root and (pending.has_written or pending.is_marked):
        pending.observer.release(pending.writer, pending.tags)
        if pending.afterwards:
            pending.afterwards()
