"""The four hierarchies: a small one as a diagram, and a large one a level at a time."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from flask import request
from flask.typing import ResponseReturnValue

from ...core.edges import HIERARCHIES, KINDS
from ...core.graph import reverse
from ...core.validation import name_fault
from ..authority import Administrator
from ..errors import Forbidden, Invalid, NotFound, invalid
from ..service import Stored
from ..suggestions import natural_sort
from ..views import Views
from .forms import NameLookup
from .rendering import render

#: A hierarchy with more links than this is not drawn.
MAX_LINKS = 30
LEVEL_SIZE = 30
_ENDS = ("child", "parent")
BOX_WIDTH, BOX_HEIGHT = 190, 40
_COLUMN, _ROW, _MARGIN = BOX_WIDTH + 70, BOX_HEIGHT + 14, 4

views = Views()


@views.route("/hierarchies/<kind>")
def hierarchy(admin: Administrator, kind: str) -> ResponseReturnValue:
    variant, found = f"{kind}_inherits", dict[str, Any]()
    if variant not in HIERARCHIES:
        raise NotFound("There is no such hierarchy.")
    if not admin.sees_all:
        raise Forbidden("Only a system-wide administrator sees the hierarchies.")
    try:
        focus = _focus(admin, variant)
    except Invalid as refusal:
        focus, found["refusal"] = "", refusal
    rows, more = admin.page(MAX_LINKS, variant=variant)
    if focus or more:
        found["level"] = _level(admin, variant, focus, request.args.get("after") or None)
    else:
        found["rows"] = rows = sorted(rows, key=lambda row: row.record.sort_key)
        found["diagram"] = lay_out([(row.record.subject, row.record.target) for row in rows])
    return render(admin, "hierarchy", kind=kind, variant=variant, focus=focus, **found)


def _focus(admin: Administrator, variant: str) -> str:
    text = request.args.get("name", "")
    if not text.strip():
        return ""
    if any(admin.page(1, None, (), variant=variant, **{end: text}).edges for end in _ENDS):
        return text
    field_type = KINDS[variant].fields[0].type
    name = NameLookup(admin).resolve(text.strip(), field_type, "name")
    if fault := name_fault(name, field_type, admin.schema):
        raise invalid("name", f"{name!r:.80} {fault}")
    return name


class Level(NamedTuple):
    """A page of the names right below one name, or of those at the top."""

    #: Each name, with the link that puts it here. Those at the top have none.
    names: list[tuple[str, Stored | None]]
    total: int
    cursor: str | None
    #: How many names are right below each of those.
    sizes: dict[str, int]
    #: The links to the parents, and one way down from the top.
    parents: list[Stored]
    trail: list[str]


def _level(admin: Administrator, variant: str, focus: str, after: str | None) -> Level:
    sizes = admin.service.count_by(variant, "target")
    if not focus:
        with admin.service.reading() as policy:
            below = {link.subject for link in policy.find(variant, subject=sizes)}
        # Tables that another program wrote may hold a cycle, which has no top.
        tops = natural_sort(sizes.keys() - below or sizes)
        start = tops.index(after) + 1 if after in tops else 0
        shown = tops[start : start + LEVEL_SIZE]
        cursor = shown[-1] if start + LEVEL_SIZE < len(tops) else None
        names = [(name, None) for name in shown]
        return Level([*names], len(tops), cursor, {n: sizes[n] for n in shown}, [], [])

    rows, cursor = admin.page(LEVEL_SIZE, after, variant=variant, parent=focus)
    links = {row.record.subject: row for row in rows}
    parents, trail = admin.page(LEVEL_SIZE, variant=variant, child=focus).edges, [focus]
    with admin.service.reading() as policy:
        walked = policy.walk(variant, [focus]) if parents else []
    above = {link.subject: link.target for link in sorted(walked, key=lambda r: r.target)}
    while trail[-1] in above:
        trail.append(above.pop(trail[-1]))
    return Level(
        [(name, links[name]) for name in natural_sort(links)],
        sizes[focus],
        cursor,
        {name: sizes[name] for name in links},
        parents,
        trail[:0:-1],
    )


class Box(NamedTuple):
    name: str
    x: int
    y: int


class Diagram(NamedTuple):
    boxes: list[Box]
    #: SVG paths, each from a parent to its child.
    arrows: list[str]
    width: int
    height: int
    box_width: int = BOX_WIDTH
    box_height: int = BOX_HEIGHT


def lay_out(links: Collection[tuple[str, str]]) -> Diagram:
    """``links`` are (child, parent). A name may have several parents, and there may be cycles."""
    parents: dict[str, list[str]] = {name: [] for link in links for name in link}
    for child, parent in links:
        parents[child].append(parent)
    columns = _columns(parents)
    # Each name is drawn beside one parent: the nearest to its left.
    beside = {
        name: sorted(p for p in above if columns[p] == columns[name] - 1)[:1]
        for name, above in parents.items()
    }
    rows = _rows(reverse(beside), [name for name, above in beside.items() if not above])
    boxes = {
        name: Box(name, _MARGIN + columns[name] * _COLUMN, _MARGIN + round(row * _ROW))
        for name, row in rows.items()
    }
    return Diagram(
        sorted(boxes.values(), key=lambda box: (box.y, box.x)),
        [_arrow(boxes[parent], boxes[child]) for child, parent in links],
        max((box.x for box in boxes.values()), default=0) + BOX_WIDTH + _MARGIN,
        max((box.y for box in boxes.values()), default=0) + BOX_HEIGHT + _MARGIN,
    )


def _columns(parents: dict[str, list[str]]) -> dict[str, int]:
    columns: dict[str, int] = {}
    column = 0
    while waiting := sorted(parents.keys() - columns.keys()):
        ready = [name for name in waiting if all(parent in columns for parent in parents[name])]
        columns.update(dict.fromkeys(ready or waiting[:1], column))  # a cycle is cut anywhere
        column += 1
    return columns


def _rows(children: dict[str, list[str]], roots: list[str]) -> dict[str, float]:
    """Each leaf has a row of its own, and a parent stands midway between its children."""
    order, pending = [], natural_sort(roots)[::-1]
    while pending:
        order.append(pending.pop())
        pending += natural_sort(children.get(order[-1], ()))[::-1]
    leaves = [name for name in order if name not in children]
    rows: dict[str, float] = {name: row for row, name in enumerate(leaves)}
    for name in reversed(order):
        if below := [rows[child] for child in children.get(name, ())]:
            rows[name] = (min(below) + max(below)) / 2
    return rows


def _arrow(parent: Box, child: Box) -> str:
    x1, y1 = parent.x + BOX_WIDTH, parent.y + BOX_HEIGHT // 2
    x2, y2 = child.x - 2, child.y + BOX_HEIGHT // 2
    return f"M{x1} {y1}C{x1 + 36} {y1} {x2 - 40} {y2} {x2 - 6} {y2}H{x2}"
