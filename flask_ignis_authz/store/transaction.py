"""Follow a session's transaction: when it began, what it has written, and how it ends.

This is where a write reaches the cache. Its tags are marked before the commit, and released after.
"""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from time import monotonic
from weakref import WeakSet

import sqlalchemy as sa
from sqlalchemy.orm import Session, SessionTransaction

from ..core.errors import AuthzError
from ..core.protocols import WriteObserver
from .dialects import Dialect
from .events import listen

_KEY = "flask_ignis_authz.transaction"

# The session classes that have our listeners. SQLAlchemy's event.contains would not do: it goes
# by id(), and can take a new class for one that was garbage-collected.
_followed: WeakSet[type[Session]] = WeakSet()
_followed_for_cache: WeakSet[type[Session]] = WeakSet()


class Transaction:
    """What is known of a session's outermost transaction. It is kept in ``session.info``."""

    def __init__(self, began: float | None) -> None:
        #: On the monotonic clock. ``None`` if it began before its session was followed.
        self.began = began
        #: Its connections, each with a function, if any, that tells whether it may have written.
        self.connections: dict[sa.Connection, Callable[[], bool] | None] = {}
        self.announcement: _Announcement | None = None
        #: The session, from the start of its commit, or of the release of a savepoint.
        self.committing: Session | None = None
        #: The commit is of the transaction itself, and not the release of a savepoint.
        self.is_ending = False
        #: When the store last began to read, and on which connection.
        self.last_read: tuple[float, sa.Connection] | None = None
        #: The store began it, on a connection that nobody else is using.
        self.is_disposable = False
        #: It holds the lock of ``Database.exclusively``.
        self.is_exclusive = False
        #: The connection on which the database cache last read its versions.
        self.versions_read_on: sa.Connection | None = None
        #: Called once it has ended, in any way, and has given its connections back.
        self.after_end: list[Callable[[], None]] = []
        self._before_commit: list[Callable[[], None]] = []

    @staticmethod
    def of(session: Session) -> Transaction | None:
        """The session's transaction, if it is in one."""
        transaction: Transaction | None = session.info.get(_KEY)
        if transaction is None and session.in_transaction():
            transaction = session.info[_KEY] = Transaction(None)
        return transaction

    def read_as_of(self, started: float) -> float | None:
        """As ``Database.read_as_of``, for a read in this transaction."""
        if self.began is None:
            return None
        # An adapter of the app's own may have read on any of the session's connections.
        used = list(self.connections)
        if self.last_read and self.last_read[0] >= started:
            used = [self.last_read[1]]
        as_of = started
        for connection in used:
            dialect, may_have_written = Dialect.of(connection), self.connections[connection]
            try:
                if dialect and (
                    may_have_written is None
                    or may_have_written()
                    or dialect.reads_uncommitted(connection)
                ):
                    return None
                # Versions that were read in the same snapshot are as old as the rows.
                may_be_older = self.began < started and connection is not self.versions_read_on
                if may_be_older and not (dialect and dialect.reads_newest(connection)):
                    as_of = self.began
            except sa.exc.SQLAlchemyError:
                return None
        return as_of

    def announce(
        self,
        observer: WriteObserver,
        tags: Iterable[str],
        *,
        written: bool,
        afterwards: Callable[[], None] | None = None,
    ) -> None:
        """Have ``tags`` outdated when this transaction commits.

        :param written: The library changed the rows itself, and is not taking the app's word.
        :param afterwards: Called when the transaction ends, in a rollback too.
        """
        if self.announcement is None:
            self.announcement = _Announcement(observer)
            for connection in self.connections:
                self.watch_commit(connection)
        announcement = self.announcement
        announcement.tags.update(tags)
        announcement.is_due |= written
        announcement.afterwards = afterwards or announcement.afterwards
        observer.policy_changed()
        # A write from an event of the commit's own flush comes after before_commit has fired.
        self.mark()

    def before_commit(self, write: Callable[[], None]) -> None:
        """Have ``write`` called as the commit starts, when no savepoint can undo it any more."""
        if self.is_ending:
            write()
        else:
            self._before_commit.append(write)

    def watch_commit(self, connection: sa.Connection) -> None:
        """Mark the tags if the app commits the connection itself, which it may do much later.

        No event follows such a commit. If the session has finished by then, the marks expire.
        """
        is_committed = False

        def mark(_: sa.Connection) -> None:
            nonlocal is_committed
            if not is_committed and self.announcement and self.committing is None:
                self.announcement.mark()
            is_committed = True

        listen(connection, "commit", mark)

    def mark(self) -> None:
        """If a commit has started, keep the tags out of the cache or else refuse the commit."""
        announcement, session = self.announcement, self.committing
        if announcement is None or session is None:
            return
        if announcement.refusal:
            raise announcement.refusal
        try:
            announcement.mark()
        except AuthzError as error:
            # A savepoint is rolled back by its own block, but a session cannot be rolled back from
            # inside its commit. So its work is undone on the driver, and further commits fail.
            if not session.in_nested_transaction():
                announcement.refusal = error
                for connection in self.connections:
                    with suppress(Exception):  # drivers refuse this in a two-phase transaction
                        connection.connection.rollback()
            raise


