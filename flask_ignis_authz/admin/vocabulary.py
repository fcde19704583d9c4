"""The names that forms suggest: from the app's routes, and from the edges that one may see."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from ..core.edges import KINDS
from ..guard.dispatch import checked_routes
from ..guard.request_state import current_flask
from ..guard.rule import Rule
from .authority.administrator import ACTIONS, RESOURCE, Administrator

# Suggestions are a convenience, so they cost the same however large the policy is.
_EDGES_READ = 300
_MAX_NAMES = 100


class KnownNames(dict[str, list[str]]):
    """Names by kind: ``user``, ``role``, ``domain``, ``resource`` and ``action``."""

    #: False if the policy is so large that some may be missing.
    is_whole = True


def route_requests() -> set[tuple[str, str]]:
    """Each action and resource that some route asks for."""
    marks = (mark for route in checked_routes(current_flask()) for mark in route.declarations)
    own = {(action, RESOURCE) for action in ACTIONS}
    return own | {(mark.action, mark.resource) for mark in marks if isinstance(mark, Rule)}


def known_names(admin: Administrator) -> KnownNames:
    known = KnownNames()
    names: dict[str, set[str]] = defaultdict(set)
    for action, resource in route_requests():
        names["action"].add(action)
        names["resource"].add(resource)
    names["domain"].update(admin.domains() or ())
    for variant, kind in KINDS.items():
        page = admin.page(_EDGES_READ, variant=variant)
        known.is_whole &= page.cursor is None
        for _, record in page.edges:
            for field in kind.fields:
                name = getattr(record, field.column)
                names[admin.words.kind(name, field.type)].add(name)
    for sort in ("user", "role", "domain", "resource", "action"):
        known[sort] = in_order(names[sort])[:_MAX_NAMES]
        known.is_whole &= len(names[sort]) <= _MAX_NAMES
    return known


def spellings(admin: Administrator, search: str) -> list[list[str]]:
    """Each word of a search, with the known names that are displayed with that word."""
    words = search.split()
    if not words:
        return []
    known = known_names(admin)
    shown = {
        name: str(admin.words.given_name(name) or "").casefold()
        for name in (*known["user"], *known["role"], *known["domain"])
    }
    return [[word, *(name for name in shown if word.casefold() in shown[name])] for word in words]


def in_order(names: Iterable[str]) -> list[str]:
    """``User_2`` before ``User_10``."""
    return sorted(names, key=lambda name: (name.rstrip("0123456789").casefold(), len(name), name))
