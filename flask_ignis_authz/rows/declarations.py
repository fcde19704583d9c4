"""The arguments of ``authz.model``, and how they are checked and turned into a ``Model``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import MANYTOONE, Mapper, QueryableAttribute, RelationshipProperty
from sqlalchemy.sql import operators

from ..core.conditions import OWN
from ..core.errors import ConfigurationError
from ..core.names import require_type
from ..store.columns import AppColumn
from ..store.where import DomainColumn
from .columns import Attribute, IdColumn
from .facts import Hybrid, fact_sql, hybrid_of
from .model import Link, Model


@dataclass(frozen=True)
class ModelDeclaration:
    """Attributes are kept by name, so that equal declarations are equal."""

    mapper: Mapper[Any]
    #: Each is a relationship's name and ``None``, or a column attribute's name and a type.
    parents: tuple[tuple[str, str | None], ...]
    is_domain: bool
    owners: tuple[str, ...]
    facts: Mapping[str, str]
    type: str | None

    @property
    def name(self) -> str:
        return self.mapper.class_.__name__

    def under(self, base: ModelDeclaration) -> ModelDeclaration:
        """The declaration of a subclass, with what it leaves out taken from its base's."""
        return replace(
            self,
            parents=self.parents or base.parents,
            is_domain=self.is_domain or base.is_domain,
            owners=self.owners or base.owners,
            facts={**base.facts, **self.facts},
            type=self.type or base.type or (base.name if base.is_domain else None),
        )

    def model(self) -> Model:
        """The model, still without its links."""
        mapper = self.mapper
        owners = [IdColumn(mapper, key) for key in self.owners]
        facts: dict[str, Attribute | Hybrid] = {}
        for name, key in self.facts.items():
            fact = facts[name] = (
                Attribute(mapper, key) if key in mapper.column_attrs else Hybrid(key)
            )
            _check_fact(mapper.class_, name, fact)
        model = Model(mapper, self.type or self.name, self.is_domain, owners, facts)
        if self.is_domain:
            require_type(model.type, f"The type= of {self.name}, by default its name,")
            _ = model.key
        return model


def _check_fact(cls: type, name: str, fact: Attribute | Hybrid) -> None:
    what = f"The fact {name!r} of {cls.__name__}"
    try:
        sql = fact_sql(cls, fact)
    except sa.exc.InvalidRequestError as error:
        raise ConfigurationError(
            f"{what} has no SQL, which authz.select needs. Give it an @{fact.key}.expression."
        ) from error
    try:
        holds = AppColumn(sql, what).holds
    except ConfigurationError:
        raise ConfigurationError(
            f"{what} is of type {sql.type!r}, so a query cannot tell what values it has. Declare "
            "a hybrid property that gives text, a number or a bool, and whose expression says "
            "which, as type_coerce(..., String) does."
        ) from None
    if issubclass(holds, Enum):
        raise ConfigurationError(
            f"{what} is a {holds.__name__}, which no condition can equal. Derive the enum from "
            f"str or int, as in class {holds.__name__}(str, Enum), or declare a hybrid property."
        )


def declaration(
    cls: Any, parent: Any, is_domain: object, owner: Any, facts: Any, type_: str | None
) -> ModelDeclaration:
    """Check what can be checked before all of the app's classes exist."""
    mapper = sa.inspect(cls, raiseerr=False) if isinstance(cls, type) else None
    if not isinstance(mapper, Mapper):
        raise ConfigurationError(
            f"authz.model takes a mapped class, such as Order; got {cls!r:.80}."
        )
    name = cls.__name__
    if mapper.concrete:
        raise ConfigurationError(
            f"{name} uses concrete table inheritance. authz.model needs joined or single table."
        )
    if not isinstance(is_domain, bool):
        raise ConfigurationError(f"is_domain is True or False; got {is_domain!r:.80}.")
    if type_ is not None:
        require_type(type_, f"The type= of {name}")
    if facts is None:
        facts = {}
    if not (isinstance(facts, Mapping) and all(isinstance(n, str) and n for n in facts)):
        raise ConfigurationError(
            f"facts= maps names to columns, such as {{'status': {name}.status}}; got {facts!r:.80}."
        )
    if OWN in facts:
        raise ConfigurationError(f"The fact {OWN!r} comes from owner=. Give this one another name.")
    return ModelDeclaration(
        mapper,
        tuple(_parent(mapper, each) for each in _listed(parent)),
        is_domain,
        tuple(_column_key(mapper, each, "owner=") for each in _listed(owner)),
        {fact: _fact_key(mapper, fact, each) for fact, each in facts.items()},
        type_,
    )


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, (list, tuple)) else [value]


def _own_key(mapper: Mapper[Any], value: Any) -> str | None:
    """The name of ``value``, if it is an attribute of the class or of one of its bases."""
    if isinstance(value, QueryableAttribute):
        return value.key if issubclass(mapper.class_, value.class_) else None  # type: ignore[arg-type]
    if isinstance(value, sa.ColumnElement):
        return next((k for k, c in mapper.columns.items() if c.shares_lineage(value)), None)
    return None


