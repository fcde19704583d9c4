"""The stored edges as the lines of a policy file, in one order on every database."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from ..core.names import ANY_MEMBER
from ..core.records import Record
from ..policy_files.lines import STOP_CASBIN, format_line
from .database import Database
from .reader import Reader
from .rows import to_record


class Export:
    """Iterate over it once, for lines with their line ends. Then it knows ``warnings``.

    The database is read at once, so a slow reader of the lines keeps no cursor open.
    """

    def __init__(
        self, database: Database, watch: Callable[[Iterable[Record]], Iterable[Record]] = iter
    ) -> None:
        with database.reading() as reader:
            # This is one statement, so the file shows one moment even while others write.
            rows = reader.connection.execute(reader.select(None))
            records = (record for row in rows if (record := to_record(reader.layout, row[1:])))
            # ORDER BY would not do, since its order depends on the database and its collation.
            self._records = sorted(watch(records), key=attrgetter("sort_key"))
            self._denies = _Denies(reader, self._records)
        #: How many rows were read. It exceeds the lines only if an edge is stored twice.
        self.rows = len(self._records)
        self.lines = 0
        self._plus_lines = self._stops = self._quoted = 0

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


class _Denies:
    """Enough about the denies to tell which other edges could bring a user under one."""

    def __init__(self, reader: Reader, records: Iterable[Record]) -> None:
        denies = [record for record in records if record.effect == "deny"]
        self._exist = bool(denies)
        self._for_members = any(deny.domain == ANY_MEMBER for deny in denies)
        roles = {d.subject for d in denies if d.subject.startswith(f"{reader.schema.role_type}_")}
        self._roles = roles | {r.subject for r in reader.walk("role_inherits", roles, "target")}

    def may_need(self, record: Record) -> bool:
        if record.variant in ("assign_role", "role_inherits"):
            return record.target in self._roles
        if record.variant == "join_domain":
            return self._for_members
        # Any other kind but a grant might lead to any deny.
        return self._exist and record.variant != "grant"
