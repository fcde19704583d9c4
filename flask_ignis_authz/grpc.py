"""The same rules for a grpcio server. Needs the extra ``grpc``."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import copy_context
from io import BytesIO
from traceback import walk_tb
from typing import Any

import grpc
from flask import Flask, abort
from werkzeug.datastructures import Headers
from werkzeug.exceptions import BadRequest, HTTPException

from .core.errors import AuthzError, ConfigurationError, UnavailableError
from .guard.blueprints import Override, as_marks
from .guard.declarations import Declaration, Marker, declarations_of
from .guard.dispatch import check
from .guard.domains import DomainSource
from .guard.guard import Guard, not_initialised
from .guard.pipeline import enforce
from .guard.request_state import RequestState, current_state
from .guard.rule import Rule
from .guard.signals import Step, Verdict, log

__all__ = ["AuthzInterceptor"]

_METHOD = re.compile(r"/[^/\s*]+/[^/\s*]+")
_CODES = {
    400: grpc.StatusCode.INVALID_ARGUMENT,
    401: grpc.StatusCode.UNAUTHENTICATED,
    403: grpc.StatusCode.PERMISSION_DENIED,
    404: grpc.StatusCode.NOT_FOUND,
    429: grpc.StatusCode.RESOURCE_EXHAUSTED,
    503: grpc.StatusCode.UNAVAILABLE,
}
_END: Any = object()


class AuthzInterceptor(grpc.ServerInterceptor):
    """Checks each call of a ``grpc.server`` before its method runs.

    A call runs in a request context of ``app`` whose headers are the call's metadata.

    :param app: The app whose users, enforcers and config apply.
    :param rules: By a method's full name, such as ``"/shop.Orders/List"``: a ``Rule``, a list of
        them, ``public`` or ``authenticated``. A method that is not here, and has no
        ``@authorize``, ``@public`` or ``@authenticated``, is refused.
    """

    def __init__(self, app: Flask, rules: Mapping[str, Override] | None = None) -> None:
        guard: Guard | None = app.extensions.get("authz")
        if guard is None:
            raise not_initialised(app)
        self._app = app
        self._marks = {method: as_marks(method, value) for method, value in (rules or {}).items()}
        for method, marks in self._marks.items():
            _check_set_up(app, guard, method, marks)

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], grpc.RpcMethodHandler[Any, Any] | None],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> grpc.RpcMethodHandler[Any, Any] | None:
        """Called by grpcio, on the one thread that accepts calls: so nothing is checked here."""
        handler = continuation(handler_call_details)
        if handler is None:
            return None
        method = handler_call_details.method
        sides = (handler.request_streaming, handler.response_streaming)
        kind = "_".join("stream" if is_stream else "unary" for is_stream in sides)
        call = _Call(self._app, method, self._marks.get(method, ()), getattr(handler, kind), *sides)
        guarded: grpc.RpcMethodHandler[Any, Any] = getattr(grpc, f"{kind}_rpc_method_handler")(
            call.serve, handler.request_deserializer, handler.response_serializer
        )
        return guarded


def _check_set_up(app: Flask, guard: Guard, method: str, marks: Iterable[Declaration]) -> None:
    if not (isinstance(method, str) and _METHOD.fullmatch(method)):
        raise ConfigurationError(
            f"Name a gRPC method in full, such as '/shop.Orders/List'; got {method!r:.80}."
        )
    for mark in marks:
        if mark is not Marker.PUBLIC:
            guard.user_loader(app)
        if isinstance(mark, Rule):
            guard.check_rule(mark)
            if isinstance(mark.domain, DomainSource) and mark.domain.place in ("path", "query"):
                raise ConfigurationError(
                    f"{method} has no URL for {mark.domain!r}. from_header reads a call's metadata."
                )


class _Call:
    """One call. Its Flask contexts are never on a worker thread while grpcio's code runs."""

    def __init__(
        self,
        app: Flask,
        method: str,
        marks: tuple[Declaration, ...],
        behavior: Callable[..., Any],
        takes_stream: bool,
        gives_stream: bool,
    ) -> None:
        self._app = app
        self._method = method
        self._marks = marks
        self._behavior = behavior
        self._takes_stream = takes_stream
        self.serve = self._serve_stream if gives_stream else self._serve_one

    def _serve_one(self, request: Any, context: grpc.ServicerContext) -> Any:
        def respond() -> Any:
            with self._admitted(context):
                return _checked(self._start(request, context))

        return copy_context().run(respond)

    def _serve_stream(self, request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
        def respond() -> Any:
            with (
                self._admitted(context),
                closing(_afresh(self._start(request, context), current_state())) as messages,
            ):
                yield from map(_checked, messages)

        run, responses = copy_context().run, respond()
        try:
            while (response := run(next, responses, _END)) is not _END:
                yield response
        finally:
            run(responses.close)

    def _start(self, request: Any, context: grpc.ServicerContext) -> Any:
        state = current_state()
        state.pending = {id(mark): mark for mark in declarations_of(self._behavior)}
        return self._behavior(_afresh(request, state) if self._takes_stream else request, context)

    @contextmanager
    def _admitted(self, context: grpc.ServicerContext) -> Iterator[None]:
        with _request_context(self._app, self._method, context):
            is_admitted = False
            try:
                self._admit()
                is_admitted = True
                yield
            except Exception as error:
                if is_admitted and not _is_ours(error):
                    raise
                code = _code_for(self._status_of(error))
                if code is grpc.StatusCode.INTERNAL:
                    log.exception("The call of %.300r failed", self._method)
                # Left to itself, grpcio would send the error's text to the caller.
                context.abort(code, code.name.replace("_", " ").capitalize())

    def _admit(self) -> None:
        if not (self._marks or declarations_of(self._behavior)):
            enforce(Verdict(False, Step.ROUTE, "call", self._method))
        if (answer := self._app.preprocess_request()) is not None:
            abort(self._app.make_response(answer))
        for mark in self._marks:
            check(mark)

    def _status_of(self, error: Exception) -> int:
        if isinstance(error, UnavailableError):
            return 503
        if isinstance(error, HTTPException):
            return error.code or error.get_response().status_code
        try:
            # Flask-JWT-Extended, for one, raises its own errors and has handlers for them.
            return self._app.make_response(self._app.handle_user_exception(error)).status_code
        except Exception:
            return 500


def _checked(response: Any) -> Any:
    """A decorator above a rule, such as a cache, may have answered without reaching the rule."""
    pending = current_state().pending
    while pending:
        check(pending.popitem()[1])
    return response


def _is_ours(error: Exception) -> bool:
    """Whether an error that left a method is a refusal, or arose in a decorator's check."""
    frames = (frame.f_code for frame, _ in walk_tb(error.__traceback__))
    return isinstance(error, (AuthzError, HTTPException)) or check.__code__ in frames


def _code_for(status: int) -> grpc.StatusCode:
    # Sign-in packages answer with a redirect to their form, or with 422 for a broken token.
    if status < 400 or status == 422:
        return grpc.StatusCode.UNAUTHENTICATED
    other = grpc.StatusCode.INTERNAL if status >= 500 else grpc.StatusCode.PERMISSION_DENIED
    return _CODES.get(status, other)


def _afresh(messages: Iterable[Any], state: RequestState) -> Generator[Any, None, None]:
    """A stream may last for days, and a check in it must see what was revoked meanwhile."""
    try:
        for message in messages:
            state.forget()
            yield message
    finally:
        # Now, while its contexts are there: a method's own "finally" may need them.
        if isinstance(messages, Generator):
            messages.close()


@contextmanager
def _request_context(app: Flask, method: str, context: grpc.ServicerContext) -> Iterator[None]:
    host = app.config["SERVER_NAME"] or "localhost"
    request_context = app.request_context(
        {
            "REQUEST_METHOD": "POST",
            "PATH_INFO": method,
            "HTTP_HOST": host,
            "SERVER_NAME": host,
            "wsgi.url_scheme": app.config["PREFERRED_URL_SCHEME"],
            "wsgi.input": BytesIO(),
            "wsgi.errors": sys.stderr,
        }
    )
    request = request_context.request
    texts = [(key, value) for key, value in context.invocation_metadata() if type(value) is str]
    request.headers = _Metadata(texts)
    with app.app_context(), request_context:
        # A catch-all route may match the method's name. Its hooks and rules are not the call's.
        request.url_rule = request.view_args = None
        yield


class _Metadata(Headers):
    """Refuses to choose among a key's values: the method might read another than was checked."""

    def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        self._require_one(key)
        return super().get(key, *arguments, **options)

    def __getitem__(self, key: Any, *arguments: Any, **options: Any) -> Any:
        self._require_one(key)
        return super().__getitem__(key, *arguments, **options)

    def _require_one(self, key: object) -> None:
        if isinstance(key, str) and len(set(self.getlist(key))) > 1:
            raise BadRequest
