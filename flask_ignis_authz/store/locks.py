"""Named locks that last until the transaction ends."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import Any
from weakref import WeakSet

import sqlalchemy as sa

from ..core.errors import UnavailableError
from .layout import Layout

# PostgreSQL keeps locks in a table of fixed size, so names share this many.
_BUCKETS = 1024
# The first half of each PostgreSQL lock's key, which sets ours apart from the app's.
_NAMESPACE = zlib.crc32(b"flask_ignis_authz") >> 1
_MYSQL_LOCK = "LEFT(CONCAT('authz.', DATABASE()), 64)"
_MYSQL_WAIT_SECONDS = 50
_HELD = "flask_ignis_authz.locked"
_watched: WeakSet[sa.Engine] = WeakSet()


def begin_writing(connection: sa.Connection, layout: Layout) -> None:
    """On SQLite, take the database's one write lock.

    Its driver begins a transaction only at the first write. Before that, what is read may change,
    and a savepoint's release would commit.
    """
    if layout.dialect == "sqlite":
        connection.execute(layout.policy.delete().where(sa.false()))


def hold(connection: sa.Connection, layout: Layout, names: Iterable[str]) -> None:
    """Wait for other transactions that hold any of ``names``. SQLite and MySQL have one lock."""
    if layout.dialect == "sqlite":
        begin_writing(connection, layout)
    elif layout.dialect == "postgresql":
        # In order, so that two calls never wait for each other.
        buckets = sorted({zlib.crc32(name.encode()) % _BUCKETS for name in names})
        lock = "SELECT pg_advisory_xact_lock(:namespace, b) FROM unnest(CAST(:buckets AS int[])) b"
        connection.execute(sa.text(lock), {"namespace": _NAMESPACE, "buckets": buckets})
    elif not connection.info.get(_HELD):
        if not connection.scalar(sa.text(f"SELECT GET_LOCK({_MYSQL_LOCK}, {_MYSQL_WAIT_SECONDS})")):
            raise UnavailableError("Another transaction has held the policy's lock for too long.")
        connection.info[_HELD] = True
        if connection.engine not in _watched:
            _watched.add(connection.engine)
            sa.event.listen(connection.engine, "checkin", _release)


def _release(driver_connection: Any, entry: Any) -> None:
    # MySQL's lock belongs to the connection, which a session gives back when its transaction ends.
    if entry.info.pop(_HELD, False) and driver_connection is not None:
        try:
            driver_connection.cursor().execute(f"DO RELEASE_LOCK({_MYSQL_LOCK})")
        except Exception as error:
            entry.invalidate(error)  # closing it lets go of the lock too
