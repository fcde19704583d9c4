"""Roles that a user object carries, as opposed to roles assigned in the policy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import total_ordering
from typing import ClassVar

from .errors import ConfigurationError
from .names import id_text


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
        value = role.get(key) if isinstance(role, Mapping) else getattr(role, key, None)
        if text := id_text(value):
            return text
    raise ConfigurationError(
        f"{argument} holds {role!r:.80}, which is no string and has no identifier, name or id."
    )
