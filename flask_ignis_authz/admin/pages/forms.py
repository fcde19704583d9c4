"""Read a form: look up the names that were typed, and load the values through a schema."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from functools import cached_property
from typing import Any, TypeVar

from flask import request

from ...core.edges import FieldType
from ...core.names import EVERYONE, SCOPES, SYSTEM_WIDE, is_storable, split_name
from ...core.records import now, to_datetime
from ...core.schema import is_role
from ...core.validation import name_fault
from .. import lookup, schemas
from ..authority import Administrator
from ..errors import Invalid, Unclear, invalid
from ..labels import CATEGORIES
from ..questions import require_read
from ..suggestions import KnownNames, known_names, natural_sort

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


class NameLookup:
    """Resolves display names and catches typing errors. The API takes every name as it is.

    It uses only names that the administrator sees, so that it reveals no others.
    """

    def __init__(self, admin: Administrator, known: KnownNames | None = None) -> None:
        self._admin = admin
        self._given = known
        schema = admin.schema
        self._default_types = {"user": schema.user_type, "role": schema.role_type}
        self._example_types = self._default_types | {"group": next(iter(schema.group_types), "")}

    @cached_property
    def _known(self) -> KnownNames:
        return self._given or known_names(self._admin)

    @cached_property
    def _types(self) -> set[str]:
        schema, named = self._admin.schema, [*self._known["user"], *self._known["domain"]]
        types = {split_name(name)[0] for name in (self._admin.name, *named)}
        return types.union(
            self._default_types.values(), schema.group_types, schema.domain_types or ()
        )

    def fields(
        self, typed: Mapping[str, str], field_types: Mapping[str, FieldType]
    ) -> tuple[dict[str, str], dict[str, list[str]]]:
        """A form's values with the names that were meant, and the errors of the unclear ones."""
        values, errors = dict(typed), dict[str, list[str]]()
        for field, field_type in field_types.items():
            try:
                values[field] = self.resolve(typed.get(field, "").strip(), field_type, field)
            except Invalid as refusal:
                errors.update(refusal.errors)
        return values, errors

    def resolve(self, text: str, field_type: FieldType, field: str) -> str:
        """The policy's name for what was typed: a name, an exact address, or that name itself."""
        admin, categories = self._admin, CATEGORIES[field_type]
        if name := categories and lookup.picked_name(admin, text):
            return name
        if not (text and any(map(admin.names.has_table, categories))):
            return self._from_edges(text, field_type, field)
        try:
            name = lookup.resolve(admin, text, field_type, field)
        except Invalid as refusal:
            # It may be the name of a role, or of a group that the app has no table for.
            with suppress(Invalid):
                name = self._from_edges(text, field_type, field)
                if name != text and split_name(name)[0] not in admin.names.tables:
                    return name
            raise refusal from None
        if "role" in categories and name != text and not is_role(name, admin.schema):
            role = f"{admin.schema.role_type}_{text}"
            if admin.names.is_role_known(role, SYSTEM_WIDE):
                raise Unclear("That is also the name of a role. Say which.", [role, name], field)
        return name

    def resolve_all(
        self, texts: Collection[str], field_type: FieldType
    ) -> dict[str, str | Invalid]:
        """The same for a column of a sheet, in a few statements: each text's name, or refusal."""
        if self._admin.names.has_table(CATEGORIES[field_type][0]):
            return lookup.resolve_all(self._admin, texts, field_type)
        found: dict[str, str | Invalid] = {}
        for text in set(texts):
            try:
                found[text] = self.resolve(text, field_type, "_schema")
            except Invalid as refusal:
                found[text] = refusal
        return found

    def _from_edges(self, text: str, field_type: FieldType, field: str) -> str:
        categories = CATEGORIES[field_type]
        names = [name for category in categories for name in self._known[category]]
        if not (text and categories and is_storable(text)) or text in SCOPES or text in names:
            return text
        if text.upper() in EVERYONE and categories[0] in self._example_types:
            return text  # no display name stands for these, and a miscased one is refused later
        try:
            if field_type in (FieldType.RESOURCE, FieldType.ACTION):
                head, dot, rest = text.partition(".")
                head = _ignoring_case(head, names) or head
                likely = _ignoring_case(text, names) or head + dot + rest
            # Real names come first, or a user displayed as "User_7" would get that user's role.
            elif "_" in text and (type_ := _ignoring_case(split_name(text)[0], self._types)):
                likely = _ignoring_case(text, names) or f"{type_}_{split_name(text)[1]}"
            else:
                return self._displayed_as(text, names, categories)
            if likely != text and not self._is_stored(text, categories):
                raise ValueError(f"Did you mean {likely}? Letter case counts.")
        except ValueError as error:
            raise invalid(field, str(error)) from None
        return text

    def _displayed_as(self, text: str, names: list[str], categories: tuple[str, ...]) -> str:
        ids = {f"{type_}_{text}" for c, type_ in self._default_types.items() if c in categories}
        by_id = {name for name in ids if name in names or self._is_stored(name, categories)}
        role = f"{self._default_types['role']}_{text}"
        if role in ids - by_id and self._admin.names.is_role_known(role, SYSTEM_WIDE):
            by_id.add(role)  # a shared role, which no edge of a tenant's need name yet
        self._admin.labels.expect(names)
        shown = {n for n in names if self._admin.labels.name(n).casefold() == text.casefold()}
        found = natural_sort(by_id | shown)
        if len(found) > 1:
            raise ValueError(f"Several have that name. Write {' or '.join(found[:5])}.")
        if found and not (by_id or self._known.is_complete):
            raise ValueError(f"Write {found[0]} if you mean that one. Others may have this name.")
        if found:
            return found[0]
        if "_" in text:
            return text  # the first name of a new type
        example = names[0] if names else f"{self._example_types.get(categories[0]) or 'Merchant'}_1"
        raise ValueError(
            f"Nothing is known of the name {text!r:.80}. Write it as Type_id, such as {example}."
        )

    def _is_stored(self, name: str, categories: tuple[str, ...]) -> bool:
        """Whether a name is stored that the sample of known names may have missed."""
        arguments = {*categories} - {"everyone"}
        if categories[0] in self._example_types:
            arguments |= {"subject", "user", "member"}
        return not self._known.is_complete and any(
            self._admin.page(1, None, (), **{argument: name}).edges for argument in arguments
        )


def _ignoring_case(text: str, names: Iterable[str]) -> str | None:
    """``text`` if it is one of ``names``, or else one that differs only in letter case."""
    alike = sorted(name for name in names if name.casefold() == text.casefold())
    return text if text in alike else next(iter(alike), None)
