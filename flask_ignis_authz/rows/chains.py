"""Follows a row's parents, to the chain of domains in which it is checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sqlalchemy.orm import InstanceState, Session
from sqlalchemy.orm.attributes import instance_state

from ..core.decision import Chain
from ..core.names import SYSTEM_WIDE, id_text
from .finder import Finder
from .lookups import StoredKeys
from .model import Key, Link, Model

#: A row on the way: an object's state, or what its table holds.
Node = InstanceState[Any] | StoredKeys


class Walk:
    """One walk up from a row.

    :param session: Where to look for parents that are loaded or changed. Without it, every stored
        parent is read from its table.
    :param trusts_loaded: Whether to take a loaded, unchanged parent's keys from its object.
    """

    def __init__(
        self, finder: Callable[[], Finder], session: Session | None, *, trusts_loaded: bool = True
    ) -> None:
        self._finder, self._session, self._trusts_loaded = finder, session, trusts_loaded
        #: Whether a stored row on the way had an unflushed change.
        self.saw_changes = False

    def chain(self, model: Model, node: Node) -> Chain:
        names: list[str] = []
        seen = set()
        while True:
            if isinstance(node, StoredKeys):
                id_ = node.id
            else:
                id_ = node.key and node.key[1][0]
                if (node.modified or model.collection_columns) and model.has_changes(node):
                    self.saw_changes = True
            if model.is_nested:
                if (mark := (model, node if id_ is None else id_)) in seen:
                    return tuple(names)
                seen.add(mark)
            if model.is_domain and id_ is not None:
                names.append(model.name(id_))
            if not model.links:
                return tuple(names) or (SYSTEM_WIDE,)

            link, parent = self._parent(model, node)
            if link is None:
                return tuple(names)
            key = link.target
            if not isinstance(parent, InstanceState):
                value = (link.ids if key is None else key.ids).parse(parent)
                if value is None:
                    return ()  # the foreign key is no valid id, so the parent is unknown
                if key is None:
                    return (*names, f"{link.type}_{id_text(value) or ''}")
                parent = (
                    self._find(model, link, key, value)
                    if link.needs_lookup
                    else StoredKeys(value, ())
                )
                if parent is None and (parent := self._pending(model, node, key, value)) is None:
                    # A domain's edges count even if its row is missing.
                    is_named = key.is_exact and key.model.is_domain
                    return (*names, key.model.name(value)) if is_named else tuple(names)
            assert key is not None
            model, node = key.model, parent

    def _parent(self, model: Model, node: Node) -> tuple[Link | None, Any]:
        """The first link that is not NULL, with its value or the state of an unsaved parent."""
        for number, link in enumerate(model.links):
            if isinstance(node, StoredKeys):
                value = node.parents[number]
            else:
                value = link.ids.value(node)
                if (node.modified or model.collection_columns) and link.parent:
                    target, _ = link.ids.assigned(node)
                    if isinstance(target, link.parent.cls) and not instance_state(target).key:
                        value = instance_state(target)
            if value is not None:
                return link, value
        return None, None

    def _find(self, model: Model, link: Link, key: Key, value: Any) -> Node | None:
        if key.is_primary and (loaded := self._loaded(key.model, value)) is not None:
            return loaded
        stored = self._finder().parent(model, link, key, value)
        if stored is None or (stored.id == value and key.is_primary):
            return stored
        return self._loaded(key.model, stored.id) or stored

    def _pending(self, model: Model, child: Node, key: Key, value: Any) -> Node | None:
        """The parent that a flush would store together with a new or changed foreign key."""
        if self._session is None or isinstance(child, StoredKeys):
            return None
        if child.key is not None and not model.has_changes(child):
            return None
        new = (instance_state(row) for row in self._session.new if isinstance(row, key.model.cls))
        return next((state for state in new if key.ids.value(state) == value), None)

    def _loaded(self, model: Model, id_: Any) -> InstanceState[Any] | None:
        if self._session is None:
            return None
        row = self._session.identity_map.get(model.mapper.identity_key_from_primary_key((id_,)))
        if not isinstance(row, model.cls):
            return None
        state = instance_state(row)
        if (state.modified or model.collection_columns) and model.has_changes(state):
            return state
        return state if self._trusts_loaded and state.dict.keys() >= model.link_keys else None
