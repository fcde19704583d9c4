"""What the API takes and gives. The forms load through the same schemas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import date
from functools import cache
from typing import Any

import marshmallow as ma
from marshmallow import fields, validate

from ..core.conditions import ORDERINGS, conditions_fault, facts_fault
from ..core.edges import KINDS, Edge, Field, FieldType
from ..core.errors import PolicyError
from ..core.names import ANYONE, EVERYONE, MAX_NAME_LENGTH, SYSTEM_WIDE, is_storable
from ..core.records import Record
from ..core.schema import Schema, is_group
from ..core.validation import checked_record, name_fault
from .authority import kinds_of
from .errors import Invalid, invalid, refusal_of

PAGE_SIZE, MAX_PAGE_SIZE = 50, 1000
MAX_SEARCH_WORDS = 8
NAME_KINDS = ("user", "group", "domain")

_MISSING: dict[str, Any] = {"required": "This is required.", "null": "This is required."}
_PLAIN = {"type": ["string", "number", "boolean", "null"]}
_COMPARISON = {
    "type": "object",
    "description": "Tests that must all hold. The values of `in` are of one type, or null.",
    "properties": {
        "ne": _PLAIN,
        "in": {"type": "array", "items": _PLAIN, "minItems": 1},
        **{name: {"type": "number"} for name in ORDERINGS},
    },
    "additionalProperties": False,
    "minProperties": 1,
}


def _check_text(text: str) -> None:
    if len(text) > MAX_NAME_LENGTH or not is_storable(text):
        raise ma.ValidationError(f"Use at most {MAX_NAME_LENGTH} characters, and no NUL.")


def _check_search(text: str) -> None:
    _check_text(text)
    if len(text.split()) > MAX_SEARCH_WORDS:
        raise ma.ValidationError(f"Search for at most {MAX_SEARCH_WORDS} words.")


def _check_kinds(text: str) -> None:
    if not set(text.split(",")) <= set(NAME_KINDS):
        raise ma.ValidationError("Give user, group or domain, or several with commas between.")


def _name(field_type: FieldType, **options: Any) -> fields.String:
    if field_type is not FieldType.EFFECT:
        limits = {"minLength": 1, "maxLength": MAX_NAME_LENGTH}
        options["metadata"] = {**options.get("metadata", {}), **limits}
    field = fields.String(
        required="load_default" not in options, error_messages=_MISSING, **options
    )
    field.field_type = field_type  # type: ignore[attr-defined]
    return field


def _mapping(fault_of: Callable[[object], str | None], values: Mapping[str, Any]) -> fields.Dict:
    """Conditions or facts. ``values`` describes their values in the OpenAPI document."""

    def check(mapping: object) -> None:
        if fault := fault_of(mapping):
            raise ma.ValidationError(fault)

    return fields.Dict(allow_none=True, validate=check, metadata={"additionalProperties": values})


def _limit() -> fields.Integer:
    return fields.Integer(load_default=PAGE_SIZE, validate=validate.Range(1, MAX_PAGE_SIZE))


class Input(ma.Schema):
    """Its names are checked against the app's ``Schema``, as a write would check them."""

    names = Schema()

    @classmethod
    def using(cls, names: Schema) -> Input:
        schema = cls()
        schema.names = names
        return schema

    def read(self, data: Any) -> dict[str, Any]:
        try:
            values: dict[str, Any] = self.load(data)
        except ma.ValidationError as error:
            raise Invalid("Some of that is not valid.", error.messages_dict) from None
        return values

    @ma.validates_schema(skip_on_field_errors=False)
    def _check_names(self, values: Mapping[str, Any], **_: Any) -> None:
        errors = {
            name: [f"{value!r:.80} {fault}"]
            for name, value in values.items()
            if (field_type := getattr(self.fields[name], "field_type", None))
            and (fault := self._fault(value, field_type))
        }
        if errors:
            raise ma.ValidationError(errors)

    def _fault(self, name: str, field_type: FieldType) -> str | None:
        return name_fault(name, field_type, self.names)


