"""Names and edges as the text that the pages show."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterable
from datetime import datetime, timezone
from functools import cached_property, lru_cache
from string import Formatter
from typing import NamedTuple, Protocol

from ..core.conditions import describe
from ..core.edges import KINDS, FieldType, require_all_kinds
from ..core.names import ANY_MEMBER, ANYONE, AUTHENTICATED, EVERY, SYSTEM_WIDE, is_name, split_name
from ..core.records import Record, to_datetime
from ..core.schema import Schema, is_group, is_role
from .role_names import plain_name

DisplayName = Callable[[str], str | None]


class EdgeLabel(NamedTuple):
    """The texts for one kind of edge."""

    one: str
    many: str
    #: What adding one does, and an example.
    task: str
    example: str
    #: The sentence, with the edge's arguments in braces.
    sentence: str
    #: The form's label for each argument, in the form's order.
    fields: dict[str, str]


EDGE_LABELS = {
    "assign_role": EdgeLabel(
        "role assignment",
        "Role assignments",
        "Give someone a role",
        "User 7 is a clerk in Merchant 1",
        "{user} is {role!a} {domain!s}",
        {"user": "User", "role": "Role", "domain": "Domain"},
    ),
    "grant": EdgeLabel(
        "permission",
        "Permissions",
        "Allow or deny an action",
        "A clerk may read Order everywhere",
        "{subject!a} {effect} {action} {resource} {domain!s}",
        {
            "subject": "User or role",
            "effect": "Effect",
            "action": "Action",
            "resource": "Resource",
            "domain": "Domain",
        },
    ),
    "join_domain": EdgeLabel(
        "membership",
        "Memberships",
        "Make someone a member",
        "User 7 is a member of Merchant 1",
        "{user} is a member of {domain}",
        {"user": "User", "domain": "Domain"},
    ),
    "join_group": EdgeLabel(
        "group member",
        "Group members",
        "Put someone in a group",
        "User 7 is in the group Team 1",
        "{member} is in the group {group}",
        {"member": "User or group", "group": "Is in this group"},
    ),
    "role_inherits": EdgeLabel(
        "role link",
        "Role links",
        "Build one role on another",
        "A manager gets all that a clerk gets",
        "{child!a} gets all that {parent!a} gets",
        {"child": "This role", "parent": "Gets all that this role gets"},
    ),
    "domain_inherits": EdgeLabel(
        "domain link",
        "Domain links",
        "Put a domain under another",
        "Merchant 1 belongs to Organizer 1",
        "{child} belongs to {parent}",
        {"child": "This domain", "parent": "Belongs to"},
    ),
    "resource_inherits": EdgeLabel(
        "resource link",
        "Resource links",
        "Group resources",
        "Refund is part of Sales",
        "{child} is part of {parent}",
        {"child": "This resource", "parent": "Is part of"},
    ),
    "action_inherits": EdgeLabel(
        "action link",
        "Action links",
        "Group actions",
        "To manage includes to read",
        "To {parent} includes to {child}",
        {"child": "This action", "parent": "Is included in"},
    ),
}
require_all_kinds(EDGE_LABELS)

#: The categories of known names that suit each type of field.
CATEGORIES = {
    FieldType.USER: ("user", "group"),
    FieldType.GROUP: ("group",),
    FieldType.ROLE: ("role",),
    FieldType.HOLDER: ("user", "group", "everyone"),
    FieldType.SUBJECT: ("role", "user", "group", "everyone"),
    FieldType.DOMAIN: ("domain",),
    FieldType.GRANT_DOMAIN: ("domain",),
    FieldType.ASSIGNMENT_DOMAIN: ("domain",),
    FieldType.RESOURCE: ("resource",),
    FieldType.ACTION: ("action",),
    FieldType.EFFECT: (),
}

_SCOPES = {SYSTEM_WIDE: "everywhere", EVERY: "everywhere", ANY_MEMBER: "wherever they are a member"}
_EVERYONE = {AUTHENTICATED: "Every signed-in user", ANYONE: "Anyone (even signed out)"}
_EFFECTS = {"allow": "may", "deny": "may not"}


class Part(NamedTuple):
    """A piece of a sentence. ``category`` and ``name`` are set where it names something."""

    text: str
    category: str | None = None
    name: str | None = None


class NameSource(Protocol):
    """What the app says of its names, as far as the administrator may know it."""

    @property
    def domain_types(self) -> list[str]: ...

    def texts(self, names: Collection[str]) -> dict[str, tuple[str, ...]]: ...

    def given_name(self, name: str) -> str | None: ...


class Labels:
    """One request's labels. It asks the app once for each name."""

    def __init__(self, schema: Schema, source: NameSource) -> None:
        self._schema = schema
        self._source = source
        self._expected: set[str] = set()
        self._texts: dict[str, tuple[str, ...]] = {}

    def expect(self, names: Iterable[str]) -> None:
        """Have these names read together, as soon as a label is needed that has not been read."""
        self._expected.update(names)

    def texts(self, name: str) -> tuple[str, ...]:
        """The label that the app gives a name, if any, and then details such as an address."""
        if name not in self._texts:
            names, self._expected = {name, *self._expected} - self._texts.keys(), set()
            self._texts.update(dict.fromkeys(names, ()), **self._source.texts(names))
        if not self._texts[name]:
            self._texts[name] = (str(self._source.given_name(name) or ""),)
        return self._texts[name]

    def given_name(self, name: str) -> str:
        return self.texts(name)[0]

    def details(self, name: str) -> tuple[str, ...]:
        return () if name in _SCOPES or name in _EVERYONE else self.texts(name)[1:]

    def picked(self, name: str) -> str:
        """What a form's field holds for a name. People can read it, and it means only that one."""
        return f"{self.name(name)} ({name})"

    def in_field(self, text: str) -> str:
        """``picked`` for a name that has a label, and any other text as it is."""
        is_named = text not in _SCOPES and text not in _EVERYONE and is_name(text)
        return self.picked(text) if is_named and self.given_name(text) else text

    @cached_property
    def domain(self) -> str:
        """The app's word for a domain, such as "merchant" or "organizer or merchant"."""
        return _listed([_word(type_) for type_ in self._source.domain_types], "or") or "domain"

    @cached_property
    def domains(self) -> str:
        words = [_plural(_word(type_)) for type_ in self._source.domain_types]
        return _listed(words, "and") or "domains"

    def worded(self, text: str) -> str:
        """One of our own texts, with the app's word in place of "domain"."""
        return _worded(text, self.domain, self.domains)

    def of_edges(self) -> dict[str, EdgeLabel]:
        return _edge_labels(self.domain, self.domains)

    def word_for(self, domain: str) -> str:
        """The word for one domain."""
        return _word(split_name(domain)[0])

    def name(self, name: str) -> str:
        """A subject or a domain."""
        if fixed := _SCOPES.get(name) or _EVERYONE.get(name):
            return fixed
        type_, id_ = split_name(name)
        default = (
            plain_name(name, self._schema) if is_role(name, self._schema) else f"{type_} {id_}"
        )
        return self.given_name(name) or default

    def resource(self, name: str) -> str:
        return "anything" if name == EVERY else name

    def category(self, name: str, field_type: FieldType) -> str:
        """One of those in ``CATEGORIES``, or ``scope`` or ``effect``."""
        match CATEGORIES[field_type]:
            case ("user" | "group" | "role", *_):
                return self.subject_category(name)
            case ("domain",) if name in _SCOPES:
                return "scope"
            case (category,):
                return category
        return "effect"

    def subject_category(self, name: str) -> str:
        if name in _EVERYONE:
            return "everyone"
        if is_group(name, self._schema):
            return "group"
        return "role" if is_role(name, self._schema) else "user"

    def part(self, name: str, category: str) -> Part:
        if category == "effect":
            return Part(_EFFECTS[name], name, name)
        if category == "resource":
            return Part(self.resource(name), category, name)
        return Part(name if category == "action" else self.name(name), category, name)

    def each(self, names: Iterable[str], category: str) -> list[Part]:
        names = list(names)
        self.expect(names)
        return [self.part(name, category) for name in names]

    def within(self, text: str, *names: str) -> str:
        """``text`` with each of ``names`` as it is displayed."""
        longest_first = sorted(map(re.escape, names), key=len, reverse=True)
        pattern = rf"(?<!\S)(?:{'|'.join(longest_first)})(?![^\s,'])"
        return re.sub(pattern, lambda found: self.name(found[0]), text)

    def parts(self, record: Record) -> list[Part]:
        """In a sentence, ``!a`` asks for "a" before a role, and ``!s`` for "in" before a domain."""
        fields = {field.name: field for field in KINDS[record.variant].fields}
        parts = []
        for text, argument, _, lead in Formatter().parse(EDGE_LABELS[record.variant].sentence):
            if argument is None:
                parts.append(Part(text))
                continue
            name = getattr(record, fields[argument].column)
            part = self.part(name, self.category(name, fields[argument].type))
            if lead == "a" and part.category == "role":
                text += "an " if part.text.lower().startswith(tuple("aeio")) else "a "
            elif lead == "s" and part.category == "domain":
                text += "in "
            parts += [Part(text if parts else text.capitalize()), part]
        return parts

    def sentence(self, record: Record) -> str:
        return "".join(part.text for part in self.parts(record))

    def conditions(self, record: Record) -> str:
        values = record.parsed_conditions
        if any(isinstance(value, dict) for value in values.values()):
            return describe(values)
        return " and ".join(
            f"{key} is {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()
        )

    def moment(self, moment: int | datetime) -> str:
        moment = to_datetime(moment) if isinstance(moment, int) else moment.astimezone(timezone.utc)
        return f"{moment.day} {moment:%b %Y, %H:%M} UTC"


