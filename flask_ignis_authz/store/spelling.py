"""Expressions of one argument that each database spells its own way."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.expression import FunctionElement

from .sql import MYSQL


class _Spelt(FunctionElement[Any]):
    inherit_cache = True
    spellings: ClassVar[Mapping[str, str]]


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
    return spelling.format(compiler.process(element.clauses, **options))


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
