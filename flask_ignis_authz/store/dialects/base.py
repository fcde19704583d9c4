"""``Dialect``: what the store does on a connection, and each database may do differently."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from typing import ClassVar, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from ..sql import Expression, Query, chunks
from .driver import ask, shares_connections
from .expressions import AnyDepth, OrderedJoin, as_text, joined_name

#: The settings of a connection that say which table a name means. Empty if there are none.
Namespace = tuple[str, ...]


class LoadParts(NamedTuple):
    """The lookups of the load for one domain, which ``Dialect.gather`` makes one statement of."""

    policy: sa.FromClause
    #: What each lookup selects, as ``id``, to lead back to its row.
    address: Expression
    #: The columns of the result.
    columns: list[Expression]
    #: Links with the ``type`` and ``key`` that they lead to: the user and their roles.
    subjects: sa.CTE
    #: The same for the domain's ancestors.
    ancestors: sa.CTE
    #: The domains whose grants count, beside the ancestors.
    scopes: list[Expression]
    #: Gives the conditions, one for each lookup, that a row is in a domain of that name.
    lookups_in: Callable[[Expression], list[Expression]]
    #: The conditions of more lookups of grants, which need no name.
    scope_lookups: list[Expression]
    #: Gives the lookup of a subject's grants, in any domain.
    grants_of: Callable[[sa.FromClause], Query]
    others: list[Query]


class Place(NamedTuple):
    """Where a connection leads."""

    #: It differs between servers, databases, database users and search paths.
    address: tuple[object, ...]
    #: Row-level security hides some of the policy's rows from this connection.
    hides_rows: bool = False


class Dialect(ABC):
    """What the store does on a connection. The defaults suit SQLite and MySQL."""

    #: The quickest way back to a row of a real table, where there is one beside its id.
    row_address: ClassVar[str | None] = None
    sorts_nulls_last: ClassVar = False
    #: IN on two columns of an index is quicker than a join with the pairs of values. SQLite builds
    #: a table for each list, and MariaDB may filter where it could look up.
    looks_up_lists: ClassVar = False
    #: A read with FOR UPDATE sees the newest rows, and not its transaction's snapshot.
    locking_reads_see_newest: ClassVar = False

    #: The statement that begins a transaction which is going to write.
    begin: ClassVar = "BEGIN"
    _by_name: ClassVar[dict[str, Dialect]] = {}

    def __init_subclass__(cls, *, names: Iterable[str]) -> None:
        cls._by_name.update(dict.fromkeys(names, cls()))

    @classmethod
    def of(cls, connection: sa.Connection) -> Dialect | None:
        return cls._by_name.get(connection.dialect.name)

    # Set-up

    def check(self, connection: sa.Connection) -> None:  # noqa: B027
        """Refuse a server that is too old."""

    def check_for_cache(self, connection: sa.Connection) -> None:  # noqa: B027
        """Refuse a server that is too old for the database cache."""

    def adjust(self, table: sa.Table) -> None:  # noqa: B027
        """Fill in what reflection leaves out of an existing table."""

    @abstractmethod
    def place(self, connection: sa.Connection, table: sa.Table) -> Place: ...

    def is_read_only(self, connection: sa.Connection) -> bool:
        return False

    # Times

    def time_to_read(self, column: Expression) -> Expression:
        """A time as ISO text in UTC, or as seconds since 1970.

        Drivers fail on times that Python has no value for, such as infinity and MySQL's zero date.
        """
        return as_text(column)

    def time_to_write(self, column: Expression, time: datetime) -> datetime:
        """A column with no time zone holds UTC."""
        return time.astimezone(timezone.utc).replace(tzinfo=None)

    def can_hold(self, column: Expression, seconds: float) -> bool:
        """Whether ``column`` has room for a time, given in seconds since 1970."""
        return True

    # Planning

    def for_each(self, driver: sa.FromClause, policy: sa.FromClause, lookup: Query) -> Query:
        """Run ``lookup`` once for each row of ``driver``, and never as a scan of ``policy``."""
        return lookup.select_from(OrderedJoin(driver, policy, sa.true()))

    def in_turn(self, values: Sequence[Expression]) -> Sequence[Expression]:
        """One expression for each lookup that ``for_each`` needs to cover all of ``values``."""
        return values

    def equal_in_turn(self, column: Expression, values: Sequence[Expression]) -> list[Expression]:
        """``in_turn``, as conditions that ``column`` has one of ``values``, which may be NULL."""
        return [column == value for value in values]

    def either(self, conditions: list[Expression]) -> list[Expression]:
        """One condition for each lookup needed to find the rows that meet any of ``conditions``."""
        return conditions

    def few_rows(self, column: Expression) -> list[Expression]:
        """Conditions that every row meets, and that make the planner expect few to."""
        return []

    def very_few_rows(self, column: Expression) -> list[Expression]:
        """As ``few_rows``, for a statement with several recursions that feed each other."""
        return []

    def one_parent(self, column: Expression, id_: Expression) -> list[Expression]:
        """More conditions for ``column == id_``, where one value may have most of the rows."""
        return []

    def name_list(self, pairs: Sequence[tuple[str, str]]) -> sa.FromClause | None:
        """Names as a table of ``type`` and ``id`` for ``for_each``, if ``IN`` would be slow."""
        return None

    def is_among(self, column: Expression, parameter: str) -> Expression:
        """Whether ``column`` is in a list of any length, which ``numbers`` makes a parameter of."""
        return column.in_(sa.bindparam(parameter, literal_execute=True))

    def numbers(self, values: Iterable[int]) -> object:
        return list(values)

    def gather(self, parts: LoadParts) -> Query:
        policy, subjects, ancestors = parts.policy, parts.subjects, parts.ancestors
        holders = sa.select(subjects.c.type, subjects.c.key).distinct().cte("holders")
        above = sa.select(joined_name(ancestors.c.type, ancestors.c.key).label("name"))
        scopes = sa.union(above, *map(sa.select, parts.scopes)).cte("scopes")
        pairs, grants = OrderedJoin(holders, scopes, sa.true()), parts.grants_of(holders)
        wanted = sa.union_all(
            sa.select(subjects.c.id),
            sa.select(ancestors.c.id),
            *(
                self.for_each(pairs, policy, grants.where(c))
                for c in parts.lookups_in(scopes.c.name)
            ),
            *(self.for_each(holders, policy, grants.where(c)) for c in parts.scope_lookups),
            *parts.others,
        ).cte("wanted")
        rows = AnyDepth(*parts.columns).where(parts.address == wanted.c.id)
        return self.for_each(wanted, policy, rows)

    # What a transaction's reads show

    @abstractmethod
    def watch_writes(self, connection: sa.Connection) -> Callable[[], bool]:
        """Call it as a transaction begins. The result tells if that may have written since."""

    def reads_uncommitted(self, connection: sa.Connection) -> bool:
        return connection.get_isolation_level() == "READ UNCOMMITTED"

    def reads_newest(self, connection: sa.Connection) -> bool:
        """Whether each statement surely sees every commit before it.

        SQLite keeps a snapshot while any cursor is open, and MySQL does not report a level that
        was set for one transaction only.
        """
        return False

    # Writing

    @abstractmethod
    def upsert(self, table: sa.Table, columns: Sequence[str]) -> sa.Insert:
        """An insert that sets ``columns`` if the row is there already."""

    @abstractmethod
    @contextmanager
    def writing(self, connection: sa.Connection, policy: sa.Table) -> Iterator[bool]:
        """Prepare for writes. It gives whether the connection commits each statement by itself."""

    def in_transaction(self, connection: sa.Connection) -> bool:
        """Whether a connection in autocommit has been sent a BEGIN that is still open."""
        try:
            ask(connection, "SAVEPOINT authz_probe")
            ask(connection, "RELEASE SAVEPOINT authz_probe")
        except sa.exc.DBAPIError as error:
            if error.connection_invalidated:
                raise
            return False
        return True

    @contextmanager
    def transaction(self, connection: sa.Connection) -> Iterator[None]:
        """Commit the block's statements together, on a connection in autocommit."""
        ask(connection, self.begin)
        try:
            yield
            ask(connection, "COMMIT")
        except BaseException:
            with suppress(sa.exc.SQLAlchemyError):  # a lost connection has rolled back
                ask(connection, "ROLLBACK")
            raise

    def reads_can_conflict(self, connection: sa.Connection) -> bool:
        """Whether a plain read can make another writer wait, or make either of them fail."""
        return connection.get_isolation_level() == "SERIALIZABLE"

    def allows_other_writers(self, connection: sa.Connection) -> bool:
        """Whether another connection of its pool can write while its transaction is open."""
        return not shares_connections(connection.engine)

    def namespace(self, connection: sa.Connection) -> Namespace:
        return ()

    @contextmanager
    def in_namespace(self, connection: sa.Connection, namespace: Namespace) -> Iterator[None]:
        """Within a transaction, find tables as the connection that gave ``namespace`` did."""
        yield

    def delete_unless_busy(
        self, connection: sa.Connection, table: sa.Table, ids: Sequence[int]
    ) -> None:
        """Delete rows, or leave them if that could wait, fail or hold up an insert."""
        for chunk in chunks(ids):
            connection.execute(table.delete().where(table.c.id.in_(chunk)))

    @abstractmethod
    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        """Wait for transactions that hold any of ``names``, and hold them until this one ends."""

    def lock_admin(self, connection: sa.Connection, policy: sa.Table, permission: sa.Table) -> None:
        """Take the admin's lock. Raise if this snapshot lacks the last holder's writes."""
        self.lock(connection, policy, ["admin"])

    def take_turn(self, connection: sa.Connection, policy: sa.Table, name: str) -> None:
        """As ``lock``, for one name, before a write that depends on what is stored.

        The empty name is for writes that change the policy as a whole.
        """
        self.lock(connection, policy, [name])

    def require_newest(  # noqa: B027
        self, connection: sa.Connection, permission: sa.Table, name: str
    ) -> None:
        """Raise if this transaction cannot read the writes of the last one to call this."""


def schema_of(connection: sa.Connection, table: sa.Table) -> str | None:
    translations = connection.get_execution_options().get("schema_translate_map") or {}
    return translations.get(table.schema, table.schema)


def on_conflict(statement: sqlite.Insert | postgresql.Insert, columns: Sequence[str]) -> sa.Insert:
    # Only DO NOTHING covers a conflict on either of two unique columns, as permissions have.
    if "code" in columns:
        return statement.on_conflict_do_nothing()
    values = {name: statement.excluded[name] for name in columns}
    return statement.on_conflict_do_update(index_elements=["id"], set_=values)
