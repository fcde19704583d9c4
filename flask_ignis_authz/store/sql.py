"""Small pieces of SQL that are the same on every database."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa

Item = TypeVar("Item")
Expression = sa.ColumnElement[Any]
Query = sa.Select[Any]

#: Values in one ``IN (...)``: few enough for every driver's limit on parameters.
CHUNK = 500
#: Rows in one INSERT.
BATCH = 2_000


def chunks(items: Iterable[Item], size: int = CHUNK) -> Iterator[list[Item]]:
    iterator = iter(items)
    while chunk := list(islice(iterator, size)):
        yield chunk


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def constant(word: str) -> Expression:
    """One of the library's own words, written into the SQL so that planners can see it."""
    return sa.literal_column(f"'{word}'", sa.String)


def one_of(column: Expression, words: Sequence[str]) -> Expression:
    """Whether ``column`` holds one of the library's own ``words``."""
    return column == constant(words[0]) if len(words) == 1 else column.in_([*map(constant, words)])


def is_false(condition: Expression) -> bool:
    return isinstance(condition, sa.False_)


def is_true(condition: Expression) -> bool:
    return isinstance(condition, sa.True_)


def any_of(conditions: Iterable[Expression]) -> Expression:
    """As ``or_``, but a constant stays one that ``is_true`` and ``is_false`` can tell."""
    left = [condition for condition in conditions if not is_false(condition)]
    if any(map(is_true, left)):
        return sa.true()
    return sa.or_(*left) if left else sa.false()


def all_of(conditions: Iterable[Expression]) -> Expression:
    left = [condition for condition in conditions if not is_true(condition)]
    if any(map(is_false, left)):
        return sa.false()
    return sa.and_(*left) if left else sa.true()
