"""All that differs between SQLite, PostgreSQL and MariaDB/MySQL, each trick with its reason.

Column types and expressions come first. They are spelt when a statement is compiled, so they need
no connection. Then come the ``Dialect`` classes, for what the store does on a connection.
"""

from __future__ import annotations

import json
import secrets
import socket
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timezone
from decimal import Context, Decimal
from enum import Enum, auto
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple
from weakref import WeakSet

import sqlalchemy as sa
from sqlalchemy.dialects import mysql, postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import visitors
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.expression import FunctionElement, Join, UnaryExpression

from ..core.errors import ConfigurationError, UnavailableError
from ..core.names import ADMIN_RESOURCE, EVERY
from .events import listen
from .sql import Expression, Query, constant

_MYSQL = ("mysql", "mariadb")


# Column types. MySQL's default collations ignore letter case and accents, and its default
# DATETIME drops the microseconds.


def name_column(length: int) -> sa.String:
    exact = mysql.VARCHAR(length, charset="utf8mb4", collation="utf8mb4_bin")
    return sa.String(length).with_variant(exact, *_MYSQL)


def text_column() -> sa.Text:
    return sa.Text().with_variant(mysql.TEXT(charset="utf8mb4", collation="utf8mb4_bin"), *_MYSQL)


def time_column() -> sa.DateTime:
    return sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), *_MYSQL)


def serial_column() -> sa.BigInteger:
    # SQLite numbers a primary key only if its type is spelt INTEGER.
    return sa.BigInteger().with_variant(sa.Integer, "sqlite")


# Expressions


class _Spelt(UnaryExpression[Any]):
    """An expression of one argument that each database spells in its own way.

    It is no ``FunctionElement``, because ``with_loader_criteria`` cannot adapt one of those to an
    alias once it has run, and ``authz.where`` keeps its conditions from one request to the next.
    """

    inherit_cache = True
    gives: ClassVar[type[sa.types.TypeEngine[Any]]] = sa.String
    spellings: ClassVar[Mapping[str, str]]

    def __init__(self, argument: Expression) -> None:
        super().__init__(argument, type_=self.gives())


@compiles(_Spelt)
def _spell(element: _Spelt, compiler: SQLCompiler, **options: Any) -> str:
    name = compiler.dialect.name
    # "default" is the dialect of str(query).
    family = "mysql" if name in _MYSQL else name.replace("default", "sqlite")
    if family not in element.spellings:
        raise sa.exc.CompileError(
            f"authz.where works on SQLite, PostgreSQL and MariaDB/MySQL, not on {name}."
        )
    return element.spellings[family].format(compiler.process(element.element, **options))


class _Text(_Spelt):
    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "CAST({0} AS TEXT)",
        "postgresql": "CAST({0} AS TEXT)",
        # CAST would give the connection's collation, which may not mix with the columns'.
        "mysql": "CONCAT({0})",
    }


class ExactText(_Spelt):
    """Text as the app reads it, equal only to itself: no collation folds case or pads it."""

    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "({0}) COLLATE BINARY",
        # A cast would strip the padding of a CHAR, which the driver keeps.
        "postgresql": '(concat({0}) COLLATE "C")',
        # The inner cast converts to the connection's character set, which parameters are in.
        "mysql": "CAST(CAST({0} AS CHAR) AS BINARY)",
    }


class ExactFloat(_Spelt):
    """A number as the app reads it. Widened by the database, a single-precision 0.1 is not 0.1."""

    inherit_cache = True
    gives = sa.Double
    spellings: ClassVar = {
        "sqlite": "({0})",
        "postgresql": "CAST(CAST({0} AS TEXT) AS DOUBLE PRECISION)",
        "mysql": "(CONCAT({0}) + 0e0)",
    }


class StoredType(_Spelt):
    """What a value is, where its column's type does not settle that."""

    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "typeof({0})",  # any column can hold any type
        "postgresql": "CASE CAST({0} AS TEXT) WHEN 'NaN' THEN 'nan' ELSE '' END",
        "mysql": "''",
    }


class ExactNumber(_Spelt):
    """A parameter that is not taken to have the type of the column beside it."""

    inherit_cache = True
    gives = sa.Numeric
    spellings: ClassVar = {"sqlite": "{0}", "postgresql": "CAST({0} AS NUMERIC)", "mysql": "{0}"}