def _argument(field: Field) -> fields.String:
    if field.type is FieldType.EFFECT:
        return _name(field.type, load_default="allow", metadata={"enum": ["allow", "deny"]})
    if field.type in (FieldType.HOLDER, FieldType.SUBJECT):
        about = "A name such as User_7, or AUTHENTICATED or ANYONE."
        return _name(field.type, metadata={"description": about})
    return _name(field.type)


def _edge_schema(kind: type[Edge]) -> type[Input]:
    options = {
        "conditions": _mapping(conditions_fault, {"oneOf": [_PLAIN, _COMPARISON]}),
        "expires_at": fields.AwareDateTime(allow_none=True),
    }
    declared = {
        # Ignored in a write, so that what was read can be sent back.
        "id": fields.String(allow_none=True, metadata={"readOnly": True}),
        "variant": fields.String(required=True, validate=validate.OneOf([kind.variant.value])),
        **{field.name: _argument(field) for field in kind.fields},
        **{name: options[name] for name in kind.options},
    }
    return type(kind.__name__, (Input,), {"__doc__": kind.__doc__, **declared})


EDGES = {variant: _edge_schema(kind) for variant, kind in KINDS.items()}


class EdgeCodec:
    """Converts between records and their JSON."""

    def __init__(self, names: Schema) -> None:
        self._names = names
        self._schemas = {variant: schema.using(names) for variant, schema in EDGES.items()}

    def load(self, data: object) -> Record:
        if not isinstance(data, Mapping):
            raise invalid("_schema", "An edge is an object with a variant.")
        variant = data.get("variant")
        if not isinstance(variant, str) or variant not in KINDS:
            raise invalid("variant", f"Must be one of: {', '.join(kinds_of(self._names))}.")
        values = self._schemas[variant].read(data)
        arguments = {name: value for name, value in values.items() if name not in ("id", "variant")}
        try:
            return checked_record(KINDS[variant](**arguments), self._names)
        except PolicyError as error:
            raise refusal_of(error) from None

    def dump(self, record: Record, id_: object = None) -> dict[str, Any]:
        values = {"id": id_, "variant": record.variant, **vars(record.edge())}
        given = {name: value for name, value in values.items() if value is not None}
        dumped: dict[str, Any] = self._schemas[record.variant].dump(given)
        return dumped


class _PagedQuery(Input):
    q = fields.String(validate=_check_search, metadata={"description": "Words to search for."})
    limit = _limit()
    after = fields.String(metadata={"description": "The `next` of the page before."})


def edge_query(names: Schema) -> Input:
    """What a list of edges takes: a filter for each argument of the kinds that the app has."""
    return _edge_query(*kinds_of(names)).using(names)


@cache
def _edge_query(*variants: str) -> type[Input]:
    arguments = sorted({field.name for variant in variants for field in KINDS[variant].fields})
    filters = {name: fields.String(validate=_check_text) for name in arguments}
    variant = fields.String(validate=validate.OneOf(variants))
    return type("EdgeQuery", (_PagedQuery,), {"variant": variant, **filters})


def _day(description: str) -> fields.Date:
    in_range = validate.Range(date(1970, 1, 1), date(9998, 12, 31))
    errors: dict[str, Any] = {"invalid": "Write a date as year-month-day, such as 2030-01-31."}
    return fields.Date(
        validate=in_range, error_messages=errors, metadata={"description": description}
    )


class HistoryQuery(Input):
    person = fields.String(
        validate=_check_text, metadata={"description": "Who made the change, or whom it names."}
    )
    since = _day("The first day, in UTC.")
    until = _day("The last day, in UTC.")
    domain = fields.String(validate=_check_text)
    limit = _limit()
    after = fields.Integer(validate=validate.Range(0, 2**63 - 1))


class PeopleQuery(Input):
    q = fields.String(load_default="", validate=_check_search)
    after = fields.Integer(load_default=0, validate=validate.Range(0))


