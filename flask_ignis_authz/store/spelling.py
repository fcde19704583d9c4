"""Expressions of one argument that each database spells its own way."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.visitors import InternalTraversal

from .sql import MYSQL, Expression


class _Spelt(sa.ColumnElement[Any]):
    """Not a ``FunctionElement``: once one has run, ``with_loader_criteria`` fails to adapt it to
    an alias, and conditions are remembered from one request to the next.
    """

    inherit_cache = True
    _traverse_internals = [("argument", InternalTraversal.dp_clauseelement)]  # noqa: RUF012
    spellings: ClassVar[Mapping[str, str]]

    def __init__(self, argument: Expression) -> None:
        self.argument = argument

    @property
    def _from_objects(self) -> list[sa.FromClause]:
        return self.argument._from_objects


@compiles(_Spelt)
def _spell(element: _Spelt, compiler: SQLCompiler, **options: Any) -> str:
    name = compiler.dialect.name
    # "default" is the dialect of str(query).
    spelling = element.spellings.get(
        "mysql" if name in MYSQL else name.replace("default", "sqlite")
    )
    if spelling is None:
        raise sa.exc.CompileError(
            f"authz.where works on SQLite, PostgreSQL and MariaDB/MySQL, not on {name}."
        )
    return spelling.format(compiler.process(element.argument, **options))


class ExactText(_Spelt):
    """Text as the app reads it, equal only to itself: no collation folds case or pads it."""

    type = sa.String()
    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "({0}) COLLATE BINARY",
        # A cast would strip the padding of a CHAR, which the driver keeps.
        "postgresql": '(concat({0}) COLLATE "C")',
        # By way of the connection's character set, which the other side is in.
        "mysql": "CAST(CAST({0} AS CHAR) AS BINARY)",
    }


class ExactFloat(_Spelt):
    """A number as the app reads it. Widened by the database, a single-precision 0.1 is not 0.1."""

    type = sa.Double()
    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "({0})",
        "postgresql": "CAST(CAST({0} AS TEXT) AS DOUBLE PRECISION)",
        "mysql": "(CONCAT({0}) + 0e0)",
    }


class NameType(_Spelt):
    """What stands before the first underscore of a name."""

    type = sa.String()
    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "substr({0}, 1, instr({0}, '_') - 1)",
        "postgresql": "split_part({0}, '_', 1)",
        "mysql": "SUBSTRING_INDEX({0}, '_', 1)",
    }


class NameId(_Spelt):
    """What stands after it."""

    type = sa.String()
    inherit_cache = True
    spellings: ClassVar = {
        "sqlite": "substr({0}, instr({0}, '_') + 1)",
        "postgresql": "substr({0}, strpos({0}, '_') + 1)",
        "mysql": "SUBSTRING({0}, INSTR({0}, '_') + 1)",
    }
