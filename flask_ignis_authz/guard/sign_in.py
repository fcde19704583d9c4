"""Work with the app's sign-in, where that is Flask-Login or Flask-JWT-Extended."""

from __future__ import annotations

from functools import cache
from typing import Any, NoReturn

from flask import Flask, abort, has_request_context

from .errors import NotSignedIn
from .request_state import current_g, current_request

# Both packages keep who is signed in on g, which an app context pushed around requests shares.
_SIGN_IN_KEYS = (
    "_login_user",
    "_jwt_extended_jwt",
    "_jwt_extended_jwt_header",
    "_jwt_extended_jwt_location",
    "_jwt_extended_jwt_user",
)
_OWNER = "_authz_signed_in_for"


def keep_sign_ins_apart(app: Flask) -> None:
    if not (hasattr(app, "login_manager") or "flask-jwt-extended" in app.extensions):
        return
    preprocess = app.preprocess_request

    # Ahead of every hook, and for a fraction of what Flask takes to call one.
    def preprocess_afresh(*arguments: Any) -> Any:
        _forget_other_sign_in()
        return preprocess(*arguments)

    app.preprocess_request = preprocess_afresh  # type: ignore[method-assign]


def _forget_other_sign_in() -> None:
    """Drop whoever another request left on ``g``, so that this one's credentials are read."""
    values = current_g().__dict__
    if values:
        for key in _SIGN_IN_KEYS:
            values.pop(key, None)
    values[_OWNER] = current_request()


def flask_login_user() -> Any:
    if not has_request_context():
        return None
    request = current_request()
    # A request made from inside this one has had g since.
    if getattr(current_g(), _OWNER, request) is not request:
        _forget_other_sign_in()
    return _flask_login().current_user


def ask_to_sign_in(app: Flask) -> NoReturn:
    """Answer 401, or as Flask-Login would, where the app has it."""
    login_manager = getattr(app, "login_manager", None)
    if login_manager is None or not has_request_context():
        raise NotSignedIn
    abort(app.make_response(login_manager.unauthorized()))


@cache
def _flask_login() -> Any:
    import flask_login

    return flask_login