def nearest_number(
    dialect: sa.Dialect, rounding: str, as_float: Callable[[Decimal], float]
) -> Callable[[Decimal], Decimal | float]:
    """A function that turns a decimal into a number that the database can compare with."""
    if dialect.name not in _MYSQL:
        return as_float if dialect.name == "sqlite" else Decimal  # SQLite has no decimals

    def shortened(number: Decimal) -> Decimal:
        # A DECIMAL of MariaDB's has at most 65 digits, and at most 38 of them after the point.
        if number.copy_abs() > (beyond := Decimal("1e65")):
            return beyond.copy_sign(number)
        if number == int(number):
            return Decimal(int(number))
        return number.quantize(Decimal("1e-38"), rounding, Context(prec=65))

    return shortened


class NameType(_Spelt):
    """What stands before the first underscore of a name."""

    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "substr({0}, 1, instr({0}, '_') - 1)",
        "postgresql": "split_part({0}, '_', 1)",
        "mysql": "SUBSTRING_INDEX({0}, '_', 1)",
    }


class NameId(_Spelt):
    """What stands after the first underscore of a name."""

    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "substr({0}, instr({0}, '_') + 1)",
        "postgresql": "substr({0}, strpos({0}, '_') + 1)",
        "mysql": "SUBSTRING({0}, INSTR({0}, '_') + 1)",
    }


class _Instant(_Spelt):
    """A time that the session would show in its own zone: as seconds since 1970, or UTC text."""

    inherit_cache = True
    gives = sa.types.NullType
    spellings: ClassVar = {
        "postgresql": "EXTRACT(EPOCH FROM {0})",
        # The zero date is no time, so it is passed on as it is.
        "mysql": "COALESCE(CONCAT(TIMESTAMP '1970-01-01 00:00:00'"
        " + INTERVAL NULLIF(UNIX_TIMESTAMP({0}), 0) SECOND), CONCAT({0}))",
    }


def as_text(column: Expression) -> Expression:
    is_text = isinstance(column.type, sa.String) and not isinstance(column.type, sa.Enum)
    return column if is_text else _Text(column)


def joined_name(type_: Expression, id_: Expression) -> Expression:
    """``Type_id``, from its two columns."""
    return as_text(type_).concat(constant("_")).concat(as_text(id_))


class ParsedId(FunctionElement[Any]):
    """Text as an id of another type, given as a guarded cast and as the text itself.

    PostgreSQL needs the cast. SQLite and MySQL convert the text by themselves.
    """

    inherit_cache = True


@compiles(ParsedId)
def _parsed_id(element: ParsedId, compiler: SQLCompiler, **options: Any) -> str:
    cast, text = element.clauses
    return compiler.process(cast if compiler.dialect.name == "postgresql" else text, **options)


class CountedRows(FunctionElement[str]):
    """An aggregate of text columns: the number of rows, a space, and the rows as a JSON array.

    MariaDB cuts an aggregate at ``group_concat_max_len`` with no error, and the number shows that.
    """

    inherit_cache = True
    type = sa.String()

    @staticmethod
    def read(text: str | None) -> list[list[Any]] | None:
        """The rows, or ``None`` if some are missing."""
        count, _, array = (text or "0").partition(" ")
        try:
            rows: list[list[Any]] = json.loads(array or "[]")
        except ValueError:
            return None
        return rows if len(rows) == int(count) else None


@compiles(CountedRows)
def _counted_rows(element: CountedRows, compiler: SQLCompiler, **options: Any) -> str:
    columns = [compiler.process(column, **options) for column in element.clauses]
    if compiler.dialect.name in _MYSQL:
        # Of a column in another character set, JSON_ARRAYAGG would garble what is not ASCII.
        row = ", ".join(f"CONVERT({column} USING utf8mb4)" for column in columns)
        return f"CONCAT(count(*), ' ', JSON_ARRAYAGG(JSON_ARRAY({row})))"
    row = ", ".join(columns)
    if compiler.dialect.name == "postgresql":
        return f"concat(count(*), ' ', json_agg(json_build_array({row})))"
    return f"count(*) || ' ' || json_group_array(json_array({row}))"


class AnyDepth(Query):
    """A SELECT whose recursive parts may go to any depth.

    MariaDB stops at 1,000 steps and returns what it has, which could leave out a deny.
    """

    inherit_cache = True


@compiles(AnyDepth)
def _any_depth(element: AnyDepth, compiler: Any, **options: Any) -> str:
    query: str = compiler.visit_select(element, **options)
    if getattr(compiler.dialect, "is_mariadb", False):
        return f"SET STATEMENT max_recursive_iterations = 4294967295 FOR {query}"
    return query


