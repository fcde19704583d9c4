"""Render a page, and leave it again after a write."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qsl, urlencode

from flask import redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from ...core.records import now
from ...store.history import Change
from ..authority.administrator import Administrator
from ..errors import Refusal
from ..forgery import form_token
from ..words import WORDINGS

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
    html = render_template(
        f"authz_admin/{page}.html",
        admin=admin,
        words=admin.words,
        wordings=WORDINGS,
        now=now(),
        form_token=form_token(),
        notice=None if refusal else _NOTICES.get(request.args.get("done", "")),
        here=_with_notice(f"{request.script_root}{request.full_path}", None),
        refusal=refusal,
        errors=refusal.errors if refusal else {},
        **values,
    )
    return html, refusal.status if refusal else 200


def way_back(default: str) -> str:
    """The page that ``next`` names, if it is one of ours."""
    asked, home = request.values.get("next", ""), url_for(".home")
    is_ours = asked.startswith(home) and not asked.startswith("//")
    return asked if is_ours and asked.isprintable() and "\\" not in asked else default


def leave(url: str, notice: str, changes: Sequence[Change]) -> ResponseReturnValue:
    # In the URL, since the app may have no session, and its flashed messages are its own.
    return redirect(_with_notice(url, notice if changes else "nothing"), 303)


def _with_notice(url: str, notice: str | None) -> str:
    path, _, query = url.partition("?")
    pairs = [pair for pair in parse_qsl(query) if pair[0] != "done"]
    query = urlencode([*pairs, ("done", notice)] if notice else pairs)
    return f"{path}?{query}" if query else path
