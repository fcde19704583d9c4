"""The dialect of MariaDB and MySQL."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, ClassVar
from weakref import WeakSet

import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.sql import visitors

from ...core.errors import ConfigurationError
from ..events import listen
from ..sql import Expression, Query
from .base import Dialect, Namespace, Place, schema_of
from .driver import ask
from .errors import LockTimeout
from .expressions import MYSQL, Instant, OrderedJoin, as_text


class MySQL(Dialect, names=MYSQL):
    locking_reads_see_newest = True
    _LOCK_WAIT_SECONDS = 50
    _TURNS = "turns"
    _HELD = "flask_ignis_authz.locks"
    _READS = ("SELECT", "SHOW", "SAVEPOINT", "RELEASE", "ROLLBACK", "BEGIN", "START", "SET", "USE")
    _watched: ClassVar[WeakSet[sa.Pool]] = WeakSet()

    def adjust(self, table: sa.Table) -> None:
        # A column that has its table's character set is reflected with none.
        default = next((v for k, v in table.kwargs.items() if k.endswith("default charset")), None)
        for column in table.c:
            if hasattr(column.type, "charset"):
                column.type.charset = column.type.charset or default

    def place(self, connection: sa.Connection, table: sa.Table) -> Place:
        question = "SELECT @@hostname, @@port, @@datadir, DATABASE(), CURRENT_USER()"
        return Place(tuple(ask(connection, question)[0]))

    def is_read_only(self, connection: sa.Connection) -> bool:
        names = "'read_only', 'tx_read_only', 'transaction_read_only', 'innodb_read_only'"
        return any(value != "OFF" for value in self._variables(connection, names).values())

    def time_to_read(self, column: Expression) -> Expression:
        # A TIMESTAMP is shown in the session's time zone.
        return Instant(column) if _is_timestamp(column) else as_text(column)

    def can_hold(self, column: Expression, seconds: float) -> bool:
        # Outside strict mode, the server would store its zero date in place of such a time.
        return 1 <= seconds < 2**31 or not _is_timestamp(column)

    def for_each(self, driver: sa.FromClause, policy: sa.FromClause, lookup: Query) -> Query:
        expressions = [*lookup.selected_columns, lookup.whereclause]
        tables = (getattr(e, "table", None) for each in expressions for e in visitors.iterate(each))
        for turns in {t for t in tables if t is not None and t.description == self._TURNS}:
            driver = OrderedJoin(driver, turns, sa.true())
        return super().for_each(driver, policy, lookup)

    def in_turn(self, values: Sequence[Expression]) -> Sequence[Expression]:
        # MariaDB copies a CTE for each mention of it, with all that it mentions. A few more lookups
        # take it seconds and gigabytes to prepare, so one lookup is run once for each value.
        if len(values) == 1:
            return values
        cases = [(sa.literal_column(str(n), sa.Integer), value) for n, value in enumerate(values)]
        turns = sa.union_all(*(sa.select(n.label("n")) for n, _ in cases)).subquery(self._TURNS)
        return [sa.case(*cases, value=turns.c.n)]

    def equal_in_turn(self, column: Expression, values: Sequence[Expression]) -> list[Expression]:
        return [column.is_not_distinct_from(value) for value in self.in_turn(values)]

    def either(self, conditions: list[Expression]) -> list[Expression]:
        # Each further lookup slows MariaDB's preparing, so one OR reads all of a subject's rows.
        return [sa.or_(*conditions)]

    def watch_writes(self, connection: sa.Connection) -> Callable[[], bool]:
        # The server tells only a privileged user whether a transaction has written.
        writes: list[bool] = []

        def note(_: object, cursor: object, sql: str, values: object, run: Any, many: bool) -> None:
            statement = getattr(getattr(run, "compiled", None), "statement", None)
            if not writes and not isinstance(statement, (sa.Select, sa.CompoundSelect)):
                start = sql.lstrip()[:16].upper()
                if not start.startswith(self._READS) or start.startswith("SET STATEMENT"):
                    writes.append(True)

        listen(connection, "before_cursor_execute", note)
        return lambda: bool(writes)

    def upsert(self, table: sa.Table, columns: Sequence[str]) -> sa.Insert:
        statement = mysql.insert(table)
        return statement.on_duplicate_key_update({n: statement.inserted[n] for n in columns})

    @contextmanager
    def writing(self, connection: sa.Connection, policy: sa.Table) -> Iterator[bool]:
        now = self._variables(connection, "'autocommit', 'innodb_snapshot_isolation', 'time_zone'")
        # With this on, MariaDB refuses a locking read of a row that is newer than the snapshot.
        # Reading those rows is how a revoke finds every edge.
        wanted = {"innodb_snapshot_isolation": "OFF"}
        if any(map(_is_timestamp, policy.c)):  # these are written in the session's time zone
            wanted["time_zone"] = "+00:00"
        changed = {
            name: now[name] for name in wanted if now.get(name, wanted[name]) != wanted[name]
        }
        for name in changed:
            ask(connection, f"SET SESSION {name} = %s", wanted[name])
        try:
            yield now["autocommit"] == "ON"
        finally:
            with suppress(sa.exc.SQLAlchemyError):  # a lost connection takes its settings with it
                for name, value in changed.items():
                    ask(connection, f"SET SESSION {name} = %s", value)

    def namespace(self, connection: sa.Connection) -> Namespace:
        return tuple(filter(None, ask(connection, "SELECT DATABASE()")[0]))

    @contextmanager
    def in_namespace(self, connection: sa.Connection, namespace: Namespace) -> Iterator[None]:
        if not namespace or namespace == (previous := self.namespace(connection)):
            yield
            return
        quote = connection.dialect.identifier_preparer.quote_identifier
        connection.exec_driver_sql(f"USE {quote(*namespace)}")
        try:
            yield
        finally:
            if previous:  # USE outlasts the transaction
                connection.exec_driver_sql(f"USE {quote(*previous)}")

    def check_for_cache(self, connection: sa.Connection) -> None:
        # Older versions have no SKIP LOCKED.
        version: Any = connection.dialect.server_version_info
        if version < ((10, 6) if getattr(connection.dialect, "is_mariadb", False) else (8,)):
            raise ConfigurationError("The database cache needs MariaDB 10.6 or MySQL 8, or later.")

    def delete_unless_busy(
        self, connection: sa.Connection, table: sa.Table, ids: Sequence[int]
    ) -> None:
        # One row at a time: given a list, the planner may scan a small table, and lock all of it.
        is_row = table.c.id == sa.bindparam("row")
        lock = sa.select(table.c.id).where(is_row).with_for_update(skip_locked=True)
        for id_ in ids:
            if connection.execute(lock, {"row": id_}).first():
                connection.execute(table.delete().where(is_row), {"row": id_})

    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        self._lock(connection, policy, self._LOCK_WAIT_SECONDS)

    def lock_admin(self, connection: sa.Connection, policy: sa.Table, permission: sa.Table) -> None:
        # At SERIALIZABLE our earlier reads hold row locks, for which the lock's holder may be
        # waiting. The server does not see that deadlock, so a short wait has to end it.
        holds_rows = connection.get_isolation_level() == "SERIALIZABLE"
        self._lock(connection, policy, 1 if holds_rows else self._LOCK_WAIT_SECONDS)

    def _lock(self, connection: sa.Connection, policy: sa.Table, seconds: int) -> None:
        # All names share one lock. It belongs to the server, so its name holds the database's.
        get = sa.text(
            "SELECT n, GET_LOCK(n, :wait) FROM"
            " (SELECT LEFT(CONCAT('authz.', COALESCE(:schema, DATABASE(), '')), 64) AS n) AS name"
        )
        values = {"wait": seconds, "schema": schema_of(connection, policy)}
        name, is_held = connection.execute(get, values).one()
        if not is_held:
            raise LockTimeout("Another transaction has held the policy's lock for too long.")
        connection.info.setdefault(self._HELD, []).append(name)
        if (pool := connection.engine.pool) not in self._watched:
            self._watched.add(pool)
            sa.event.listen(pool, "checkin", self._unlock)

    def _unlock(self, driver: Any, entry: Any) -> None:
        # The lock outlives the transaction, at whose end the session gives the connection back.
        try:
            for name in entry.info.pop(self._HELD, ()) if driver else ():
                driver.cursor().execute("DO RELEASE_LOCK(%s)", (name,))
        except Exception as error:
            entry.invalidate(error)  # closing the connection lets go of its locks too

    @staticmethod
    def _variables(connection: sa.Connection, names: str) -> dict[str, str]:
        # SHOW leaves out a variable that this version lacks, where SELECT would fail.
        rows = ask(connection, f"SHOW SESSION VARIABLES WHERE Variable_name IN ({names})")
        return {row[0]: row[1] for row in rows}


def _is_timestamp(column: Expression) -> bool:
    return isinstance(column.type, mysql.TIMESTAMP)
