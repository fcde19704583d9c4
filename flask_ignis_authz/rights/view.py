"""``PolicyView``: the stored edges, as this package looks them up."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Protocol

from ..core.records import Change, Record
from ..core.schema import Schema


class PolicyView(Protocol):
    """The whole policy, to look edges up in."""

    schema: Schema

    def find(self, variant: str, **wanted: Collection[str]) -> list[Record]:
        """The edges that have one of the given names in each of the given ``Record`` fields."""

    def walk(self, variant: str, names: Iterable[str], start: str = "subject") -> list[Record]:
        """The edges of a hierarchy above ``names`` or, with ``start="target"``, below them."""

    def after(self, changes: Collection[Change]) -> PolicyView:
        """The policy as ``changes`` would leave it."""


def group_links(policy: PolicyView, names: Iterable[str], start: str = "subject") -> list[Record]:
    """The ways from ``names`` to their groups or, with ``start="target"``, to their members."""
    return policy.walk("join_group", names, start) if policy.schema.group_types else []


def request_hierarchies(policy: PolicyView) -> dict[str, list[Record]]:
    """The links by which a grant covers another resource or action, by variant."""
    return {variant: policy.find(variant) for variant in ("resource_inherits", "action_inherits")}
