"""The names that forms suggest, from the routes and the edges that the administrator sees."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ..core.edges import KINDS
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE
from . import lookup
from .authority import Administrator, kinds_of
from .service import Page

# Suggestions come from a sample, so that their cost does not grow with the policy.
_EDGES_READ = 300
_MAX_NAMES = 100
_FIRST_ACTIONS = {"read": 0, "create": 1, "update": 2, "delete": 3}


class KnownNames(dict[str, list[str]]):
    """Names by their category, as ``labels.CATEGORIES`` has them."""

    #: False if the policy is so large that some may be missing.
    is_complete = True


def known_requests(admin: Administrator) -> set[tuple[str, str]]:
    """Each action and resource that a route or the admin itself asks for."""
    return admin.app_requests | {(action, ADMIN_RESOURCE) for action in ADMIN_ACTIONS}


def declares_requests(known: Iterable[tuple[str, str]]) -> bool:
    """False for an app that makes all its checks inside its views, and so may ask anything."""
    return any(resource != ADMIN_RESOURCE for _, resource in known)


def known_names(admin: Administrator) -> KnownNames:
    known = KnownNames()
    names: dict[str, set[str]] = defaultdict(set)
    for action, resource in known_requests(admin):
        names["action"].add(action)
        names["resource"].add(resource)
    # With tables to find people and domains in, a few of a tenant's many domains will do.
    some = admin.some_domains()
    domains = some.names if admin.names.tables and not admin.sees_all else admin.domains()
    known.is_complete = domains is not some.names or some.is_all
    names["domain"].update(domains or ())
    known["everyone"] = admin.service.everyone
    for variant in kinds_of(admin.schema):
        page = admin.service.page(domains, {"variant": variant}, (), _EDGES_READ, None)
        known.is_complete &= page.cursor is None
        for _, record in page.edges:
            for field in KINDS[variant].fields:
                name = getattr(record, field.column)
                names[admin.labels.category(name, field.type)].add(name)
    for category in ("user", "group", "role", "domain", "resource", "action"):
        known[category] = natural_sort(names[category])[:_MAX_NAMES]
        known.is_complete &= len(names[category]) <= _MAX_NAMES
    return known


def search_edges(admin: Administrator, query: dict[str, Any]) -> Page:
    """The page of edges for a loaded ``edge_query``."""
    terms = _search_terms(admin, query.pop("q", ""))
    return admin.page(query.pop("limit"), query.pop("after", None), terms, **query)


def _search_terms(admin: Administrator, search: str) -> list[list[str]]:
    """Each word of a search, with the known names that are displayed with that word."""
    words = search.split()
    if not words:
        return []
    known = known_names(admin)
    listed = [c for c in ("user", "group", "domain") if admin.names.has_table(c)]
    # Those who have the whole text in their name must not be lost among those who have a word.
    for text in {search, *words} if listed else ():
        known["user"] += lookup.search(admin, text, listed, _MAX_NAMES // len(words))
    admin.labels.expect([*known["user"], *known["group"], *known["domain"]])
    shown = {
        name: " ".join(admin.labels.texts(name)).casefold()
        for name in (*known["user"], *known["group"], *known["role"], *known["domain"])
    }
    shown.update({name: admin.labels.name(name).casefold() for name in known["everyone"]})
    return [[word, *(name for name in shown if word.casefold() in shown[name])] for word in words]


def natural_sort(names: Iterable[str]) -> list[str]:
    """``User_2`` before ``User_10``."""
    return sorted(names, key=natural_key)


def natural_key(name: str) -> tuple[str, int, str]:
    return name.rstrip("0123456789").casefold(), len(name), name


def action_key(request: tuple[str, str]) -> tuple[int, str]:
    """Orders requests by their actions: read, create, update and delete, and then the others."""
    return _FIRST_ACTIONS.get(request[0], len(_FIRST_ACTIONS)), request[0]
