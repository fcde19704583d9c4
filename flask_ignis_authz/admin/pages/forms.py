"""Read the fields of a form or a URL, and load their values through a schema."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timezone
from typing import Any, TypeVar

from flask import request

from ...core.edges import FieldType
from ...core.names import is_storable
from ...core.records import now, to_datetime
from ...core.validation import name_fault
from .. import lookup, schemas
from ..authority import Administrator
from ..errors import Invalid, invalid
from ..labels import CATEGORIES
from ..questions import require_read
from .name_lookup import NameLookup

Result = TypeVar("Result")

_SIGN = re.compile(r"[<>!]?=|[<>]|(?<=\s)in(?=\s*\[)")
_OPERATORS = {"!=": "ne", "in": "in", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_IN = "status in [open, paid]"
_LITERALS = {"true": "true", "false": "false", "null": "null", "none": "null"}


def read_form(
    load: Callable[[dict[str, Any]], Result],
    typed: Mapping[str, str],
    names: Collection[str],
    earlier_errors: Mapping[str, list[str]] | None = None,
    *,
    facts: bool = False,
) -> Result:
    """Load the fields in ``names``, without those that were left empty.

    With ``facts``, the conditions are those of a request, which hold no comparison.
    """
    values: dict[str, Any] = {name: text for name in names if (text := typed.get(name, "").strip())}
    errors: dict[str, Any] = {}
    if "conditions" in values:
        try:
            values["conditions"] = _conditions(values.pop("conditions"), facts)
        except ValueError as error:
            errors["conditions"] = [str(error)]
    try:
        loaded = load(values)
    except Invalid as refusal:
        errors.update(refusal.errors)
    errors.update(earlier_errors or {})
    if errors:
        ordered = {name: errors[name] for name in names if name in errors} | errors
        raise Invalid("Some of that needs another look.", ordered)
    return loaded


def read_expiry(text: str, field: str) -> dict[str, str]:
    """An edge's ``expires_at``, if any. A date counts to its end, and the zone is UTC."""
    if not text:
        return {}
    try:
        moment = datetime.fromisoformat(f"{text}T23:59:59" if len(text) == 10 else text)
    except ValueError:
        raise invalid(field, "Write a date as year-month-day, such as 2031-12-24.") from None
    moment = moment.replace(tzinfo=moment.tzinfo or timezone.utc)
    if moment <= to_datetime(now()):
        message = "That time has passed, so this would never count. Choose a later one, or none."
        raise invalid(field, message)
    return {"expires_at": moment.isoformat()}


def asked_subject(admin: Administrator, field_type: FieldType = FieldType.HOLDER) -> str:
    """The user or group in the URL. There ``7`` may stand for ``User_7``."""
    name, schema = request.args.get("name", ""), admin.schema
    is_group = field_type is FieldType.GROUP
    if name.strip().isdecimal():
        name = f"{next(iter(schema.group_types)) if is_group else schema.user_type}_{name.strip()}"
    name = _asked_for(admin, name, field_type, "name")
    query = schemas.GroupQuery if is_group else schemas.UserQuery
    return str(query.using(schema).read({"name": name})["name"])


def asked_domain(admin: Administrator, field_type: FieldType = FieldType.DOMAIN) -> str:
    """The domain in the URL, which the administrator must see."""
    domain = _asked_for(admin, request.args.get("domain", ""), field_type, "domain")
    if fault := name_fault(domain, field_type, admin.schema):
        raise invalid("domain", f"The {admin.labels.domain} {domain!r:.80} {fault}")
    require_read(admin, domain)
    return domain


def _asked_for(admin: Administrator, text: str, field_type: FieldType, field: str) -> str:
    if name := lookup.picked_name(admin, text):
        return name
    # A real name may end in a space, so only a label is stripped.
    if is_storable(text) and lookup.is_policy_name(admin, text, CATEGORIES[field_type]):
        return text
    return NameLookup(admin).resolve(text.strip(), field_type, field)


def _conditions(text: str, facts: bool) -> dict[str, Any]:
    """Read lines such as ``status = open``, ``total <= 500`` and ``status in [open, paid]``."""
    tests: dict[str, dict[str, Any]] = {}
    for line in filter(str.strip, text.split("\n")):
        key, sign, value = _split(line, facts)
        earlier = tests.setdefault(key, {})
        if earlier and (sign in earlier or "=" in (sign, *earlier)):
            raise ValueError(
                f"{key!r:.80} is there twice. A condition has one value"
                + ("." if facts else f", or comparisons that differ. For several, write {_IN}.")
            )
        earlier[sign] = _values(key, value) if sign == "in" else _value(key, value)
    return {
        key: signs["="] if "=" in signs else {_OPERATORS[sign]: signs[sign] for sign in signs}
        for key, signs in tests.items()
    }


def _split(line: str, facts: bool) -> tuple[str, str, str]:
    if (sign := _SIGN.search(line)) and (sign[0] == "=" or not facts):
        key, value = line[: sign.start()].strip(), line[sign.end() :].strip()
        if key and value and key[-1] != "!" and value[0] not in "=<>":
            return key, sign[0], value
    others = "" if facts else f", or compare with !=, <, <=, > or >=, or write {_IN}"
    raise ValueError(f"Write {line.strip()!r:.80} as name = value, such as status = open{others}.")


def _value(key: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return _text(key, text)


def _values(key: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        items = [item.strip() for item in text[1:-1].split(",")]
    # A quote may hide a comma, so a list with quotes is read only as JSON.
    if not text.endswith("]") or '"' in text or not all(items):
        raise ValueError(f"Write the list as in {_IN}, or put all its texts in double quotes.")
    return [_value(key, item) for item in items]


def _text(key: str, value: str) -> str:
    """Refuse ``True``, ``None`` and ``'a'``, which would be stored as text and never match."""
    likely = _LITERALS.get(value.lower())
    if len(value) > 1 and value[0] == value[-1] == "'":
        likely = json.dumps(value[1:-1], ensure_ascii=False)
    if likely:
        raise ValueError(
            f"Did you mean {key:.80} = {likely:.80}? "
            f"For the text {value:.80}, put it in double quotes."
        )
    return value