class _Announcement:
    """What one transaction has to tell the cache."""

    def __init__(self, observer: WriteObserver) -> None:
        self.observer = observer
        self.writer = secrets.token_hex(8)
        self.tags: set[str] = set()
        #: Rows may have been committed, so the tags must be released however the transaction ends.
        self.is_due = False
        self.afterwards: Callable[[], None] | None = None
        self.refusal: AuthzError | None = None

    def mark(self) -> None:
        self.is_due = True
        self.observer.mark(self.writer, self.tags)

    def release(self) -> None:
        if self.is_due:
            self.observer.release(self.writer, self.tags)
        if self.afterwards:
            self.afterwards()


def follow(sessions: type[Session], *, for_cache: bool) -> None:
    """Follow the transactions of every session of a class, from now on."""
    if sessions not in _followed:
        _followed.add(sessions)
        sa.event.listen(sessions, "after_transaction_create", _after_transaction_create)
        sa.event.listen(sessions, "after_begin", _after_begin)
        sa.event.listen(sessions, "before_commit", _before_commit)
        sa.event.listen(sessions, "after_transaction_end", _after_transaction_end)
    if for_cache:
        _followed_for_cache.add(sessions)


def _after_transaction_create(session: Session, transaction: SessionTransaction) -> None:
    if transaction.parent is None:
        session.info[_KEY] = Transaction(monotonic())


def _after_begin(session: Session, _: SessionTransaction, connection: sa.Connection) -> None:
    transaction = Transaction.of(session)
    if transaction and connection not in transaction.connections:
        dialect = Dialect.of(connection) if type(session) in _followed_for_cache else None
        transaction.connections[connection] = dialect.watch_writes(connection) if dialect else None
        if transaction.announcement:
            transaction.watch_commit(connection)


def _before_commit(session: Session) -> None:
    # This also fires when a savepoint is released, which on SQLite can be the real commit.
    if transaction := Transaction.of(session):
        transaction.committing = session
        transaction.is_ending |= not session.in_nested_transaction()
        transaction.mark()
        while transaction.is_ending and transaction._before_commit:
            transaction._before_commit[-1]()  # if it raises, the next commit must try it again
            transaction._before_commit.pop()


def _after_transaction_end(session: Session, ended: SessionTransaction) -> None:
    is_outermost = ended.parent is None
    if not (is_outermost or ended.nested):
        return  # only a flush has ended
    transaction = session.info.pop(_KEY, None) if is_outermost else session.info.get(_KEY)
    if transaction is None:
        return
    # A listener of the commit's own flush may use a savepoint, and the commit goes on after it.
    if is_outermost or not transaction.is_ending:
        transaction.committing = None
    for call in transaction.after_end if is_outermost else ():
        call()
    if (announcement := transaction.announcement) is None:
        return
    announcement.observer.policy_changed()
    if is_outermost:
        # This follows a rollback too, because on SQLite a released savepoint's rows may stay.
        announcement.release()
