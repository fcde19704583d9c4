"""``admin_blueprint``, and the access checks that every request to the admin passes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

from flask import Blueprint, Response, jsonify, make_response, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge
from werkzeug.wsgi import LimitedStream

from ..core.errors import ConfigurationError, PolicyError, UnavailableError
from ..extension import Authz
from ..guard.decorators import authenticated
from ..guard.errors import NotSignedIn, Outage
from ..guard.pipeline import enforce
from ..guard.request_state import current_request
from ..guard.signals import Step, Verdict
from . import api, csrf, openapi
from .authority import RESOURCE, Administrator
from .changes import log
from .csrf import check_csrf
from .errors import Refusal, TooLarge, refusal_of
from .labels import DisplayName, Labels
from .pages import checks, edges, files, hierarchies, overview, subjects
from .pages.rendering import ConfirmationRequired, render
from .views import MIB, View

_MODULES = (overview, edges, subjects, hierarchies, checks, files, api, openapi)


def admin_blueprint(authz: Authz, *, display_name: DisplayName | None = None) -> Blueprint:
    """The admin pages, and the JSON API under ``api/``. Register it with a ``url_prefix``.

    The policy guards it: by the actions ``read``, ``create`` and ``delete`` on ``Authz``.

    :param display_name: Gives the text to show for a user, role or domain such as ``"User_7"``,
        or ``None`` for the default.
    """
    if not isinstance(authz, Authz):
        raise ConfigurationError(f"admin_blueprint takes the Authz object; got {authz!r:.80}.")
    if display_name is not None and not callable(display_name):
        raise ConfigurationError(f"display_name must be a function; got {display_name!r:.80}.")
    authz._store()  # without a database there is nothing to administer

    blueprint = Blueprint(
        "authz_admin",
        __package__,
        template_folder="templates",
        static_folder="static",
        static_url_path="/assets",
    )
    # No other hook runs before the app's before_request functions, where Flask-WTF checks.
    blueprint.url_value_preprocessor(lambda *_: csrf.replace_flask_wtf(blueprint))
    access = _Access(authz, display_name)
    for module in _MODULES:
        for view in module.views:
            blueprint.add_url_rule(view.rule, view_func=access.guard(view), methods=view.methods)
    return blueprint


_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; font-src 'self'; "
        "script-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    # Not no-referrer, under which a browser sends its forms with the Origin "null".
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _Access:
    """Wraps each view in the sign-in, permission, size and CSRF checks."""

    def __init__(self, authz: Authz, display_name: DisplayName | None) -> None:
        self._authz = authz
        self._display_name = display_name

    def guard(self, view: View) -> Callable[..., Response]:
        # No Rule can say "in some domain", so _administrator checks access. The decorator only
        # keeps the route from being reported as having no rule.
        @authenticated
        @wraps(view.function)
        def admitted(**arguments: Any) -> ResponseReturnValue:
            try:
                return _serve(view, self._administrator(view.action), arguments)
            except UnavailableError as error:
                log.error("The admin cannot reach the policy: %s", error)
                raise Outage(error) from error

        @wraps(admitted)
        def answered(**arguments: Any) -> Response:
            try:
                if view.is_api and self._authz._state().current_user() is None:
                    raise NotSignedIn  # Flask-Login would send a script to its sign-in page
                response = make_response(admitted(**arguments))
            except HTTPException as error:
                if not view.is_api or error.code is None:
                    raise
                response = make_response(jsonify(message=error.description, errors={}), error.code)
            response.headers.update(_HEADERS)
            return response

        return answered

    def _administrator(self, action: str) -> Administrator:
        state = self._authz._state()
        user = state.current_user()
        if user is None:
            enforce(Verdict(False, Step.USER, action, RESOURCE))
        admin = Administrator(state, user, Labels(state.schema, self._display_name))
        enforce(admin.verdict(action)._replace(allowed=admin.may_somewhere(action)))
        return admin


def _serve(view: View, admin: Administrator, arguments: dict[str, Any]) -> ResponseReturnValue:
    try:
        _limit_body(view.max_body)
        check_csrf(is_api=view.is_api)
        return view.function(admin, **arguments)
    except ConfirmationRequired as asked:
        return render(admin, "confirm", asked=asked)
    except (Refusal, PolicyError) as error:
        refusal = refusal_of(error)
    if view.is_api:
        return jsonify(message=str(refusal), errors=refusal.errors), refusal.status
    return render(admin, "refused", refusal=refusal)


def _limit_body(limit: int) -> None:
    if request.method in ("GET", "HEAD"):
        return
    incoming = current_request()
    incoming.max_form_memory_size = limit
    size = incoming.content_length
    if size is None:  # a chunked body must be read to learn its size
        size = limit + 1
        incoming.stream = LimitedStream(incoming.stream, size, is_max=True)  # type: ignore[assignment]
        with suppress(RequestEntityTooLarge):
            size = len(incoming.get_data())
    if size > limit:
        raise TooLarge(f"The request is past the limit of {limit // MIB} MiB.")