class NameQuery(Input):
    q = fields.String(
        load_default="",
        validate=_check_search,
        metadata={"description": "Words to search for.", "maxLength": MAX_NAME_LENGTH},
    )
    kind = fields.String(
        validate=_check_kinds, metadata={"description": "Only these, such as user,domain."}
    )
    details = fields.Boolean(load_default=False, metadata={"description": "The other columns too."})
    limit = fields.Integer(load_default=20, validate=validate.Range(1, 100))


class ReportQuery(Input):
    domain = _name(FieldType.DOMAIN, load_default=SYSTEM_WIDE)

    def _fault(self, name: str, field_type: FieldType) -> str | None:
        is_outside = field_type is FieldType.DOMAIN and name == SYSTEM_WIDE
        return None if is_outside else super()._fault(name, field_type)


class WhoCanQuery(ReportQuery):
    """A request, by anybody."""

    action = _name(FieldType.ACTION)
    resource = _name(FieldType.RESOURCE)
    conditions = _mapping(facts_fault, _PLAIN)

    def _fault(self, name: str, field_type: FieldType) -> str | None:
        if field_type is FieldType.USER and name == ANYONE:
            return None
        if field_type is FieldType.USER and (name in EVERYONE or is_group(name, self.names)):
            return "stands for many users, and makes no request itself. Name one of them."
        return super()._fault(name, field_type)


class Question(WhoCanQuery):
    """A request by one user or, with ANYONE, by a caller who is not signed in."""

    user = _name(FieldType.USER)


class UserQuery(Input):
    name = _name(FieldType.HOLDER)


class GroupQuery(Input):
    name = _name(FieldType.GROUP)


class RoleQuery(Input):
    name = _name(FieldType.ROLE)


class AnyEdge(fields.Raw):
    """One of ``EDGES``, told apart by its variant."""


class EdgePage(ma.Schema):
    edges = fields.List(AnyEdge(), required=True)
    next = fields.String(allow_none=True)


class Named(ma.Schema):
    name = fields.String(required=True)
    label = fields.String(required=True)
    details = fields.List(fields.String())


class NameList(ma.Schema):
    names = fields.List(fields.Nested(Named), required=True)


class Write(Input):
    add = fields.List(AnyEdge(), load_default=list)
    remove = fields.List(AnyEdge(), load_default=list)


class Affected(ma.Schema):
    count = fields.Integer(required=True)
    users = fields.List(
        fields.String(),
        required=True,
        metadata={"description": "The first of them. AUTHENTICATED and ANYONE count as one each."},
    )


class Preview(ma.Schema):
    """The users who could do more afterwards, and those who could do less."""

    gain = fields.Nested(Affected, required=True)
    lose = fields.Nested(Affected, required=True)


class Answer(ma.Schema):
    allowed = fields.Boolean(required=True)


class Explained(Answer):
    step = fields.String()
    reason = fields.String()
    user = fields.String()
    action = fields.String()
    resource = fields.String()
    domain = fields.String()
    matches = fields.List(fields.Dict(), metadata={"description": "The grants that matched."})
    misses = fields.List(fields.Dict(), metadata={"description": "The allows that came closest."})


class Changed(ma.Schema):
    """An edge was added (no `before`), removed (no `after`) or given another expiry."""

    before = AnyEdge(required=True, allow_none=True)
    after = AnyEdge(required=True, allow_none=True)


class HistoryEntry(Changed):
    id = fields.Integer(required=True)
    batch = fields.String(required=True)
    changed_at = fields.AwareDateTime(required=True)
    actor = fields.String(required=True, allow_none=True)


class HistoryPage(ma.Schema):
    history = fields.List(fields.Nested(HistoryEntry), required=True)
    next = fields.Integer(allow_none=True)


class Undone(ma.Schema):
    changes = fields.List(fields.Nested(Changed), required=True)


class Problem(ma.Schema):
    message = fields.String(required=True)
    errors = fields.Dict(
        required=True,
        metadata={"description": "Lists of messages by field; for a list, by position first."},
    )
