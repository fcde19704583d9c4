"""SQLite's dialect."""

from __future__ import annotations

import secrets
import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

from ...core.errors import ConfigurationError
from .base import Dialect, Place, on_conflict
from .driver import ask, driver_of, shares_connections


class SQLite(Dialect, names=["sqlite"]):
    row_address = "rowid"
    # A transaction that has read does not wait for the lock, and fails at once.
    begin = "BEGIN IMMEDIATE"
    # Older versions have no upsert.
    OLDEST = (3, 24)

    def check(self, connection: sa.Connection) -> None:
        version = connection.dialect.server_version_info or self.OLDEST
        if version < self.OLDEST:
            found, oldest = (".".join(map(str, numbers)) for numbers in (version, self.OLDEST))
            raise ConfigurationError(f"The policy needs SQLite {oldest} or later; this is {found}.")

    def adjust(self, table: sa.Table) -> None:
        # Reflection does not say which column numbers itself: an INTEGER PRIMARY KEY does.
        table.c.id.autoincrement = table.c.id.primary_key and type(table.c.id.type) is sa.INTEGER
        if "metadata" in table.c:
            # It holds JSON as text. For a JSONB, SQLAlchemy would write SQLite's binary form.
            table.c["metadata"].type = sa.JSON()

    def place(self, connection: sa.Connection, table: sa.Table) -> Place:
        rows = ask(connection, "PRAGMA database_list")
        # A database in memory has no file, and no other process can reach it.
        files = [(name, file or secrets.token_hex()) for _, name, file in rows if name != "temp"]
        return Place((socket.gethostname(), *files))

    def watch_writes(self, connection: sa.Connection) -> Callable[[], bool]:
        driver = driver_of(connection)
        # On a shared connection, another session may have written before this one began.
        changes = None if shares_connections(connection.engine) else driver.total_changes
        return lambda: driver.in_transaction and driver.total_changes != changes

    def upsert(self, table: sa.Table, columns: Sequence[str]) -> sa.Insert:
        return on_conflict(sqlite.insert(table), columns)

    @contextmanager
    def writing(self, connection: sa.Connection, policy: sa.Table) -> Iterator[bool]:
        self.lock(connection, policy, ())
        yield not driver_of(connection).in_transaction

    def in_transaction(self, connection: sa.Connection) -> bool:
        return bool(driver_of(connection).in_transaction)

    def reads_can_conflict(self, connection: sa.Connection) -> bool:
        return False  # there is one writer at a time

    def allows_other_writers(self, connection: sa.Connection) -> bool:
        return not self.in_transaction(connection)

    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        # A write that changes nothing takes the database's one lock. It also makes Python's driver
        # begin a transaction, without which the release of a savepoint would commit.
        connection.execute(policy.delete().where(sa.false()))
