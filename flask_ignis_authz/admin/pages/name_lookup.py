"""Turn what was typed into a form into the policy's name for it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property

from ...core.edges import FieldType
from ...core.names import EVERYONE, SCOPES, SYSTEM_WIDE, is_storable, split_name
from ...core.schema import is_role
from .. import lookup
from ..authority import Administrator
from ..errors import Invalid, Unclear, UnknownName, invalid
from ..labels import CATEGORIES
from ..suggestions import KnownNames, known_names, natural_sort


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
        self,
        typed: Mapping[str, str],
        field_types: Mapping[str, FieldType],
        if_unknown: Mapping[str, str] | None = None,
    ) -> tuple[dict[str, str], dict[str, list[str]]]:
        """A form's values with the names that were meant, and the errors of the unclear ones.

        :param if_unknown: By field, a page's own message for an ``UnknownName``.
        """
        values, errors = dict(typed), dict[str, list[str]]()
        for field, field_type in field_types.items():
            try:
                values[field] = self.resolve(typed.get(field, "").strip(), field_type, field)
            except Invalid as refusal:
                errors.update(refusal.errors)
                if isinstance(refusal, UnknownName) and if_unknown and field in if_unknown:
                    errors[field][0] = if_unknown[field]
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
