"""What a refused request raises. The response says nothing of the policy; the log does."""

from __future__ import annotations

from typing import NoReturn

from flask import Flask, abort, has_request_context
from werkzeug.exceptions import BadRequest, Forbidden, ServiceUnavailable, Unauthorized

from ..core.errors import AuthzError, UnavailableError


class NotSignedIn(AuthzError, Unauthorized):
    """401: there is no user."""


class NotAllowed(AuthzError, Forbidden):
    """403: the user may not do this."""


class NoDomain(AuthzError, BadRequest):
    """400: the request does not say which domain it is for."""


class Outage(UnavailableError, ServiceUnavailable):
    """503: nobody can tell now. The cause is for the log and ``str()``, not for the response."""

    def __init__(self, cause: UnavailableError) -> None:
        super().__init__()
        self._cause = str(cause)

    def __str__(self) -> str:
        return self._cause


def ask_to_sign_in(app: Flask) -> NoReturn:
    """Answer 401, or as Flask-Login would, where the app has it."""
    login_manager = getattr(app, "login_manager", None)
    if login_manager is None or not has_request_context():
        raise NotSignedIn
    abort(app.make_response(login_manager.unauthorized()))
