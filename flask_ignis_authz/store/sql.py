"""The few things that SQLite, PostgreSQL and MySQL spell differently."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.expression import ClauseElement, Executable, FunctionElement, Join
from sqlalchemy.sql.visitors import InternalTraversal

Item = TypeVar("Item")
Expression = sa.ColumnElement[Any]

MYSQL = ("mysql", "mariadb")

#: Values in one ``IN (...)``: few enough for every driver's limit on parameters.
CHUNK = 500


def chunks(items: Iterable[Item], size: int = CHUNK) -> Iterator[list[Item]]:
    iterator = iter(items)
    while chunk := list(islice(iterator, size)):
        yield chunk


def constant(word: str) -> Expression:
    """One of the library's own words, written into the SQL so that planners can see it."""
    return sa.literal_column(f"'{word}'", sa.String)


def one_of(column: Expression, words: Sequence[str]) -> Expression:
    """Whether ``column`` holds one of the library's own ``words``."""
    return column == constant(words[0]) if len(words) == 1 else column.in_([*map(constant, words)])


def as_text(column: Expression) -> Expression:
    is_text = isinstance(column.type, sa.String) and not isinstance(column.type, sa.Enum)
    return column if is_text else _Text(column)


def joined_name(type_: Expression, id_: Expression) -> Expression:
    """``Type_id``, from its two columns."""
    return as_text(type_).concat(constant("_")).concat(as_text(id_))


class _Text(FunctionElement[str]):
    type = sa.String()
    inherit_cache = True


@compiles(_Text)
def _cast(element: _Text, compiler: SQLCompiler, **options: Any) -> str:
    return f"CAST({compiler.process(element.clauses, **options)} AS TEXT)"


@compiles(_Text, *MYSQL)
def _concat(element: _Text, compiler: SQLCompiler, **options: Any) -> str:
    # CAST would give the connection's collation, which may not mix with the columns'.
    return f"CONCAT({compiler.process(element.clauses, **options)})"


def lateral(driver: sa.FromClause, lookup: sa.Select[Any]) -> sa.Select[Any]:
    """Have PostgreSQL run ``lookup`` once for each row of ``driver``."""
    # OFFSET 0 keeps it from flattening this into a join that it would then reorder.
    found = lookup.correlate(driver).offset(sa.literal_column("0")).lateral("x")
    return sa.select(found).select_from(driver.join(found, sa.true()))


class ForPostgreSQL(FunctionElement[Any]):
    """Of two expressions, the first on PostgreSQL and the second elsewhere."""

    inherit_cache = True


@compiles(ForPostgreSQL)
def _for_postgresql(element: ForPostgreSQL, compiler: SQLCompiler, **options: Any) -> str:
    first, second = element.clauses
    return compiler.process(first if compiler.dialect.name == "postgresql" else second, **options)


class OrderedJoin(Join):
    """An inner join that SQLite and MySQL run from left to right, whatever their statistics."""

    inherit_cache = True


@compiles(OrderedJoin, "sqlite", *MYSQL)
def _ordered_join(join: OrderedJoin, compiler: SQLCompiler, **options: Any) -> str:
    options.update(asfrom=True, from_linter=None)
    left, right = compiler.process(join.left, **options), compiler.process(join.right, **options)
    del options["asfrom"]
    assert join.onclause is not None
    condition = compiler.process(join.onclause, **options)
    if compiler.dialect.name != "sqlite":
        return f"{left} STRAIGHT_JOIN {right} ON {condition}"
    # This always holds, and says that few rows drive the join. After ANALYZE, SQLite would
    # otherwise read the whole table on the right first, to build a Bloom filter.
    driver = join.left.right if isinstance(join.left, Join) else join.left
    column = compiler.process(driver.c[0], **options)
    return f"{left} CROSS JOIN {right} ON {condition} AND likelihood({column} IS {column}, 0.0)"


class AnyDepth(Executable, ClauseElement):
    """A recursive query, free of MariaDB's limit.

    MariaDB stops at 1,000 steps and returns what it has, which could leave out a deny.
    """

    inherit_cache = True
    _traverse_internals = [("query", InternalTraversal.dp_clauseelement)]  # noqa: RUF012

    def __init__(self, query: sa.SelectBase) -> None:
        self.query = query

    @property
    def _all_selected_columns(self) -> Any:
        return self.query._all_selected_columns


class BuiltOnce(AnyDepth):
    """The same, for a query that is kept and run again with other parameters.

    SQLAlchemy finds its SQL by a token, where it would hash the whole tree for each run.
    """

    _cache_key_traversal = [("token", InternalTraversal.dp_plain_obj)]  # noqa: RUF012

    def __init__(self, query: sa.SelectBase) -> None:
        super().__init__(query)
        self.token = object()


@compiles(AnyDepth)
def _any_depth(element: AnyDepth, compiler: SQLCompiler, **options: Any) -> str:
    query = compiler.process(element.query, **options)
    if getattr(compiler.dialect, "is_mariadb", False):
        return f"SET STATEMENT max_recursive_iterations = 4294967295 FOR {query}"
    return query
