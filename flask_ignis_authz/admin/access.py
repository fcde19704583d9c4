"""Who has access to one domain and by which edges, as far as an administrator may know."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple
from unicodedata import normalize

from ..core.decision import EdgeIndex, is_live
from ..core.edges import HIERARCHIES, SCOPE_COLUMNS, require_all_kinds
from ..core.names import EVERY, SYSTEM_WIDE
from ..core.records import Record
from ..core.schema import is_group, is_role
from ..rights.held import Rights
from ..rights.view import group_links
from . import lookup
from .authority import Administrator
from .roles import by_label

#: A parent domain or a group may bring thousands. Past this many, they are found by searching.
_MAX_INDIRECT = 50
_MAX_GROUPS = 10

# Somebody who had access by any other kind of edge would be missing from these lists.
require_all_kinds({"grant", "assign_role", "join_domain", "join_group", *HIERARCHIES})


class Access(NamedTuple):
    """What one user or group has in a domain."""

    name: str
    #: Their own edges in exactly this domain, the expired ones too.
    own: list[Record]
    #: The edges of their groups, and of the domains above, that count here.
    indirect: list[Record]
    #: The roles that they hold in a parent which the administrator does not see.
    from_above: list[str]
    #: Whether other edges that the administrator may not see give them a role or a membership here.
    has_more: bool


class Above(NamedTuple):
    """What is held in the parents that a tenant does not see, without who holds it.

    Everybody in a parent may hold a role there, and so their names would be other tenants' people.
    """

    roles: list[str]
    #: Whether there may be more: roles that the tenant does not know, or single permissions.
    has_more: bool


def subjects_in(admin: Administrator, domain: str, search: str) -> tuple[list[str], bool]:
    """Those with access, the domain's own people first, and whether others are left out."""
    with admin.service.reading() as policy:
        index = Rights.load(policy, [], [domain]).index
        scopes = _seen(admin, index.lineage(domain) | {SYSTEM_WIDE})
        edges = policy.find("grant", domain=scopes)
        edges += policy.find("assign_role", domain={domain})
        edges += policy.find("join_domain", target={domain})
    above = _seen(admin, set(index.assignment_domains(domain)) - {domain})
    with admin.service.sampling(_MAX_INDIRECT) as sample:
        edges += sample.find("assign_role", domain=above) + sample.find("join_domain", target=above)
        admin.names.reveal_edges(edges)
        edges = [e for e in edges if e.scope == domain or is_live(e, index.at)]
        names = {edge.subject for edge in edges if not is_role(edge.subject, admin.schema)}
        is_partial = sample.is_cut_short
        if admin.sees_all:  # a tenant must not learn a group's members by giving it a role
            groups = sorted(name for name in names if is_group(name, admin.schema))
            is_partial |= len(groups) > _MAX_GROUPS
            for group in groups[:_MAX_GROUPS]:
                links = group_links(sample, [group], "target")
                if len(links) < _MAX_INDIRECT:
                    names.update(link.subject for link in links if is_live(link, index.at))
                else:
                    is_partial = True
    labels, words = admin.labels, search.casefold().split()
    if words and is_partial:
        found = lookup.search(admin, search, ["user", "group"], _MAX_INDIRECT)
        names.update(row.name for row in access_of(admin, found, domain) if row.indirect)
    labels.expect(names)
    texts = {n: " ".join([n, labels.name(n), *labels.details(n)]).casefold() for n in names}
    matching = [name for name in names if all(word in texts[name] for word in words)]
    own = {edge.subject for edge in edges if edge.scope == domain}
    # Without its accents, Ávila comes before Brandt.
    matching.sort(key=lambda n: (n not in own, normalize("NFKD", labels.name(n).casefold()), n))
    return matching, is_partial


def access_from_above(admin: Administrator, domain: str) -> Above | None:
    """``None`` if nobody has access to ``domain`` from a parent that is not the administrator's."""
    if admin.sees_all:
        return None
    with admin.service.reading() as policy:
        tree = policy.tree([domain])
    outside = tree.lineage(domain) - _seen(admin, tree.lineage(domain))
    held_in = outside.intersection(tree.holding_domains(domain))
    with admin.service.sampling(_MAX_INDIRECT) as sample:
        edges = sample.find("assign_role", domain=held_in) + sample.find("grant", domain=outside)
    giving = [
        edge
        for edge in edges
        if is_live(edge, tree.at) and edge.effect != "deny"
        if not is_role(edge.subject, admin.schema)
    ]
    known = _known_roles(admin, giving)
    has_more = sample.is_cut_short or len(known) < len(giving)
    return Above(by_label(admin, {edge.target for edge in known}), has_more) if giving else None


def access_of(admin: Administrator, names: Collection[str], domain: str) -> list[Access]:
    with admin.service.reading() as policy:
        index = Rights.load(policy, names, [domain]).index
    seen = _seen(admin, {str(edge.scope) for edge in index.records if edge.scope})
    of_subject: dict[str, list[Record]] = defaultdict(list)
    for edge in sorted(index.records, key=lambda edge: edge.sort_key):
        if edge.variant in SCOPE_COLUMNS and edge.scope == domain:
            of_subject[edge.subject].append(edge)
    rows = []
    for name in names:
        others = [
            e for e in _counting(index, name, domain) if (e.subject, e.scope) != (name, domain)
        ]
        indirect = sorted((e for e in others if e.scope in seen), key=lambda edge: edge.sort_key)
        hidden = [edge for edge in others if edge.scope not in seen and edge.variant != "grant"]
        above = _known_roles(admin, [edge for edge in hidden if edge.scope != EVERY])
        roles = by_label(admin, {edge.target for edge in above})
        own = sorted(of_subject[name], key=lambda edge: edge.variant == "grant")
        rows.append(Access(name, own, indirect, roles, len(above) < len(hidden)))
    return rows


def edges_of(admin: Administrator, name: str, domain: str | None) -> list[Record]:
    """A subject's own edges in ``domain``, or all that the administrator sees."""
    edges: list[Record] = []
    with admin.service.reading() as policy:
        for variant, column in SCOPE_COLUMNS.items():
            edges += policy.find(variant, subject={name}, **({column: {domain}} if domain else {}))
        if not domain and admin.schema.group_types:
            edges += policy.find("join_group", subject={name})
    seen = admin.among({edge.scope for edge in edges})
    return sorted((edge for edge in edges if edge.scope in seen), key=lambda edge: edge.sort_key)


def _counting(index: EdgeIndex, name: str, domain: str) -> list[Record]:
    """The holdings and the grants of a subject and their groups that count in ``domain``."""
    holdings = index.holdings(name, domain, everyone=False)
    grants = index.grants_through(name, domain, [], everyone=False)
    return [*holdings, *(grant for grant, _ in grants)]


def _known_roles(admin: Administrator, edges: list[Record]) -> list[Record]:
    """The assignments among ``edges`` whose role the administrator knows of already."""
    return [e for e in edges if e.variant == "assign_role" and admin.names.is_role_seen(e.target)]


def _seen(admin: Administrator, scopes: set[str]) -> set[str]:
    return scopes.intersection(admin.among(scopes))
