"""The stored edges as the lines of a policy file, in one order on every database."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from ..core.decision import expiry
from ..core.records import Record
from ..policy_files.lines import format_line
from ..policy_files.plain_casbin import PlainCasbin
from .database import Database
from .paging import Listing
from .reader import Reader


class Export:
    """Iterate over it once, for lines with their line ends. Then it knows ``warnings``.

    The database is read at once, so a slow reader of the lines keeps no cursor open. With
    ``domains``, it has only the edges that belong to those.
    """

    def __init__(
        self,
        database: Database,
        watch: Callable[[Iterable[Record]], Iterable[Record]] = iter,
        domains: Collection[str] | None = None,
    ) -> None:
        self._member_rows = 0
        self._is_partial = domains is not None
        with database.reading() as reader:
            if domains is None:
                records = reader.records(self._rows(reader))
            else:
                records = (row.record for row in reader.all(Listing(domains=domains)))
            # ORDER BY would not do, since its order depends on the database and its collation.
            self._records = sorted(watch(records), key=attrgetter("sort_key"))
        self._casbin = PlainCasbin(self._records, database.schema)
        #: How many rows were read. It exceeds the lines only if an edge is stored twice.
        self.rows = len(self._records)
        self.lines = 0

    def _rows(self, reader: Reader) -> Iterator[Sequence[Any]]:
        # This is one statement, so the file shows one moment even while others write.
        for row in reader.connection.execute(reader.select(None)):
            self._member_rows += row.variant == "join_group"
            yield row[1:]

    def __iter__(self) -> Iterator[str]:
        for _, twins in groupby(self._records, attrgetter("identity")):
            # Of an edge in several rows, the one that lasts longest decides.
            record = max(twins, key=expiry)
            self.lines += 1
            if self._is_partial and record.variant != "grant":
                # An edge outside these domains may give any role or membership a deny.
                yield f"{format_line(record, carries_deny=True)}\n"
            else:
                yield f"{self._casbin.line(record)}\n"

    def warnings(self) -> Iterator[str]:
        if left_out := self._member_rows - sum(r.variant == "join_group" for r in self._records):
            yield (
                f"The file lacks {left_out:,} of the stored join_group rows, which do "
                "not count in this app: the group's type is outside Schema.group_types, or the "
                "member is a role."
            )
        yield from self._casbin.warnings()
