"""Lay out a small hierarchy as boxes and arrows, with parents to the left."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from ...core.graph import reverse
from ..suggestions import natural_sort

BOX_WIDTH, BOX_HEIGHT = 190, 40
_COLUMN, _ROW, _MARGIN = BOX_WIDTH + 70, BOX_HEIGHT + 14, 4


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
