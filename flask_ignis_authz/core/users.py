"""Reads a user's name and roles from whatever object the app has for them.

These roles are the ones that the object carries, not the ones that the policy assigns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import partial, total_ordering
from typing import Any, ClassVar, Final

from .errors import ConfigurationError, IdentityError
from .names import ANYONE, EVERYONE, id_text, is_type, split_name
from .schema import Schema

_ABSENT: Any = object()
#: Where a user object may have its id.
ID_FIELDS: Final = ("id", "user_id", "userId")
#: Where it may have its type.
TYPE_FIELDS: Final = ("principal_type", "principalType")


@dataclass(frozen=True)
class NamedUser:
    """What voters and enforcers get for a user who was given by name."""

    principal_type: str
    id: str
    roles: tuple[()] = ()

    @classmethod
    def parse(cls, name: str) -> NamedUser:
        type_, id_ = split_name(name)
        if name in EVERYONE:
            raise IdentityError(
                f"{name} stands for callers in general, and is no caller. Name a user, such as "
                "'User_7', or pass None for nobody signed in."
            )
        if not type_ or not id_:
            raise IdentityError(f"The user {name!r:.80} is not a name like 'User_7'.")
        return cls(type_, id_)


#: Stands for the caller when nobody is signed in. No other user object is named ``ANYONE``.
NOBODY: Final = NamedUser(ANYONE, "")


def user_name(user: Any, schema: Schema) -> str:
    """The user's name in the policy, such as ``User_7``."""
    if user is NOBODY:
        return ANYONE
    id_, get = None, _getter(user)
    for key in ID_FIELDS:
        value = get(key, _ABSENT)
        if value is _ABSENT:
            continue
        text = id_text(value)
        if text is None:
            raise IdentityError(
                f"The user's {key} is {value!r:.80}. It must be a string, an integer or a UUID."
            )
        if id_ is not None and id_ != text:
            raise IdentityError(f"The user's id fields disagree: {id_!r:.80} and {text!r:.80}.")
        id_ = text
    if id_ is None:
        raise IdentityError(
            f"The user, of type {type(user).__name__}, has no id, user_id or userId. Give it one, "
            "or pass a name such as 'User_7'. For nobody, a user loader must return None."
        )

    type_, alias = get("principal_type", None), get("principalType", None)
    if type_ is None and alias is None:
        return f"{schema.user_type}_{id_}"
    return f"{_principal_type(type_, alias, schema)}_{id_}"


def _getter(owner: Any) -> Callable[[str, Any], Any]:
    """Reads a key of a mapping or an attribute of an object, with a default."""
    is_mapping = type(owner) is dict or isinstance(owner, Mapping)
    return owner.get if is_mapping else partial(getattr, owner)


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
    if type_ in schema.group_types:
        raise IdentityError(f"{type_!r} is a type of groups, and a group is never a caller.")
    return str.__str__(type_)


def user_roles(user: Any) -> frozenset[str]:
    """The identifiers of the roles that the user object itself carries."""
    roles = _getter(user)("roles", None)
    try:
        return frozenset() if roles is None else role_identifiers(roles, "The user's roles")
    except ConfigurationError as error:
        raise IdentityError(str(error)) from None


@total_ordering
@dataclass(frozen=True)
class AuthorizationRole:
    """A named role with a priority from 0 to 999. Roles sort by priority, then by name."""

    name: str
    priority: int
    delimiter: str = field(default="_", kw_only=True)

    SUPER_ADMIN: ClassVar[AuthorizationRole]
    ADMIN: ClassVar[AuthorizationRole]
    USER: ClassVar[AuthorizationRole]
    GUEST: ClassVar[AuthorizationRole]
    UNKNOWN_USER: ClassVar[AuthorizationRole]

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise ConfigurationError(f"A role's name is a string; got {self.name!r:.80}.")
        if type(self.priority) is not int or not 0 <= self.priority <= 999:
            raise ConfigurationError(
                f"A role's priority is a whole number from 0 to 999; got {self.priority!r:.80}."
            )

    @property
    def identifier(self) -> str:
        """What role checks compare, such as ``999_super-admin``."""
        return f"{self.priority:03}{self.delimiter}{self.name}"

    def __str__(self) -> str:
        return self.identifier

    def __lt__(self, other: AuthorizationRole) -> bool:
        if not isinstance(other, AuthorizationRole):
            return NotImplemented
        return (self.priority, self.name) < (other.priority, other.name)


AuthorizationRole.SUPER_ADMIN = AuthorizationRole("super-admin", 999)
AuthorizationRole.ADMIN = AuthorizationRole("admin", 900)
AuthorizationRole.USER = AuthorizationRole("user", 10)
AuthorizationRole.GUEST = AuthorizationRole("guest", 1)
AuthorizationRole.UNKNOWN_USER = AuthorizationRole("unknown-user", 0)


def role_identifiers(roles: object, argument: str) -> frozenset[str]:
    """The identifiers in a collection of strings, role objects or mappings."""
    if isinstance(roles, (str, bytes, Mapping)) or not isinstance(roles, Iterable):
        raise ConfigurationError(
            f"{argument} must be a list of roles, such as ['admin']; got {roles!r:.80}."
        )
    return frozenset(_identifier(role, argument) for role in roles)


def _identifier(role: object, argument: str) -> str:
    if text := id_text(role):
        return text
    for key in ("identifier", "name", "id"):
        value = _getter(role)(key, None)
        if value is None or value == "":
            continue
        if isinstance(value, Enum) and not isinstance(role, Enum):
            return _identifier(value, argument)
        if text := id_text(value):
            return text
        # Falling back to the id would let the role pass for another one that has that name.
        raise ConfigurationError(
            f"{argument} holds a role whose {key} is {value!r:.80}. It must be a string, an "
            "integer, a UUID or an Enum."
        )
    raise ConfigurationError(
        f"{argument} holds {role!r:.80}, which is no string and has no identifier, name or id."
    )
