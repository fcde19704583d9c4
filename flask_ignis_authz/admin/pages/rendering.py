"""Answer with a page, with a request for confirmation, or with a redirect after a write."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any
from urllib.parse import parse_qsl, urlencode

from flask import redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from ...core.decision import expiry, is_live
from ...core.edges import SCOPE_COLUMNS
from ...core.records import Change, Record, now
from .. import preview
from ..authority import Administrator
from ..changes import Review, warning_for
from ..csrf import form_token
from ..errors import Refusal
from ..labels import EDGE_LABELS

_MAX_SHOWN = 500
_NOTICES = {
    "added": "Added. It counts from the next request.",
    "removed": "Removed. It stops counting from the next request.",
    "saved": "Saved. The changes count from the next request.",
    "imported": "Imported. The changes count from the next request.",
    "undone": "Undone.",
    "nothing": "That was already so. Nothing has changed.",
}


def render(
    admin: Administrator, page: str, *, refusal: Refusal | None = None, **values: Any
) -> ResponseReturnValue:
    admin.labels.expect(_names_in([admin.name, *values.values()]))
    html = render_template(
        f"authz_admin/{page}.html",
        admin=admin,
        labels=admin.labels,
        edge_labels=admin.labels.of_edges(),
        # An app's templates that were written for 0.1 know those two by these names.
        words=admin.labels,
        wordings=EDGE_LABELS,
        tenants_kinds=SCOPE_COLUMNS,
        now=now(),
        form_token=form_token(),
        notice=None if refusal else _NOTICES.get(request.args.get("done", "")),
        here=_with_notice(f"{request.script_root}{request.full_path}", None),
        refusal=refusal,
        errors=refusal.errors if refusal else {},
        **values,
    )
    return html, refusal.status if refusal else 200


def _names_in(value: object) -> Iterator[str]:
    """The names that a page is likely to show, so that their labels can be read together."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, ConfirmationRequired):
        yield from _names_in(vars(value))
    elif isinstance(value, (list, tuple, set, frozenset, dict)):
        items = value.items() if isinstance(value, dict) else value
        for item in islice(items, _MAX_SHOWN):
            yield from _names_in(item)


def next_url(default: str) -> str:
    """The page that ``next`` names, if it is one of ours."""
    asked, home = request.values.get("next", ""), url_for(".home")
    is_ours = asked.startswith(home) and not asked.startswith("//")
    return asked if is_ours and asked.isprintable() and "\\" not in asked else default


def redirect_after(url: str, notice: str, changes: Sequence[Change]) -> ResponseReturnValue:
    # The notice goes in the URL, since flashing needs a session and would show in the app's pages.
    if notice == "added" and all(change.before for change in changes):
        notice = "saved"  # only an expiry has changed
    return redirect(_with_notice(url, notice if changes else "nothing"), 303)


def _with_notice(url: str, notice: str | None) -> str:
    path, _, query = url.partition("?")
    pairs = [pair for pair in parse_qsl(query) if pair[0] != "done"]
    query = urlencode([*pairs, ("done", notice)] if notice else pairs)
    return f"{path}?{query}" if query else path


class ConfirmationRequired(Exception):
    """Nothing was written. The blueprint answers with a page that can send the same form again."""

    def __init__(
        self, changes: list[Change], warning: str | None, back: str, impact: preview.Preview | None
    ) -> None:
        super().__init__(warning)
        self.impact = impact
        self.changes = changes
        self.warning = warning
        self.back = back
        self.digest = digest(changes, warning)


def confirmation(
    admin: Administrator, back: str, *, always: bool = False, on_new_expiry: bool = False
) -> Review:
    """Ask before a risky write, or one that reaches far, and show who gains and who loses.

    A confirmation counts only for the changes that were shown. ``on_new_expiry`` is for a form
    that adds: it also asks if the edge is stored already, and only its expiry would change.
    """

    def review(changes: list[Change]) -> None:
        warning = warning_for(admin, changes)
        if on_new_expiry:
            warning = " ".join(filter(None, [_new_expiry(admin, changes), warning])) or None
        if not changes or request.form.get("confirmed") == digest(changes, warning):
            return
        if warning or always or any(preview.reaches_far(c.record, admin.schema) for c in changes):
            impact = preview.of_changes(admin, changes)
            # A tenant is not told of a group's members, so for them a count of none proves nothing.
            is_unsure = not impact or (admin.schema.group_types and not admin.sees_all)
            is_felt = impact and (impact.gain.total or impact.lose.total)
            if warning or always or is_unsure or is_felt:
                raise ConfirmationRequired(changes, warning, back, impact)

    return review


def _new_expiry(admin: Administrator, changes: list[Change]) -> str | None:
    def span(edge: Record) -> str:
        return "for good" if edge.expires is None else f"until {admin.labels.moment(edge.expires)}"

    for before, after in changes:
        if before and after and is_live(before, now()):
            verb = "shorten" if expiry(after) < expiry(before) else "extend"
            return f"That is already so, {span(before)}. This would {verb} it: {span(after)}."
    return None


def digest(changes: list[Change], warning: str | None) -> str:
    return hashlib.sha256(ascii((changes, warning)).encode()).hexdigest()
