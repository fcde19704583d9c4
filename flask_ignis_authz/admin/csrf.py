"""CSRF protection: refuse writes that another site made a browser send.

Browsers say where a request comes from, and no page can change that. A client that says nothing
is a script, or a browser so old that it can send only a form across sites. So the API takes
nothing that a form could send, and the forms carry a token.
"""

from __future__ import annotations

import re
import secrets
from urllib.parse import urlsplit

from flask import Blueprint, Response, after_this_request, current_app, request, url_for

from .errors import Forbidden, UnsupportedMediaType

_COOKIE = "authz_admin_csrf"
_TOKEN = re.compile(r"[0-9a-f]{32}")
_FIELD = "csrf_token"


def check_csrf(*, is_api: bool) -> None:
    if request.method in ("GET", "HEAD"):
        return
    if _is_from_elsewhere():
        raise Forbidden("Another site sent this request, so it was refused.")
    if is_api:
        # A form cannot send DELETE, and a script on another site needs a CORS preflight for it.
        if request.method == "POST" and request.content_type and not request.is_json:
            raise UnsupportedMediaType("Send the body as application/json.")
        return
    token, given = _cookie(), request.form.get(_FIELD, "")
    if not (token and secrets.compare_digest(token.encode(), given.encode())):
        raise Forbidden("This form is out of date. Go back, reload the page and try again.")


def form_token() -> str:
    """The token has a cookie of its own, so that it needs no session and no secret key."""
    if token := _cookie():
        return token
    new = secrets.token_hex(16)

    @after_this_request
    def set_cookie(response: Response) -> Response:
        path, secure = url_for(".home"), request.is_secure
        response.set_cookie(_COOKIE, new, path=path, secure=secure, httponly=True, samesite="Lax")
        return response

    return new


def replace_flask_wtf(blueprint: Blueprint) -> None:
    """Exempt the blueprint from ``CSRFProtect``, which would ask scripts for its token."""
    if exempt := getattr(current_app.extensions.get("csrf"), "exempt", None):
        exempt(blueprint)


def _cookie() -> str | None:
    token = request.cookies.get(_COOKIE, "")
    return token if _TOKEN.fullmatch(token) else None


def _is_from_elsewhere() -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    if "Origin" not in request.headers:
        return False
    try:
        return urlsplit(request.headers["Origin"]).netloc.lower() != request.host.lower()
    except ValueError:
        return True
