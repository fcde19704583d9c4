"""The four hierarchies, as pictures."""

from __future__ import annotations

from flask import request
from flask.typing import ResponseReturnValue

from ...core.edges import HIERARCHIES
from ...store.find import Stored
from ..authority.administrator import Administrator
from ..errors import BeyondAuthority, NotThere
from ..views import Views
from .diagram import lay_out
from .render import render

MAX_LINKS = 150

views = Views()


@views.route("/hierarchies/<kind>")
def hierarchy(admin: Administrator, kind: str) -> ResponseReturnValue:
    variant, focus = f"{kind}_inherits", request.args.get("name", "")
    if variant not in HIERARCHIES:
        raise NotThere("There is no such hierarchy.")
    if not admin.sees_all:
        raise BeyondAuthority("Only a system-wide administrator sees the hierarchies.")
    if focus:
        rows = [*_around(admin, variant, focus, "child"), *_around(admin, variant, focus, "parent")]
    else:
        rows = admin.page(MAX_LINKS + 1, variant=variant).edges
    shown = sorted(dict.fromkeys(rows[:MAX_LINKS]), key=lambda row: row.record.sort_key)
    return render(
        admin,
        "hierarchy",
        kind=kind,
        variant=variant,
        focus=focus,
        rows=shown,
        is_cut=len(rows) > MAX_LINKS,
        diagram=lay_out([(row.record.subject, row.record.target) for row in shown]),
    )


def _around(admin: Administrator, variant: str, name: str, end: str) -> list[Stored]:
    """The nearest links above ``name`` (where it is the ``child``), or below it."""
    names, rows = [name], list[Stored]()
    for near in names:
        if len(rows) > MAX_LINKS:
            break
        for row in admin.page(MAX_LINKS + 1, None, (), variant=variant, **{end: near}).edges:
            rows.append(row)
            if (far := row.record.target if end == "child" else row.record.subject) not in names:
                names.append(far)
    return rows
