"""Scoped RBAC authorization for Flask.

Public are the names here, and those in the ``__all__`` of ``admin``, ``grpc`` and ``testing``.
Every other module is private, and may change in any release.
"""

from .core.constants import Action, Decision, Variant
from .core.domain_set import DomainSet
from .core.edges import (
    ActionInherits,
    AssignRole,
    DomainInherits,
    Edge,
    Grant,
    JoinDomain,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
)
from .core.errors import (
    AuthzError,
    ConfigurationError,
    IdentityError,
    PolicyError,
    PolicyFileError,
    UnavailableError,
)
from .core.explanation import Explanation
from .core.listings import Permissions
from .core.names import ANY_MEMBER, ANYONE, AUTHENTICATED, SYSTEM_WIDE
from .core.protocols import AccessRequest, Enforcer
from .core.schema import Schema
from .core.users import AuthorizationRole
from .engine.adapters import FilteredAdapter
from .engine.enforcer import CasbinEnforcer
from .engine.scoped import SCOPED_MODEL
from .extension import Authz
from .guard.blueprints import protect
from .guard.decorators import authenticated, authorize, public
from .guard.domains import from_g, from_header, from_path, from_query
from .guard.row_source import from_row
from .guard.rule import Rule
from .guard.signals import decision_made
from .policy_files.difference import Difference
from .store.load import ScopedAdapter
from .store.where import from_column

__all__ = [
    "ANYONE",
    "ANY_MEMBER",
    "AUTHENTICATED",
    "SCOPED_MODEL",
    "SYSTEM_WIDE",
    "AccessRequest",
    "Action",
    "ActionInherits",
    "AssignRole",
    "AuthorizationRole",
    "Authz",
    "AuthzError",
    "CasbinEnforcer",
    "ConfigurationError",
    "Decision",
    "Difference",
    "DomainInherits",
    "DomainSet",
    "Edge",
    "Enforcer",
    "Explanation",
    "FilteredAdapter",
    "Grant",
    "IdentityError",
    "JoinDomain",
    "JoinGroup",
    "Permissions",
    "PolicyError",
    "PolicyFileError",
    "ResourceInherits",
    "RoleInherits",
    "Rule",
    "Schema",
    "ScopedAdapter",
    "UnavailableError",
    "Variant",
    "authenticated",
    "authorize",
    "decision_made",
    "from_column",
    "from_g",
    "from_header",
    "from_path",
    "from_query",
    "from_row",
    "protect",
    "public",
]
