"""What other Flask extensions need from the guard. None of them has to be installed."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import partial, wraps
from inspect import getclosurevars
from types import FunctionType
from typing import Any, NoReturn, ParamSpec, TypeVar

from flask import Flask, abort, has_request_context
from werkzeug.exceptions import HTTPException

from .errors import NotSignedIn
from .request_state import current_flask, current_g, current_request, current_state
from .signals import log

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# Marks a method that this module has replaced, so that it is replaced only once.
_PATCHED = "_authz_patched"

# Flask-Login and Flask-JWT-Extended

# Both keep who is signed in on g, which requests share if an app context is pushed around them.
_SIGN_IN_KEYS = (
    "_login_user",
    "_jwt_extended_jwt",
    "_jwt_extended_jwt_header",
    "_jwt_extended_jwt_location",
    "_jwt_extended_jwt_user",
)
_SIGNED_IN_FOR = "_authz_signed_in_for"


def forget_other_sign_in(app: Flask) -> None:
    """Drop whoever another request left on ``g``, so that this one's credentials are read."""
    if hasattr(app, "login_manager") or "flask-jwt-extended" in app.extensions:
        values = current_g().__dict__
        for key in _SIGN_IN_KEYS:
            values.pop(key, None)
        values[_SIGNED_IN_FOR] = current_request()


def flask_login_user() -> Any:
    import flask_login

    if not has_request_context():
        return None
    request = current_request()
    # A request made from inside this one may have left its own user on g.
    if getattr(current_g(), _SIGNED_IN_FOR, request) is not request:
        forget_other_sign_in(current_flask())
    return flask_login.current_user


def ask_to_sign_in(app: Flask) -> NoReturn:
    """Answer 401, or as Flask-Login would, where the app has it."""
    login_manager = getattr(app, "login_manager", None)
    if login_manager is None or not has_request_context():
        raise NotSignedIn
    abort(app.make_response(login_manager.unauthorized()))


# Flask-CORS


def answers_preflight(app: Flask, view: Callable[..., Any]) -> bool:
    """Whether the outermost decorator is ``@cross_origin``, and answers OPTIONS by itself."""
    if type(view) is not FunctionType or view.__globals__.get("__name__") != "flask_cors.decorator":
        return False
    # The decorator's options are kept nowhere but in its closure.
    options = getclosurevars(view).nonlocals.get("_options")
    if not isinstance(options, dict):
        return False
    return bool(options.get("automatic_options", app.config.get("CORS_AUTOMATIC_OPTIONS", True)))


# Flask-RESTful and Flask-RESTX


def has_restful_api(blueprint: object) -> bool:
    return any(
        getattr(function, "__name__", None) == "_deferred_blueprint_init"
        for function in getattr(blueprint, "deferred_functions", ())
    )


def method_decorators(view_class: Any, name: str) -> list[Any]:
    """The decorators that a ``Resource`` puts around a method at each request, outermost first."""
    if not hasattr(view_class, "representations"):
        return []
    decorators = getattr(view_class, "method_decorators", ())
    if isinstance(decorators, Mapping):
        decorators = decorators.get(name, ())
    return [*decorators][::-1]


def validate_after_checks(view: Callable[..., Any]) -> None:
    """Make a Flask-RESTX resource validate its payload only once its method's rules have passed.

    The rules cannot run earlier instead, because a decorator above them may sign the user in.
    """
    restx = sys.modules.get("flask_restx")
    resource: Any = getattr(view, "view_class", None)
    if restx is None or restx.Resource not in getattr(resource, "__mro__", ()):
        return
    validate = resource.validate_payload
    if hasattr(validate, _PATCHED):
        return

    @wraps(validate)
    def validate_payload(*arguments: Any) -> None:
        state = current_state()
        if state.pending:
            state.after_checks = partial(validate, *arguments)
        else:
            validate(*arguments)

    setattr(validate_payload, _PATCHED, True)
    resource.validate_payload = validate_payload


# Flask-SocketIO


def refuses_socket_connection(
    function: Callable[Parameters, Result],
) -> Callable[Parameters, Result]:
    """In a ``connect`` handler, whatever ``function`` raises becomes a ``ConnectionRefusedError``.

    Any other exception goes to the app's error handler, after which the client is let in.
    """

    @wraps(function)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            refuse_if_connecting(error)
            raise

    return call


def refuse_if_connecting(error: Exception) -> None:
    """In a ``connect`` handler, raise a ``ConnectionRefusedError`` in place of ``error``.

    The functions that every check runs call this themselves, since the decorator would slow them.
    """
    exceptions = sys.modules.get("socketio.exceptions")
    if exceptions is None or not has_request_context():
        return
    refused, request = exceptions.ConnectionRefusedError, current_request()
    event = getattr(request, "event", None)
    if not (isinstance(event, dict) and event.get("message") == "connect"):
        return
    if isinstance(error, refused):
        return
    if isinstance(error, HTTPException):
        # It keeps its own class too, for a handler that catches Forbidden and carries on.
        refusal = refused.__new__(type(type(error).__name__, (type(error), refused), {}))
        refused.__init__(refusal)
        vars(refusal).update(vars(error))
    else:
        log.error("Refused a Socket.IO connection, because its check failed", exc_info=error)
        refusal = refused()
    if socketio := current_flask().extensions.get("socketio"):
        for namespace in socketio.server.namespace_handlers.values():
            _let_refusals_through(namespace, refused)
    raise refusal from error


def _let_refusals_through(namespace: Any, refused: type[Exception]) -> None:
    """The ``error`` method of a class-based namespace would swallow even a refused connection."""
    handle = getattr(namespace, "error", None)
    if handle is None or hasattr(handle, _PATCHED):
        return

    def error(exception: Exception) -> Any:
        if isinstance(exception, refused):
            raise exception
        return handle(exception)

    setattr(error, _PATCHED, True)
    namespace.error = error