def date_of(moment: int) -> str:
    """The day in UTC, as a date field holds it."""
    return to_datetime(moment).date().isoformat()


def _worded(text: str, one: str, many: str) -> str:
    def replace(found: re.Match[str]) -> str:
        word = many if found["plural"] else one
        if found["article"]:
            word = f"{'an' if word[0] in 'aeio' else 'a'} {word}"
        return word.capitalize() if found[0][0].isupper() else word

    return re.sub(r"(?i)\b(?P<article>a )?domain(?P<plural>s)?\b", replace, text)


@lru_cache(maxsize=16)
def _edge_labels(one: str, many: str) -> dict[str, EdgeLabel]:
    return {
        variant: label._replace(
            one=_worded(label.one, one, many),
            many=_worded(label.many, one, many),
            task=_worded(label.task, one, many),
            fields={name: _worded(text, one, many) for name, text in label.fields.items()},
        )
        for variant, label in EDGE_LABELS.items()
    }


def _word(type_: str) -> str:
    """``SalesRegion`` as "sales region"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type_).lower()


def _plural(word: str) -> str:
    if re.search(r"[^aeiou]y$", word):
        return f"{word[:-1]}ies"
    return f"{word}es" if word.endswith(("s", "x", "ch", "sh")) else f"{word}s"


def _listed(words: list[str], conjunction: str) -> str:
    """Up to three words as a phrase. More would not read well in a label."""
    if len(words) in (2, 3):
        return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
    return words[0] if len(words) == 1 else ""
