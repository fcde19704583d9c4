"""The stored shared policy, and how it differs from the app's definitions."""

from __future__ import annotations

from collections.abc import Collection, Set

from ..core.definitions import SHARED_SCOPES, Definitions
from ..core.edges import REQUEST_HIERARCHIES, ROLE_FIELDS, require_all_kinds
from ..core.errors import PolicyError
from ..core.names import EVERYONE
from ..core.records import Change, Record, changes_between
from ..core.roles import short_name
from .ids import is_in
from .reader import Reader
from .writer import Writer

# A role that only another kind of edge gives a meaning would be refused as unknown.
require_all_kinds({"grant", "assign_role", "role_inherits"}, ROLE_FIELDS)


def shared_policy(reader: Reader, definitions: Definitions) -> set[Record]:
    """The stored edges that ``sync`` makes equal to the definitions."""
    of_many = is_in(reader.layout.policy.c.subject_type, [reader.schema.role_type, *EVERYONE])
    found = reader.where("grant", reader.among("grant", "domain", SHARED_SCOPES), of_many)
    grants = {record for _, record in found if definitions.governs(record)}
    roles = {grant.subject for grant in grants}.union(definitions.roles)
    links = [link for variant in REQUEST_HIERARCHIES for link in reader.find(variant)]
    return grants.union(links, reader.find("role_inherits", subject=roles))


def unsynced(reader: Reader, definitions: Definitions) -> list[Change]:
    """What ``sync`` would change, with ``prune``. With nothing defined, that is nothing."""
    definitions.check()
    if not definitions:
        return []
    return changes_between(shared_policy(reader, definitions), definitions.records)


def roles_with_edges(reader: Reader, roles: Set[str]) -> set[str]:
    """Those of ``roles`` that have a parent or a grant."""
    found = {link.subject for link in reader.find("role_inherits", subject=roles)}
    return found | {grant.subject for grant in reader.find("grant", subject=roles - found)}


def require_known_roles(writer: Writer, new: Collection[Record]) -> None:
    """Once roles are defined, refuse to assign one that nothing gives a meaning."""
    definitions = writer.definitions
    if roles := definitions.undefined_in(new):
        with writer.database.reading() as reader:
            roles -= roles_with_edges(reader, roles)
    if roles:
        role = min(roles)
        raise PolicyError(
            f"There is no role {short_name(role)!r:.80}. {definitions.hint(role)}", field="role"
        )
