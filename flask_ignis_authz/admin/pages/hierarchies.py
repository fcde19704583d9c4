"""The four hierarchies: a small one as a diagram, and a large one a level at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

from flask import request
from flask.typing import ResponseReturnValue

from ...core.edges import HIERARCHIES, KINDS
from ...core.validation import name_fault
from ..authority import Administrator
from ..errors import Forbidden, Invalid, NotFound, invalid
from ..service import StoredEdge
from ..suggestions import natural_sort
from ..views import Views
from .diagram import lay_out
from .name_lookup import NameLookup
from .rendering import render

#: A hierarchy with more links than this is not drawn.
MAX_LINKS = 30
LEVEL_SIZE = 30
_ENDS = ("child", "parent")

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
    names: list[tuple[str, StoredEdge | None]]
    total: int
    cursor: str | None
    #: How many names are right below each of those.
    sizes: dict[str, int]
    #: The links to the parents, and one way down from the top.
    parents: list[StoredEdge]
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
