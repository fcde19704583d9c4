"""Which edges a listing holds, and where each of its pages begins.

A page begins where the last one ended, in the order of an index. Nothing is counted or skipped
over, so a page costs the same however many edges there are.
"""

from __future__ import annotations

import base64
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from ..core.edges import KINDS, SCOPE_COLUMNS
from ..core.errors import PolicyError
from ..core.names import resource_name
from .domains import domain_columns
from .ids import id_value
from .layout import Layout
from .sql import Expression, Query

_FILTERS = sorted({"variant", *(field.name for kind in KINDS.values() for field in kind.fields)})

# The order of the index that serves each filter, the most selective filter first.
_ORDERS = {
    "subject": ("subject_type", "subject_id", "domain", "id"),
    "domain": ("domain", "subject_type", "subject_id", "id"),
    "target": ("target_id", "subject_id", "id"),
}

#: A row's values in the columns of an index.
IndexKey = list[str | None]
#: The number of one of a listing's index ranges, and a key in it. After the key of a row that
#: stands for several edges comes that of the last one listed.
Position = tuple[int, IndexKey]


@dataclass(frozen=True)
class Listing:
    """Which edges to list."""

    #: As for ``Policy.edges``.
    filters: Mapping[str, Any] = field(default_factory=dict)
    #: Only the edges of these domains. ``None`` is every edge, the hierarchies too.
    domains: Collection[str] | None = None
    #: Each word of a search, which must be part of one of the edge's names, followed by the whole
    #: names that will do in its place.
    search: Sequence[Sequence[str]] = ()

    def by_variant(self) -> Iterator[tuple[str, dict[str, set[str]]]]:
        """Each variant that is listed, with the names that its ``Record`` fields must have."""
        values = {name: _filter_value(name, value) for name, value in self.filters.items()}
        only = values.pop("variant", None)
        if only is not None and only not in KINDS:
            raise PolicyError(f"The variant must be one of {', '.join(KINDS)}.", field="variant")
        for variant, kind in KINDS.items():
            columns = {field.name: field.column for field in kind.fields}
            if only not in (None, variant) or not values.keys() <= columns.keys():
                continue
            wanted = {columns[argument]: {value} for argument, value in values.items()}
            if self.domains is None:
                yield variant, wanted
            elif scope := SCOPE_COLUMNS.get(variant):
                domains = set(self.domains)
                yield variant, {**wanted, scope: wanted.get(scope, domains) & domains}


def _filter_value(name: str, value: object) -> str:
    if name not in _FILTERS:
        raise PolicyError(f"Edges have no filter {name!r}. Use {', '.join(_FILTERS)}.")
    if not isinstance(value, (str, type)):
        raise PolicyError(f"The filter {name} must be a string; got {value!r:.80}.", field=name)
    return str(value) if isinstance(value, str) else resource_name(value)


def index_order(layout: Layout, wanted: Mapping[str, Collection[str]]) -> list[sa.Column[Any]]:
    """The columns of the index that finds ``wanted``."""
    lead = next((column for column in _ORDERS if column in wanted), "subject")
    # MariaDB would sort the rows for a column that has only one value among them.
    fixed = {column for column, names in wanted.items() if len(names) == 1}
    names = [name for name in _ORDERS[lead] if name.partition("_")[0] not in fixed]
    spelt = (domain_columns(layout) if name == "domain" else (name,) for name in names)
    return [layout.policy.c[name] for columns in spelt for name in columns]


def rows_after(
    connection: sa.Connection,
    layout: Layout,
    query: Query,
    order: Sequence[sa.Column[Any]],
    key: IndexKey | None,
    batch: int,
    *,
    inclusive: bool = False,
) -> Iterator[tuple[Sequence[Any], IndexKey]]:
    """The rows of ``query`` that follow ``key``, each with its own key, ``batch`` at a time."""
    query = query.add_columns(*(c.label(f"key_{c.name}") for c in order)).limit(batch)
    parts = [(0, [])] if key is None else _beyond(layout, order, key, inclusive)
    while parts:
        fixed, conditions = parts.pop()
        rows = connection.execute(query.where(*conditions).order_by(*order[fixed:])).all()
        keys = [[None if v is None else str(v) for v in row[-len(order) :]] for row in rows]
        yield from zip((row[: -len(order)] for row in rows), keys, strict=True)
        if len(rows) == batch:
            parts = _beyond(layout, order, keys[-1])


def _beyond(
    layout: Layout, order: Sequence[sa.Column[Any]], key: IndexKey, inclusive: bool = False
) -> list[tuple[int, list[Expression]]]:
    """The rows after ``key`` as parts of the index, the farthest first.

    Each comes with the number of columns that it fixes. One comparison of tuples would be
    shorter, but MariaDB scans for it, and NULL would make it false.
    """
    if len(key) != len(order):
        raise _bad_cursor()
    nulls_last = layout.dialect.sorts_nulls_last
    parts = []
    same: list[Expression] = []
    for fixed, (column, text) in enumerate(zip(order, key, strict=True)):
        later: list[Expression]
        if text is None:
            later = [] if nulls_last else [column.is_not(None)]
            equal: Expression = column.is_(None)
        elif (value := id_value(column, text)) is None:
            raise _bad_cursor()
        else:
            later = [column.is_(None)] if nulls_last and column.nullable else []
            later.append(column > value)
            equal = column == value
        parts += [(fixed, [*same, condition]) for condition in later]
        same.append(equal)
    return [*parts, (len(order) - 1, same)] if inclusive else parts


def encode_cursor(position: Position) -> str:
    return base64.urlsafe_b64encode(json.dumps(position).encode()).decode()


def decode_cursor(cursor: str) -> Position:
    try:
        number, key = json.loads(base64.urlsafe_b64decode(cursor))
        if type(number) is int and 0 <= number < 2**31:
            return number, [None if text is None else str(text) for text in key]
    except (ValueError, TypeError, RecursionError):
        pass
    raise _bad_cursor()


def _bad_cursor() -> PolicyError:
    return PolicyError("That is no page of this list. Start again from the first.", field="after")
