"""``admin_blueprint``, and the access checks that every request to the admin passes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any

from flask import Blueprint, Response, jsonify, make_response, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge
from werkzeug.wsgi import LimitedStream

from .. import Authz
from ..core.errors import ConfigurationError, PolicyError
from . import api, csrf, openapi
from .authority import Administrator
from .errors import Conflict, Refusal, TooLarge, refusal_of
from .json_errors import answer_in_json
from .labels import DisplayName
from .pages import checks, edges, files, hierarchies, history, overview, people, roles, subjects
from .pages.rendering import ConfirmationRequired, render
from .service import Service, log
from .views import MIB, AdminView

_MODULES = (
    overview,
    history,
    edges,
    subjects,
    people,
    roles,
    hierarchies,
    checks,
    files,
    api,
    openapi,
)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; font-src 'self'; "
        "script-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    # Not no-referrer, under which a browser sends its forms with the Origin "null".
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def admin_blueprint(
    authz: Authz,
    *,
    names: Mapping[Any, Sequence[Any]] | None = None,
    display_name: DisplayName | None = None,
) -> Blueprint:
    """The admin pages, and the JSON API under ``api/``. Register it with a ``url_prefix``.

    The policy guards it: by the actions ``read``, ``create`` and ``delete`` on ``Authz``.

    :param names: The models of users, groups and domains, each with the columns by which people
        know a row: ``{User: [User.name, User.email]}``. The first is shown, and all are searched.
        A name that has no row is then refused.
    :param display_name: Gives the text to show for a name that ``names`` has none for, such as
        ``"Role_clerk"``, or ``None`` for the default.
    """
    service = Service(authz, names)
    if display_name is not None and not callable(display_name):
        raise ConfigurationError(f"display_name must be a function; got {display_name!r:.80}.")

    blueprint = Blueprint(
        "authz_admin",
        __package__,
        template_folder="templates",
        static_folder="static",
        static_url_path="/assets",
    )
    # No other hook runs before the app's before_request functions, where Flask-WTF checks.
    blueprint.url_value_preprocessor(lambda *_: csrf.replace_flask_wtf(blueprint))
    blueprint.record(answer_in_json)
    for module in _MODULES:
        for view in module.views:
            guarded = _guard(view, service, display_name)
            blueprint.add_url_rule(view.path, view_func=guarded, methods=view.methods)
    return blueprint


def _guard(
    view: AdminView, service: Service, display_name: DisplayName | None
) -> Callable[..., Response]:
    """Put the sign-in and permission checks before a view, and the security headers after it."""

    # No Rule can say "in some domain", so the route is declared only as needing a user.
    @service.signed_in
    @wraps(view.function)
    def checked(**arguments: Any) -> ResponseReturnValue:
        admin = Administrator(service, service.caller(view.action), display_name)
        admin.names.allows_new_subjects = request.method == "POST"
        admin.caller.enforce(view.action, admin.may_somewhere(view.action))
        return _serve(view, admin, arguments)

    @wraps(checked)
    def respond(**arguments: Any) -> Response:
        try:
            if view.is_api:
                service.require_user()
            response = make_response(checked(**arguments))
        except HTTPException as error:
            if not view.is_api or error.code is None:
                raise
            response = make_response(jsonify(message=error.description, errors={}), error.code)
        response.headers.update(_HEADERS)
        return response

    return respond


def _serve(view: AdminView, admin: Administrator, arguments: dict[str, Any]) -> ResponseReturnValue:
    try:
        _limit_body(view.max_body)
        csrf.check_csrf(is_api=view.is_api)
        return view.function(admin, **arguments)
    except ConfirmationRequired as asked:
        return render(admin, "confirm", asked=asked)
    except (Refusal, PolicyError) as error:
        refusal = refusal_of(error)
    except ConfigurationError as error:
        # The message may name a row of any tenant.
        log.error("The admin cannot read the policy: %s", error)
        hidden = "The stored rules have a fault. Ask a system-wide administrator to correct it."
        refusal = Conflict(str(error) if admin.sees_all else hidden)
    if view.is_api:
        return jsonify(message=str(refusal), errors=refusal.errors), refusal.status
    return render(admin, "refused", refusal=refusal)


def _limit_body(limit: int) -> None:
    if request.method in ("GET", "HEAD"):
        return
    request.max_form_memory_size = limit
    size = request.content_length
    if size is None:  # a chunked body must be read to learn its size
        size = limit + 1
        request.stream = LimitedStream(request.stream, size, is_max=True)  # type: ignore[assignment]
        with suppress(RequestEntityTooLarge):
            size = len(request.get_data())
    if size > limit:
        raise TooLarge(f"The request is past the limit of {limit // MIB} MiB.")
