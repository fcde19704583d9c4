"""The values that store a ``Record``, and the refusal of those that a table cannot hold."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from ..core.edges import KINDS, FieldType
from ..core.errors import PolicyError
from ..core.names import EVERY, split_name
from ..core.records import Record, to_datetime
from .domains import domain_values
from .ids import id_type, id_value
from .layout import Layout
from .rows import DOMAIN_TYPES, ENDS, FIELD_TYPES, FIXED_TYPES
from .subsets import CUSTOM

_BRACKETS = {")": "(", "]": "[", "}": "{"}


def to_row(layout: Layout, record: Record, permission_ids: Mapping[str, str]) -> dict[str, Any]:
    """The values of a new row, but for its id."""
    variant, subject, target, domain, action, effect, _, _ = record
    subject_type, subject_id = _end(subject, FIELD_TYPES[variant, "subject"], permission_ids)
    target_type, target_id = _end(target, FIELD_TYPES[variant, "target"], permission_ids)
    row: dict[str, Any] = {
        "variant": variant,
        "subject_type": subject_type,
        "subject_id": subject_id,
        "target_type": target_type,
        "target_id": target_id,
        **domain_values(layout, domain),
        "action": action,
        "effect": effect,
    }
    if "conditions" in layout.options:
        row["conditions"] = record.conditions
        if record.conditions and isinstance(layout.policy.c.conditions.type, sa.JSON):
            row["conditions"] = json.loads(record.conditions)
    if "expires_at" in layout.options:
        row["expires_at"] = expiry_value(layout, record)
    return _fitted_row(layout, variant, row) if layout.schema.existing else row


def _end(name: str, type_: FieldType, permission_ids: Mapping[str, str]) -> tuple[str, str]:
    if type_ not in FIXED_TYPES:
        return split_name(name)
    return FIXED_TYPES[type_], permission_ids[name] if type_ is FieldType.RESOURCE else name


def resources_of(records: Iterable[Record]) -> set[str]:
    return {
        getattr(record, end)
        for record in records
        for end in ENDS
        if FIELD_TYPES[record.variant, end] is FieldType.RESOURCE
    }


def expiry_value(layout: Layout, record: Record) -> datetime | None:
    if record.expires is None:
        return None
    return layout.dialect.time_to_write(layout.policy.c.expires_at, to_datetime(record.expires))


def require_columns(layout: Layout, record: Record) -> None:
    """Refuse an edge of which the table would keep only a part."""
    for name, value in (("conditions", record.conditions), ("expires_at", record.expires)):
        if value is not None and name not in layout.options:
            raise PolicyError(
                f"The table {layout.policy.name!r} has no column {name}, so it cannot hold an "
                f"edge with {name}. Add the column, or leave the argument out.",
                field=name,
            )
    if record.expires is not None:
        column = layout.policy.c.expires_at
        if not layout.dialect.can_hold(column, record.expires / 1_000_000):
            raise PolicyError(
                f"The column {column} is {column.type}, which cannot hold that expiry.",
                field="expires_at",
            )


def require_readable(layout: Layout, record: Record) -> None:
    """Refuse an edge that IGNIS, which turns each row into a CSV line, would fail on or misread."""
    for argument, type_, column in KINDS[record.variant].fields:
        name, fault = getattr(record, column), None
        if _has_unmatched_bracket(name):
            fault = "has an unmatched bracket, on which IGNIS would fail"
        elif name.startswith('"') or any(character in name for character in ",\r\n"):
            fault = "has a comma, a line break or an opening quote, which IGNIS would misread"
        elif type_ in DOMAIN_TYPES and EVERY in name and name != EVERY:
            fault = "has a *, so IGNIS could take it for a pattern"
        elif type_ is FieldType.ACTION and name == CUSTOM and layout.has_subsets:
            fault = "is how these tables mark a subset grant"
        if fault:
            raise PolicyError(
                f"The {argument} {name!r:.80} {fault}. Choose another.", field=argument
            )


def _has_unmatched_bracket(name: str) -> bool:
    opened = []
    for character in name:
        if character in "([{":
            opened.append(character)
        elif character in _BRACKETS and (not opened or opened.pop() != _BRACKETS[character]):
            return True
    return bool(opened)


def fitted(column: sa.Column[Any], text: str, field: str | None = None) -> object:
    """``text`` in the type of an existing column. MySQL would silently cut or round a misfit."""
    value = id_value(column, text)
    if value is None or len(text) > (getattr(column.type, "length", None) or len(text)):
        # Layout has widened the type of integer ids, so its name is not the table's.
        kind = "an integer" if id_type(column) is int else column.type
        raise PolicyError(
            f"{text!r:.80} does not fit the column {column}, which is {kind}.", field=field
        )
    return value


def _fitted_row(layout: Layout, variant: str, row: dict[str, Any]) -> dict[str, Any]:
    arguments = {field.column: field.name for field in KINDS[variant].fields}
    for name, text in row.items():
        if isinstance(text, str):
            row[name] = fitted(layout.policy.c[name], text, arguments.get(name.partition("_")[0]))
    return row
