"""``Policy``: the calls of ``authz.policy``."""

from __future__ import annotations

import logging
from typing import Any

from ..core.edges import HIERARCHIES, Edge
from ..core.errors import PolicyError
from ..core.names import SCOPES, is_name
from ..core.validation import checked_record, record_of
from ..policy_files.difference import Difference
from ..policy_files.lines import parse_policy
from ..policy_files.streams import File, read_source, write_lines
from ..state import outage_as_503
from ..store.exporting import Export
from ..store.importing import import_policy
from ..store.paging import Listing
from ..store.reader import Reader, Stored
from ..store.renaming import renaming
from ..store.writer import Writer
from .sync import sync

_log = logging.getLogger("flask_ignis_authz")


class Policy:
    """The stored edges. Writes join ``db.session``'s transaction, and never commit it."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._database = writer.database

    @outage_as_503()
    def add(self, *edges: Edge) -> None:
        """Store the edges, or none of them. One that is already there only gets the new expiry."""
        records = [checked_record(edge, self._database.schema) for edge in edges]
        self._writer.apply(add=records)

    @outage_as_503()
    def remove(self, *edges: Edge) -> int:
        """Remove every row that is one of the edges, whatever its expiry, and count them."""
        records = [record_of(edge) for edge in edges]
        return len(self._writer.apply(remove=lambda reader: reader.matching(records)))

    @outage_as_503()
    def edges(self, **filters: Any) -> list[Edge]:
        """The stored edges, expired ones included, in a stable order.

        A filter is ``variant`` or an edge's text argument: ``edges(user="User_7")`` gives the
        edges that have a ``user``, and have that one.
        """
        with self._database.reading() as reader:
            records = {stored.record for stored in reader.all(Listing(filters))}
        return [record.edge() for record in sorted(records, key=lambda record: record.sort_key)]

    @outage_as_503()
    def forget(self, name: str) -> int:
        """Remove every edge that names a subject or a domain, and count the rows.

        It is refused while a role or domain inherits from ``name``, and would lose its denies.
        """
        if not is_name(name) or name in SCOPES:
            raise PolicyError(f"{name!r:.80} is no user, role or domain, such as 'User_7'.")

        def select(reader: Reader) -> list[Stored]:
            found = reader.naming(name)
            links = [record for _, record in found if record.variant in HIERARCHIES]
            if heirs := sorted({link.subject for link in links} - {name}):
                raise PolicyError(
                    f"{name!r} cannot be forgotten while others inherit from it: "
                    f"{', '.join(map(repr, heirs[:5]))}. Remove those edges first."
                )
            return found

        return len(self._writer.apply(remove=select))

    @outage_as_503()
    def rename(self, old: str, new: str) -> int:
        """Give a role, user, group or domain another name in every edge, and count the edges.

        It is refused if ``new`` is in use or of another sort, and for a role defined in code.
        """
        writer = self._writer
        with writer.locked() as reader:
            changes = renaming(reader, writer.definitions, old, new)
            writer.require_newest(reader)
            writer.make(changes)
        return len(changes) // 2

    @outage_as_503()
    def sync(self, *, prune: bool = False, dry_run: bool = False) -> Difference:
        """Make the shared policy equal to what ``authz.role`` and ``authz.define`` were given.

        :param prune: Also remove the roles, and the links of resources and of actions, that are
            not defined. Without it, any of those is a ``PolicyError``.
        :param dry_run: Only work out the difference.
        """
        return sync(self._writer, prune=prune, dry_run=dry_run)

    @outage_as_503()
    def prune(self) -> int:
        """Remove the edges that have expired, and count the rows. No answer changes."""
        return len(self._writer.apply(remove=Reader.expired))

    @outage_as_503()
    def import_file(
        self,
        source: File | bytes,
        *,
        replace: bool = False,
        dry_run: bool = False,
        encoding: str | None = None,
    ) -> Difference:
        """Store every line of a policy file, or raise ``PolicyFileError`` and store none.

        :param source: A path, an open file, or the file's bytes.
        :param replace: Also remove every edge that the file lacks.
        :param dry_run: Only work out the difference.
        :param encoding: For a file that is not UTF-8, UTF-16 or Windows-1252.
        """
        data, encoding = read_source(source, encoding)
        file = parse_policy(data, self._database.schema, encoding=encoding)
        return import_policy(self._writer, file, replace=replace, dry_run=dry_run)

    @outage_as_503()
    def export(self, file: File) -> int:
        """Write every edge to a path or an open file, in a stable order, and count the lines.

        It logs a warning if plain Casbin will not understand some of them.
        """
        export = Export(self._database)
        write_lines(file, export)
        for warning in export.warnings():
            _log.warning("%s", warning)
        return export.lines
