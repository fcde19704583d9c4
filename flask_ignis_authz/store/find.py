"""Find stored edges. SQL narrows the rows down by index; the exact comparison is Python's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from ..core.edges import KINDS, FieldType
from ..core.errors import PolicyError
from ..core.names import is_storable, resource_name, split_name
from ..core.records import Record
from .layout import Layout, id_type, id_value, same_id
from .rows import FIXED_TYPES, NULL_DOMAINS, SORTS, record_columns, to_record
from .sql import Expression, as_text, chunks, constant, lateral

# Past this many pairs of subject and domain, reading the subjects' rows whole is cheaper.
_MAX_PROBES = 5000
# With fewer subjects than this, PostgreSQL does best if it can see who they are.
_MANY = 32

_FILTERS = sorted({"variant", *(field.name for kind in KINDS.values() for field in kind.fields)})


class Stored(NamedTuple):
    id: Any
    record: Record


class Finder:
    """Reads edges on one connection.

    With ``latest``, MySQL reads the newest rows and not its transaction's snapshot, as a revoke
    must. PostgreSQL's default isolation and SQLite's write lock already give that.
    """

    def __init__(self, connection: sa.Connection, layout: Layout, *, latest: bool = False) -> None:
        self._connection = connection
        self._layout = layout
        self._locking = latest and layout.dialect == "mysql"

    def select(self, variant: str, *conditions: Expression) -> sa.Select[Any]:
        """A query for live rows: the id, then what ``to_record`` reads."""
        layout, policy = self._layout, self._layout.policy
        columns = record_columns(layout, policy, variant, locking=self._locking)
        query = sa.select(policy.c.id, *columns).where(
            policy.c.variant == constant(variant), *conditions, *layout.live(policy)
        )
        return query.with_for_update() if self._locking else query

    def where(self, variant: str, *conditions: Expression) -> Iterator[Stored]:
        return self._run(self.select(variant, *conditions))

    def _run(self, query: sa.Select[Any]) -> Iterator[Stored]:
        for row in self._connection.execute(query).all():
            if record := to_record(self._layout, row[1:]):
                yield Stored(row[0], record)

    def among(self, variant: str, column: str, names: Collection[str]) -> Expression:
        """A condition that holds at least where a record's ``column`` is one of ``names``."""
        c, sort = self._layout.policy.c, SORTS[variant, column]
        if column == "effect":
            return sa.true()  # to_record decides what a stored effect means
        if column in ("domain", "action"):
            found = _any_of(c[column], names)
            is_null = column == "domain" and NULL_DOMAINS[variant] in names
            return sa.or_(found, c.domain.is_(None)) if is_null else found
        id_ = c[f"{column}_id"]
        if sort is FieldType.ACTION:
            return _any_of(id_, names)
        if sort is FieldType.RESOURCE:
            return self._is_permission(id_, names)
        types, ids = zip(*map(split_name, names), strict=True)
        return sa.and_(_any_of(c[f"{column}_type"], set(types)), _any_of(id_, set(ids)))

    def _is_permission(self, id_: Expression, codes: Collection[str]) -> Expression:
        permission = self._layout.permission.alias().c
        if id_type(id_) is id_type(permission.id):
            ids = sa.select(permission.id)
        else:
            id_, ids = as_text(id_), sa.select(as_text(permission.id))
        ids = ids.where(_any_of(permission.code, codes))
        return id_.in_(ids.with_for_update(read=True) if self._locking else ids)

    def _having(
        self, variant: str, column: str, names: Collection[str], *conditions: Expression
    ) -> Iterator[Stored]:
        """At least the edges that meet ``conditions``, and whose ``column`` is one of ``names``."""
        if (
            self._layout.dialect != "postgresql"
            or len(names) < _MANY
            or column != "subject"
            or SORTS[variant, column] in FIXED_TYPES
        ):
            return self.where(variant, self.among(variant, column, names), *conditions)
        # Until it has statistics, PostgreSQL reads all of a variant's rows for a long IN. With one
        # of those for each chunk, a second import would take the square of the first one's time.
        c = self._layout.policy.c
        pairs = [split_name(name if is_storable(name) else "") for name in names]
        arrays = (sa.literal(list(texts), sa.ARRAY(sa.Text)) for texts in zip(*pairs, strict=True))
        columns = (sa.column(name, sa.Text) for name in ("type", "id"))
        keys = sa.func.unnest(*arrays).table_valued(*columns).render_derived()
        is_subject = (same_id(c.subject_type, keys.c.type), same_id(c.subject_id, keys.c.id))
        return self._run(lateral(keys, self.select(variant, *is_subject, *conditions)))

    def by(self, variant: str, column: str, names: Iterable[str]) -> Iterator[Stored]:
        """The edges of one variant whose ``column`` is one of ``names``."""
        for chunk in map(set, chunks(sorted(set(names)))):
            found = self._having(variant, column, chunk)
            yield from (stored for stored in found if getattr(stored.record, column) in chunk)

    def matching(self, records: Iterable[Record]) -> Iterator[Stored]:
        """Every row that is one of ``records``, whatever its expiry."""
        by_variant: dict[str, dict[str, dict[object, Record]]] = defaultdict(dict)
        for record in records:
            by_variant[record.variant].setdefault(record.subject, {})[record.identity] = record
        for variant, by_subject in by_variant.items():
            for subjects in chunks(sorted(by_subject)):
                wanted = {key: r for name in subjects for key, r in by_subject[name].items()}
                conditions = []
                # A role may have grants in every tenant, and a user memberships of them all.
                column = "domain" if variant in NULL_DOMAINS else "target"
                others = {getattr(record, column) for record in wanted.values()}
                if len(subjects) * len(others) <= _MAX_PROBES:
                    conditions.append(self.among(variant, column, others))
                found = self._having(variant, "subject", subjects, *conditions)
                yield from (stored for stored in found if stored.record.identity in wanted)

    def again(self, found: Iterable[Stored]) -> Iterator[Stored]:
        """Those of ``found`` that are still the same edge, locked in the order of their ids."""
        layout, policy = self._layout, self._layout.policy
        query = sa.select(policy.c.id, *record_columns(layout, policy)).where(*layout.live(policy))
        identities = {id_: record.identity for id_, record in found}
        for ids in chunks(sorted(identities)):
            rows = self._run(query.where(policy.c.id.in_(ids)).with_for_update())
            yield from (row for row in rows if row.record.identity == identities[row.id])

    def filtered(self, filters: Mapping[str, Any]) -> Iterator[Stored]:
        """The edges that have each of the arguments in ``filters``, with that value."""
        for variant, values in columns_filtered(filters):
            conditions = [self.among(variant, column, [value]) for column, value in values.items()]
            for stored in self.where(variant, *conditions):
                if all(getattr(stored.record, column) == value for column, value in values.items()):
                    yield stored

    def naming(self, name: str) -> Iterator[Stored]:
        """The edges that name a user, role or domain. One that does so twice comes twice."""
        for (variant, column), sort in SORTS.items():
            if sort not in (FieldType.RESOURCE, FieldType.ACTION, FieldType.EFFECT):
                yield from self.by(variant, column, [name])

    def walk(self, variant: str, names: Iterable[str], column: str = "subject") -> Iterator[Record]:
        """The edges of a hierarchy above ``names`` or, with ``column="target"``, below them."""
        seen, level = set(names), set(names)
        while level:
            records = [stored.record for stored in self.by(variant, column, level)]
            yield from records
            level = {name for r in records for name in (r.subject, r.target)} - seen
            seen |= level


def columns_filtered(filters: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each variant that has all the filters' arguments, and the values by ``Record`` field."""
    values = {}
    for name, value in filters.items():
        if name not in _FILTERS:
            raise PolicyError(f"Edges have no filter {name!r}. Use {', '.join(_FILTERS)}.")
        if not isinstance(value, (str, type)):
            raise PolicyError(f"The filter {name} must be a string; got {value!r:.80}.", field=name)
        values[name] = str(value) if isinstance(value, str) else resource_name(value)
    variant = values.pop("variant", None)
    if variant is not None and variant not in KINDS:
        raise PolicyError(f"The variant must be one of {', '.join(KINDS)}.", field="variant")
    for name, kind in KINDS.items():
        columns = {field.name: field.column for field in kind.fields}
        if variant in (None, name) and values.keys() <= columns.keys():
            yield name, {columns[argument]: value for argument, value in values.items()}


def _any_of(column: Expression, texts: Iterable[str]) -> Expression:
    values = (id_value(column, text) for text in texts)
    return column.in_([value for value in values if value is not None])
