"""How a table spells the domain of a grant or an assignment.

Our tables and IGNIS's older ones have the whole name in ``domain``. Its newer ones have a *pair*,
``domain_type`` and ``domain_id``, beside that column or in its place.

A pair of NULLs is ``ANY_MEMBER`` on a grant and ``*`` on an assignment. ``SYSTEM_WIDE`` is a type
with no id; such an assignment counts only for requests there, and is never written. An allow or an
assignment in any other shape does not count, and checks find no row whose type has an underscore.

In a table with both forms, a check reads its subjects' rows in every tenant. A removal finds a row
by either form, and keeps what counted of the other. An assignment that names two domains raises
``ConfigurationError`` if its role has a deny.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from ..core.edges import KINDS, SCOPE_COLUMNS, require_all_kinds
from ..core.names import ANY_MEMBER, EVERY, SCOPES, SYSTEM_WIDE, is_type, split_name
from .dialects import NameId, NameType, as_text, joined_name
from .ids import id_value, is_in, same_id
from .layout import PAIR, Layout
from .sql import Expression, constant, one_of

#: What a NULL domain means.
NULL_DOMAINS = {"grant": ANY_MEMBER, "assign_role": EVERY}
# Another kind with a domain would be read without the pair of columns.
require_all_kinds(v for v in KINDS if v in NULL_DOMAINS or SCOPE_COLUMNS.get(v) != "domain")
# Each variant's scopes, the widest first. One domain is narrower than any of them.
_WIDEST_FIRST = {"grant": (SYSTEM_WIDE, ANY_MEMBER), "assign_role": (EVERY,)}


# Values


def domain_values(layout: Layout, domain: str | None) -> dict[str, str | None]:
    """The values that store ``domain``, in every form that the table has."""
    values = {"domain": domain} if "domain" in layout.policy.c else {}
    if layout.has_pair:
        pair: tuple[str | None, str | None]
        if domain is None or domain in NULL_DOMAINS.values():
            pair = None, None
        else:
            pair = (domain, None) if domain == SYSTEM_WIDE else split_name(domain)
        values.update(zip(PAIR, pair, strict=True))
    return values


def row_domains(
    variant: str, effect: str | None, name: str | None, type_: str | None, id_: str | None
) -> dict[str, bool]:
    """Each domain that a row with a pair may be read in, and whether the edge counts there.

    There are two if ``name``, from the column ``domain``, disagrees with the pair. A deny then
    counts in both. Anything else counts in the narrower, or in neither if they are two domains.
    """
    if type_ is None:
        paired, is_sound = NULL_DOMAINS[variant], id_ is None
    elif id_ is None or type_ in SCOPES:
        paired, is_sound = type_, type_ == SYSTEM_WIDE and id_ is None
    else:
        paired, is_sound = f"{type_}_{id_}", is_type(type_)
    domains = [paired] if name in (None, paired) else [paired, str(name)]
    if effect == "deny":
        return dict.fromkeys(domains, True)
    narrowest = list(domains)
    for scope in _WIDEST_FIRST[variant]:
        if len(narrowest) > 1 and scope in narrowest:
            narrowest.remove(scope)
    return {domain: is_sound and narrowest == [domain] for domain in domains}


# SQL. Each lookup is one range of an index, which an OR of them would not be.


def domain_columns(layout: Layout) -> tuple[str, ...]:
    """The columns by which an index orders domains."""
    return PAIR if layout.has_pair else ("domain",)


def domain_names(layout: Layout, row: sa.FromClause) -> list[Expression]:
    """A row's domain as a name or NULL, in each form. The pair comes first."""
    c, names = row.c, list[Expression]()
    if layout.has_pair:
        paired = joined_name(c.domain_type, c.domain_id)
        names.append(sa.func.coalesce(paired, as_text(c.domain_type), type_=sa.String))
    return [*names, as_text(c.domain)] if "domain" in c else names


def domain_name_column(layout: Layout) -> Expression:
    """A column in whose type and character set a domain's name is passed to ``lookups_in``."""
    c = layout.policy.c
    if "domain" in c:
        return c.domain
    texts = (column for column in (c.domain_id, c.domain_type) if as_text(column) is column)
    return next(texts, sa.column("domain", sa.String))


def lookups_in(layout: Layout, row: sa.FromClause, name: Expression) -> list[Expression]:
    """Lookups of the rows in the domain ``name``. For a scope, add ``scope_lookups``."""
    c = row.c
    lookups = [c.domain == name] if "domain" in c else []
    if layout.has_pair:
        lookups.append(same_id(c.domain_type, NameType(name)) & same_id(c.domain_id, NameId(name)))
    return layout.dialect.either(lookups)


def scope_lookups(layout: Layout, row: sa.FromClause, *spelt: str) -> list[Expression]:
    """Lookups of the rows that have a scope. In the column ``domain``, only those ``spelt``."""
    c = row.c
    lookups = [one_of(c.domain, spelt)] if spelt and "domain" in c else []
    if not layout.has_pair:
        return [*lookups, c.domain.is_(None)]
    scopes = [constant(scope) for scope in sorted(SCOPES) if id_value(c.domain_type, scope)]
    lookups += layout.dialect.equal_in_turn(c.domain_type, [*scopes, sa.null()])
    return layout.dialect.either(lookups)


def lookups_among(layout: Layout, variant: str, names: Collection[str]) -> list[Expression]:
    """Lookups that find each row in one of the domains or scopes ``names`` once."""
    c = layout.policy.c
    first: sa.Column[Any] = c.domain_type if layout.has_pair else c.domain
    null = [first.is_(None)] if NULL_DOMAINS[variant] in names else []
    if not layout.has_pair:
        return [is_in(c.domain, names), *null]
    ids: dict[str, list[str]] = {}
    for type_, id_ in map(split_name, sorted(set(names) - SCOPES)):
        ids.setdefault(type_, []).append(id_)
    lookups: list[Expression] = [is_in(first, [t]) & is_in(c.domain_id, ids[t]) for t in ids]
    lookups += [*(is_in(first, [scope]) for scope in sorted(SCOPES.intersection(names))), *null]
    if "domain" in c and lookups:
        is_found = sa.case((sa.or_(*lookups), 1), else_=0)
        lookups.append(is_in(c.domain, names) & (is_found == 0))
    return lookups
