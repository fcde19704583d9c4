"""A role's permissions as boxes to tick, grouped by resource, and the edits that come back."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Mapping
from itertools import product
from typing import NamedTuple

from flask import request

from ...core.conditions import OWN, dump_conditions
from ...core.decision import allows, is_live
from ...core.names import ANY_MEMBER, SYSTEM_WIDE
from ...core.records import Record, now
from ...rights.held import Rights, outcome_of
from .. import schemas
from ..authority import Administrator
from ..errors import Invalid
from ..suggestions import action_key, declares_requests, known_requests, natural_sort

MAX_CELLS = 2000
#: The resources after this many are folded away.
_OPEN_ROWS = 12
_IF_OWN = ("allow", dump_conditions({OWN: True}))

_ActionAndResource = tuple[str, str]


class Edit(NamedTuple):
    """A changed box. Each effect is ``allow``, ``deny``, or empty for no grant."""

    action: str
    resource: str
    shown: str
    chosen: str

    @property
    def field(self) -> str:
        """The field's name holds the effect shown, so that saving writes only what was edited."""
        return json.dumps([self.resource, self.action, self.shown])


class Cell(NamedTuple):
    edit: Edit
    #: ``allow``, ``deny``, ``conditional``, ``members``, or empty where no grant matches.
    outcome: str
    #: The role's own grant of exactly this, in exactly this domain, without conditions.
    own: Record | None
    #: Whether it is, or covers, something that the app is known to check.
    is_checked: bool
    #: Whether it is allowed on the holder's own rows, and on no others.
    needs_owner: bool


class Grid(NamedTuple):
    #: By resource: those that the role has or that were edited, and then the others.
    rows: dict[str, list[Cell]]
    folded: dict[str, list[Cell]]
    #: The edits that are not among the cells, which the form must still send.
    hidden_edits: list[Edit]
    #: The grants that a box stands for.
    own: set[Record]
    #: How many resources match the filter, and did not fit.
    left_out: int
    #: How many of the role's permissions the administrator is not shown.
    unseen: int
    #: How many grants it has in ``ANY_MEMBER``, which the grid of ``SYSTEM_WIDE`` leaves out.
    for_members: int


def read_edits(admin: Administrator) -> list[Edit]:
    """The boxes of the posted form that were changed."""
    edits = []
    # Each box is followed by a hidden field of the same name, so the first value is the choice.
    for field, chosen in request.form.items():
        if not field.startswith("["):
            continue
        try:
            resource, action, shown = json.loads(field)
        except (ValueError, RecursionError):
            raise Invalid("The form was not sent whole. Reload the page.") from None
        if chosen != shown:
            edits.append(Edit(action, resource, shown, chosen))
    # Validate the names now, since the form is shown again with them even if saving fails.
    grants_of(admin, edits, f"{admin.schema.role_type}_any", SYSTEM_WIDE)
    return edits


def grants_of(
    admin: Administrator, edits: Iterable[Edit], role: str, domain: str
) -> tuple[list[Record], list[Record]]:
    """The grants to add, and those to remove."""
    load, add, remove = schemas.EdgeCodec(admin.schema).load, list[Record](), list[Record]()
    for action, resource, shown, chosen in edits:
        grant = {"subject": role, "domain": domain, "resource": resource, "action": action}
        for side, effect in ((remove, shown), (add, chosen)):
            if effect != "":
                side.append(load({**grant, "variant": "grant", "effect": effect}))
    return add, remove


