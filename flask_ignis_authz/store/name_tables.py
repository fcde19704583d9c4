"""The app's own tables of users, groups and domains, as the admin looks names up in them.

They are read through the ORM, so a model's bind and the app's own criteria apply. As in the rest
of the store, SQL narrows the rows down and Python compares the names exactly.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Mapper

from ..core.errors import ConfigurationError
from ..core.names import id_text, is_storable
from .database import Database
from .dialects import as_text, as_uuid, contains_text, is_uuid_somewhere
from .ids import id_value
from .mappers import is_unique, key_attributes
from .sql import Expression, chunks

_EXAMPLE = "names={User: [User.name, User.email], Merchant: [Merchant.name]}"


class NamedRow(NamedTuple):
    id: str
    #: The value of each column, and ``""`` for NULL.
    texts: tuple[str, ...]


def name_tables(database: Database, names: object) -> list[NameTable]:
    """The tables of ``admin_blueprint(names=...)``."""
    if names is None:
        return []
    if not isinstance(names, Mapping):
        raise ConfigurationError(f"names maps models to columns, as in {_EXAMPLE}.")
    return [NameTable(database, model, columns) for model, columns in names.items()]


class NameTable:
    """One model, and the columns by which people know its rows."""

    def __init__(self, database: Database, model: Any, columns: Any) -> None:
        mapper = sa.inspect(model, raiseerr=False) if isinstance(model, type) else None
        if not isinstance(mapper, Mapper):
            raise ConfigurationError(
                f"The keys of names are mapped classes, as in {_EXAMPLE}; got {model!r:.80}."
            )
        if len(mapper.primary_key) != 1:
            raise ConfigurationError(
                f"{model.__name__} cannot be in names: its primary key has several columns."
            )
        columns = columns if isinstance(columns, (list, tuple)) else [columns]
        if not columns:
            raise ConfigurationError(f"names needs a column of {model.__name__}, to show.")
        self.model: type = model
        self._database: Database = database
        self._key: Any = getattr(model, key_attributes(mapper)[0])
        self._columns: list[Expression] = [_column_of(mapper, column) for column in columns]
        # The primary key does not count, since anybody could guess its values.
        self._unique: list[int] = [
            n for n, c in enumerate(self._columns) if is_unique(c) and not c.primary_key
        ]

    def with_ids(self, ids: Collection[str]) -> list[NamedRow]:
        return [
            row for among in _among(self._key, ids) for row in self._rows(among) if row.id in ids
        ]

    def with_unique(self, values: Collection[str]) -> Iterator[tuple[str, NamedRow]]:
        """The rows that have exactly one of ``values`` in a unique column other than the key."""
        for position in self._unique:
            for among in _among(self._columns[position], values):
                rows = self._rows(among)
                yield from ((r.texts[position], r) for r in rows if r.texts[position] in values)

    def called(self, texts: Collection[str]) -> list[NamedRow]:
        """The rows that have one of ``texts`` in any column, in whatever letter case."""
        folded, rows = {text.casefold() for text in texts}, list[NamedRow]()
        for chunk in chunks(filter(is_storable, texts), 100):
            # SQLite's lower() leaves letters outside ASCII alone.
            spellings = sorted({s for t in chunk for s in (t.lower(), _ascii_lower(t), _titled(t))})
            tests = (sa.func.lower(as_text(column)).in_(spellings) for column in self._columns)
            rows += self._rows(sa.or_(*tests))
        return [row for row in rows if not folded.isdisjoint(map(str.casefold, row.texts))]

    def search(
        self,
        words: Sequence[str],
        limit: int,
        *,
        ids: Collection[str] | None = None,
        after: str | None = None,
    ) -> list[NamedRow]:
        """The first rows, of those with ``ids``, that have each word somewhere in a column."""
        dialect = self._dialect()
        found = [
            sa.or_(*(contains_text(as_text(column), word, dialect) for column in self._columns))
            for word in words
        ]
        if after is not None:
            found += (self._key > value for value in _values(self._key, [after]))
        if ids is None:
            return self._rows(*found, limit=limit)
        rows: list[NamedRow] = []
        for among in _among(self._key, ids):
            if len(rows) < limit:
                rows += (row for row in self._rows(among, *found, limit=limit) if row.id in ids)
        return rows[:limit]

    def starting(self, text: str, limit: int) -> list[NamedRow]:
        """The rows whose label begins with ``text``, the shortest first."""
        label = as_text(self._columns[0])
        begins = contains_text(label, text, self._dialect(), at_start=True)
        return self._rows(begins, limit=limit, order=[sa.func.char_length(label)])

    def _dialect(self) -> sa.Dialect:
        return self._database.session.get_bind(self.model).dialect

    def _rows(
        self, *conditions: Expression, limit: int | None = None, order: Sequence[Expression] = ()
    ) -> list[NamedRow]:
        query = sa.select(self._key, *self._columns).where(*conditions)
        if limit is not None:
            query = query.order_by(*order, self._key).limit(limit)
        with self._database.reading():  # it makes an error of the database an outage
            rows = self._database.session.execute(query.execution_options(autoflush=False)).all()
        return [
            NamedRow(id_text(id_) or str(id_), tuple("" if v is None else str(v) for v in values))
            for id_, *values in rows
        ]


def _column_of(mapper: Mapper[Any], given: Any) -> Expression:
    column = getattr(given, "expression", None) if hasattr(given, "__clause_element__") else given
    if isinstance(column, sa.ColumnElement) and not isinstance(column.type, sa.Boolean):
        parts = sa.sql.visitors.iterate(column)
        tables = {part.table for part in parts if isinstance(part, sa.Column)}
        if tables and tables <= set(mapper.tables):
            return column
    raise ConfigurationError(
        f"names takes a list of {mapper.class_.__name__}'s own columns, as in {_EXAMPLE}; "
        f"got {given!s:.80}."
    )


def _among(column: Any, texts: Collection[str]) -> Iterator[Expression]:
    """Conditions that together find the rows whose ``column`` is spelt as one of ``texts``."""
    values = _values(column, texts)
    if isinstance(getattr(column.type, "impl_instance", column.type), sa.Integer):
        # PostgreSQL would cast the parameter to the column's type, and raise if it does not fit.
        column = sa.type_coerce(column, sa.BigInteger)
    return (column.in_(chunk) for chunk in chunks(values))


def _values(column: Any, texts: Collection[str]) -> list[object]:
    """The values of ``column`` that are spelt as ``texts``."""
    kind: object = None
    with suppress(NotImplementedError):
        kind = column.type.python_type
    stored = getattr(column.type, "impl_instance", column.type)
    if isinstance(column.type, sa.TypeDecorator) and (uuid := as_uuid(column.type)):
        kind, stored = uuid.python_type, uuid
    spelt = sa.column("id", sa.Uuid() if kind is UUID or is_uuid_somewhere(column.type) else stored)
    values = (value for text in sorted(texts) if (value := id_value(spelt, text)) is not None)
    return [str(value) if kind is str else value for value in values]


def _ascii_lower(text: str) -> str:
    return text.encode().lower().decode()


def _titled(text: str) -> str:
    return _ascii_lower(text.title())
