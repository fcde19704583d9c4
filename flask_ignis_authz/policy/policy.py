"""``Policy``: the calls of ``authz.policy``."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from datetime import datetime
from types import EllipsisType, NoneType
from typing import Any, TypeVar, overload

import sqlalchemy as sa

from ..core.edges import KINDS, Edge
from ..core.errors import ConfigurationError, PolicyError
from ..core.names import SCOPES, is_name
from ..core.validation import checked_record, record_of
from ..policy_files.difference import Difference
from ..policy_files.lines import parse_policy
from ..policy_files.streams import File, read_source, write_lines
from ..rows.naming import ANY_CATEGORY, DOMAINS, SUBJECTS, argument_name, with_names
from ..state import AppState, outage_as_503
from ..store.exporting import Export
from ..store.importing import import_policy
from ..store.paging import Listing
from ..store.reader import Reader
from ..store.renaming import renaming
from ..store.shared import require_known_roles
from ..store.writer import Writer
from . import holders
from .sync import sync

_log = logging.getLogger("flask_ignis_authz")

Kind = TypeVar("Kind", bound=Edge)
User = TypeVar("User")

#: What an object may be, in each filter that takes one.
_FILTER_CATEGORIES = {
    **dict.fromkeys(("subject", "user", "member", "group"), SUBJECTS),
    **dict.fromkeys(("domain", "child", "parent"), DOMAINS),
}


class Policy:
    """The stored edges. Writes join ``db.session``'s transaction, and never commit it."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._database = writer.database

    @outage_as_503()
    def add(self, *edges: Edge) -> None:
        """Store the edges, or none of them. One that is already there only gets the new expiry."""
        state = AppState.current()
        records = [checked_record(with_names(state, edge), state.schema) for edge in edges]
        require_known_roles(self._writer, records)
        self._writer.apply(add=records)

    @outage_as_503()
    def remove(self, *edges: Edge) -> int:
        """Remove every row that is one of the edges, whatever its expiry, and count them."""
        state = AppState.current()
        records = [record_of(with_names(state, edge)) for edge in edges]
        return len(self._writer.apply(remove=lambda reader: reader.matching(records)))

    @outage_as_503()
    def set_roles(
        self,
        user: object,
        roles: str | Iterable[str],
        *,
        domain: object,
        expires_at: datetime | EllipsisType | None = ...,
        by: object = None,
    ) -> None:
        """Replace the roles that a user or a group is assigned in exactly ``domain``.

        :param expires_at: For all of ``roles``. Left out, a role that stays keeps its expiry.
        :param by: A user. It raises 403 if the call would give more than they have.
        """
        holders.set_roles(AppState.current(), self._writer, user, roles, domain, expires_at, by)

    @overload
    def roles_of(self, users: str, *, domain: object) -> dict[str, list[str]]: ...
    @overload
    def roles_of(self, users: Iterable[User], *, domain: object) -> dict[User, list[str]]: ...
    @overload
    def roles_of(self, users: User, *, domain: object) -> dict[User, list[str]]: ...

    @outage_as_503()
    def roles_of(self, users: Any, *, domain: object) -> dict[Any, list[str]]:
        """For each of ``users``, the sorted roles that they are assigned in exactly ``domain``.

        It takes one statement. A user who cannot be a key, such as a ``dict``, is under their name.
        """
        return holders.roles_of(AppState.current(), self._database, users, domain)

    @overload
    def edges(self, kind: type[Kind], **filters: object) -> list[Kind]: ...
    @overload
    def edges(self, **filters: object) -> list[Edge]: ...

    @outage_as_503()
    def edges(self, kind: Any = Edge, **filters: object) -> list[Any]:
        """The stored edges of one kind or of all, expired ones included, in a stable order.

        A filter is ``variant`` or an edge's text argument: ``edges(user="User_7")`` gives the
        edges that have a ``user``, and have that one.
        """
        state = AppState.current()
        if kind is not Edge:
            if kind not in KINDS.values():
                raise PolicyError(f"{kind!r:.80} is no kind of edge, such as AssignRole.")
            # A filter that the kind lacks would find nothing, and look like an answer.
            if others := filters.keys() - (names := [field.name for field in kind.fields]):
                raise PolicyError(
                    f"{kind.__name__} has no filter {min(others)!r}. Use {', '.join(names)}."
                )
            filters["variant"] = kind.variant
        for name, value in filters.items():
            if name == "role" and isinstance(value, str):
                prefix = f"{state.schema.role_type}_"
                filters[name] = prefix + value.removeprefix(prefix)
            elif name in _FILTER_CATEGORIES and not isinstance(value, (type, NoneType)):
                filters[name] = argument_name(state, value, name, _FILTER_CATEGORIES[name])
        with self._database.reading() as reader:
            records = {stored.record for stored in reader.all(Listing(filters))}
        return [record.edge() for record in sorted(records, key=lambda record: record.sort_key)]

    @outage_as_503()
    def forget(self, name: object) -> int:
        """Remove every edge that names a subject or a domain, and count the rows.

        It is refused while a role or domain inherits from ``name``, and would lose its denies.
        """
        name = argument_name(AppState.current(), name, "name", ANY_CATEGORY)
        if not is_name(name) or name in SCOPES:
            raise PolicyError(f"{name!r:.80} is no user, role or domain, such as 'User_7'.")
        return len(self._writer.forget({name}))

    @outage_as_503()
    def rename(self, old: object, new: object) -> int:
        """Give a role, user, group or domain another name in every edge, and count the edges.

        It is refused if ``new`` is in use or of another sort, and for a role defined in code.
        """
        state, writer = AppState.current(), self._writer
        old = argument_name(state, old, "old", ANY_CATEGORY)
        new = argument_name(state, new, "new", ANY_CATEGORY)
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

    def using(self, connection: sa.Connection) -> Policy:
        """The same calls on another connection, such as Alembic's ``op.get_bind()``.

        Its commit is not seen, so with Redis run ``flask authz invalidate`` after it.
        """
        if not isinstance(connection, sa.Connection):
            raise ConfigurationError(
                "using takes a SQLAlchemy Connection, such as op.get_bind() or engine.connect() "
                f"gives; got a {type(connection).__name__}."
            )
        return Policy(self._writer.using(connection))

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
