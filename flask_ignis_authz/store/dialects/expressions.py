"""Expressions that each database spells in its own way, when a statement is compiled."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.expression import FunctionElement, Join, UnaryExpression

from ..sql import Expression, Query, constant

MYSQL = ("mysql", "mariadb")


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
    family = "mysql" if name in MYSQL else name.replace("default", "sqlite")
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


class Instant(_Spelt):
    """A time that the session would show in its own zone: as seconds since 1970, or UTC text."""

    inherit_cache = True
    gives = sa.types.NullType
    spellings: ClassVar = {
        "postgresql": "EXTRACT(EPOCH FROM {0})",
        # The zero date is no time, so it is passed on as it is.
        "mysql": "COALESCE(CONCAT(TIMESTAMP '1970-01-01 00:00:00'"
        " + INTERVAL NULLIF(UNIX_TIMESTAMP({0}), 0) SECOND), CONCAT({0}))",
    }


class FewRows(_Spelt):
    """Holds wherever its column is not NULL, and makes PostgreSQL's planner expect few such rows.

    The planner multiplies its guesses at each step of a recursion. Left alone, they reach the cost
    at which it compiles a statement (JIT), which takes far longer than running ours.
    """

    inherit_cache = True
    gives = sa.types.NullType
    spellings: ClassVar = {
        "sqlite": "({0} IS NOT NULL)",
        "postgresql": "(COALESCE({0}) = {0})",
        "mysql": "({0} IS NOT NULL)",
    }


def as_text(column: Expression) -> Expression:
    is_text = isinstance(column.type, sa.String) and not isinstance(column.type, sa.Enum)
    return column if is_text else _Text(column)


def contains_text(
    column: Expression, text: str, dialect: sa.Dialect, at_start: bool = False
) -> Expression:
    """Whether ``column`` holds ``text``, in whatever letter case."""
    # SQLite, and PostgreSQL in the locale C, know the case of ASCII letters alone.
    cases = [sorted({c, *(s for s in (c.lower(), c.upper()) if len(s) == 1)}) for c in text]
    if dialect.name == "postgresql" and not text.isascii():
        pattern = "".join(f"(?:{'|'.join(map(re.escape, case))})" for case in cases)
        return column.regexp_match(f"^{pattern}" if at_start else pattern)
    if dialect.name != "sqlite":
        return (column.istartswith if at_start else column.icontains)(text, autoescape=True)
    if text.isascii():  # its LIKE ignores their case already, and is far faster without lower()
        return (column.startswith if at_start else column.contains)(text, autoescape=True)
    pattern = "".join(s if s in "]^" else f"[{s}]" for s in map("".join, cases))
    return column.bool_op("GLOB")(f"{pattern}*" if at_start else f"*{pattern}*")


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
    if compiler.dialect.name in MYSQL:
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


def stops_recursing_early(dialect: sa.Dialect) -> bool:
    """Whether that may happen in the app's own statement, which is no ``AnyDepth``."""
    return dialect.name in MYSQL


@compiles(AnyDepth)
def _any_depth(element: AnyDepth, compiler: Any, **options: Any) -> str:
    query: str = compiler.visit_select(element, **options)
    if getattr(compiler.dialect, "is_mariadb", False):
        return f"SET STATEMENT max_recursive_iterations = 4294967295 FOR {query}"
    return query


class OrderedJoin(Join):
    """A cross join that SQLite and MySQL run from left to right, whatever their statistics."""

    inherit_cache = True


@compiles(OrderedJoin, "sqlite", *MYSQL)
def _ordered_join(join: OrderedJoin, compiler: SQLCompiler, **options: Any) -> str:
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
