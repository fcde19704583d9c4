"""``authz.policy``: the edges, as an app reads and writes them."""

from __future__ import annotations

from typing import Any

from ..core.edges import HIERARCHIES, Edge
from ..core.errors import PolicyError
from ..core.names import SCOPES, split_name
from ..core.validation import checked_record, record_of
from .find import Finder, Stored
from .writer import Writer


class Policy:
    """The stored edges. Writes join ``db.session``'s transaction, and never commit it."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._database = writer.database

    def add(self, *edges: Edge) -> None:
        """Store the edges, or none of them. One that is already there only gets the new expiry."""
        records = [checked_record(edge, self._database.schema) for edge in edges]
        self._writer.apply(add=records)

    def remove(self, *edges: Edge) -> int:
        """Remove every row that is one of the edges, whatever its expiry, and count them."""
        records = [record_of(edge) for edge in edges]
        return len(self._writer.apply(remove=lambda finder: finder.matching(records)))

    def edges(self, **filters: Any) -> list[Edge]:
        """The stored edges, expired ones included, in a stable order.

        A filter is ``variant`` or an edge's text argument: ``edges(user="User_7")`` gives the
        edges that have a ``user``, and have that one.
        """
        records = self._database.read(
            lambda connection, layout: {
                s.record for s in Finder(connection, layout).filtered(filters)
            }
        )
        return [record.edge() for record in sorted(records, key=lambda record: record.sort_key)]

    def forget(self, name: str) -> int:
        """Remove every edge that names a user, role or domain, and count the rows.

        It is refused while a role or domain inherits from ``name``, and would lose its denies.
        """
        if not isinstance(name, str) or name in SCOPES or not all(split_name(name)):
            raise PolicyError(f"{name!r:.80} is no user, role or domain, such as 'User_7'.")

        def select(finder: Finder) -> list[Stored]:
            found = list(finder.naming(name))
            links = [record for _, record in found if record.variant in HIERARCHIES]
            if heirs := sorted({link.subject for link in links} - {name}):
                raise PolicyError(
                    f"{name!r} cannot be forgotten while others inherit from it: "
                    f"{', '.join(map(repr, heirs[:5]))}. Remove those edges first."
                )
            return found

        return len(self._writer.apply(remove=select))