def grid_of(
    admin: Administrator, role: str | None, domain: str, edits: Collection[Edit], search: str
) -> Grid:
    """The outcomes come from the whole policy, and the names from the app and the visible edges.

    With no role, it is the grid of a new one.
    """
    roles = [role] if role else []
    with admin.service.reading() as policy:
        rights = Rights.load(policy, roles, [domain])
        is_global = domain == SYSTEM_WIDE
        for_members = policy.find("grant", subject=roles, domain=[ANY_MEMBER]) if is_global else []
    grants = [g for g in rights.index.grants if g.subject == role]
    held = rights.of_role(role or "", domain, as_member=domain == ANY_MEMBER)
    as_member = rights.of_role(role or "", domain, as_member=domain != SYSTEM_WIDE)
    matching, matching_as_member = rights.matcher(held), rights.matcher(as_member)

    plain = [g for g in grants if g.domain == domain and not g.conditions and is_live(g, now())]
    own = {_permission(g): g for g in sorted(plain, key=lambda g: g.effect == "deny")}
    chosen = {(edit.action, edit.resource): edit.chosen for edit in edits}
    seen = as_member if admin.sees_all else [g for g in grants if admin.may("read", g.domain)]
    checked = known_requests(admin)
    listed = checked.union(map(_permission, seen), chosen)
    covering = {
        wider
        for action, resource in checked
        for wider in product(rights.actions_over(action), rights.resources_over(resource))
    }
    is_known = declares_requests(checked)

    def cell(action: str, resource: str) -> Cell:
        outcome = outcome_of(matching(action, resource))
        if not outcome and allows(matching_as_member(action, resource), {}):
            outcome = "members"
        grant = own.get((action, resource))
        shown = str(grant.effect) if grant else ""
        edit = Edit(action, resource, shown, chosen.get((action, resource), shown))
        needs_owner = {(r.effect, r.conditions) for r in matching(action, resource)} == {_IF_OWN}
        is_checked = (action, resource) in covering or not is_known
        return Cell(edit, outcome, grant, is_checked, needs_owner)

    rows = {
        resource: [cell(action, resource) for action in actions]
        for resource, actions in _by_resource(listed, search).items()
    }
    first, folded = _fold(rows, is_filtered=bool(search.split()))
    fitting = {cell.edit[:2] for cells in (first | folded).values() for cell in cells}
    return Grid(
        first,
        folded,
        [edit for edit in edits if edit[:2] not in fitting],
        set(own.values()),
        len(rows) - len(first) - len(folded),
        len(set(map(_permission, as_member)) - listed),
        len(for_members),
    )


def _permission(grant: Record) -> _ActionAndResource:
    return str(grant.action), grant.target


def _by_resource(permissions: Iterable[_ActionAndResource], search: str) -> dict[str, list[str]]:
    """The actions of each resource, where the two hold every word of ``search``."""
    words, actions = search.casefold().split(), dict[str, list[str]]()
    for action, resource in sorted(permissions, key=action_key):
        if all(word in f"{action} {resource}".casefold() for word in words):
            actions.setdefault(resource, []).append(action)
    return {resource: actions[resource] for resource in natural_sort(actions)}


def _fold(
    rows: Mapping[str, list[Cell]], is_filtered: bool
) -> tuple[dict[str, list[Cell]], dict[str, list[Cell]]]:
    """The rows to show at once, and those to fold away. Together they hold ``MAX_CELLS``."""

    def rank(resource: str) -> int:
        cells = rows[resource]
        if any(cell.edit.chosen != cell.edit.shown for cell in cells):
            return 0
        return 1 if any(cell.own for cell in cells) else 2 if any(c.outcome for c in cells) else 3

    ranks = {resource: rank(resource) for resource in rows}
    is_few = is_filtered or len(rows) <= _OPEN_ROWS or min(ranks.values()) == 3
    first, folded, size = set[str](), set[str](), 0
    for resource in sorted(rows, key=ranks.__getitem__):
        if size >= MAX_CELLS:
            break
        size += len(rows[resource])
        has_room = len(first) < _OPEN_ROWS and (is_few or ranks[resource] < 3)
        (first if has_room or not ranks[resource] else folded).add(resource)
    return (
        {resource: cells for resource, cells in rows.items() if resource in first},
        {resource: cells for resource, cells in rows.items() if resource in folded},
    )
