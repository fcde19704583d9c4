"""Cache tags. A cached policy is stale once a write touches one of the tags that it needs.

A tag is the name of a subject or a domain, or one of the constants here.
"""

from __future__ import annotations

from collections.abc import Iterable

from .edges import REQUEST_HIERARCHIES, unknown_kind
from .names import EVERYONE, SCOPES
from .records import Record
from .schema import Schema, is_role

#: Every cached policy needs this.
EVERYTHING = "everything"
#: A policy that was read for all domains needs this in place of each domain's name.
ANY_DOMAIN = "any domain"


def touched_by(records: Iterable[Record], schema: Schema) -> set[str]:
    """The tags that adding or removing ``records`` changes."""

    def is_shared(subject: str) -> bool:
        return subject in EVERYONE or is_role(subject, schema)

    tags: set[str] = set()
    for variant, subject, _, domain, *_ in records:
        if variant in REQUEST_HIERARCHIES:
            tags.add(EVERYTHING)
        elif variant == "domain_inherits":
            tags.update((subject, ANY_DOMAIN))
        elif variant in ("grant", "assign_role") and domain not in SCOPES and is_shared(subject):
            # Very many callers may stand for this subject, and those in other domains stay cached.
            tags.update((str(domain), ANY_DOMAIN))
        elif variant in ("grant", "assign_role", "role_inherits", "join_domain", "join_group"):
            tags.add(subject)
        else:
            raise unknown_kind(variant)
    return tags


def needed_by(user: str, domain: str | None, records: Iterable[Record]) -> set[str]:
    """The tags that ``records``, read for a user in a domain (or in all), depend on."""
    tags = {EVERYTHING, *EVERYONE, user, ANY_DOMAIN if domain is None else domain}
    for record in records:
        variant = record.variant
        if variant in ("assign_role", "role_inherits", "join_group"):
            tags.add(record.target)
        elif variant == "domain_inherits":
            tags.add(ANY_DOMAIN if domain is None else record.target)
        elif variant not in ("grant", "join_domain", *REQUEST_HIERARCHIES):
            raise unknown_kind(variant)
    return tags
