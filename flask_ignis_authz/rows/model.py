"""A declared model, once its mapper is configured: where its rows belong, and their facts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy.orm import InstanceState, Mapper

from ..core.conditions import OWN
from ..core.errors import ConfigurationError
from ..core.names import id_text
from ..store.mappers import is_unique, key_attributes
from .columns import UNCHANGED, Attribute, IdColumn, respelt_key
from .facts import Hybrid


@dataclass(eq=False)
class Model:
    mapper: Mapper[Any]
    #: The type in its rows' names.
    type: str
    is_domain: bool
    owners: list[IdColumn]
    facts: dict[str, Attribute | Hybrid]
    #: The ways to its parent. The first that is not NULL counts.
    links: list[Link] = field(default_factory=list)
    #: The unique columns by which its rows are looked up, by their attributes' names.
    keys: dict[str, Key] = field(default_factory=dict)

    @property
    def cls(self) -> Any:
        return self.mapper.class_

    @cached_property
    def key(self) -> Key:
        """The primary key."""
        if len(self.mapper.primary_key) != 1:
            raise ConfigurationError(
                f"{self.cls.__name__} has a primary key of several columns, so it can be no domain "
                "and no parent, and a route needs row=from_row(..., by=a unique column)."
            )
        return self.key_by(key_attributes(self.mapper)[0])

    def key_by(self, attribute: str) -> Key:
        if attribute not in self.keys:
            ids = IdColumn(self.mapper, attribute)
            self.keys[attribute] = Key(
                self, ids, is_primary=key_attributes(self.mapper) == [attribute]
            )
        return self.keys[attribute]

    def unique_key(self, attribute: str) -> Key:
        """``key_by``, for a column that the app has named."""
        if attribute not in self.keys and not is_unique(self.mapper.columns.get(attribute)):
            raise ConfigurationError(
                f"by={self.cls.__name__}.{attribute} is no unique column, so a URL could name "
                "several rows. Give it unique=True, or look the row up by its primary key."
            )
        return self.key_by(attribute)

    def name(self, id_: object) -> str:
        if type(id_) is str:
            id_ = respelt_key(self.mapper, id_)
        return f"{self.type}_{id_text(id_) or ''}"

    @cached_property
    def fact_names(self) -> frozenset[str]:
        return frozenset({*self.facts, *([OWN] if self.owners else [])})

    def refuse_replaced_facts(self, given: Iterable[str]) -> None:
        if replaced := sorted(self.fact_names.intersection(given)):
            raise ConfigurationError(
                f"conditions= cannot replace {replaced[0]!r}, which is read from the "
                f"{self.cls.__name__} itself. Leave it out."
            )

    @cached_property
    def link_keys(self) -> frozenset[str]:
        return frozenset(link.ids.key for link in self.links)

    @cached_property
    def is_nested(self) -> bool:
        """Whether its rows can lie in each other, as folders do."""
        return any(link.parent is self for link in self.links)

    @cached_property
    def types_above(self) -> frozenset[str]:
        """The types of the domains that a row can lie in, its own domain aside."""
        return frozenset(self._types_above())

    def _types_above(self) -> Iterator[str]:
        for link in self.links:
            if link.parent is None or link.parent.is_domain:
                yield link.type
            if link.parent not in (None, self):
                yield from link.parent.types_above

    @cached_property
    def discriminator(self) -> str | None:
        """The attribute that says of which subclass a row is, if there is one."""
        if self.mapper.polymorphic_on is None:
            return None
        key = self.mapper.get_property_by_column(self.mapper.polymorphic_on).key
        return key if hasattr(self.cls, key) else None

    def class_named_by(self, state: InstanceState[Any]) -> Any:
        """The class that the row's discriminator names, if that is not the object's own."""
        kind = state.dict.get(self.discriminator or "")
        try:
            named = self.mapper.polymorphic_map.get(kind)
        except TypeError:  # a value with no hash, which the flush will refuse
            return None
        return None if named is None or named is state.mapper else named.class_

    def has_changes(self, state: InstanceState[Any]) -> bool:
        """Whether a stored row has an unflushed change that a check could see."""
        if state.key is None:
            return False
        if state.modified and any(state.attrs[key].history.has_changes() for key in self._watched):
            return True
        return any(each.assigned(state)[0] is not UNCHANGED for each in self.collection_columns)

    @cached_property
    def columns(self) -> list[Attribute]:
        """The attributes that a check reads."""
        facts = (fact for fact in self.facts.values() if isinstance(fact, Attribute))
        return [*(link.ids for link in self.links), *self.owners, *facts]

    @cached_property
    def collection_columns(self) -> list[Attribute]:
        """The columns that another object's collection can change, leaving the row unmodified."""
        return [each for each in self.columns if each.collections]

    @cached_property
    def _watched(self) -> list[str]:
        if any(isinstance(fact, Hybrid) for fact in self.facts.values()):  # it may read anything
            return [*self.mapper.column_attrs.keys(), *self.mapper.relationships.keys()]
        return [key for each in self.columns for key in (each.key, *each.relationships)]


@dataclass(eq=False)
class Key:
    """A unique column of a model."""

    model: Model
    ids: IdColumn
    is_primary: bool
    #: The statements that have been built for it.
    lookups: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def is_exact(self) -> bool:
        """Whether a value names its row with no lookup. Text may match another spelling."""
        return self.is_primary and self.ids.kind is not str

    @cached_property
    def needs_lookup(self) -> bool:
        """Whether a row's chain takes more than its value of this key."""
        return not self.is_exact or bool(self.model.links)


@dataclass(eq=False)
class Link:
    """A foreign key to a parent."""

    ids: IdColumn
    #: The parent's type.
    type: str
    #: What it refers to. ``None`` for a domain that has no declared model.
    target: Key | None

    @cached_property
    def parent(self) -> Model | None:
        return None if self.target is None else self.target.model

    @cached_property
    def needs_lookup(self) -> bool:
        """Whether the chain needs the parent's row, and not only the foreign key."""
        return self.target is not None and self.target.needs_lookup
