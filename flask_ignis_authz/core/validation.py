"""Checks an edge before it is written, and says how to correct it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import date, datetime

from .conditions import conditions_fault
from .config import Settings
from .edges import EVERYONE_KINDS, KINDS, Edge, FieldType
from .errors import PolicyError
from .names import (
    ANY_MEMBER,
    ANYONE,
    EVERY,
    EVERYONE,
    MAX_NAME_LENGTH,
    MAX_TYPE_LENGTH,
    SCOPES,
    SYSTEM_WIDE,
    is_storable,
    split_name,
)
from .records import Record
from .schema import Schema, is_group, is_role


def record_of(edge: object) -> Record:
    """The record of an edge whose arguments have the right types, whatever they say."""
    if not isinstance(edge, Edge) or type(edge) is Edge:
        raise PolicyError(
            f"{edge!r:.80} is not an edge. Pass edges such as Grant(...) one by one, "
            "or unpack a list of them with *."
        )
    for name, _, _ in edge.fields:
        value = getattr(edge, name)
        if not isinstance(value, str):
            raise PolicyError(f"The {name} must be a string; got {value!r:.80}.", field=name)
    for name in edge.options:
        value = getattr(edge, name)
        if value is not None and (fault := _OPTION_FAULTS[name](value)):
            raise PolicyError(fault, field=name)
    return Record.of(edge)


def checked_record(edge: Edge, schema: Schema) -> Record:
    """The record of an edge that may be stored."""
    record = record_of(edge)
    for name, field_type, column in edge.fields:
        value = getattr(record, column)
        if fault := write_fault(value, field_type, schema):
            raise PolicyError(f"The {name} {value!r:.80} {fault}", field=name)
    return record


def write_fault(name: str, field_type: FieldType, schema: Schema) -> str | None:
    """Why a name may not be written. This is stricter than what may be looked up or removed."""
    if fault := name_fault(name, field_type, schema):
        return fault
    type_, id_ = split_name(name)
    known = (schema.role_type, *schema.group_types)
    is_subject = field_type in (FieldType.USER, FieldType.HOLDER, FieldType.SUBJECT)
    if is_subject and type_ not in (*known, schema.user_type):
        # It would be stored as a user's name, so a deny that is meant for others would not count.
        for meant in (other for other in known if other.casefold() == type_.casefold()):
            kind, spelt = "role" if meant == schema.role_type else "group", f"{meant}_{id_}"
            return f"differs from the {kind} {spelt!r:.80} in the letter case of its type."
    return None


def require_allowed(record: Record, settings: Settings) -> None:
    """Refuse to store an edge of ``ANYONE`` in an app that has not asked for anonymous callers."""
    is_for_anyone = record.subject == ANYONE and record.variant in EVERYONE_KINDS
    if is_for_anyone and not settings.allow_anonymous:
        raise PolicyError(
            "ANYONE includes callers who are not signed in, so it needs "
            "AUTHZ_ALLOW_ANONYMOUS = True. For every signed-in caller, use AUTHENTICATED.",
            field=KINDS[record.variant].fields[0].name,
        )


def name_fault(name: str, field_type: FieldType, schema: Schema) -> str | None:
    """What is wrong with a name, as the rest of a sentence that begins with it."""
    if not name:
        return "is empty."
    if len(name) > MAX_NAME_LENGTH:
        return f"has {len(name)} characters; the limit is {MAX_NAME_LENGTH}."
    if not is_storable(name):
        return "holds a NUL or a lone surrogate, which databases cannot store."
    return _NAME_FAULTS[field_type](name, schema)


def _type_and_id(name: str, example: str) -> str | None:
    if name.upper() in EVERYONE:
        return (
            "stands for callers in general, and can only have grants and hold roles. "
            f"Use Grant or AssignRole, or give a name such as '{example}'."
        )
    type_, id_ = split_name(name)
    if EVERY in type_ or id_ == EVERY:
        return f"looks like a pattern, but names match exactly. Name one, such as '{example}'."
    if not type_ or not id_:
        return f"lacks its type or its id. Write it as Type_id, such as '{example}'."
    if len(type_) > MAX_TYPE_LENGTH:
        return f"has a type of more than {MAX_TYPE_LENGTH} characters."
    if type_ != type_.strip():
        return f"has a space around its type. Write it as Type_id, such as '{example}'."
    return None


def _subject(name: str, schema: Schema) -> str | None:
    if name in EVERYONE:
        return None
    if name.upper() in EVERYONE:
        return f"differs from {name.upper()} in its letter case. Write {name.upper()}."
    if name in (SYSTEM_WIDE, ANY_MEMBER):
        return f"is a scope. Name a user or a role, such as '{schema.user_type}_7'."
    return _type_and_id(name, f"{schema.user_type}_7")


def _holder(name: str, schema: Schema) -> str | None:
    if is_role(name, schema):
        return (
            f"is a role. Name a user, such as '{schema.user_type}_7'; "
            "a role gets another role through RoleInherits."
        )
    return _subject(name, schema)


def _user(name: str, schema: Schema) -> str | None:
    if name.upper() in EVERYONE:
        return _type_and_id(name, f"{schema.user_type}_7")
    return _holder(name, schema)


def _group(name: str, schema: Schema) -> str | None:
    if is_role(name, schema):
        return "is a role, and not a group. Give a role with AssignRole."
    if not schema.group_types:
        return "is no group, as the app has none. Name their types: Schema(group_types=['Team'])."
    if fault := _type_and_id(name, f"{next(iter(schema.group_types))}_1"):
        return fault
    if not is_group(name, schema):
        return f"has a type outside Schema.group_types: {', '.join(schema.group_types)}."
    return None


def _role(name: str, schema: Schema) -> str | None:
    example = f"{schema.role_type}_clerk"
    if fault := _type_and_id(name, example):
        return fault
    if not is_role(name, schema):
        return f"is not a role. Roles are named like '{example}'."
    return None


def _domain(name: str, schema: Schema) -> str | None:
    example = f"{next(iter(schema.domain_types or ['Merchant']))}_1"
    if name in SCOPES:
        return f"is not one domain. Name one, such as '{example}'."
    if name.endswith(EVERY):
        return (
            "looks like a pattern, but names match exactly. For every domain, grant in "
            "SYSTEM_WIDE or assign in '*'; for several, give them a parent with DomainInherits."
        )
    if name.upper() in SCOPES:
        return f"differs from {name.upper()} in its letter case. Write {name.upper()}."
    if fault := _type_and_id(name, example):
        return fault
    if schema.domain_types and split_name(name)[0] not in schema.domain_types:
        return f"has a type outside Schema.domain_types: {', '.join(schema.domain_types)}."
    return None


def _grant_domain(name: str, schema: Schema) -> str | None:
    if name == EVERY:
        return "would match nothing in a grant. For every domain, use SYSTEM_WIDE."
    return None if name in SCOPES else _domain(name, schema)


def _assignment_domain(name: str, schema: Schema) -> str | None:
    if name in (SYSTEM_WIDE, ANY_MEMBER):
        return "is for grants. To assign a role in every domain, use '*'."
    return None if name == EVERY else _domain(name, schema)


def _resource(name: str, schema: Schema) -> str | None:
    if EVERY in name and name != EVERY:
        return (
            "is a partial pattern. 'Order' already covers 'Order.items', and '*' alone "
            "covers every resource."
        )
    return _spaces(name)


def _action(name: str, schema: Schema) -> str | None:
    if EVERY in name:
        return (
            "is a pattern, but actions match exactly. Use an action hierarchy: grant 'manage', "
            "and add ActionInherits('read', 'manage') for each action that it covers."
        )
    return _spaces(name)


def _spaces(name: str) -> str | None:
    return None if name == name.strip() else f"has a space at one end. Write {name.strip()!r}."


def _effect(name: str, schema: Schema) -> str | None:
    return None if name in ("allow", "deny") else "must be 'allow' or 'deny'."


_NAME_FAULTS: Mapping[FieldType, Callable[[str, Schema], str | None]] = {
    FieldType.USER: _user,
    FieldType.GROUP: _group,
    FieldType.ROLE: _role,
    FieldType.HOLDER: _holder,
    FieldType.SUBJECT: _subject,
    FieldType.DOMAIN: _domain,
    FieldType.GRANT_DOMAIN: _grant_domain,
    FieldType.ASSIGNMENT_DOMAIN: _assignment_domain,
    FieldType.RESOURCE: _resource,
    FieldType.ACTION: _action,
    FieldType.EFFECT: _effect,
}


def _expiry_fault(moment: object) -> str | None:
    if not isinstance(moment, datetime):
        return f"expires_at must be a datetime; got {moment!r:.80}."
    if moment.utcoffset() is None:
        return "expires_at has no time zone. Give it one, as datetime.now(timezone.utc) does."
    # The margins keep it inside what every database and time zone can represent.
    if not date(1970, 1, 1) <= moment.date() <= date(9999, 12, 30):
        return "expires_at must lie from 1970 to 9999-12-30. For no expiry, use None."
    return None


_OPTION_FAULTS = {"conditions": conditions_fault, "expires_at": _expiry_fault}