class _OrderedJoin(Join):
    """A cross join that SQLite and MySQL run from left to right, whatever their statistics."""

    inherit_cache = True


@compiles(_OrderedJoin, "sqlite", *_MYSQL)
def _ordered_join(join: _OrderedJoin, compiler: SQLCompiler, **options: Any) -> str:
    options.update(asfrom=True, from_linter=None)
    left, right = compiler.process(join.left, **options), compiler.process(join.right, **options)
    del options["asfrom"]
    if compiler.dialect.name != "sqlite":
        return f"{left} STRAIGHT_JOIN {right} ON 1 = 1"
    # The condition always holds, and tells SQLite that few rows drive the join. After ANALYZE it
    # would otherwise read the whole table on the right first, to build a Bloom filter.
    driver = join.left.right if isinstance(join.left, Join) else join.left
    column = compiler.process(driver.c[0], **options)
    return f"{left} CROSS JOIN {right} ON likelihood({column} IS {column}, 0.0)"


# Errors


class Failure(Enum):
    MISSING_TABLE = auto()
    #: A value does not fit its column, or breaks a constraint.
    BAD_VALUE = auto()
    #: The transaction lost to another one, and may succeed if it is run again.
    CONFLICT = auto()
    OUTAGE = auto()


# By the start of PostgreSQL's SQLSTATE or of SQLite's message, or by MySQL's number.
_FAILURES: Mapping[Failure, tuple[tuple[str, ...], tuple[int, ...]]] = {
    Failure.MISSING_TABLE: (("42P01", "no such table"), (1146,)),
    Failure.BAD_VALUE: (("22", "23"), (1292,)),
    Failure.CONFLICT: (("40001", "40P01", "55P03", "database is locked"), (1020, 1205, 1213)),
    Failure.OUTAGE: (
        (
            *("08", "53", "57", "58", "25006", "25P02"),
            *("unable to open", "disk I/O", "database or disk is full"),
        ),
        (1021, 1040, 1053, 1114, 1290, 1792, 1836, 1927, 1969, 2006, 2013, 2055, 3024),
    ),
}


class LockTimeout(UnavailableError):
    """The wait for a lock ran out. It may be free once this transaction has rolled back."""


def failure_of(error: sa.exc.DBAPIError) -> Failure | None:
    """What a driver's error means, if it is one that the store treats in a way of its own."""
    cause: Any = error.orig
    code = next(iter(cause.args), None)
    if isinstance(code, dict):  # pg8000 gives the server's fields, and C is the SQLSTATE
        code = code.get("C")
    code = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None) or code
    number = getattr(cause, "errno", None) or next(iter(cause.args), None)
    if error.connection_invalidated:
        return Failure.OUTAGE
    if isinstance(error, (sa.exc.DataError, sa.exc.IntegrityError)):
        return Failure.BAD_VALUE
    for failure, (prefixes, numbers) in _FAILURES.items():
        if number in numbers if isinstance(number, int) else str(code).startswith(prefixes):
            return failure
    return None


def message_of(error: BaseException) -> str:
    """The first line of what the database said."""
    cause = getattr(error, "orig", None) or error
    fields = next(iter(cause.args), None)
    return str(fields.get("M") if isinstance(fields, dict) else cause).partition("\n")[0]


# Dialects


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

    @staticmethod
    def of(connection: sa.Connection) -> Dialect | None:
        return _DIALECTS.get(connection.dialect.name)

    # Set-up

    def check(self, connection: sa.Connection) -> None:  # noqa: B027
        """Refuse a server that is too old."""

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
        return lookup.select_from(_OrderedJoin(driver, policy, sa.true()))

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

    def gather(self, parts: LoadParts) -> Query:
        policy, subjects, ancestors = parts.policy, parts.subjects, parts.ancestors
        holders = sa.select(subjects.c.type, subjects.c.key).distinct().cte("holders")
        above = sa.select(joined_name(ancestors.c.type, ancestors.c.key).label("name"))
        scopes = sa.union(above, *map(sa.select, parts.scopes)).cte("scopes")
        pairs, grants = _OrderedJoin(holders, scopes, sa.true()), parts.grants_of(holders)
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

    @abstractmethod
    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        """Wait for transactions that hold any of ``names``, and hold them until this one ends."""

    def lock_admin(self, connection: sa.Connection, policy: sa.Table, permission: sa.Table) -> None:
        """Take the admin's lock. Raise if this snapshot lacks the last holder's writes."""
        self.lock(connection, policy, ["admin"])


