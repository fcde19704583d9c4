"""Read who a user is from whatever object the app has for them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .errors import ConfigurationError, IdentityError
from .names import id_text, is_type, split_name
from .roles import role_identifiers
from .schema import Schema

_ABSENT: Any = object()


@dataclass(frozen=True)
class NamedUser:
    """What voters and enforcers get for a user who was given by name."""

    principal_type: str
    id: str
    roles: tuple[()] = ()

    @classmethod
    def parse(cls, name: str) -> NamedUser:
        type_, id_ = split_name(name)
        if not type_ or not id_:
            raise IdentityError(f"The user {name!r:.80} is not a name like 'User_7'.")
        return cls(type_, id_)


def user_name(user: Any, schema: Schema) -> str:
    """The user's name in the policy, such as ``User_7``."""
    read = _reader(user)

    id_ = None
    for field in ("id", "user_id", "userId"):
        value = read(user, field, _ABSENT)
        if value is _ABSENT:
            continue
        text = id_text(value)
        if text is None:
            raise IdentityError(
                f"The user's {field} is {value!r:.80}. It must be a string, an integer or a UUID."
            )
        if id_ is not None and id_ != text:
            raise IdentityError(f"The user's id fields disagree: {id_!r:.80} and {text!r:.80}.")
        id_ = text
    if id_ is None:
        raise IdentityError(
            f"The user, of type {type(user).__name__}, has no id, user_id or userId. Give it one, "
            "or pass a name such as 'User_7'. For nobody, a user loader must return None."
        )

    type_, alias = read(user, "principal_type", None), read(user, "principalType", None)
    if type_ is None and alias is None:
        return f"{schema.user_type}_{id_}"
    return f"{_principal_type(type_, alias, schema)}_{id_}"


def _reader(user: Any) -> Callable[[Any, str, Any], Any]:
    if type(user) is dict:
        return dict.get
    return _item if isinstance(user, Mapping) else getattr


def _item(user: Mapping[str, Any], key: str, default: Any) -> Any:
    return user.get(key, default)


def _principal_type(type_: Any, alias: Any, schema: Schema) -> str:
    if type_ is None:
        type_ = alias
    if alias not in (None, type_):
        raise IdentityError(f"The user's type fields disagree: {type_!r:.80} and {alias!r:.80}.")
    if not is_type(type_):
        raise IdentityError(
            f"The user's principal_type must be a name with no underscore; got {type_!r:.80}."
        )
    if type_ == schema.role_type:
        raise IdentityError(f"A user cannot have the type of roles, {schema.role_type!r}.")
    return str.__str__(type_)


def user_roles(user: Any) -> frozenset[str]:
    """The identifiers of the roles that the user object itself carries."""
    roles = _reader(user)(user, "roles", None)
    try:
        return frozenset() if roles is None else role_identifiers(roles, "The user's roles")
    except ConfigurationError as error:
        raise IdentityError(str(error)) from None
