"""The kinds of edge. Storage, lines, JSON and forms all derive from the ``fields`` given here."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from .conditions import Conditions
from .constants import Decision, Variant
from .errors import AuthzError


class FieldType(Enum):
    """What an edge's argument names."""

    USER = auto()  # a user or a group
    GROUP = auto()
    ROLE = auto()
    HOLDER = auto()  # a user, a group, AUTHENTICATED or ANYONE
    SUBJECT = auto()  # any of those, or a role
    DOMAIN = auto()
    GRANT_DOMAIN = auto()  # a domain, SYSTEM_WIDE or ANY_MEMBER
    ASSIGNMENT_DOMAIN = auto()  # a domain or *
    RESOURCE = auto()
    ACTION = auto()
    EFFECT = auto()


#: The types of field whose values are not spelt ``Type_id``.
UNTYPED_FIELDS = (FieldType.RESOURCE, FieldType.ACTION, FieldType.EFFECT)
#: The types of field that may name a role.
ROLE_FIELDS = (FieldType.ROLE, FieldType.SUBJECT)


class Field(NamedTuple):
    """One text argument of an edge."""

    name: str
    type: FieldType
    #: The field of a ``Record`` that holds it.
    column: str


class Edge:
    """The base of all edges, which are frozen and hashable.

    Building one never fails; it is checked when it is written. A user, a group or a domain may be
    given as an object, and is read back as its name. So some kinds tell type checkers their
    ``__init__``.
    """

    variant: ClassVar[Variant]
    # What follows describes the kind to the rest of the package, and is not public.
    #: The first cell of its Casbin line.
    prefix: ClassVar[str]
    #: Its text arguments, in the order of its Casbin line.
    fields: ClassVar[tuple[Field, ...]]
    #: Which of ``conditions`` and ``expires_at`` it takes.
    options: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, field_type, _ in self.fields:
            value = getattr(self, name)
            if type(value) is str:
                continue
            if isinstance(value, str):
                object.__setattr__(self, name, str.__str__(value))
            elif field_type is FieldType.RESOURCE and isinstance(value, type):
                object.__setattr__(self, name, value.__name__)


def _hierarchy(field_type: FieldType) -> tuple[Field, ...]:
    return Field("child", field_type, "subject"), Field("parent", field_type, "target")