class _SQLite(Dialect):
    row_address = "rowid"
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
        rows = _ask(connection, "PRAGMA database_list")
        # A database in memory has no file, and no other process can reach it.
        files = [(name, file or secrets.token_hex()) for _, name, file in rows if name != "temp"]
        return Place((socket.gethostname(), *files))

    def watch_writes(self, connection: sa.Connection) -> Callable[[], bool]:
        driver = _driver(connection)
        # On a shared connection, another session may have written before this one began.
        changes = None if shares_connections(connection.engine) else driver.total_changes
        return lambda: driver.in_transaction and driver.total_changes != changes

    def upsert(self, table: sa.Table, columns: Sequence[str]) -> sa.Insert:
        return _on_conflict(sqlite.insert(table), columns)

    @contextmanager
    def writing(self, connection: sa.Connection, policy: sa.Table) -> Iterator[bool]:
        self.lock(connection, policy, ())
        yield not _driver(connection).in_transaction

    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        # A write that changes nothing takes the database's one lock. It also makes Python's driver
        # begin a transaction, without which the release of a savepoint would commit.
        connection.execute(policy.delete().where(sa.false()))


class _PostgreSQL(Dialect):
    row_address = "ctid"
    sorts_nulls_last = True
    looks_up_lists = True
    # The server keeps locks in a table of fixed size, so all names share this many.
    _LOCKS = 1024
    # The first half of each lock's key, which sets ours apart from the app's.
    _NAMESPACE = zlib.crc32(b"flask_ignis_authz") >> 1

    def place(self, connection: sa.Connection, table: sa.Table) -> Place:
        quote = connection.dialect.identifier_preparer.quote_identifier
        name = ".".join(quote(part) for part in (_schema(connection, table), table.name) if part)
        # Two servers may have one address, as in two containers, but not one start time.
        question = """
            SELECT extract(epoch FROM pg_postmaster_start_time()), current_database(), current_user,
                current_setting('search_path'), row_security_active(to_regclass(%s))"""
        ((*address, hides_rows),) = _ask(connection, question, name.replace("%%", "%"))
        return Place(tuple(address), bool(hides_rows))

    def is_read_only(self, connection: sa.Connection) -> bool:
        # The app may make one transaction read-only on the primary, so that is not asked about.
        by_default = "current_setting('default_transaction_read_only')::boolean"
        return bool(_ask(connection, f"SELECT pg_is_in_recovery() OR {by_default}")[0][0])

    def time_to_read(self, column: Expression) -> Expression:
        return _Instant(column)

    def time_to_write(self, column: Expression, time: datetime) -> datetime:
        has_zone = getattr(column.type, "timezone", False)
        return time.astimezone(timezone.utc) if has_zone else super().time_to_write(column, time)

    def for_each(self, driver: sa.FromClause, policy: sa.FromClause, lookup: Query) -> Query:
        # OFFSET 0 keeps the planner from flattening this into a join that it would then reorder.
        found = lookup.correlate(driver).offset(sa.literal_column("0")).lateral("x")
        return sa.select(found).select_from(driver.join(found, sa.true()))

    def few_rows(self, column: Expression) -> list[Expression]:
        # The planner multiplies its guesses at each step of a recursion. Left alone, they reach
        # the cost at which it compiles a statement (JIT), which takes far longer than running ours.
        return [sa.func.coalesce(column) == column]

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
        return lambda: bool(_ask(connection, question)[0][0])

    def reads_uncommitted(self, connection: sa.Connection) -> bool:
        return False  # its READ UNCOMMITTED is READ COMMITTED

    def reads_newest(self, connection: sa.Connection) -> bool:
        return connection.get_isolation_level().startswith("READ ")

    def upsert(self, table: sa.Table, columns: Sequence[str]) -> sa.Insert:
        return _on_conflict(postgresql.insert(table), columns)

    @contextmanager
    def writing(self, connection: sa.Connection, policy: sa.Table) -> Iterator[bool]:
        # psycopg, psycopg2 and pg8000 all have this, and SQLAlchemy's AUTOCOMMIT level sets it.
        yield bool(_driver(connection).autocommit)

    def lock(self, connection: sa.Connection, policy: sa.Table, names: Iterable[str]) -> None:
        # They are taken in order, so that two calls never wait for each other.
        keys = sorted({zlib.crc32(name.encode()) % self._LOCKS for name in names})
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


