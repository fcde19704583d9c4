"""The same rules for a grpcio server. Needs the extra ``grpc``."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from contextvars import copy_context
from functools import cache, partial, wraps
from inspect import signature
from io import BytesIO
from types import FunctionType, MethodType
from typing import Any

import grpc
from flask import Flask, abort
from werkzeug.datastructures import Headers
from werkzeug.exceptions import BadRequest, HTTPException

from .core.errors import AuthzError, ConfigurationError, UnavailableError
from .guard.blueprints import Override, declarations_for
from .guard.checks import check, check_pending
from .guard.declarations import Declaration, declarations_of, held_by
from .guard.domains import DomainSource
from .guard.guard import guard_of
from .guard.pipeline import enforce
from .guard.request_state import RequestState, current_state
from .guard.rule import Rule
from .guard.signals import Step, Verdict, log
from .guard.startup import check_declaration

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
    ``request.path`` is the method's full name and there is no endpoint, so blueprints' hooks and
    ``after_request`` hooks do not run. Keys that end in ``-bin`` are left out, and ``x_user`` is
    not ``x-user``. Reading a key with two values refuses the call, unless by ``getlist``.

    A later interceptor hides a method's decorators, and so has it refused, unless it wraps it with
    ``functools.wraps`` or as OpenTelemetry's does. ``rules`` hold in any order.

    :param app: The app whose users, enforcers and config apply.
    :param rules: By a method's full name, such as ``"/shop.Orders/List"``: a ``Rule``, a list of
        them, ``public`` or ``authenticated``. A method that is not here, and has no
        ``@authorize``, ``@public`` or ``@authenticated``, is refused.
    """

    def __init__(self, app: Flask, rules: Mapping[str, Override] | None = None) -> None:
        guard_of(app)  # raises without init_app
        self._app = app
        self._rules = {name: declarations_for(name, rule) for name, rule in (rules or {}).items()}
        for method, declarations in self._rules.items():
            _check_set_up(app, method, declarations)

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], grpc.RpcMethodHandler[Any, Any] | None],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> grpc.RpcMethodHandler[Any, Any] | None:
        """Wrap the method. No check runs here, on the one thread that accepts all calls."""
        handler = continuation(handler_call_details)
        if handler is None:
            return None
        method = handler_call_details.method
        call = _Call(self._app, method, self._rules.get(method, ()), handler)
        make_handler = getattr(grpc, f"{_kind_of(handler)}_rpc_method_handler")
        guarded: grpc.RpcMethodHandler[Any, Any] = make_handler(
            call.behavior(), handler.request_deserializer, handler.response_serializer
        )
        return guarded


def _check_set_up(app: Flask, method: str, declarations: Iterable[Declaration]) -> None:
    if not (isinstance(method, str) and _METHOD.fullmatch(method)):
        raise ConfigurationError(
            f"Name a gRPC method in full, such as '/shop.Orders/List'; got {method!r:.80}."
        )
    for declaration in declarations:
        check_declaration(app, declaration, f"The gRPC method {method}")
        domain = declaration.domain if isinstance(declaration, Rule) else None
        if isinstance(domain, DomainSource) and domain.place in ("path", "query"):
            raise ConfigurationError(
                f"{method} has no URL for {domain!r}. from_header reads a call's metadata."
            )


def _kind_of(handler: grpc.RpcMethodHandler[Any, Any]) -> str:
    sides = (handler.request_streaming, handler.response_streaming)
    return "_".join("stream" if is_stream else "unary" for is_stream in sides)


def _declared_on(behavior: Any) -> tuple[Declaration, ...]:
    """What a method's decorators declare, also if a later interceptor has wrapped the method.

    OpenTelemetry's interceptor, like most, wraps it in a closure without ``functools.wraps``.
    Only a closure made in ``intercept_service`` is looked into, and only if it holds exactly one
    function or handler: a servicer's method that merely uses a ``@public`` helper stays refused.
    """
    seen = []
    while not declarations_of(behavior) and behavior not in seen:
        seen.append(behavior)
        if type(behavior) is not FunctionType or "intercept_service." not in behavior.__qualname__:
            break
        functions = set()
        for value in held_by(behavior):
            if issubclass(type(value), grpc.RpcMethodHandler):
                functions.add(getattr(value, _kind_of(value)))
            elif type(value) in (FunctionType, MethodType, partial):
                functions.add(value)
        if len(functions) == 1:
            behavior = functions.pop()
    return declarations_of(behavior)