@dataclass(frozen=True)
class Grant(Edge):
    """Allow or deny a subject an action on a resource, in a domain and those below it."""

    subject: str
    action: str
    resource: str | type
    _: KW_ONLY
    domain: str
    effect: Literal["allow", "deny"] = "allow"
    conditions: Mapping[str, Any] | None = None
    expires_at: datetime | None = field(default=None, compare=False)

    variant = Variant.GRANT
    prefix = "p"
    fields = (
        Field("subject", FieldType.SUBJECT, "subject"),
        Field("domain", FieldType.GRANT_DOMAIN, "domain"),
        Field("resource", FieldType.RESOURCE, "target"),
        Field("action", FieldType.ACTION, "action"),
        Field("effect", FieldType.EFFECT, "effect"),
    )
    options = ("conditions", "expires_at")

    if TYPE_CHECKING:

        def __init__(
            self,
            subject: object,
            action: str,
            resource: str | type,
            *,
            domain: object,
            effect: Literal["allow", "deny", Decision.ALLOW, Decision.DENY] = "allow",
            conditions: Mapping[str, Any] | None = None,
            expires_at: datetime | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.conditions is not None and isinstance(self.conditions, Mapping):
            object.__setattr__(self, "conditions", Conditions(self.conditions) or None)


@dataclass(frozen=True)
class AssignRole(Edge):
    """Give a user or a group a role in one domain, or in every domain with ``"*"``."""

    user: str
    role: str
    _: KW_ONLY
    domain: str
    expires_at: datetime | None = field(default=None, compare=False)

    variant = Variant.ASSIGN_ROLE
    prefix = "g"
    fields = (
        Field("user", FieldType.HOLDER, "subject"),
        Field("role", FieldType.ROLE, "target"),
        Field("domain", FieldType.ASSIGNMENT_DOMAIN, "domain"),
    )
    options = ("expires_at",)

    if TYPE_CHECKING:

        def __init__(
            self, user: object, role: str, *, domain: object, expires_at: datetime | None = None
        ) -> None: ...


@dataclass(frozen=True)
class RoleInherits(Edge):
    """The child role gets what the parent role is granted."""

    child: str
    parent: str

    variant = Variant.ROLE_INHERITS
    prefix = "g"
    fields = _hierarchy(FieldType.ROLE)


@dataclass(frozen=True)
class JoinDomain(Edge):
    """Make a user or a group a member of a domain, so that ``ANY_MEMBER`` grants count there."""

    user: str
    domain: str
    _: KW_ONLY
    expires_at: datetime | None = field(default=None, compare=False)

    variant = Variant.JOIN_DOMAIN
    prefix = "g2"
    fields = (Field("user", FieldType.USER, "subject"), Field("domain", FieldType.DOMAIN, "target"))
    options = ("expires_at",)

    if TYPE_CHECKING:

        def __init__(
            self, user: object, domain: object, *, expires_at: datetime | None = None
        ) -> None: ...


@dataclass(frozen=True)
class DomainInherits(Edge):
    """Grants in the parent domain count in the child domain."""

    child: str
    parent: str

    variant = Variant.DOMAIN_INHERITS
    prefix = "g3"
    fields = _hierarchy(FieldType.DOMAIN)

    if TYPE_CHECKING:

        def __init__(self, child: object, parent: object) -> None: ...


@dataclass(frozen=True)
class ResourceInherits(Edge):
    """Grants on the parent resource count for the child resource."""

    child: str | type
    parent: str | type

    variant = Variant.RESOURCE_INHERITS
    prefix = "g4"
    fields = _hierarchy(FieldType.RESOURCE)


@dataclass(frozen=True)
class ActionInherits(Edge):
    """Grants of the parent action count for the child action: ``("read", "manage")``."""

    child: str
    parent: str

    variant = Variant.ACTION_INHERITS
    prefix = "g5"
    fields = _hierarchy(FieldType.ACTION)


@dataclass(frozen=True)
class JoinGroup(Edge):
    """A user or a group gets all that the group has: grants, denies, roles and memberships."""

    member: str
    group: str
    _: KW_ONLY
    expires_at: datetime | None = field(default=None, compare=False)

    variant = Variant.JOIN_GROUP
    prefix = "g"
    fields = (Field("member", FieldType.USER, "subject"), Field("group", FieldType.GROUP, "target"))
    options = ("expires_at",)

    if TYPE_CHECKING:

        def __init__(
            self, member: object, group: object, *, expires_at: datetime | None = None
        ) -> None: ...


#: The edge classes by variant.
KINDS: Mapping[str, type[Edge]] = {kind.variant.value: kind for kind in Edge.__subclasses__()}
#: The variants that only link a child to a parent: no user or group, no domain and no expiry.
HIERARCHIES = frozenset(
    {"role_inherits", "domain_inherits", "resource_inherits", "action_inherits"}
)
#: The other variants, whose subject may be a user or a group.
SUBJECT_KINDS = tuple(sorted(KINDS.keys() - HIERARCHIES))
#: The hierarchies by which a grant covers another resource or action, for every user alike.
REQUEST_HIERARCHIES = ("resource_inherits", "action_inherits")
#: The variants whose edges lead on to others of their kind, and must not form a cycle.
ACYCLIC = HIERARCHIES | {Variant.JOIN_GROUP.value}
#: For each kind that belongs to a domain, the field of a ``Record`` that names the domain.
SCOPE_COLUMNS: Mapping[str, str] = {
    variant: column
    for variant, kind in KINDS.items()
    for name, _, column in kind.fields
    if name == "domain"
}
#: The variants whose subject may be ``AUTHENTICATED`` or ``ANYONE``.
EVERYONE_KINDS = frozenset(
    variant
    for variant, kind in KINDS.items()
    if kind.fields[0].type in (FieldType.HOLDER, FieldType.SUBJECT)
)
#: For each kind, the fields of a ``Record`` that may name a role.
ROLE_COLUMNS: Mapping[str, list[str]] = {
    variant: [f.column for f in kind.fields if f.type in ROLE_FIELDS]
    for variant, kind in KINDS.items()
}


def unknown_kind(variant: str) -> AuthzError:
    """The error for code that meets a kind it has no case for. Skipping it could lose a deny."""
    return AuthzError(f"This part of flask-ignis-authz does not know the kind of edge {variant!r}.")


def require_all_kinds(handled: Iterable[str], naming: Collection[FieldType] = ()) -> None:
    """Raise unless ``handled`` has every variant. It is for code that lists the kinds it reads.

    :param naming: If given, only the kinds with a field of one of these types matter.
    """
    for variant in sorted(KINDS.keys() - set(handled)):
        if not naming or any(field.type in naming for field in KINDS[variant].fields):
            raise unknown_kind(variant)


# A kind that forms chains and is missing from ACYCLIC would never be checked for cycles.
require_all_kinds({*ACYCLIC, "grant", "assign_role", "join_domain"})
