"""Read a row of the policy table, in IGNIS's layout, as a ``Record``."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from decimal import Decimal
from typing import Any, NamedTuple

import sqlalchemy as sa

from ..core.conditions import conditions_fault, dump_conditions
from ..core.edges import EVERYONE_KINDS, HIERARCHIES, KINDS, FieldType, unknown_kind
from ..core.names import EVERYONE, split_name
from ..core.records import Record, to_microseconds
from ..core.schema import is_group, is_role
from .dialects import as_text, joined_name
from .domains import NULL_DOMAINS, row_domains
from .ids import same_id
from .layout import OLD_VARIANTS, PAIR, Layout
from .sql import Expression, constant, digest, one_of
from .subsets import grants_of, operations

ENDS = ("subject", "target")

#: What each field of each variant names, by its field of ``Record``.
FIELD_TYPES: Mapping[tuple[str, str], FieldType] = {
    (variant, field.column): field.type for variant, kind in KINDS.items() for field in kind.fields
}
#: The type of an end whose name has none. A resource's id is its permission row's.
FIXED_TYPES = {FieldType.RESOURCE: "Permission", FieldType.ACTION: "Action"}
#: ``to_record`` reads this many of ``record_columns``. The column after them is ``metadata``.
RECORD_WIDTH = len(Record._fields)

# AUTHENTICATED and ANYONE are stored as a type with an empty id, which no user has.
_STORED_EVERYONE = {f"{name}_": name for name in EVERYONE}
# The year 10000 in seconds since 1970. Python has no later time.
_NEVER = 253_402_300_800
_FRACTION = re.compile(r"\.\d+")
DOMAIN_TYPES = (FieldType.DOMAIN, FieldType.GRANT_DOMAIN, FieldType.ASSIGNMENT_DOMAIN)


@dataclass(frozen=True)
class PartId:
    """The id of one of the edges in a row that is a subset grant, or that has two domains."""

    row: Any
    #: A digest of the edge, which tells it from the row's other edges.
    key: str
    op: str | None
    #: The row's two forms of a domain disagree.
    is_disputed: bool
    counts: bool

    def __str__(self) -> str:
        return f"{self.row}~{self.key}"

    @staticmethod
    def row_in(text: str) -> str:
        return text.rpartition("~")[0]


class Reading(NamedTuple):
    """One of the edges that a row may stand for."""

    record: Record
    #: For an edge that comes from a subset grant, its entry in the row's ``ops``.
    op: str | None = None
    is_disputed: bool = False
    #: If it does not count, it is not listed either, but a removal still finds it.
    counts: bool = True

    @property
    def key(self) -> str:
        return digest(repr(self.record.identity))

    def id_in(self, row: object) -> object:
        is_the_row = self.op is None and self.counts and not self.is_disputed
        return row if is_the_row else PartId(row, self.key, self.op, self.is_disputed, self.counts)


def record_columns(
    layout: Layout, row: sa.FromClause, variant: str | None = None, locking: bool = False
) -> list[Expression]:
    """The columns that ``readings`` reads. Knowing the variant makes for simpler SQL.

    ``locking`` is for a query with FOR UPDATE, which does not extend to its subqueries.
    """
    c = row.c

    def text(name: str, is_read: bool = True) -> Expression:
        return as_text(c[name]) if is_read and name in c else sa.null()

    columns = {
        "variant": as_text(c.variant),
        **{end: _name(layout, row, end, variant, locking) for end in ENDS},
        **{name: text(name) for name in ("domain", "action", "effect", "conditions")},
        "expires_at": layout.dialect.time_to_read(c.expires_at) if "expires_at" in c else sa.null(),
    }
    if not layout.rows_are_edges:
        may_be_subset = layout.has_subsets and variant in (None, "grant")
        columns["metadata"] = text("metadata", layout.has_subsets)
        columns["operations"] = operations(layout, row, locking) if may_be_subset else sa.null()
        columns.update((name, text(name, layout.has_pair)) for name in PAIR)
    return [column.label(name) for name, column in columns.items()]


def _name(
    layout: Layout, row: sa.FromClause, end: str, variant: str | None, locking: bool
) -> Expression:
    id_ = row.c[f"{end}_id"]

    def name_of(type_: FieldType | None) -> Expression:
        if type_ is FieldType.RESOURCE:
            permission = layout.permission.alias("coded")
            code = sa.select(as_text(permission.c.code)).correlate_except(permission)
            live = layout.live(permission)
            if live and not needs_live_permission(layout, variant or "resource_inherits"):
                is_link = as_text(row.c.variant) == constant("resource_inherits")
                live = [] if variant else [sa.or_(is_link, *live)]
            found = code.where(same_id(permission.c.id, id_), *live)
            return (found.with_for_update(read=True) if locking else found).scalar_subquery()
        return as_text(id_) if type_ is FieldType.ACTION else joined_name(row.c[f"{end}_type"], id_)

    if variant is not None:
        return name_of(FIELD_TYPES[variant, end])
    cases = [
        (
            one_of(as_text(row.c.variant), [v for v in KINDS if FIELD_TYPES[v, end] is type_]),
            name_of(type_),
        )
        for type_ in FIXED_TYPES
    ]
    return sa.case(*cases, else_=name_of(None))


def needs_live_permission(layout: Layout, variant: str) -> bool:
    """False for a resource link in IGNIS's tables, which outlives a soft-deleted permission.

    IGNIS still follows such a link, so skipping it would lose the denies on the resources above.
    """
    return not (layout.schema.existing and variant == "resource_inherits")


def readings(layout: Layout, row: Sequence[Any]) -> list[Reading]:
    """The edges that a row may stand for, where ``Layout.rows_are_edges`` is false."""
    record = to_record(layout, row[:RECORD_WIDTH])
    if record is None or record.variant not in NULL_DOMAINS:
        return [Reading(record)] if record else []
    metadata, catalog, *pair = row[RECORD_WIDTH:]
    domains = {str(record.domain): True}
    if layout.has_pair:
        domains = row_domains(record.variant, record.effect, row[3], *pair)
    edges: Iterable[tuple[Record, str | None, bool]] = [(record, None, True)]
    if layout.has_subsets and record.variant == "grant":
        edges = grants_of(record, metadata, catalog)
    return [
        Reading(edge._replace(domain=domain), op, len(domains) > 1, counts and counts_there)
        for edge, op, counts in edges
        for domain, counts_there in domains.items()
    ]


def to_record(layout: Layout, row: Sequence[Any]) -> Record | None:
    """The edge that a row stands for, if any. Other programs write these tables too."""
    variant, subject, target, domain, action, effect, conditions, expires_at = row
    if variant not in KINDS or subject is None or target is None:
        if variant in OLD_VARIANTS and layout.schema.existing:
            raise layout.too_old(variant)
        return None
    kind, expires = KINDS[variant], None
    if expires_at is not None and "expires_at" in kind.options:
        try:
            expires = _expiry(expires_at)
        except ValueError:
            # An expiry that cannot be read lets nobody in: a deny lasts, and other edges are over.
            expires = None if variant == "grant" and effect not in (None, "allow") else 0
    if domain is None:
        domain = NULL_DOMAINS.get(variant)

    if variant in EVERYONE_KINDS:
        subject = _STORED_EVERYONE.get(subject, subject)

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
        counts = not layout.schema.existing or is_role(target, layout.schema)
        return Record(variant, subject, target, domain, expires=expires) if counts else None
    if variant == "join_domain":
        types = layout.schema.domain_types
        counts = not types or split_name(target)[0] in types
        return Record(variant, subject, target, expires=expires) if counts else None
    if variant == "join_group":
        counts = is_group(target, layout.schema) and not is_role(subject, layout.schema)
        return Record(variant, subject, target, expires=expires) if counts else None
    if variant in HIERARCHIES:
        return Record(variant, subject, target)
    raise unknown_kind(variant)


def _expiry(time: str | float | Decimal) -> int | None:
    """Microseconds since 1970, from what ``Dialect.time_to_read`` selected."""
    if isinstance(time, str):
        # Python 3.10 reads neither a Z nor a fraction of other than three or six digits.
        text = _FRACTION.sub(lambda digits: digits[0].ljust(7, "0")[:7], time)
        microseconds = to_microseconds(aware(datetime.fromisoformat(text.replace("Z", "+00:00"))))
    else:
        microseconds = round(Decimal(time).max(0).min(_NEVER) * 1_000_000)
    return None if microseconds >= _NEVER * 1_000_000 else max(microseconds, 0)


def aware(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)


def _conditions(text: str) -> str | None:
    conditions = json.loads(text or "null")
    if conditions is None or conditions == {}:
        return None
    if fault := conditions_fault(conditions):
        raise ValueError(fault)
    return dump_conditions(conditions)
