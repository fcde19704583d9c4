"""What every request to the admin passes through, on its way in and out."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

from flask import Response, jsonify, make_response, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge
from werkzeug.wsgi import LimitedStream

from ..core.errors import PolicyError, UnavailableError
from ..extension import Authz
from ..guard.decorators import authenticated
from ..guard.errors import NotSignedIn, Outage
from ..guard.pipeline import enforce
from ..guard.request_state import current_request
from ..guard.signals import Step, Verdict
from .authority.administrator import RESOURCE, Administrator
from .changes import log
from .errors import Refusal, TooLarge, refusal_of
from .forgery import refuse_forgery
from .pages.confirmation import Unconfirmed
from .pages.render import render
from .views import MIB, View
from .words import DisplayName, Words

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


class Door:
    def __init__(self, authz: Authz, display_name: DisplayName | None) -> None:
        self._authz = authz
        self._display_name = display_name

    def guard(self, view: View) -> Callable[..., Response]:
        # No one rule can say "in some domain". The marker makes the route count as covered, and
        # nothing rests on it: the skip flag would pass it.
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
        admin = Administrator(state, user, Words(state.schema, self._display_name))
        enforce(admin.verdict(action)._replace(allowed=admin.may_somewhere(action)))
        return admin


def _serve(view: View, admin: Administrator, arguments: dict[str, Any]) -> ResponseReturnValue:
    try:
        _limit_body(view.max_body)
        refuse_forgery(is_api=view.is_api)
        return view.function(admin, **arguments)
    except Unconfirmed as asked:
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
    if size is None:  # it comes in chunks, so only reading it tells
        size = limit + 1
        incoming.stream = LimitedStream(incoming.stream, size, is_max=True)  # type: ignore[assignment]
        with suppress(RequestEntityTooLarge):
            size = len(incoming.get_data())
    if size > limit:
        raise TooLarge(f"The request is past the limit of {limit // MIB} MiB.")
