"""``Models``: all that ``authz.model`` has declared, checked together at their first use."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper

from ..core.decision import Mapped
from ..core.errors import ConfigurationError
from ..core.graph import cycle_text, cycle_through
from ..core.schema import Schema
from .declarations import ModelDeclaration, link_by_column, link_by_relationship
from .model import Link, Model


class Models:
    """Iterating gives each declared ``Model``. It is false while there is none."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self.declared: dict[Mapper[Any], ModelDeclaration] = {}
        self._resolved: Resolved | None = None

    def add(self, declaration: ModelDeclaration) -> None:
        if self.declared.setdefault(declaration.mapper, declaration) != declaration:
            raise ConfigurationError(
                f"{declaration.name} is already declared in another way. Call authz.model once "
                "for it, with all of its arguments."
            )
        self._resolved = None

    @property
    def resolved(self) -> Resolved:
        if self._resolved is None:
            self._resolved = Resolved(self.declared, self._schema)
        return self._resolved

    def __bool__(self) -> bool:
        return bool(self.declared)

    def __iter__(self) -> Iterator[Model]:
        return iter(self.resolved.models.values())

    def of_class(self, cls: type) -> Model | None:
        """The model of a class, or of its nearest declared base."""
        model = self.resolved.by_class.get(cls)
        if model is None and _nearest(getattr(cls, "__mapper__", None), self.declared):
            self._resolved = None  # it is a subclass that has been mapped since
            return self.resolved.by_class.get(cls)
        return model

    def of_type(self, type_: str) -> Model | None:
        """The model whose rows have names of this type."""
        return self.resolved.by_type.get(type_)

    def require(self, cls: type) -> Model:
        model = self.of_class(cls)
        if model is None:
            raise ConfigurationError(
                f"{cls.__name__} is not declared. Say where its rows belong, with "
                f"authz.model({cls.__name__}, parent=...)."
            )
        return model


class Resolved:
    def __init__(self, declared: dict[Mapper[Any], ModelDeclaration], schema: Schema) -> None:
        for mapper in declared:
            mapper.registry.configure(cascade=True)
        whole: dict[Mapper[Any], ModelDeclaration] = {}
        for mapper in sorted(declared, key=lambda each: len(list(each.iterate_to_root()))):
            base = _nearest(mapper.inherits, whole)
            whole[mapper] = declared[mapper].under(whole[base]) if base else declared[mapper]
        self.models = {mapper: declaration.model() for mapper, declaration in whole.items()}
        #: Subclasses are here too. Bases come first, so the nearest declaration wins.
        self.by_class: dict[type, Model] = {
            each.class_: model
            for mapper, model in self.models.items()
            for each in mapper.self_and_descendants
        }
        self.by_type: dict[str, Model] = {}
        #: Each class by the name of its resource.
        self.classes: dict[str, Any] = {}
        self._index_names(schema)
        for mapper, model in self.models.items():
            model.links = [self._link(model, key, type_) for key, type_ in whole[mapper].parents]
        self._refuse_other_places(whole)
        self._refuse_cycles()

        bases = {
            name: [base.class_.__name__ for base in mapper.inherits.iterate_to_root()]
            for name, cls in self.classes.items()
            if (mapper := sa.inspect(cls)).inherits
        }
        self.mapped = Mapped(bases=bases)
        self.has_nesting = any(model.is_nested for model in self.models.values())
        #: Whether some row has more than one domain.
        self.has_chains = any(
            model.is_domain and model.types_above for model in self.models.values()
        )

    def _index_names(self, schema: Schema) -> None:
        for cls in self.by_class:
            if self.classes.setdefault(cls.__name__, cls) is not cls:
                raise ConfigurationError(
                    f"Two declared classes are named {cls.__name__}, so a grant on one would "
                    "count for the other. Rename one."
                )
        for model in self.models.values():
            first, name = self.by_type.setdefault(model.type, model), model.cls.__name__
            if not model.mapper.isa(first.mapper):
                raise ConfigurationError(
                    f"{first.cls.__name__} and {name} both have the type {model.type!r}. Give one "
                    "another type=."
                )
            if model.is_domain and model.type == schema.role_type:
                raise ConfigurationError(f"{name} has the type of roles. Give it another type=.")
            if model.is_domain and model.type not in (schema.domain_types or [model.type]):
                raise ConfigurationError(
                    f"{name} is a domain, so add {model.type!r} to Schema.domain_types."
                )

    def _link(self, model: Model, key: str, type_: str | None) -> Link:
        if type_ is not None:
            link = link_by_column(model, key, type_, self.by_type.get(type_))
        else:
            parent = self.by_class.get(model.mapper.relationships[key].mapper.class_)
            link = link_by_relationship(model, key, parent)
        if link.parent and _bind_key(link.parent) != _bind_key(model):
            raise ConfigurationError(
                f"{model.cls.__name__} and its parent {link.parent.cls.__name__} are in different "
                "databases, so no query can follow the key. Leave the parent undeclared, and use "
                "parent=from_column(column, type)."
            )
        return link

    def _refuse_other_places(self, whole: dict[Mapper[Any], ModelDeclaration]) -> None:
        """Refuse a subclass that lies elsewhere than its base: a key does not tell them apart."""
        parents = {link.parent for model in self.models.values() for link in model.links}
        for mapper, model in self.models.items():
            for base in filter(None, map(self.models.get, mapper.iterate_to_root())):
                own, theirs = (
                    (whole[each.mapper].parents, each.is_domain and each.type)
                    for each in (model, base)
                )
                if own != theirs and (base.is_domain or base in parents):
                    raise ConfigurationError(
                        f"{base.cls.__name__} is a domain or a parent, so its subclass "
                        f"{model.cls.__name__} cannot have another parent=, is_domain= or type=. "
                        "Leave those out, or declare only the subclasses."
                    )

    def _refuse_cycles(self) -> None:
        parents = {
            model.cls.__name__: [
                link.parent.cls.__name__ for link in model.links if link.parent not in (None, model)
            ]
            for model in self.models.values()
        }
        links = [(child, parent) for child, names in parents.items() for parent in names]
        if cycle := cycle_through(parents, links):
            raise ConfigurationError(
                f"The parents of these models go in a circle: {cycle_text(cycle)}. A model may be "
                "its own parent, but not by way of another. Take one parent= out."
            )


def _nearest(mapper: Mapper[Any] | None, among: dict[Mapper[Any], Any]) -> Mapper[Any] | None:
    return next((m for m in mapper.iterate_to_root() if m in among), None) if mapper else None


def _bind_key(model: Model) -> object:
    metadata = getattr(model.mapper.local_table, "metadata", None)
    return None if metadata is None else metadata.info.get("bind_key")
