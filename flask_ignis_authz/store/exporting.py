"""The stored edges as the lines of a policy file, in one order on every database."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter

import sqlalchemy as sa

from ..core.names import ANY_MEMBER
from ..core.records import Record
from ..policy_files.lines import STOP_CASBIN, format_line
from .database import Database
from .find import Finder
from .layout import Layout
from .rows import record_columns, to_record

_ROWS_AT_ONCE = 2000


class Export:
    """Iterate over it once, for lines with their line ends. Then it knows ``warnings``."""

    def __init__(self) -> None:
        #: How many rows were read. It exceeds the lines only if an edge is stored twice.
        self.rows = 0
        self.lines = 0
        self._records: Iterable[Record] = ()
        self._denies = _Denies()
        self._plus_lines = self._stops = self._quoted = 0

    def read(
        self,
        connection: sa.Connection,
        layout: Layout,
        watch: Callable[[Iterable[Record]], Iterable[Record]],
    ) -> None:
        # Sorted here and not by ORDER BY, whose order depends on the database and its collation.
        self._records = sorted(watch(self._scan(connection, layout)), key=attrgetter("sort_key"))
        self._denies.add_heirs(Finder(connection, layout))

    def _scan(self, connection: sa.Connection, layout: Layout) -> Iterator[Record]:
        # One statement, so the file shows one moment even while others write.
        query = sa.select(*record_columns(layout, layout.policy)).where(*layout.live(layout.policy))
        with connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
            for row in rows:
                if record := to_record(layout, row):
                    self.rows += 1
                    if record.effect == "deny":
                        self._denies.add(record, layout.schema.role_type)
                    yield record

    def __iter__(self) -> Iterator[str]:
        for _, twins in groupby(self._records, attrgetter("identity")):
            # Of an edge in several rows, the one that lasts longest decides.
            record = max(twins, key=lambda twin: (twin.expires is None, twin.expires or 0))
            line = format_line(record, carries_deny=self._denies.may_need(record))
            self.lines += 1
            if line.partition(",")[0].endswith("+"):
                self._plus_lines += 1
                self._stops += line.endswith(STOP_CASBIN)
            elif '"' in line:
                self._quoted += 1
            yield f"{line}\n"

    def warnings(self) -> Iterator[str]:
        if self._plus_lines:
            yield (
                f"Plain Casbin will not understand {self._plus_lines:,} of the lines, whose prefix "
                "ends in +: they have conditions, an expiry or an escaped name. "
                + (
                    f"Skipping them could lose a deny, so {STOP_CASBIN!r} on {self._stops:,} of "
                    "them makes it refuse the whole file."
                    if self._stops
                    else "It will skip them."
                )
            )
        if self._quoted:
            yield (
                f"pycasbin does not know CSV quotes, and will misread {self._quoted:,} of the "
                "lines: they have a name with a comma or a quote."
            )


@contextmanager
def exported(
    database: Database, watch: Callable[[Iterable[Record]], Iterable[Record]] = iter
) -> Iterator[Export]:
    """The database is read on entry, so a slow reader of the lines keeps no cursor open."""
    export = Export()
    database.read(lambda connection, layout: export.read(connection, layout, watch))
    yield export


class _Denies:
    """Enough about the denies to tell which other edges could bring a user under one."""

    def __init__(self) -> None:
        self._exist = self._for_members = False
        self._roles: set[str] = set()

    def add(self, deny: Record, role_type: str) -> None:
        self._exist = True
        self._for_members |= deny.domain == ANY_MEMBER
        if deny.subject.startswith(f"{role_type}_"):
            self._roles.add(deny.subject)

    def add_heirs(self, finder: Finder) -> None:
        links = finder.walk("role_inherits", self._roles, "target")
        self._roles |= {link.subject for link in links}

    def may_need(self, record: Record) -> bool:
        if record.variant in ("assign_role", "role_inherits"):
            return record.target in self._roles
        if record.variant == "join_domain":
            return self._for_members
        return self._exist and record.variant != "grant"
