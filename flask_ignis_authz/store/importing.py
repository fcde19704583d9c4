"""Store a policy file: all of it, or none and the cause for each line at fault."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import sqlalchemy as sa

from ..core.decoding import Remark
from ..core.difference import Difference
from ..core.edges import HIERARCHIES, KINDS
from ..core.errors import PolicyError
from ..core.lines import PolicyFile, cycles
from .find import Finder, Stored
from .history import Change
from .layout import Layout
from .rows import require_columns, to_row
from .writer import Writer


def import_policy(writer: Writer, file: PolicyFile, *, replace: bool, dry_run: bool) -> Difference:
    def refuse_wrong_lines() -> None:
        file.refuse(writer.database.read(partial(_wrong_lines, file, replace)))

    if file.problems or dry_run:
        refuse_wrong_lines()
    if replace and not file.lines:
        raise PolicyError(
            "The file has no policy lines, so replacing would remove every edge. If that is "
            "meant, call authz.policy.remove(*authz.policy.edges())."
        )
    if dry_run:
        changes = writer.database.read(partial(_foreseen, file, replace))
    else:
        try:
            remove = partial(_not_in, file) if replace else None
            changes = writer.apply(add=list(file.lines), remove=remove)
        except PolicyError:
            # The writer makes the same checks, but knows no lines and stops at the first fault.
            refuse_wrong_lines()
            raise
    return Difference(changes, len(file.lines), file.notes)


def _not_in(file: PolicyFile, finder: Finder) -> list[Stored]:
    kept = {record.identity for record in file.lines}
    return [s for variant in KINDS for s in finder.where(variant) if s.record.identity not in kept]


def _foreseen(
    file: PolicyFile, replace: bool, connection: sa.Connection, layout: Layout
) -> list[Change]:
    finder = Finder(connection, layout)
    changes = [Change(stored.record, None) for stored in _not_in(file, finder)] if replace else []
    wanted = {record.identity: record for record in file.lines}
    new = dict(wanted)
    for _, record in finder.matching(file.lines):
        new.pop(record.identity, None)
        if record != wanted[record.identity]:
            changes.append(Change(record, wanted[record.identity]))
    return changes + [Change(None, record) for record in new.values()]


def _wrong_lines(
    file: PolicyFile, replace: bool, connection: sa.Connection, layout: Layout
) -> list[Remark]:
    """What only the database can tell: the cycles, and what does not fit its columns."""
    finder = Finder(connection, layout)
    above = [
        record
        for variant in (() if replace else HIERARCHIES)
        for record in finder.walk(variant, {r.target for r in file.lines if r.variant == variant})
    ]
    return [*cycles(file.lines, above), *(_unfit(file, layout) if layout.schema.existing else ())]


def _unfit(file: PolicyFile, layout: Layout) -> Iterator[Remark]:
    no_ids: defaultdict[str, Any] = defaultdict(lambda: None)  # a new resource has none yet
    for record, number in file.lines.items():
        try:
            require_columns(layout, record)
            to_row(layout, record, no_ids)
        except PolicyError as error:
            yield number, str(error)
