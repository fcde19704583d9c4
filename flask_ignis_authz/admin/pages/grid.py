"""What a user or a role may do in one domain, by resource and action."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ...core.names import ANY_MEMBER, EVERY, SYSTEM_WIDE
from ...core.records import Record, now
from ..authority.administrator import Administrator
from ..authority.excerpt import Excerpt
from ..authority.rights import Right, Rights, Trees, end_of
from ..vocabulary import in_order

MAX_ROWS, MAX_COLUMNS = 150, 20
_USUAL = ("read", "create", "update", "delete")


class Cell(NamedTuple):
    action: str
    #: ``allow``, ``deny``, ``conditional``, ``members``, or empty where no grant matches.
    outcome: str
    #: The subject's own grant of exactly this, in exactly this domain, without conditions.
    own: Record | None


class Grid(NamedTuple):
    actions: list[str]
    rows: dict[str, list[Cell]]
    is_cut: bool


def grid(admin: Administrator, subject: str, domain: str, known: Mapping[str, list[str]]) -> Grid:
    """Its answers come from the whole policy, but its names only from what ``admin`` sees."""

    def query(excerpt: Excerpt) -> Grid:
        trees, rights = Trees(excerpt), Rights(excerpt, [subject], [domain])
        held = as_member = rights.of(subject, domain)
        if rights.is_role(subject) and domain != SYSTEM_WIDE:
            holdings = [Record("assign_role", "", subject), Record("join_domain", "", domain)]
            as_member = rights.through(holdings, domain)
        if domain == ANY_MEMBER:
            held = as_member
        grants = excerpt.find("grant", subject={subject}, domain={domain})
        live = [grant for grant in grants if not grant.conditions and end_of(grant) > now()]
        own = {(g.target, g.action): g for g in sorted(live, key=lambda g: g.effect == "deny")}

        named = as_member if admin.sees_all else set(map(Right.of, grants))
        resources = _first({r.resource for r in named}, known["resource"])
        actions = _first({r.action for r in named}, known["action"])
        columns = sorted(in_order(actions[:MAX_COLUMNS]), key=(*_USUAL, *actions).index)

        def cell(resource: str, action: str) -> Cell:
            outcome = outcome_of(trees.matching(held, action, resource))
            if not outcome and outcome_of(trees.matching(as_member, action, resource)) == "allow":
                outcome = "members"
            return Cell(action, outcome, own.get((resource, action)))

        shown = sorted(in_order(resources[:MAX_ROWS]), key=lambda name: name == EVERY)
        rows = {resource: [cell(resource, action) for action in columns] for resource in shown}
        return Grid(columns, rows, len(resources) > MAX_ROWS or len(actions) > MAX_COLUMNS)

    return admin.read(query)


def outcome_of(matching: Sequence[Right]) -> str:
    plain = {right.denies for right in matching if not right.conditions}
    if True in plain:
        return "deny"
    if all(right.denies for right in matching):
        return ""
    return "allow" if plain and not any(right.denies for right in matching) else "conditional"


def _first(own: Collection[str], others: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*in_order(own), *others]))
