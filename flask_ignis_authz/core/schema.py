"""Where the policy is stored, and what its types are called."""

from __future__ import annotations

from collections.abc import Collection, Set
from dataclasses import dataclass

from .errors import ConfigurationError
from .names import EVERYONE, require_type, split_name


@dataclass(frozen=True, kw_only=True)
class Schema:
    """The tables that hold the policy, and the types in its names.

    :param policy_table: The table of edges.
    :param permission_table: The table of resource names.
    :param schema: The database schema that holds the tables.
    :param user_type: The type of a user who has no ``principal_type``.
    :param role_type: The type that roles have.
    :param domain_types: The only types that a domain may have. ``None`` allows any.
    :param group_types: The types of groups, such as ``["Team"]``. A group is never a caller.
    :param cascade: An assignment or a membership also counts in every domain below its own.
    :param soft_delete: A column that marks a row as deleted, in place of deleting it.
    :param existing: The tables are someone else's: they are never created or altered.
    :param history: Whether to record every write. By default, unless ``existing``.
    :param history_table: The table of that record. It is always ours.
    """

    policy_table: str = "authz_policy_definition"
    permission_table: str = "authz_permission"
    schema: str | None = None
    user_type: str = "User"
    role_type: str = "Role"
    domain_types: Collection[str] | None = None
    group_types: Collection[str] = ()
    cascade: bool = False
    soft_delete: str | None = None
    existing: bool = False
    history: bool | None = None
    history_table: str | None = None

    def __post_init__(self) -> None:
        self._check_table_names()
        require_type(self.user_type, "Schema.user_type")
        require_type(self.role_type, "Schema.role_type")
        if self.user_type == self.role_type:
            raise ConfigurationError("Schema.user_type and Schema.role_type must differ.")
        for argument in ("existing", "history", "cascade"):
            value = getattr(self, argument)
            if value is not None and not isinstance(value, bool):
                raise ConfigurationError(f"Schema.{argument} is True or False; got {value!r:.80}.")
        if self.domain_types is not None:
            hint = "such as ['Merchant'], or None for any"
            # An empty list would allow no domain at all, so it is refused too.
            types = _types("domain_types", self.domain_types or None, hint)
            object.__setattr__(self, "domain_types", types)
        groups = () if self.group_types is None else self.group_types
        object.__setattr__(self, "group_types", _types("group_types", groups, "such as ['Team']"))
        if {self.user_type, self.role_type}.intersection(self.group_types):
            raise ConfigurationError("Schema.group_types cannot hold the user_type or role_type.")

    def _check_table_names(self) -> None:
        optional = ("schema", "soft_delete", "history_table")
        for argument in ("policy_table", "permission_table", *optional):
            name = getattr(self, argument)
            if not (isinstance(name, str) and name) and not (name is None and argument in optional):
                raise ConfigurationError(f"Schema.{argument} must be a name; got {name!r:.80}.")
        history_table = self.history_table or f"{self.policy_table}_history"
        if len({self.policy_table, self.permission_table, history_table}) < 3:
            raise ConfigurationError("Each of Schema's tables needs a name of its own.")


def is_role(name: str, schema: Schema) -> bool:
    return split_name(name)[0] == schema.role_type


def is_group(name: str, schema: Schema) -> bool:
    return split_name(name)[0] in schema.group_types


def is_user(name: str, schema: Schema) -> bool:
    """Whether a subject is one caller, and not a role, a group or everyone."""
    return not (is_role(name, schema) or is_group(name, schema) or name in EVERYONE)


def _types(argument: str, types: object, hint: str) -> tuple[str, ...]:
    if isinstance(types, str) or not isinstance(types, Collection):
        raise ConfigurationError(f"Schema.{argument} is a list of types, {hint}.")
    for type_ in types:
        require_type(type_, f"Each of Schema.{argument}")
    # A set's order differs between processes, which must agree that their schemas are the same.
    return tuple(sorted(types) if isinstance(types, Set) else types)
