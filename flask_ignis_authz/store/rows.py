"""Between a ``Record`` and a row of the policy table, in IGNIS's layout."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from typing import Any

import sqlalchemy as sa

from ..core.conditions import dump_conditions
from ..core.edges import KINDS, FieldType
from ..core.errors import PolicyError
from ..core.names import ANY_MEMBER, EVERY, split_name
from ..core.records import Record, to_datetime, to_microseconds
from ..core.validation import conditions_fault
from .layout import Layout, id_type, id_value, same_id
from .sql import Expression, as_text, joined_name, one_of

ENDS = ("subject", "target")

#: What each end of each variant names.
SORTS: Mapping[tuple[str, str], FieldType] = {
    (variant, field.column): field.type for variant, kind in KINDS.items() for field in kind.fields
}
#: The type of an end whose name has none. A resource's id is its permission row's.
FIXED_TYPES = {FieldType.RESOURCE: "Permission", FieldType.ACTION: "Action"}
#: What a NULL domain means.
NULL_DOMAINS = {"grant": ANY_MEMBER, "assign_role": EVERY}


def record_columns(
    layout: Layout, row: sa.FromClause, variant: str | None = None, *, locking: bool = False
) -> list[Expression]:
    """The columns that ``to_record`` reads. Knowing the variant makes for simpler SQL.

    ``locking`` is for a query with FOR UPDATE, which does not extend to its subqueries.
    """
    c = row.c
    columns = {
        "variant": as_text(c.variant),
        **{end: _name(layout, row, end, variant, locking) for end in ENDS},
        **{name: as_text(c[name]) for name in ("domain", "action", "effect")},
        "conditions": as_text(c.conditions) if "conditions" in c else sa.null(),
        "expires_at": c.expires_at if "expires_at" in c else sa.null(),
    }
    return [column.label(name) for name, column in columns.items()]


def _name(
    layout: Layout, row: sa.FromClause, end: str, variant: str | None, locking: bool
) -> Expression:
    id_ = row.c[f"{end}_id"]

    def spelling(sort: FieldType | None) -> Expression:
        if sort is FieldType.RESOURCE:
            permission = layout.permission.alias("coded")
            code = sa.select(as_text(permission.c.code)).correlate_except(permission)
            found = code.where(same_id(permission.c.id, id_), *layout.live(permission))
            return (found.with_for_update(read=True) if locking else found).scalar_subquery()
        return as_text(id_) if sort is FieldType.ACTION else joined_name(row.c[f"{end}_type"], id_)

    if variant is not None:
        return spelling(SORTS[variant, end])
    cases = [
        (
            one_of(as_text(row.c.variant), [v for v in KINDS if SORTS[v, end] is sort]),
            spelling(sort),
        )
        for sort in FIXED_TYPES
    ]
    return sa.case(*cases, else_=spelling(None))


def to_records(layout: Layout, rows: Iterable[Sequence[Any]]) -> list[Record]:
    return [record for row in rows if (record := to_record(layout, row))]


def to_record(layout: Layout, row: Sequence[Any]) -> Record | None:
    """The edge that a row stands for, if any. Other programs write these tables too."""
    variant, subject, target, domain, action, effect, conditions, expires_at = row
    if variant not in KINDS or subject is None or target is None:
        return None
    expires = None
    if expires_at is not None and "expires_at" in KINDS[variant].options:
        expires = to_microseconds(aware(expires_at))
    if domain is None:
        domain = NULL_DOMAINS.get(variant)

    if variant == "grant":
        if not action or effect == "abstain":
            return None
        # An effect or conditions that cannot be read let nobody in.
        effect = "allow" if effect is None or effect == "allow" else "deny"
        if conditions is not None:
            try:
                conditions = _conditions(conditions)
            except ValueError:
                if effect == "allow":
                    return None
                conditions = None
        return Record(variant, subject, target, domain, action, effect, conditions, expires)

    if variant == "assign_role":
        return Record(variant, subject, target, domain, expires=expires)
    types = layout.schema.domain_types
    if variant == "join_domain" and types and split_name(target)[0] not in types:
        return None
    return Record(variant, subject, target, expires=expires)


def aware(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)


def _conditions(text: str) -> str | None:
    conditions = json.loads(text or "null")
    if conditions is None or conditions == {}:
        return None
    if fault := conditions_fault(conditions):
        raise ValueError(fault)
    return dump_conditions(conditions)


def to_row(layout: Layout, record: Record, permission_ids: Mapping[str, str]) -> dict[str, Any]:
    """The values of a new row, but for its id."""
    variant, subject, target, domain, action, effect, _, _ = record
    subject_type, subject_id = _end(subject, SORTS[variant, "subject"], permission_ids)
    target_type, target_id = _end(target, SORTS[variant, "target"], permission_ids)
    row: dict[str, Any] = {
        "variant": variant,
        "subject_type": subject_type,
        "subject_id": subject_id,
        "target_type": target_type,
        "target_id": target_id,
        "domain": domain,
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


def _end(name: str, sort: FieldType, permission_ids: Mapping[str, str]) -> tuple[str, str]:
    if sort not in FIXED_TYPES:
        return split_name(name)
    return FIXED_TYPES[sort], permission_ids[name] if sort is FieldType.RESOURCE else name


def expiry_value(layout: Layout, record: Record) -> datetime | None:
    if record.expires is None:
        return None
    return layout.moment(layout.policy.c.expires_at, to_datetime(record.expires))


def require_columns(layout: Layout, record: Record) -> None:
    """Refuse an edge of which the table would keep only a part."""
    for name, value in (("conditions", record.conditions), ("expires_at", record.expires)):
        if value is not None and name not in layout.options:
            raise PolicyError(
                f"The table {layout.policy.name!r} has no column {name}, so it cannot hold an "
                f"edge with {name}. Add the column, or leave the argument out.",
                field=name,
            )


def fitted(column: sa.Column[Any], text: str, field: str | None = None) -> object:
    """``text`` in the type of someone else's column. MySQL would cut or round what is off."""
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