class _Call:
    """One call. It runs in a copy of the thread's context, so grpcio never sees Flask's."""

    def __init__(
        self,
        app: Flask,
        method: str,
        rules: tuple[Declaration, ...],
        handler: grpc.RpcMethodHandler[Any, Any],
    ) -> None:
        self._app = app
        self._method = method
        self._rules = rules
        self._handler = handler
        self._behavior: Callable[..., Any] = getattr(handler, _kind_of(handler))
        self._decorators = _declared_on(self._behavior)

    def behavior(self) -> Callable[..., Any]:
        """The guarded method, with the attributes by which grpcio decides how to run it."""

        @wraps(self._behavior)
        def serve(request: Any, context: grpc.ServicerContext, send: Any = None) -> Any:
            if send is not None:
                return copy_context().run(self._serve_by_callback, request, context, send)
            if self._handler.response_streaming:
                return self._serve_stream(request, context)
            return copy_context().run(self._serve_one, request, context)

        # wraps misses these if a callable object has them from its class.
        for name in ("experimental_non_blocking", "experimental_thread_pool"):
            if hasattr(self._behavior, name):
                setattr(serve, name, getattr(self._behavior, name))
        return serve

    def _serve_one(self, request: Any, context: grpc.ServicerContext) -> Any:
        with self._admitted(context) as state:
            response = self._start(state, request, context)
            check_pending(state)
            return response

    def _serve_stream(self, request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
        def respond() -> Any:
            with (
                self._admitted(context) as state,
                closing(_reloading(self._start(state, request, context), state)) as messages,
            ):
                for message in messages:
                    check_pending(state)
                    yield message

        run, responses = copy_context().run, respond()
        try:
            while (response := run(next, responses, _END)) is not _END:
                yield response
        finally:
            run(responses.close)

    def _serve_by_callback(
        self, request: Any, context: grpc.ServicerContext, send: Callable[[Any], None]
    ) -> None:
        """For an ``experimental_non_blocking`` method, which returns at once and sends later."""
        unchecked: list[Any] = []
        with self._admitted(context) as state:

            def send_if_checked(message: Any) -> None:
                (unchecked.append if state.pending else send)(message)

            self._start(state, request, context, send_if_checked)
            check_pending(state)
        for message in unchecked:
            send(message)

    def _start(self, state: RequestState, request: Any, *arguments: Any) -> Any:
        state.pending = {id(declaration): declaration for declaration in self._decorators}
        if self._handler.request_streaming:
            request = _reloading(request, state)
        return self._behavior(request, *arguments)

    @contextmanager
    def _admitted(self, context: grpc.ServicerContext) -> Iterator[RequestState]:
        """Run the hooks and the rules, and turn a refusal, now or in the block, into a status."""
        with _request_context(self._app, self._method, context) as flask_context:
            state, is_admitted = current_state(), False
            try:
                self._admit(state, flask_context)
                is_admitted = True
                yield state
            except Exception as error:
                is_refusal = isinstance(error, (AuthzError, HTTPException))
                if is_admitted and not (is_refusal or error is state.failed_check):
                    raise
                code = _code_for(self._status_of(flask_context, error))
                if code is grpc.StatusCode.INTERNAL:
                    log.exception("The call of %.300r failed", self._method)
                # Left to itself, grpcio would send the error's text to the caller.
                context.abort(code, code.name.replace("_", " ").capitalize())

    def _admit(self, state: RequestState, flask_context: object) -> None:
        if not (self._rules or self._decorators):
            enforce(Verdict(False, Step.ROUTE, "call", self._method))
        if (answer := _call_app(self._app, "preprocess_request", flask_context)) is not None:
            abort(self._app.make_response(answer))
        for declaration in self._rules:
            check(declaration, state)

    def _status_of(self, flask_context: object, error: Exception) -> int:
        if isinstance(error, UnavailableError):
            return 503
        if isinstance(error, HTTPException):
            return error.code or error.get_response().status_code
        try:
            # Flask-JWT-Extended, for one, raises its own errors and has handlers for them.
            answer = _call_app(self._app, "handle_user_exception", flask_context, error)
            return self._app.make_response(answer).status_code
        except Exception:
            return 500


def _call_app(app: Flask, name: str, flask_context: object, *arguments: Any) -> Any:
    """Call one of the methods that take the context as their first argument from Flask 3.2 on."""
    # Every class is asked, since a subclass may override the method with *args.
    methods = [vars(class_)[name] for class_ in type(app).__mro__ if name in vars(class_)]
    if max(map(_count_required_arguments, methods)) > 1 + len(arguments):  # 1 is for self
        arguments = (flask_context, *arguments)
    return getattr(app, name)(*arguments)


@cache
def _count_required_arguments(function: Callable[..., Any]) -> int:
    return sum(
        each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        for each in signature(function).parameters.values()
    )


def _code_for(status: int) -> grpc.StatusCode:
    # Sign-in packages answer with a redirect to their form, or with 422 for a broken token.
    if status < 400 or status == 422:
        return grpc.StatusCode.UNAUTHENTICATED
    other = grpc.StatusCode.INTERNAL if status >= 500 else grpc.StatusCode.PERMISSION_DENIED
    return _CODES.get(status, other)


def _reloading(messages: Iterable[Any], state: RequestState) -> Generator[Any, None, None]:
    """Drop the loaded policy at each message, so that a check in a stream sees a revoke."""
    try:
        for message in messages:
            state.forget()
            yield message
    finally:
        # Close it while Flask's contexts are still pushed: its own "finally" may need them.
        if isinstance(messages, Generator):
            messages.close()


@contextmanager
def _request_context(app: Flask, method: str, context: grpc.ServicerContext) -> Iterator[object]:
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
        yield request_context


class _Metadata(Headers):
    """Refuses a key with two values, since the method might read the one that was not checked."""

    def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        self._require_one(key)
        return super().get(key, *arguments, **options)

    def __getitem__(self, key: Any, *arguments: Any, **options: Any) -> Any:
        self._require_one(key)
        return super().__getitem__(key, *arguments, **options)

    def _require_one(self, key: object) -> None:
        if isinstance(key, str) and len(set(self.getlist(key))) > 1:
            raise BadRequest
