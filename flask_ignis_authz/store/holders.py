"""Who has a live assignment in one domain, for a team's page."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper

from ..core.decision import is_live
from ..core.errors import ConfigurationError
from ..core.names import split_name
from ..core.records import Record, now, to_datetime
from ..core.users import ID_FIELDS
from .columns import AppColumn, Condition
from .dialects import ExactText, is_uuid_somewhere
from .ids import UUID_TEXT, id_type, is_in, same_id
from .reader import Reader
from .sql import Expression, constant


def assignments(reader: Reader, domain: str, subjects: Collection[str]) -> list[Record]:
    """The live assignments of ``subjects`` in exactly ``domain``, from one statement."""
    c, names = reader.layout.policy.c, [split_name(subject) for subject in subjects]
    of_types = is_in(c.subject_type, {type_ for type_, _ in names})
    of_ids = AppColumn(c.subject_id, "roles_of").has_id({id_ for _, id_ in names})
    return [r for r in _live(reader, domain, of_types, of_ids) if r.subject in subjects]


def is_member(
    reader: Reader,
    id_: Expression,
    type_: str,
    domain: str,
    roles: Collection[str] | None,
    *,
    can_join: bool,
) -> Condition:
    """Whether the subject of ``type_`` whose id is in the column ``id_`` has such an assignment."""
    layout, c = reader.layout, reader.layout.policy.c
    conditions = [is_in(c.subject_type, [type_])]
    if roles:
        conditions.append(reader.among("assign_role", "target", roles))
    elif roles is not None:
        return sa.false()
    is_plain = id_type(id_) and not (isinstance(id_.type, sa.Enum) or is_uuid_somewhere(id_.type))
    if layout.schema.existing or not can_join or not is_plain:
        # Only Python can read every form that a domain, a time or an id may have here.
        found = _live(reader, domain, *conditions)
        names = (split_name(r.subject) for r in found if roles is None or r.target in roles)
        return _has_id(id_, {text for its_type, text in names if its_type == type_})

    # MariaDB's binary collation still ignores trailing spaces, so names are compared exactly.
    if roles:
        conditions.append(AppColumn(c.target_id, "role").has_id(split_name(r)[1] for r in roles))
    present = layout.dialect.time_to_write(c.expires_at, to_datetime(now()))
    holder = id_.table.alias("holder").c[id_.key]
    held = sa.select(holder).where(
        c.variant == constant("assign_role"),
        c.target_type == layout.schema.role_type,
        reader.among("assign_role", "domain", [domain]),
        c.domain.is_(None) | (ExactText(c.domain) == ExactText(sa.literal(domain))),
        c.expires_at.is_(None) | (c.expires_at > present),
        _is_id(reader, holder, c.subject_id),
        *conditions,
        *layout.live(layout.policy),
    )
    return id_.in_(held.correlate(None))


def id_column(mapper: Mapper[Any], *, is_user: bool) -> Expression:
    """The column that holds the id in a row's name."""
    for key in ID_FIELDS if is_user else ():
        if isinstance(column := mapper.columns.get(key), sa.Column):
            return column
    if len(mapper.primary_key) > 1:
        raise ConfigurationError(f"{mapper.class_.__name__} needs one column of ids.")
    return mapper.primary_key[0]


def _live(reader: Reader, domain: str, *conditions: Expression) -> list[Record]:
    present = now()
    found = reader.where(
        "assign_role", reader.among("assign_role", "domain", [domain]), *conditions
    )
    return [r for _, r in found if r.domain == domain and is_live(r, present)]


def _has_id(column: Expression, ids: Collection[str]) -> Condition:
    try:
        return AppColumn(column, "members").has_id(ids)
    except ConfigurationError:
        return column.in_(sorted(ids))  # a type of the app's own, which converts the text


def _is_id(reader: Reader, column: Expression, text: Expression) -> Expression:
    type_ = column.type
    if isinstance(type_, sa.String):
        return (column == text) & (ExactText(column) == ExactText(text))
    if not isinstance(type_, sa.Uuid):
        # PostgreSQL would fail to cast a name's id that is too large for the column.
        return same_id(sa.type_coerce(column, sa.BigInteger()), text)
    if type_.native_uuid and reader.connection.dialect.supports_native_uuid:
        return same_id(column, text)
    digits = sa.func.replace(text, constant("-"), constant(""))
    return (sa.type_coerce(column, sa.String()) == digits) & text.regexp_match(
        constant(f"^{UUID_TEXT.pattern}$")
    )
