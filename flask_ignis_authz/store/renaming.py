"""The changes that give a role, a user, a group or a domain another name."""

from __future__ import annotations

from ..core.definitions import Definitions
from ..core.edges import KINDS, UNTYPED_FIELDS
from ..core.errors import PolicyError
from ..core.names import EVERYONE, SCOPES, is_name, split_name
from ..core.records import Change, Record
from ..core.schema import Schema, is_group, is_role
from ..core.validation import write_fault
from .reader import Reader


def renaming(reader: Reader, definitions: Definitions, old: str, new: str) -> list[Change]:
    """The removal of each edge that names ``old``, and its addition with ``new``."""
    for field, name in (("old", old), ("new", new)):
        if not is_name(name) or name in (*SCOPES, *EVERYONE):
            raise PolicyError(
                f"{name!r:.80} is not the whole name of a role, user, group or domain, such as "
                f"'{reader.schema.role_type}_clerk'.",
                field=field,
            )
    if old in definitions.roles:
        raise PolicyError(
            f"{old!r} is defined in code, and the next sync would bring it back. Change its name "
            "there first, then rename it, and then sync.",
            field="old",
        )
    was, would_be = _category(old, reader.schema), _category(new, reader.schema)
    if was != would_be:
        raise PolicyError(f"{old!r:.80} is {was}, and {new!r:.80} is {would_be}.", field="new")
    # Merging two names would give each one's holders all that the other has.
    if reader.naming([new]):
        raise PolicyError(f"The name {new!r:.80} is in use.", field="new")
    records = sorted({record for _, record in reader.naming([old])}, key=lambda r: r.sort_key)
    renamed = [_renamed(record, old, new, reader.schema) for record in records]
    return [*(Change(record, None) for record in records), *(Change(None, r) for r in renamed)]


def _category(name: str, schema: Schema) -> str:
    type_ = split_name(name)[0]
    if is_role(name, schema):
        return "a role"
    if is_group(name, schema):
        return "a group"
    if type_ == schema.user_type:
        return "a user"
    if schema.domain_types is None:
        return "a domain or another type of caller"
    return "a domain" if type_ in schema.domain_types else "outside Schema.domain_types"


def _renamed(record: Record, old: str, new: str, schema: Schema) -> Record:
    values = record._asdict()
    for _, field_type, column in KINDS[record.variant].fields:
        if field_type not in UNTYPED_FIELDS and values[column] == old:
            if fault := write_fault(new, field_type, schema):
                raise PolicyError(f"The name {new!r:.80} {fault}", field="new")
            values[column] = new
    return Record(**values)
