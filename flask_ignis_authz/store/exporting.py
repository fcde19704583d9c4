"""The stored edges as the lines of a policy file, in one order on every database."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from ..core.records import Record
from ..policy_files.plain_casbin import PlainCasbin
from .database import Database
from .reader import Reader


class Export:
    """Iterate over it once, for lines with their line ends. Then it knows ``warnings``.

    The database is read at once, so a slow reader of the lines keeps no cursor open.
    """

    def __init__(
        self, database: Database, watch: Callable[[Iterable[Record]], Iterable[Record]] = iter
    ) -> None:
        self._member_rows = 0
        with database.reading() as reader:
            records = reader.records(self._rows(reader))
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
            record = max(twins, key=lambda twin: (twin.expires is None, twin.expires or 0))
            self.lines += 1
            yield f"{self._casbin.line(record)}\n"

    def warnings(self) -> Iterator[str]:
        if left_out := self._member_rows - sum(r.variant == "join_group" for r in self._records):
            yield (
                f"The file lacks {left_out:,} of the stored join_group rows, which do "
                "not count in this app: the group's type is outside Schema.group_types, or the "
                "member is a role."
            )
        yield from self._casbin.warnings()
