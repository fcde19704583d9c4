"""Users, groups, roles and domains are named ``Type_id``."""

from __future__ import annotations

import re
from typing import Final
from uuid import UUID

from .errors import ConfigurationError

#: As a grant's domain: everywhere. As a request's domain: outside every tenant.
SYSTEM_WIDE: Final = "SYSTEM_WIDE"
#: As a grant's domain: every domain that the user has joined.
ANY_MEMBER: Final = "ANY_MEMBER"
#: As an assignment's domain: every domain. As a grant's resource: every resource.
EVERY: Final = "*"
#: What an explanation calls the domain of a row that has none, and so passes no grant.
NO_DOMAIN: Final = "NO_DOMAIN"

#: The special values that an edge may have in place of a domain.
SCOPES: Final = frozenset({SYSTEM_WIDE, ANY_MEMBER, EVERY})

#: As a subject: every signed-in caller, of any type.
AUTHENTICATED: Final = "AUTHENTICATED"
#: As a subject: every caller, signed in or not.
ANYONE: Final = "ANYONE"
#: The two subjects that stand for callers in general. Neither has an id, so no user is named so.
EVERYONE: Final = (AUTHENTICATED, ANYONE)

#: The resource whose grants guard the admin, and the actions on it.
ADMIN_RESOURCE: Final = "Authz"
ADMIN_ACTIONS: Final = ("read", "create", "delete")
#: The name under which ``Authz(db=db)`` registers the scoped enforcer of its stored edges.
STORED_ENFORCER: Final = "casbin"

MAX_NAME_LENGTH: Final = 255
MAX_TYPE_LENGTH: Final = 64

_BARE_ID = re.compile(r"[0-9]+|[0-9a-fA-F-]{32,36}")


def split_name(name: str) -> tuple[str, str]:
    """The type and the id of a name. An id may hold underscores; a type may not."""
    type_, _, id_ = name.partition("_")
    return type_, id_


def is_name(value: object) -> bool:
    """Whether ``value`` is spelt as a subject or a domain is."""
    return isinstance(value, str) and (value in EVERYONE or all(split_name(value)))


def is_type(value: object) -> bool:
    """Whether ``value`` can stand before the underscore of a name."""
    return isinstance(value, str) and 0 < len(value) <= MAX_TYPE_LENGTH and "_" not in value


def require_type(value: object, argument: str) -> None:
    if not is_type(value):
        raise ConfigurationError(
            f"{argument} must be a type name with no underscore, of at most {MAX_TYPE_LENGTH} "
            f"characters, such as 'Merchant'; got {value!r:.80}."
        )


def refuse_bare_id(domain: str) -> None:
    """Refuse a domain such as ``"1"``: a check in it would miss the denies in ``Merchant_1``."""
    if "_" not in domain and _BARE_ID.fullmatch(domain):
        raise ConfigurationError(
            f"The domain {domain!r:.80} lacks its type. Write it as Type_id, such as 'Merchant_1'."
        )


def id_text(value: object) -> str | None:
    """An id as it stands in a name, or ``None`` for what is no id."""
    if type(value) is int:
        return str(value)
    if isinstance(value, str):
        return str.__str__(value) or None
    if isinstance(value, int) and not isinstance(value, bool):
        return int.__repr__(value)
    if isinstance(value, UUID):
        return str(value)
    return None


def is_storable(text: str) -> bool:
    """Whether every database can hold ``text``: it has no NUL and no lone surrogate."""
    if "\0" in text:
        return False
    return text.isascii() or not any("\ud800" <= character <= "\udfff" for character in text)


def action_name(action: object) -> str:
    if isinstance(action, str) and action:
        return str.__str__(action)
    raise ConfigurationError(f"An action is a string, such as 'read'; got {action!r:.80}.")


def resource_name(resource: object) -> str:
    if isinstance(resource, str) and resource:
        return str.__str__(resource)
    if isinstance(resource, type):
        return resource.__name__
    raise ConfigurationError(
        f"A resource is a name, such as 'Order', or a model class; got {resource!r:.80}."
    )
