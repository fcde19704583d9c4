"""Find users, groups and domains by what people call them, among those that one may see."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from ..core.edges import KINDS, REQUEST_HIERARCHIES, FieldType, require_all_kinds
from ..core.names import EVERYONE, MAX_NAME_LENGTH, SCOPES, is_name, is_storable, split_name
from .authority import Administrator
from .errors import Invalid, Unclear, UnknownName
from .labels import CATEGORIES
from .service import TypedTable

_CHOICES = 8
_READS = 6
_EDGES_READ = 300
_PICKED = re.compile(r" \((?=[^\s_()]+_)")
#: The kinds of edge that can name a user, a group or a domain.
_SEARCHED = ("grant", "assign_role", "join_domain", "join_group", "domain_inherits")
require_all_kinds({*_SEARCHED, *REQUEST_HIERARCHIES, "role_inherits"})


def search(admin: Administrator, text: str, categories: Collection[str], limit: int) -> list[str]:
    """Names that have each word of ``text`` in a column or a label, the closest first."""
    words, found = text.split(), list[str]()
    for type_, table in _tables(admin, categories):
        found += _in_table(admin, type_, table, words, limit)
    if unlisted := [c for c in categories if not admin.names.has_table(c)]:
        found += _in_edges(admin, words, unlisted)
    admin.labels.expect(found)
    wanted = " ".join(words).casefold()

    def closeness(name: str) -> tuple[object, ...]:
        texts = [text.casefold() for text in (name, *admin.labels.texts(name))]
        label = admin.labels.name(name).casefold()
        return wanted not in texts, not label.startswith(wanted), label, len(name), name

    return sorted(set(found), key=closeness)[:limit]


def resolve_all(
    admin: Administrator, texts: Collection[str], field_type: FieldType
) -> dict[str, str | Invalid]:
    """The name that each of ``texts`` stands for in the app's tables, or why there is none.

    A policy's name stands for itself. Whether it may be written is for ``Names.faults`` to say.
    """
    categories = CATEGORIES[field_type]
    found: dict[str, str | Invalid] = {}
    for text in texts:
        if name := picked_name(admin, text):
            found[text] = name
        elif is_policy_name(admin, text, categories):
            found[text] = text
    found.update(by_unique_value(admin, set(texts) - found.keys(), categories))

    rest = set(texts) - found.keys()
    called: dict[str, set[str]] = defaultdict(set)
    for type_, table in _tables(admin, categories) if rest else ():
        names = admin.names.remember(type_, table.table.called(rest))
        for name, values in admin.names.texts(names).items():
            for value in values:
                called[value.casefold()].add(name)
    for text in rest:
        names = sorted(called.get(text.casefold(), ()))
        if len(names) == 1:
            found[text] = names[0]
        elif names:
            message = f"Several are called {text!r:.80}. Say which one you mean."
            found[text] = Unclear(message, names[:_CHOICES])
        else:
            found[text] = UnknownName(admin.names.unknown(text, field_type), [])
    return found


def resolve(admin: Administrator, text: str, field_type: FieldType, field: str) -> str:
    """``resolve_all`` for one field of a form. Its refusal offers the names that come close."""
    found = resolve_all(admin, [text], field_type)[text]
    if isinstance(found, str):
        return found
    assert isinstance(found, Unclear)
    categories = [c for c in CATEGORIES[field_type] if admin.names.has_table(c)]
    choices = found.choices or (
        search(admin, text[:100], categories, _CHOICES) if is_storable(text) else []
    )
    raise type(found)(str(found), choices, field)


def picked_name(admin: Administrator, text: str) -> str | None:
    """The name in a text that ``Labels.picked`` has made."""
    end = text[-MAX_NAME_LENGTH - 3 :] if text.endswith(")") and is_storable(text) else ""
    names = [end[found.end() : -1] for found in _PICKED.finditer(end)]
    return next((name for name in reversed(names) if admin.labels.picked(name) == text), None)


def is_policy_name(admin: Administrator, text: str, categories: Sequence[str]) -> bool:
    """Whether ``text`` is a name as it stands, so that a label "User_7" cannot pose as it."""
    return text in SCOPES or text in EVERYONE or admin.names.is_type_known(text, categories[0])


def by_unique_value(
    admin: Administrator, texts: Collection[str], categories: Collection[str]
) -> dict[str, str]:
    """The names for exact values of unique columns. A tenant may then name those subjects."""
    names: dict[str, set[str]] = defaultdict(set)
    for type_, table in _tables(admin, categories) if texts else ():
        for text, row in table.table.with_unique(texts):
            names[text].update(admin.names.remember(type_, [row]))
    found = {text: min(alike) for text, alike in names.items() if len(alike) == 1}
    if "domain" in categories or not admin.names.allows_new_subjects:
        seen = admin.names.seen(found.values())
        return {text: name for text, name in found.items() if name in seen}
    admin.names.reveal(found.values())
    return found


def with_policy_names(admin: Administrator, edges: list[Any]) -> list[Any]:
    """The API's edges, with a name in place of each exact value of a unique column."""
    if not admin.names.tables:
        return edges
    edges = [dict(edge) if isinstance(edge, Mapping) else edge for edge in edges]
    places: dict[FieldType, list[tuple[dict[str, Any], str]]] = defaultdict(list)
    for edge in edges:
        kind = KINDS.get(str(edge.get("variant"))) if isinstance(edge, dict) else None
        for field, type_, _ in kind.fields if kind else ():
            text, categories = edge.get(field), CATEGORIES[type_]
            is_listed = isinstance(text, str) and any(map(admin.names.has_table, categories))
            if is_listed and not is_policy_name(admin, text, categories):
                places[type_].append((edge, field))
    for type_, fields in places.items():
        found = by_unique_value(admin, {edge[field] for edge, field in fields}, CATEGORIES[type_])
        for edge, field in fields:
            edge[field] = found.get(edge[field], edge[field])
    return edges


