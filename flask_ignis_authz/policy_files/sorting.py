"""FieldType more records than should be in memory at once."""

from __future__ import annotations

import heapq
import marshal
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter
from typing import IO

from ..core.records import Record

#: How many records are sorted in memory together.
RUN = 10_000
#: How many of each run are in memory while the runs are merged.
BATCH = 32

in_order = attrgetter("sort_key")


def sort_through(scratch: IO[bytes], records: Iterable[Record]) -> Iterator[Record]:
    """Read all of ``records`` now, into ``scratch``, and return an iterator over them in order."""
    records, runs = iter(records), []
    while run := sorted(islice(records, RUN), key=in_order):
        start = scratch.tell()
        for first in range(0, len(run), BATCH):
            data = marshal.dumps([*map(tuple, run[first : first + BATCH])])
            scratch.write(len(data).to_bytes(4, "big") + data)
        runs.append(_read_run(scratch, start, scratch.tell()))
    return heapq.merge(*runs, key=in_order)


def _read_run(scratch: IO[bytes], position: int, end: int) -> Iterator[Record]:
    while position < end:
        scratch.seek(position)
        size = int.from_bytes(scratch.read(4), "big")
        position += 4 + size
        yield from map(Record._make, marshal.loads(scratch.read(size)))
