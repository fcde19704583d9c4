"""``Rule``: what a route asks of its caller."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from typing import Any, cast

from ..core.errors import ConfigurationError
from ..core.names import action_name, resource_name
from ..core.protocols import AccessRequest
from ..core.users import role_identifiers
from .domains import Domain, Row, domain_name, is_source
from .row_source import RowSource, as_row, row_argument

Voter = Callable[[AccessRequest], object]

_NO_ROLES: frozenset[str] = frozenset()


class Rule:
    """The arguments of ``@authorize``, as a value.

    :param action: What the caller wants to do.
    :param resource: A dotted name, or a model class. In ``can_many``, also a row.
    :param row: The URL variable that holds the resource's primary key, or ``from_row(...)``. In
        ``can_many``, the row itself.
    :param domain: Where: a name, a ``from_*`` source, or a function that returns a name.
    :param conditions: Facts about the request, for grants that have conditions. A value may be
        a function of no arguments.
    :param allowed_roles: Roles on the user object that pass this rule, in every domain.
    :param voters: Functions that may decide before the enforcer is asked.
    :param enforcer: The name of the enforcer to ask, if not the default one.
    """

    #: The HTTP methods that ``@authorize`` limits it to. Empty if it holds for all.
    methods: frozenset[str] = frozenset()

    def __init__(
        self,
        action: str,
        resource: str | type | Row,
        *,
        row: str | RowSource | Row | None = None,
        domain: Domain | None = None,
        conditions: Mapping[str, Any] | None = None,
        allowed_roles: Iterable[object] = (),
        voters: Iterable[Voter] = (),
        enforcer: str | None = None,
    ) -> None:
        # Each check makes a rule, so plain names skip the calls that would convert them.
        self.action = action if type(action) is str and action else action_name(action)
        if type(resource) is not str and (found := as_row(resource)) is not None:
            if row is not None:
                raise ConfigurationError("With row=, the resource is a name or a model class.")
            resource, row = type(found), found
        self.resource = resource if type(resource) is str and resource else resource_name(resource)
        #: A ``RowSource``, a mapped object, or ``None``.
        self.row: Any = None if row is None else row_argument(row, cast("str | type", resource))
        is_ready = domain is None or (type(domain) is str and domain) or is_source(domain)
        self.domain = domain if is_ready else domain_name(cast(Domain, domain))
        self.conditions = {} if conditions is None else _conditions(conditions)
        self.allowed_roles = (
            _NO_ROLES if allowed_roles == () else role_identifiers(allowed_roles, "allowed_roles")
        )
        self.voters = () if voters == () else _voters(voters)
        if enforcer is not None and not isinstance(enforcer, str):
            raise ConfigurationError("enforcer= takes the name given to authz.add_enforcer.")
        self.enforcer = enforcer

    def __copy__(self) -> Rule:
        # A route copies its rule for each request, and the default takes several times as long.
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__.copy()
        return other

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rule):
            return NotImplemented
        return vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.action, self.resource))

    def __repr__(self) -> str:
        options = (
            f", {name}={value!r}"
            for name, value in sorted(vars(self).items())
            if name not in ("action", "resource") and value
        )
        return f"Rule({self.action!r}, {self.resource!r}{''.join(options)})"


def with_defaults(rule: Rule, default: Rule | None, variables: Collection[str] = ()) -> Rule:
    """``rule``, with the domain and enforcer of a blueprint's default unless it has its own.

    It takes the default's row too, if the URL's ``variables`` name that.
    """
    if default is None:
        return rule
    rule = copy(rule)
    rule.domain = default.domain if rule.domain is None else rule.domain
    rule.enforcer = rule.enforcer or default.enforcer
    if rule.row is None and default.row is not None and default.row.name in variables:
        rule.row = default.row
    return rule


def _conditions(conditions: object) -> dict[str, Any]:
    if not isinstance(conditions, Mapping) or not all(isinstance(key, str) for key in conditions):
        raise ConfigurationError(
            f"conditions is a mapping, such as {{'status': 'open'}}; got {conditions!r:.80}."
        )
    return dict(conditions)


def _voters(voters: object) -> tuple[Voter, ...]:
    if isinstance(voters, Iterable) and all(map(callable, listed := tuple(voters))):
        return listed
    raise ConfigurationError(f"voters is a list of functions; got {voters!r:.80}.")