def as_unknown(admin: Administrator, edge: Any, refusal: Invalid) -> Invalid:
    """The refusal of an edge, worded for an address that nobody has and not for a missing type."""
    kind = KINDS.get(str(edge.get("variant"))) if isinstance(edge, dict) else None
    for field, type_, _ in kind.fields if kind else ():
        text, is_listed = edge.get(field), any(map(admin.names.has_table, CATEGORIES[type_]))
        is_bare = (
            isinstance(text, str) and text and not is_name(text.upper()) and text not in SCOPES
        )
        if is_listed and is_bare and field in refusal.errors:
            message = admin.names.unknown(text, type_)
            refusal = Invalid(message, {**refusal.errors, field: [message]})
    return refusal


def _tables(admin: Administrator, categories: Collection[str]) -> Iterator[tuple[str, TypedTable]]:
    return (item for item in admin.names.tables.items() if item[1].categories & set(categories))


def _in_table(
    admin: Administrator, type_: str, typed: TypedTable, words: list[str], limit: int
) -> set[str]:
    names, table, text = admin.names, typed.table, " ".join(words)
    found = names.seen(names.rows([text])) if split_name(text)[0] == type_ else set()
    rows = table.search(words, limit + 1)
    is_last = len(rows) <= limit
    if words and not is_last:
        # A whole name or address must not be lost among the many that hold it.
        exact = [row for _, row in table.with_unique([text])]
        found |= names.seen(names.remember(type_, [*exact, *table.starting(text, limit + 1)]))
    # Listing all the subjects of many domains is slow, so first try a few pages of the table.
    for reads_left in reversed(range(1 if admin.some_domains().is_all else _READS)):
        if len(found) < limit:
            found |= names.seen(names.remember(type_, rows))
        if is_last or len(found) >= limit:
            return found
        if reads_left:
            size = 2 * len(rows)
            rows = table.search(words, size, after=rows[-1].id)
            is_last = len(rows) < size
    theirs = set(admin.domains() or ())
    if typed.categories != {"domain"}:
        theirs |= admin.service.subjects_in(theirs)
    ids = {id_ for its_type, id_ in map(split_name, theirs) if its_type == type_}
    found.update(names.remember(type_, table.search(words, limit, ids=ids)))
    names.reveal(found)
    return found


def _in_edges(admin: Administrator, words: list[str], categories: list[str]) -> list[str]:
    """With no table to search, the names are those of the edges that the administrator sees."""
    if categories == ["group"] and not admin.schema.group_types:
        return []
    labels, names = admin.labels, set[str]()
    if "domain" in categories:
        names.update(admin.domains() or () if words else admin.some_domains().names)
    for variant in _SEARCHED:
        # The search in SQL finds ids. A label is found only among the first edges.
        for terms in [[], [[word] for word in words]][: 1 + bool(words)]:
            for _, record in admin.page(_EDGES_READ, None, terms, variant=variant).edges:
                for _, field_type, column in KINDS[variant].fields:
                    if labels.category(getattr(record, column), field_type) in categories:
                        names.add(getattr(record, column))
    labels.expect(names)
    texts = {name: f"{name} {labels.name(name)}".casefold() for name in names}
    return [name for name in names if all(word.casefold() in texts[name] for word in words)]
