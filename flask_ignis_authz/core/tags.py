"""What cached rules depend on, and what a write touches. Where the two meet, rules are stale.

A tag is the name of a user, role or domain, or one of the constants here.
"""

from __future__ import annotations

from collections.abc import Iterable

from .names import SCOPES, split_name
from .records import Record
from .schema import Schema

#: All rules depend on this.
EVERYTHING = "everything"
#: Rules that span all domains, for listings, depend on this in place of each domain's name.
ANY_DOMAIN = "any domain"


def touched_by(records: Iterable[Record], schema: Schema) -> set[str]:
    """The tags that adding or removing ``records`` changes."""
    tags: set[str] = set()
    for variant, subject, _, domain, *_ in records:
        if variant in ("resource_inherits", "action_inherits"):
            tags.add(EVERYTHING)
        elif variant == "domain_inherits":
            tags.update((subject, ANY_DOMAIN))
        elif variant == "grant" and domain not in SCOPES and _is_role(subject, schema):
            # A new tenant's grants to a shared role leave its holders elsewhere warm.
            tags.update((str(domain), ANY_DOMAIN))
        else:
            tags.add(subject)
    return tags


def needed_by(user: str, domain: str | None, records: Iterable[Record]) -> set[str]:
    """The tags that ``records``, read for a user in a domain (or in all), depend on."""
    tags = {EVERYTHING, user, ANY_DOMAIN if domain is None else domain}
    links = ["assign_role", "role_inherits"]
    if domain is not None:
        links.append("domain_inherits")
    tags.update(record.target for record in records if record.variant in links)
    return tags


def _is_role(name: str, schema: Schema) -> bool:
    return split_name(name)[0] == schema.role_type