def _column_key(mapper: Mapper[Any], value: Any, argument: str) -> str:
    key, name = _own_key(mapper, value), mapper.class_.__name__
    if key is None or key not in mapper.columns:
        raise ConfigurationError(
            f"{argument} takes a column of {name}, such as {name}.author_id, and not a "
            f"relationship or a name; got {_shown(value)}."
        )
    return key


def _fact_key(mapper: Mapper[Any], fact: str, value: Any) -> str:
    key = _own_key(mapper, value)
    if key is None or not (key in mapper.columns or hybrid_of(mapper.class_, key)):
        raise ConfigurationError(
            f"The fact {fact!r} needs a column or a hybrid property of "
            f"{mapper.class_.__name__}; got {_shown(value)}."
        )
    return key


def _parent(mapper: Mapper[Any], value: Any) -> tuple[str, str | None]:
    if isinstance(value, DomainColumn):
        return _column_key(mapper, value.column.sql, "from_column, in parent=,"), value.type
    key = _own_key(mapper, value)
    # value.property would configure the mappers, and fail for good if a class is still to come.
    if key is None or not isinstance(value.comparator, RelationshipProperty.Comparator):
        raise ConfigurationError(
            f"parent= takes a many-to-one relationship of {mapper.class_.__name__}, or "
            f"from_column(column, 'Merchant'); got {_shown(value)}."
        )
    return key, None


def _shown(value: Any) -> str:
    return f"{value!s:.80}" if isinstance(value, QueryableAttribute) else f"{value!r:.80}"


def link_by_column(model: Model, key: str, type_: str, parent: Model | None) -> Link:
    """``parent`` is the declared model of that type, if there is one."""
    if parent is not None and not parent.is_domain:
        raise ConfigurationError(
            f"from_column names a domain, and {type_} is declared as none. Give {type_} "
            f"is_domain=True, or give {model.cls.__name__} a relationship as its parent=."
        )
    return _checked_link(
        Link(IdColumn(model.mapper, key), type_, parent.key if parent else None), model
    )


def link_by_relationship(model: Model, key: str, parent: Model | None) -> Link:
    relationship, name = model.mapper.relationships[key], f"{model.cls.__name__}.{key}"
    target = relationship.mapper.class_.__name__
    if relationship.direction is not MANYTOONE:
        raise ConfigurationError(
            f"parent={name} is not many-to-one. Name the relationship whose foreign key is in "
            f"{model.cls.__name__}'s own table; one to the same model needs remote_side."
        )
    if parent is None:
        raise ConfigurationError(
            f"parent={name} leads to {target}, which is not declared. Add "
            f"authz.model({target}, is_domain=True), or give it a parent= of its own."
        )
    pairs = [
        (_key_of(model.mapper, local), _key_of(parent.mapper, remote))
        for local, remote in relationship.local_remote_pairs or ()
    ]
    is_plain = _equalities(relationship.primaryjoin) == len(pairs)
    if len(pairs) > 1:  # as in (tenant_id, repo_id), where the second alone finds the parent
        pairs = [pair for pair in pairs if pair[1] == parent.key.ids.key]
    if not is_plain or len(pairs) != 1 or None in pairs[0]:
        raise ConfigurationError(
            f"parent={name} joins by more than a foreign key to {parent.cls.__name__}. Give it a "
            "plain relationship, or from_column(column, type)."
        )
    local, remote = map(str, pairs[0])
    _ = parent.key
    return _checked_link(
        Link(IdColumn(model.mapper, local), parent.type, parent.key_by(remote)), model
    )


def _key_of(mapper: Mapper[Any], column: Any) -> str | None:
    # In joined inheritance one attribute has a column in each table.
    attributes = (a for m in mapper.self_and_descendants for a in m.column_attrs)
    key = next((a.key for a in attributes if any(c is column for c in a.columns)), None)
    return key if key and key in mapper.column_attrs else None


def _equalities(condition: Any) -> int:
    """How many comparisons of two columns a join has, or -1 if it has anything else."""
    is_and = isinstance(condition, sa.BooleanClauseList) and condition.operator is operators.and_
    parts = list(condition.clauses) if is_and else [condition]
    are_plain = all(
        getattr(part, "operator", None) is operators.eq
        and all(isinstance(side, sa.Column) for side in (part.left, part.right))
        for part in parts
    )
    return len(parts) if are_plain else -1


def _checked_link(link: Link, model: Model) -> Link:
    if link.target is not None and not link.ids.stored.is_stored_like(link.target.ids.stored):
        raise ConfigurationError(
            f"{model.cls.__name__}.{link.ids.key} is {link.ids.column.type!r}, and the key that it "
            f"refers to is {link.target.ids.column.type!r}. Give both the same type."
        )
    return link
