"""Store a policy file: all of it, or none and the cause for each line at fault."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import sqlalchemy as sa

from ..core.edges import ACYCLIC, KINDS
from ..core.errors import PolicyError
from ..core.records import Change
from ..policy_files.difference import Difference
from ..policy_files.lines import PolicyFile, cycles, refusals
from ..policy_files.streams import Remark
from .database import Database
from .reader import Reader, StoredEdge
from .rows import PartId, needs_live_permission
from .sql import chunks
from .subsets import CUSTOM
from .values import require_columns, require_readable, resources_of, to_row
from .writer import Writer, differing_rows


def import_policy(writer: Writer, file: PolicyFile, *, replace: bool, dry_run: bool) -> Difference:
    def refuse_wrong_lines() -> None:
        refused = list(refusals(file.lines, writer.settings))
        with writer.database.reading() as reader:
            file.refuse([*refused, *_wrong_lines(file, replace, reader)])

    accept_stored(writer.database, file)
    if file.problems or dry_run:
        refuse_wrong_lines()
    if replace and not file.lines:
        raise PolicyError(
            "The file has no policy lines, so replacing would remove every edge. If that is "
            "meant, call authz.policy.remove(*authz.policy.edges())."
        )
    if dry_run:
        with writer.database.reading() as reader:
            changes = _dry_run(file, replace, reader)
    else:
        try:
            remove = partial(_not_in, file) if replace else None
            changes = writer.apply(add=file.lines, remove=remove)
        except PolicyError:
            # The writer makes the same checks, but knows no lines and stops at the first fault.
            refuse_wrong_lines()
            raise
    return Difference(changes, len(file.lines), file.notes)


def accept_stored(
    database: Database, file: PolicyFile, domains: Collection[str] | None = None
) -> None:
    """Accept the lines that only the tables' owner could write, if they are stored already.

    An export has them, and leaving them out of it would make ``replace`` remove their rows.
    """
    if not file.unwritable:
        return
    with database.reading() as reader:
        stored = {record for _, record in reader.matching(file.unwritable.values())}
    accepted = {
        number: record
        for number, record in file.unwritable.items()
        if record in stored and (domains is None or record.scope in domains)
    }
    file.lines.update((record, number) for number, record in accepted.items())
    file.problems = [problem for problem in file.problems if problem[0] not in accepted]


def _not_in(file: PolicyFile, reader: Reader) -> list[StoredEdge]:
    # To save memory, the lines with no expiry are looked up where they are.
    expiring = {record.identity for record in file.lines if record.expires is not None}
    found = [
        row
        for variant in KINDS
        for row in reader.stream(reader.select(variant))
        if (identity := row.record.identity) not in expiring and (*identity, None) not in file.lines
    ]
    return [s for s in found if _could_be_exported(s)] if reader.layout.has_subsets else found


def _could_be_exported(stored: StoredEdge) -> bool:
    """A file never has a subset grant as a whole, nor an allow's op that has two permissions."""
    id_, record = stored
    is_ambiguous = isinstance(id_, PartId) and id_.op and not (id_.counts or id_.is_disputed)
    return record.action != CUSTOM and not is_ambiguous


def _dry_run(file: PolicyFile, replace: bool, reader: Reader) -> list[Change]:
    changes = [Change(stored.record, None) for stored in _not_in(file, reader)] if replace else []
    wanted = {record.identity: record for record in file.lines}
    differing = differing_rows(wanted, reader.matching(file.lines))
    changes += [Change(row.record, record) for row, record in differing if row.record != record]
    return changes + [Change(None, record) for record in wanted.values()]


def _wrong_lines(file: PolicyFile, replace: bool, reader: Reader) -> list[Remark]:
    """What only the database can tell: the cycles, and what does not fit its columns."""
    stored = {
        record
        for variant in ACYCLIC
        for record in reader.walk(variant, {r.target for r in file.lines if r.variant == variant})
        if not replace or record in file.lines
    }
    return [*cycles(file.lines, stored), *_unfit(file, reader)]


def _unfit(file: PolicyFile, reader: Reader) -> Iterator[Remark]:
    layout = reader.layout
    live = resources_of(r for r in file.lines if needs_live_permission(layout, r.variant))
    faults = _resource_faults(reader, resources_of(file.lines), live)
    no_ids: defaultdict[str, Any] = defaultdict(lambda: None)  # a new resource has none yet
    stored = {row.record for row in reader.matching(file.lines)} if layout.schema.existing else ()
    for record, number in file.lines.items():
        if faults:
            yield from (
                (number, faults[name]) for name in sorted(resources_of([record]) & faults.keys())
            )
        if layout.schema.existing and record not in stored:
            try:
                require_columns(layout, record)
                require_readable(layout, record)
                to_row(layout, record, no_ids)
            except PolicyError as error:
                yield number, str(error)


def _resource_faults(reader: Reader, names: set[str], must_be_live: set[str]) -> dict[str, str]:
    """Why a resource can get no row in the permission table."""
    layout = reader.layout
    code, faults = layout.permission.c.code, {}
    query = sa.select(code, sa.and_(sa.true(), *layout.live(layout.permission)))
    for chunk in chunks(names):
        rows = reader.connection.execute(query.where(code.in_(chunk))).all()
        found, live = {row[0] for row in rows}, {row[0] for row in rows if row[1]}
        # The collation matched these stored codes to names that are spelt differently.
        alike = {other.casefold(): other for other in found.difference(chunk)}
        for name in chunk:
            if len(name) > (getattr(code.type, "length", None) or len(name)):
                faults[name] = f"{name!r:.80} does not fit the column {code}, which is {code.type}."
            elif name in found and name not in live and name in must_be_live:
                faults[name] = f"The permission {name!r} is soft-deleted. Restore or purge its row."
            elif name not in found and (other := alike.get(name.casefold())):
                faults[name] = f"The collation of {code} cannot tell {name!r} from {other!r}."
    return faults
