"""PostgreSQL's dialect."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timezone
from functools import reduce

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from ...core.names import ADMIN_RESOURCE, EVERY
from ..sql import Expression, Query
from .base import Dialect, LoadParts, Namespace, Place, on_conflict, schema_of
from .driver import ask, driver_of
from .errors import DriverFailure, failure_of
from .expressions import FewRows, Instant, as_text, joined_name


class PostgreSQL(Dialect, names=["postgresql"]):
    row_address = "ctid"
    sorts_nulls_last = True
    looks_up_lists = True
    # The server keeps locks in a table of fixed size, so all names share this many.
    _LOCKS = 1024
    # The first half of each lock's key, which sets ours apart from the app's.
    _NAMESPACE = zlib.crc32(b"flask_ignis_authz") >> 1

    def place(self, connection: sa.Connection, table: sa.Table) -> Place:
        name = _quoted(connection, table)
        # Two servers may have one address, as in two containers, but not one start time.
        question = """
            SELECT extract(epoch FROM pg_postmaster_start_time()), current_database(), current_user,
                current_setting('search_path'), row_security_active(to_regclass(%s))"""
        ((*address, hides_rows),) = ask(connection, question, name.replace("%%", "%"))
        return Place(tuple(address), bool(hides_rows))

    def is_read_only(self, connection: sa.Connection) -> bool:
        # The app may make one transaction read-only on the primary, so that is not asked about.
        by_default = "current_setting('default_transaction_read_only')::boolean"
        return bool(ask(connection, f"SELECT pg_is_in_recovery() OR {by_default}")[0][0])

    def time_to_read(self, column: Expression) -> Expression:
        return Instant(column)

    def time_to_write(self, column: Expression, time: datetime) -> datetime:
        has_zone = getattr(column.type, "timezone", False)
        return time.astimezone(timezone.utc) if has_zone else super().time_to_write(column, time)

    def for_each(self, driver: sa.FromClause, policy: sa.FromClause, lookup: Query) -> Query:
        # OFFSET 0 keeps the planner from flattening this into a join that it would then reorder.
        found = lookup.correlate(driver).offset(sa.literal_column("0")).lateral("x")
        return sa.select(found).select_from(driver.join(found, sa.true()))

    def few_rows(self, column: Expression) -> list[Expression]:
        return [FewRows(column)]

    def very_few_rows(self, column: Expression) -> list[Expression]:
        return [sa.func.nullif(column, column).is_(None)] * 2

    def one_parent(self, column: Expression, id_: Expression) -> list[Expression]:
        # Where one parent has most of the tree, the planner expects as many children of every leaf
        # and scans the table for each. It takes a range to be narrow.
        return [column.between(id_, id_)] if as_text(column) is column else []

    def name_list(self, pairs: Sequence[tuple[str, str]]) -> sa.FromClause | None:
        # Until it has statistics, the planner reads all of a variant's rows for a long IN, and an
        # import would take quadratic time. It does best with a short list if it sees the values.
        if len(pairs) < 32:
            return None
        arrays = (sa.literal(list(texts), sa.ARRAY(sa.Text)) for texts in zip(*pairs, strict=True))
        columns = (sa.column(name, sa.Text) for name in ("type", "id"))
        return sa.func.unnest(*arrays).table_valued(*columns).render_derived()

    def is_among(self, column: Expression, parameter: str) -> Expression:
        return column == sa.any_(sa.bindparam(parameter, type_=sa.types.NullType()))

    def numbers(self, values: Iterable[int]) -> object:
        # Drivers pass an array's text on much sooner than a list, or a parameter for each number.
        return f"{{{','.join(map(str, values))}}}"

    def gather(self, parts: LoadParts) -> Query:
        # Planning takes longer than running, and arrays of subqueries need less of it than joins.
        def array(query: Query) -> Expression:
            return sa.func.array(query.scalar_subquery())

        def concat(*arrays: Expression) -> Expression:
            return reduce(lambda left, right: left.op("||")(right), arrays)

        subjects, ancestors = parts.subjects, parts.ancestors
        above = array(sa.select(joined_name(ancestors.c.type, ancestors.c.key)))
        scopes = concat(above, *(sa.cast(scope, sa.Text) for scope in parts.scopes))
        grants = parts.grants_of(subjects).correlate_except(parts.policy)
        scope = sa.literal_column("scope.scope", sa.Text)
        in_scope = concat(*(array(grants.where(c)) for c in parts.lookups_in(scope)))
        in_any = sa.select(sa.func.unnest(in_scope)).select_from(
            sa.func.unnest(scopes).alias("scope")
        )
        unnamed = (array(grants.where(condition)) for condition in parts.scope_lookups)
        of_subject = concat(subjects.c.id, array(in_any), *unnamed)
        held = sa.select(sa.func.unnest(of_subject)).where(*self.few_rows(subjects.c.key))
        lookups = [held, sa.select(ancestors.c.id), *parts.others]
        wanted = concat(*(array(lookup.correlate(None)) for lookup in lookups))
        return sa.select(*parts.columns).where(parts.address == sa.any_(wanted))

    def watch_writes(self, connection: sa.Connection) -> Callable[[], bool]:
        # A transaction gets its id at its first write, even at one inside a function.
        question = "SELECT txid_current_if_assigned() IS NOT NULL"
        return lambda: bool(ask(connection, question)[0][0])

    def reads_uncommitted(self, connection: sa.Connection) -> bool:
        return False  # its READ UNCOMMITTED is READ COMMITTED

    def reads_newest(self, connection: sa.Connection) -> bool:
        return connection.get_isolation_level().startswith("READ ")

    def upsert(self, table: sa.Table, columns: Sequence[str]) -> sa.Insert:
        return on_conflict(postgresql.insert(table), columns)

    @contextmanager
    def writing(self, connection: sa.Connection, policy: sa.Table) -> Iterator[bool]:
        # psycopg, psycopg2 and pg8000 all have this, and SQLAlchemy's AUTOCOMMIT level sets it.
        yield bool(driver_of(connection).autocommit)

    def namespace(self, connection: sa.Connection) -> Namespace:
        # The role says what "$user" in the path means, and which of its schemas may be used.
        question = "SELECT current_setting('role'), current_setting('search_path')"
        return tuple(ask(connection, question)[0])

    @contextmanager
    def in_namespace(self, connection: sa.Connection, namespace: Namespace) -> Iterator[None]:
        if namespace:
            command = "SELECT set_config('role', %s, true), set_config('search_path', %s, true)"
            ask(connection, command, *namespace)
        yield

    def delete_unless_busy(
        self, connection: sa.Connection, table: sa.Table, ids: Sequence[int]
    ) -> None:
        is_listed = table.c.id == sa.any_(sa.literal(list(ids), sa.ARRAY(sa.BigInteger)))
        free = sa.select(table.c.id).where(is_listed).with_for_update(skip_locked=True)
        try:
            # Above READ COMMITTED it is an error to lock a row that went after the snapshot.
            with connection.begin_nested():
                connection.execute(table.delete().where(table.c.id.in_(free.correlate(None))))
        except sa.exc.DBAPIError as error:
            if failure_of(error) is not DriverFailure.CONFLICT:
                raise

    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        # They are taken in order, so that two calls never wait for each other.
        keys = sorted(set(map(self._key, names)))
        lock = "SELECT pg_advisory_xact_lock(:namespace, k) FROM unnest(CAST(:keys AS int[])) k"
        connection.execute(sa.text(lock), {"namespace": self._NAMESPACE, "keys": keys})

    def lock_admin(self, connection: sa.Connection, policy: sa.Table, permission: sa.Table) -> None:
        super().lock_admin(connection, policy, permission)
        # Above READ COMMITTED nothing can read past the snapshot, but updating a row that changed
        # after it is an error. So each holder of the lock updates the same rows, to no effect.
        if not self.reads_newest(connection):
            id_, code = permission.c.id, permission.c.code
            first = sa.select(id_).order_by(id_).limit(1).correlate(None).scalar_subquery()
            rows = (id_ == first) | code.in_([ADMIN_RESOURCE, EVERY])
            connection.execute(permission.update().where(rows).values(code=code))

    def take_turn(self, connection: sa.Connection, policy: sa.Table, name: str) -> None:
        if not name:
            # Unlike a SELECT, this waits before the transaction takes its snapshot. The mode lets
            # reads and writes go on.
            table = _quoted(connection, policy)
            connection.exec_driver_sql(f"LOCK TABLE {table} IN SHARE UPDATE EXCLUSIVE MODE")
            return
        # These keys have one half, and those of ``lock`` two. Sharing them could deadlock a turn
        # with the edges that another transaction adds.
        key = sa.literal(self._NAMESPACE << 32 | self._key(name), sa.BigInteger)
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))

    def require_newest(self, connection: sa.Connection, permission: sa.Table, name: str) -> None:
        # Above READ COMMITTED a newer row cannot be read, but overwriting one is an error. Two
        # writes may have no edge in common, so each key has a row to overwrite. Its code can be no
        # resource's, and its id sorts after every digest.
        if not self.reads_newest(connection):
            key = self._key(name)
            row = postgresql.insert(permission).values(id=f"lock {key}", code=f"*lock {key}")
            same = {"code": row.excluded.code}
            connection.execute(row.on_conflict_do_update(index_elements=["id"], set_=same))

    def _key(self, name: str) -> int:
        return zlib.crc32(name.encode()) % self._LOCKS


def _quoted(connection: sa.Connection, table: sa.Table) -> str:
    """A table's name for the driver, with each % doubled if the driver needs that."""
    quote = connection.dialect.identifier_preparer.quote_identifier
    return ".".join(quote(part) for part in (schema_of(connection, table), table.name) if part)
