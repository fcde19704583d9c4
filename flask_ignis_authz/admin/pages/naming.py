"""What somebody meant by the names that they typed. The API takes every name as it is."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ...core.edges import FieldType
from ...core.names import SCOPES, is_storable, split_name
from ..authority.administrator import Administrator
from ..errors import Invalid
from ..vocabulary import KnownNames, in_order

#: Which known names suit each sort of argument.
KINDS_OF = {
    FieldType.USER: ("user",),
    FieldType.ROLE: ("role",),
    FieldType.SUBJECT: ("role", "user"),
    FieldType.DOMAIN: ("domain",),
    FieldType.GRANT_DOMAIN: ("domain",),
    FieldType.ASSIGNMENT_DOMAIN: ("domain",),
    FieldType.RESOURCE: ("resource",),
    FieldType.ACTION: ("action",),
    FieldType.EFFECT: (),
}


class Naming:
    """It goes only by names that the administrator sees, so its answers tell of no others."""

    def __init__(self, admin: Administrator, known: KnownNames) -> None:
        self._admin = admin
        self._known = known
        schema = admin.state.schema
        self._usual = {"user": schema.user_type, "role": schema.role_type}
        named = [admin.name, *known["user"], *known["domain"]]
        self._types = {split_name(name)[0] for name in named}
        self._types.update(self._usual.values(), schema.domain_types or ())

    def fields(
        self, typed: Mapping[str, str], sorts: Mapping[str, FieldType]
    ) -> tuple[dict[str, str], dict[str, list[str]]]:
        """A form's values with the names that were meant, and the errors of the unclear ones."""
        values, errors = dict(typed), dict[str, list[str]]()
        for field, sort in sorts.items():
            try:
                values[field] = self.meant(typed.get(field, "").strip(), sort, field)
            except Invalid as invalid:
                errors.update(invalid.errors)
        return values, errors

    def meant(self, text: str, sort: FieldType, field: str) -> str:
        kinds = KINDS_OF[sort]
        names = [name for kind in kinds for name in self._known[kind]]
        if not (text and kinds and is_storable(text)) or text in SCOPES or text in names:
            return text
        try:
            if sort in (FieldType.RESOURCE, FieldType.ACTION):
                head, dot, rest = text.partition(".")
                likely = _alike(text, names) or (_alike(head, names) or head) + dot + rest
            # Before display names, or whoever calls themselves "User_7" would get that user's role.
            elif "_" in text and (type_ := _alike(split_name(text)[0], self._types)):
                likely = _alike(text, names) or f"{type_}_{split_name(text)[1]}"
            else:
                return self._displayed_as(text, names, kinds)
            if likely != text and not self._is_stored(text, kinds):
                raise ValueError(f"Did you mean {likely}? Letter case counts.")
        except ValueError as error:
            raise Invalid(str(error), {field: [str(error)]}) from None
        return text

    def _displayed_as(self, text: str, names: list[str], kinds: tuple[str, ...]) -> str:
        ids = {f"{self._usual[kind]}_{text}" for kind in kinds if kind in self._usual}
        by_id = {name for name in ids if name in names or self._is_stored(name, kinds)}
        shown = {n for n in names if self._admin.words.name(n).casefold() == text.casefold()}
        found = in_order(by_id | shown)
        if len(found) > 1:
            raise ValueError(f"Several have that name. Write {' or '.join(found[:5])}.")
        if found and not (by_id or self._known.is_whole):
            raise ValueError(f"Write {found[0]} if you mean that one. Others may have this name.")
        if found:
            return found[0]
        if "_" in text:
            return text  # the first name of a new type
        example = names[0] if names else f"{self._usual.get(kinds[0], 'Merchant')}_1"
        raise ValueError(
            f"Nothing is known of the name {text!r:.80}. Write it as Type_id, such as {example}."
        )

    def _is_stored(self, name: str, kinds: tuple[str, ...]) -> bool:
        """In a large policy, the known names are only a sample."""
        arguments = {*kinds, "subject"} if kinds[0] in self._usual else kinds
        return not self._known.is_whole and any(
            self._admin.page(1, None, (), **{argument: name}).edges for argument in arguments
        )


def _alike(text: str, names: Iterable[str]) -> str | None:
    """``text`` if it is one of ``names``, or else one that differs only in letter case."""
    alike = sorted(name for name in names if name.casefold() == text.casefold())
    return text if text in alike else next(iter(alike), None)
