"""The policy's names for the app's own objects: users, and the rows of groups and domains."""

from __future__ import annotations

from dataclasses import replace
from numbers import Number
from typing import Any, Literal, Protocol

import sqlalchemy as sa
from sqlalchemy.orm import InstanceState, Mapper
from werkzeug.local import LocalProxy

from ..core.edges import Edge, FieldType
from ..core.errors import IdentityError, PolicyError
from ..core.names import id_text, split_name
from ..core.schema import Schema
from ..core.users import TYPE_FIELDS, user_name
from ..store.rows import DOMAIN_TYPES
from .columns import respelt_key
from .registry import Models

Category = Literal["user", "group", "domain"]
SUBJECTS: tuple[Category, ...] = ("group", "user")
DOMAINS: tuple[Category, ...] = ("domain",)
ANY_CATEGORY: tuple[Category, ...] = ("group", "domain", "user")

_CATEGORIES: dict[FieldType, tuple[Category, ...]] = {
    **dict.fromkeys((FieldType.USER, FieldType.HOLDER, FieldType.SUBJECT), SUBJECTS),
    **dict.fromkeys(DOMAIN_TYPES, DOMAINS),
    FieldType.GROUP: ("group",),
}
_FIXES = {
    "user": "for users, authz.model({cls}, type={user_type!r})",
    "group": "for groups, Schema(group_types=[{type!r}])",
    "domain": "for domains, authz.model({cls}, is_domain=True)",
}


class App(Protocol):
    schema: Schema
    models: Models


def name_of(state: App, thing: Any, categories: tuple[Category, ...] = ANY_CATEGORY) -> str:
    """The name of an object that must be of one of ``categories``. A string is a name already."""
    thing = _unproxied(thing)
    if isinstance(thing, str):
        return str.__str__(thing)
    row = sa.inspect(thing, raiseerr=False)
    if not isinstance(row, InstanceState):
        if "user" not in categories:
            raise IdentityError(
                f"{thing!r:.80} is neither the name nor the row of a {categories[0]}."
            )
        return user_name(thing, state.schema)
    category, type_ = category_of(state, row.mapper, categories)
    key = _key_of(row)
    if category == "user":
        type_, text = split_name(user_name(thing, state.schema))
        return f"{type_}_{respelt_key(row.mapper, text) if key == (text,) else text}"
    if len(key) > 1 or (id_ := id_text(respelt_key(row.mapper, key[0]))) is None:
        raise IdentityError(
            f"A {category} is named by its primary key, which must be one integer, string or UUID. "
            f"That of this {type(thing).__name__} is {key!r:.80}."
        )
    return f"{type_}_{id_}"


def non_user_category(state: App, thing: Any) -> Category | None:
    """Whether ``thing`` is the row of a group or of a domain, whose id is then no user's."""
    row = sa.inspect(_unproxied(thing), raiseerr=False)
    if not isinstance(row, InstanceState):
        return None
    if _type_as(state, row.mapper, "group"):
        return "group"
    is_domain = _type_as(state, row.mapper, "domain") and not _is_user(state, row.mapper)
    return "domain" if is_domain else None


def argument_name(state: App, thing: Any, field: str, categories: tuple[Category, ...]) -> str:
    """``name_of`` for an argument of one of the policy's calls."""
    if type(thing) is not LocalProxy and (thing is None or isinstance(thing, (Number, bytes))):
        raise PolicyError(
            f"The {field} must be a string, such as 'Type_7', or an object; got {thing!r:.80}.",
            field=field,
        )
    try:
        return name_of(state, thing, categories)
    except IdentityError as error:
        raise PolicyError(str(error), field=field) from None


def with_names(state: App, edge: Edge) -> Edge:
    """``edge``, with a name in place of each object."""
    names = {
        field: argument_name(state, value, field, _CATEGORIES[type_])
        for field, type_, _ in (getattr(edge, "fields", ()) if isinstance(edge, Edge) else ())
        if type(value := getattr(edge, field)) is not str and type_ in _CATEGORIES
    }
    return replace(edge, **names) if names else edge  # type: ignore[type-var]


def category_of(
    state: App, mapper: Mapper[Any], categories: tuple[Category, ...]
) -> tuple[Category, str]:
    """Which of ``categories`` the rows of a model are, and their type if they are no users."""
    schema = state.schema
    for category in categories:
        if category == "user" and _may_be_user(state, mapper):
            return category, schema.user_type
        if category != "user" and (type_ := _type_as(state, mapper, category)):
            return category, type_
    cls, declared = mapper.class_.__name__, state.models.of_class(mapper.class_)
    wanted = " or ".join(f"{category}s" for category in categories)
    fixes = "; ".join(_FIXES[category] for category in categories)
    words = {"cls": cls, "type": declared.type if declared else cls, "user_type": schema.user_type}
    raise IdentityError(
        f"The rows of {cls} are not known to be {wanted}. If they are, say so: "
        f"{fixes.format(**words)}."
    )


def _unproxied(thing: Any) -> Any:
    while type(thing) is LocalProxy:
        thing = thing._get_current_object()
    return thing


def _types(state: App, mapper: Mapper[Any]) -> list[str]:
    declared = state.models.of_class(mapper.class_)
    return [declared.type] if declared else [m.class_.__name__ for m in mapper.iterate_to_root()]


def _type_as(state: App, mapper: Mapper[Any], category: Category) -> str | None:
    schema, declared = state.schema, state.models.of_class(mapper.class_)
    if category == "domain" and declared and declared.is_domain:
        return declared.type
    listed = schema.group_types if category == "group" else schema.domain_types or ()
    return next((type_ for type_ in _types(state, mapper) if type_ in listed), None)


def _is_user(state: App, mapper: Mapper[Any]) -> bool:
    is_marked = any(hasattr(mapper.class_, name) for name in (*TYPE_FIELDS, "is_authenticated"))
    return is_marked or state.schema.user_type in _types(state, mapper)


def _may_be_user(state: App, mapper: Mapper[Any]) -> bool:
    """Whether a model's rows may be users. ``Org`` 3 must not pass for ``User_3``."""
    if _is_user(state, mapper):
        return True
    if state.models.of_class(mapper.class_) or any(
        _type_as(state, mapper, s) for s in ("group", "domain")
    ):
        return False
    # A class with a principal_type is often a second kind of caller, beside the users.
    others = (m for m in mapper.registry.mappers if not hasattr(m.class_, "principal_type"))
    return not any(_is_user(state, other) for other in others)


def _key_of(row: InstanceState[Any]) -> tuple[Any, ...]:
    """A row's primary key. One that is waiting for its key is flushed."""
    thing = row.obj()
    key = row.identity or tuple(row.mapper.primary_key_from_instance(thing))
    if None not in key:
        return key
    if row.session is None:
        raise IdentityError(
            f"This {type(thing).__name__} has no id yet. Call db.session.add on it first."
        )
    try:
        row.session.flush()
    except sa.exc.InvalidRequestError as error:
        raise IdentityError(f"This {type(thing).__name__} has no id yet: {error}") from error
    return tuple(row.mapper.primary_key_from_instance(thing))