class _MySQL(Dialect):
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
        return Place(tuple(_ask(connection, question)[0]))

    def is_read_only(self, connection: sa.Connection) -> bool:
        names = "'read_only', 'tx_read_only', 'transaction_read_only', 'innodb_read_only'"
        return any(value != "OFF" for value in self._variables(connection, names).values())

    def time_to_read(self, column: Expression) -> Expression:
        # A TIMESTAMP is shown in the session's time zone.
        return _Instant(column) if _is_timestamp(column) else as_text(column)

    def can_hold(self, column: Expression, seconds: float) -> bool:
        # Outside strict mode, the server would store its zero date in place of such a time.
        return 1 <= seconds < 2**31 or not _is_timestamp(column)

    def for_each(self, driver: sa.FromClause, policy: sa.FromClause, lookup: Query) -> Query:
        expressions = [*lookup.selected_columns, lookup.whereclause]
        tables = (getattr(e, "table", None) for each in expressions for e in visitors.iterate(each))
        for turns in {t for t in tables if t is not None and t.description == self._TURNS}:
            driver = _OrderedJoin(driver, turns, sa.true())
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
            _ask(connection, f"SET SESSION {name} = %s", wanted[name])
        try:
            yield now["autocommit"] == "ON"
        finally:
            with suppress(sa.exc.SQLAlchemyError):  # a lost connection takes its settings with it
                for name, value in changed.items():
                    _ask(connection, f"SET SESSION {name} = %s", value)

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
        values = {"wait": seconds, "schema": _schema(connection, policy)}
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
        rows = _ask(connection, f"SHOW SESSION VARIABLES WHERE Variable_name IN ({names})")
        return {row[0]: row[1] for row in rows}


_DIALECTS: Mapping[str, Dialect] = {
    "sqlite": _SQLite(),
    "postgresql": _PostgreSQL(),
    **dict.fromkeys(_MYSQL, _MySQL()),
}


def shares_connections(engine: sa.Engine) -> bool:
    """Whether its pool hands one connection to several sessions at once."""
    return isinstance(engine.pool, (sa.StaticPool, sa.SingletonThreadPool))


def suspend_autocommit(connection: sa.Connection) -> None:
    """Begin a transaction on the server, which ends when the connection's own does."""
    _ask(connection, "BEGIN")
    is_open = True

    def end(sql: str, _: sa.Connection) -> None:
        nonlocal is_open
        was_open, is_open = is_open, False
        if was_open and not connection.invalidated:
            try:
                _ask(connection, sql)
            except sa.exc.DBAPIError as error:
                # The transaction may still be open, so the pool must not reuse this connection.
                connection.invalidate(error)
                if sql == "COMMIT":
                    raise

    # Some drivers send nothing for commit() and rollback() while they are in autocommit.
    listen(connection, "commit", partial(end, "COMMIT"))
    listen(connection, "rollback", partial(end, "ROLLBACK"))


def _driver(connection: sa.Connection) -> Any:
    return connection.connection.dbapi_connection


def _ask(connection: sa.Connection, sql: str, *values: object) -> Sequence[Sequence[Any]]:
    """Ask about the connection itself, on a plain cursor as SQLAlchemy does for such questions."""
    driver_error = connection.dialect.loaded_dbapi.Error
    cursor = None
    try:
        with closing(connection.connection.cursor()) as cursor:
            cursor.execute(sql, *([values] if values else []))
            return cursor.fetchall() if cursor.description else []
    except driver_error as error:
        # mysql-connector reports a lost connection by refusing a cursor.
        is_lost = cursor is None or connection.dialect.is_disconnect(
            error, connection.connection, None
        )
        if is_lost:
            connection.invalidate(error)
        raise sa.exc.OperationalError(sql, values, error, connection_invalidated=is_lost) from error


def _schema(connection: sa.Connection, table: sa.Table) -> str | None:
    translations = connection.get_execution_options().get("schema_translate_map") or {}
    return translations.get(table.schema, table.schema)


def _is_timestamp(column: Expression) -> bool:
    return isinstance(column.type, mysql.TIMESTAMP)


def _on_conflict(statement: sqlite.Insert | postgresql.Insert, columns: Sequence[str]) -> sa.Insert:
    # Only DO NOTHING covers a conflict on either of two unique columns, as permissions have.
    if "code" in columns:
        return statement.on_conflict_do_nothing()
    values = {name: statement.excluded[name] for name in columns}
    return statement.on_conflict_do_update(index_elements=["id"], set_=values)
