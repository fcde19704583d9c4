"""Make the stored shared policy equal to the app's definitions."""

from __future__ import annotations

from collections.abc import Collection

from ..core.definitions import Definitions
from ..core.edges import REQUEST_HIERARCHIES
from ..core.errors import PolicyError
from ..core.records import Change
from ..core.validation import require_allowed
from ..policy_files.difference import Difference
from ..policy_files.lines import format_line
from ..store.shared import unsynced
from ..store.writer import Writer

_MAX_LISTED = 50


def sync(writer: Writer, *, prune: bool, dry_run: bool) -> Difference:
    definitions = writer.definitions
    if not definitions:
        raise PolicyError(
            "Nothing is defined, so sync would remove the whole shared policy. Call authz.role "
            "first, and check that the module that does so is imported."
        )
    for record in definitions.records:
        require_allowed(record, writer.settings)
    with writer.database.reading() if dry_run else writer.locked() as reader:
        changes = unsynced(reader, definitions)
        if not prune:
            _refuse_to_prune(definitions, changes)
        if changes and not dry_run:
            writer.require_newest(reader)
            changes = writer.make(changes)
    return Difference(changes, len(definitions.records), ())


def _refuse_to_prune(definitions: Definitions, changes: Collection[Change]) -> None:
    """Refuse to remove an undefined role or link: an administrator may have made it."""
    removed = [change.record for change in changes if change.after is None]
    links = [record for record in removed if record.variant in REQUEST_HIERARCHIES]
    roles = {record.subject for record in removed if record.variant not in REQUEST_HIERARCHIES}
    if lines := [*sorted(roles - definitions.roles.keys()), *map(format_line, links)]:
        if len(lines) > _MAX_LISTED:
            lines[_MAX_LISTED:] = [f"and {len(lines) - _MAX_LISTED:,} more"]
        raise PolicyError(
            "These roles and links are stored, and not defined. Define them, or remove them with "
            "prune=True (flask authz sync --prune):" + "".join(f"\n  {line}" for line in lines)
        )
