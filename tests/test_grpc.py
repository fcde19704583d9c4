"""The interceptor, between a real grpcio server and client on loopback."""

import json
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import wraps

import grpc
import pytest
from flask import Blueprint, Flask, abort, g, has_app_context, request
from flask_jwt_extended import JWTManager, create_access_token, get_jwt, verify_jwt_in_request
from flask_login import LoginManager, UserMixin
from grpc import StatusCode as Code
from grpc_health.v1 import health, health_pb2
from opentelemetry.instrumentation.flask import FlaskInstrumentor
from opentelemetry.instrumentation.grpc import server_interceptor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from flask_ignis_authz import (
    ANYONE,
    SYSTEM_WIDE,
    Authz,
    ConfigurationError,
    Grant,
    Rule,
    authenticated,
    authorize,
    from_header,
    from_path,
    protect,
    public,
)
from flask_ignis_authz.grpc import AuthzInterceptor

METHOD = "/shop.Orders/Call"
KINDS = ["unary_unary", "unary_stream", "stream_unary", "stream_stream"]
PATIENCE = 10
merchant = from_header("merchant-id", "Merchant", convert=int)
READ = Rule("read", "Order", domain=merchant)
GRANT = Grant("User_1", "read", "Order", domain="Merchant_1")


def by(user, merchant_id=1):
    return [("x-user", json.dumps({"id": user})), ("merchant-id", str(merchant_id))]


class Service:
    """One method on a server. Messages are JSON."""

    def __init__(self, stack, app, rule, kind, behavior, workers, before, after):
        handler = getattr(grpc, f"{kind}_rpc_method_handler")(behavior, json.loads, self.encode)
        self.kind = kind
        self.workers = stack.enter_context(ThreadPoolExecutor(workers))
        interceptor = AuthzInterceptor(app, {METHOD: rule} if rule else None)
        server = grpc.server(self.workers, interceptors=[*before, interceptor, *after])
        service = grpc.method_handlers_generic_handler("shop.Orders", {"Call": handler})
        server.add_generic_rpc_handlers([service])
        address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.start()
        stack.callback(lambda: server.stop(0).wait(PATIENCE))
        self.channel = stack.enter_context(
            grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        )

    @staticmethod
    def encode(message):
        return json.dumps(message).encode()

    def start(self, metadata, messages=("a", "b"), method=METHOD):
        stub = getattr(self.channel, self.kind)(method, self.encode, json.loads)
        argument = iter(messages) if self.kind.startswith("stream") else messages[0]
        return stub(argument, metadata=metadata, timeout=PATIENCE)

    def call(self, metadata=(), **options):
        """The last response, or the error's code."""
        try:
            answer = self.start(metadata, **options)
            return list(answer)[-1] if self.kind.endswith("stream") else answer
        except grpc.RpcError as error:
            self.details = error.details()
            return error.code()


def answering(kind, answer):
    def unary(request, context):
        if kind.startswith("stream"):
            assert list(request) == ["a", "b"]
        return answer()

    def stream(request, context):
        yield unary(request, context)
        yield answer()

    return stream if kind.endswith("stream") else unary


@pytest.fixture
def site(make_site, tmp_path):
    site = make_site(f"sqlite:///{tmp_path}/policy.db")
    site.add(GRANT)
    return site


@pytest.fixture
def serve(site):
    with ExitStack() as stack:

        def serve(
            rule,
            kind=KINDS[0],
            answer=lambda: "ok",
            *,
            behavior=None,
            app=None,
            workers=1,
            before=(),
            after=(),
        ):
            behavior = behavior or answering(kind, answer)
            return Service(stack, app or site.app, rule, kind, behavior, workers, before, after)

        yield serve


each_kind = pytest.mark.parametrize("kind", KINDS)


@each_kind
def test_only_an_allowed_call_reaches_the_method(kind, serve):
    runs = []
    service = serve(READ, kind, lambda: runs.append(1) or "ok")
    assert service.call(by(1)[1:]) is Code.UNAUTHENTICATED
    assert service.call(by(1)[:1]) is Code.INVALID_ARGUMENT
    assert service.call(by(1, "one")) is Code.INVALID_ARGUMENT
    assert service.call(by(1, 2)) is Code.PERMISSION_DENIED
    assert service.call(by(2)) is Code.PERMISSION_DENIED
    assert service.details == "Permission denied"
    assert runs == []
    assert service.call([*by(1), ("trace-bin", b"\xff\0")]) == "ok"


@each_kind
def test_an_anonymous_call_passes_only_where_anyone_is_allowed(kind, serve, make_site, tmp_path):
    site = make_site(f"sqlite:///{tmp_path}/open.db", AUTHZ_ALLOW_ANONYMOUS=True)
    site.add(Grant(ANYONE, "read", "Order", domain="Merchant_1"))
    service = serve(READ, kind, app=site.app)
    assert service.call([("merchant-id", "1")]) == "ok"
    for ids in (["2"], [], ["one"], ["1", "2"]):
        assert service.call([("merchant-id", id_) for id_ in ids]) is Code.UNAUTHENTICATED


@each_kind
def test_an_outage_is_unavailable(kind, serve, make_site, tmp_path):
    site = make_site(f"sqlite:///{tmp_path}/no such folder/policy.db", create=False)
    service = serve(READ, kind, app=site.app)
    assert service.call(by(1)) is Code.UNAVAILABLE
    assert service.details == "Unavailable"


@each_kind
def test_a_method_with_no_rule_is_refused_and_logged(kind, serve, caplog):
    service = serve(None, kind)
    assert service.call(by(1)) is Code.PERMISSION_DENIED
    assert METHOD in caplog.text
    assert service.call(by(1), method="/shop.Orders/Other") is Code.UNIMPLEMENTED


def test_public_authenticated_and_lists_of_rules(serve):
    assert serve(public).call() == "ok"
    assert serve(authenticated).call() is Code.UNAUTHENTICATED
    assert serve(authenticated).call(by(2)) == "ok"
    assert serve([READ, Rule("update", "Order")]).call(by(1)) is Code.PERMISSION_DENIED
    assert serve([READ, Rule("update", "Order", voters=[lambda _: True])]).call(by(1)) == "ok"


@each_kind
def test_a_decorator_on_a_servicers_method_is_its_rule(kind, serve):
    class Orders:
        @authorize("read", "Order", domain=merchant)
        def Call(self, request, context):
            return answering(kind, lambda: "ok")(request, context)

    service = serve(None, kind, behavior=Orders().Call)
    answers = [service.call(metadata) for metadata in (by(1), by(2), ())]
    assert answers == ["ok", Code.PERMISSION_DENIED, Code.UNAUTHENTICATED]


@each_kind
def test_a_cache_above_the_decorator_does_not_answer_in_place_of_the_check(kind, serve):
    guarded = authorize("read", "Order", domain=merchant)(lambda request, context: "fresh")
    service = serve(None, kind, behavior=wraps(guarded)(answering(kind, lambda: "cached")))
    assert [service.call(by(1)), service.call(by(2))] == ["cached", Code.PERMISSION_DENIED]


@each_kind
def test_the_method_can_ask_and_require(kind, serve, site):
    authz = site.authz

    def ask():
        return [authz.domain, authz.can("read", "Order"), authz.can("delete", "Order")]

    assert serve(READ, kind, ask).call(by(1)) == ["Merchant_1", True, False]
    service = serve(READ, kind, lambda: authz.require("delete", "Order"))
    assert service.call(by(1)) is Code.PERMISSION_DENIED


@each_kind
def test_nothing_of_a_call_reaches_the_next_on_its_thread(kind, serve, site):
    torn_down = []
    site.app.teardown_appcontext(torn_down.append)

    def answer():
        site.authz.skip()
        return g.setdefault("first", request.headers["merchant-id"])

    service = serve(Rule("read", "Order", domain="Merchant_1"), kind, answer)
    answers = [service.call(metadata) for metadata in (by(1, 1), by(2, 2), by(1, 3))]
    assert answers == ["1", Code.PERMISSION_DENIED, "3"]
    assert not service.workers.submit(has_app_context).result()
    assert len(torn_down) == 3


def test_no_context_is_on_the_thread_between_a_streams_messages(serve, monkeypatch):
    seen = []

    def encode(message):
        seen.append(has_app_context())
        return json.dumps(message).encode()

    monkeypatch.setattr(Service, "encode", staticmethod(encode))
    assert serve(READ, "unary_stream", has_app_context).call(by(1)) is True
    assert seen == [False] * 3


def test_simultaneous_streams_keep_their_own_users_and_see_revocations(serve, site):
    def echo(messages, context):
        for _ in messages:
            yield site.authz.can("read", "Order", domain="Merchant_1")

    service = serve(authenticated, "stream_stream", behavior=echo, workers=2)
    inboxes = [queue.Queue(), queue.Queue()]
    streams = [service.start(by(n + 1), iter(inboxes[n].get, None)) for n in (0, 1)]

    def ask(number):
        inboxes[number].put("?")
        return next(streams[number])

    try:
        assert [ask(0), ask(1), ask(0), ask(1)] == [True, False, True, False]
        site.remove(GRANT)
        assert ask(0) is False
    finally:
        for inbox in inboxes:
            inbox.put(None)
    assert [list(stream) for stream in streams] == [[], []]


def test_a_stream_of_responses_sees_a_revocation(serve, site):
    def watch(request, context):
        yield site.authz.can("read", "Order")
        site.sql("DELETE FROM authz_policy_definition")
        yield "something else"
        yield site.authz.can("read", "Order")

    answers = list(serve(READ, "unary_stream", behavior=watch).start(by(1)))
    assert answers == [True, "something else", False]


def test_a_cancelled_stream_is_cleaned_up_inside_its_context(serve, site):
    ended, domains = threading.Event(), []

    def endless(request, context):
        try:
            while True:
                yield "more"
        finally:
            domains.append(site.authz.domain)

    site.app.teardown_appcontext(lambda _: ended.set())
    stream = serve(READ, "unary_stream", behavior=endless).start(by(1))
    assert next(stream) == "more"
    stream.cancel()
    assert ended.wait(PATIENCE)
    assert domains == ["Merchant_1"]


def test_a_key_with_two_values_is_not_guessed_at(serve, site):
    site.add(
        Grant("User_1", "read", "Order", domain=SYSTEM_WIDE),
        Grant("User_1", "read", "Order", domain="Merchant_2", effect="deny"),
    )
    service = serve(Rule("read", "Order", domain=from_header("merchant-id", "Merchant")))
    assert service.call([*by(1), ("merchant-id", "2")]) is Code.INVALID_ARGUMENT
    assert service.call([*by(1, 2), ("merchant-id", "2")]) is Code.PERMISSION_DENIED
    assert service.call([*by(1), ("baggage", "a"), ("baggage", "b")]) == "ok"


def test_an_underscore_in_a_key_is_not_a_hyphen(serve):
    assert serve(authenticated).call([("x_user", '{"id": 1}')]) is Code.UNAUTHENTICATED


def test_before_request_hooks_run_first_and_may_refuse(serve, site):
    @site.app.before_request
    def sign_in():
        token = request.headers.get("token")
        if token == "hasty":
            abort(429)
        g.user = {"id": 1} if token == "good" else None
        return ("No.", 403) if token == "banned" else None

    site.authz.user_loader(lambda: g.user)
    service = serve(authenticated)
    answers = [service.call([("token", token)]) for token in ("good", "bad", "banned", "hasty")]
    assert answers == ["ok", Code.UNAUTHENTICATED, Code.PERMISSION_DENIED, Code.RESOURCE_EXHAUSTED]


def test_a_catch_all_route_lends_the_call_neither_hooks_nor_domain(serve, site):
    pages = Blueprint("pages", __name__)
    pages.post("/<path:rest>")(lambda rest: rest)
    pages.before_request(lambda: abort(404))
    protect(pages, "Page", domain="Merchant_1")
    site.app.register_blueprint(pages)
    behavior = authorize("read", "Order")(lambda request, context: "ok")
    assert serve(None, behavior=behavior).call(by(1)) is Code.PERMISSION_DENIED


def test_flask_login_finds_the_user_and_its_redirect_is_unauthenticated(serve):
    app = Flask("login")
    app.secret_key = "test"
    app.get("/login", endpoint="login")(lambda: "form")
    manager, user = LoginManager(app), type("User", (UserMixin,), {"id": 1})()
    manager.login_view = "login"
    manager.request_loader(lambda request: user if request.headers.get("token") else None)
    Authz(app)
    service = serve(authenticated, app=app)
    assert [service.call([("token", "t")]), service.call()] == ["ok", Code.UNAUTHENTICATED]


@pytest.mark.parametrize("decorated", [False, True])
def test_flask_jwt_extended_finds_the_user_and_their_roles(decorated, serve, site):
    site.app.config["JWT_SECRET_KEY"] = "long enough for the HS256 algorithm"
    JWTManager(site.app)
    site.authz.user_loader(lambda: verify_jwt_in_request() and {**get_jwt(), "id": 9})
    with site.app.app_context():
        token = create_access_token("9", additional_claims={"roles": ["auditor"]})
    if decorated:
        guard = authorize("read", "Order", allowed_roles=["auditor"])
        service = serve(None, behavior=guard(lambda request, context: "ok"))
    else:
        service = serve(Rule("read", "Order", allowed_roles=["auditor"]))
    assert service.call([("authorization", f"Bearer {token}")]) == "ok"
    assert service.call([("authorization", "Bearer broken")]) is Code.UNAUTHENTICATED
    assert service.call() is Code.UNAUTHENTICATED


@pytest.mark.parametrize("decorated", [False, True])
def test_an_error_in_a_check_lets_nobody_in_and_stays_in_the_log(decorated, serve, caplog):
    voters = [lambda _: {}["a secret"]]
    if decorated:
        service = serve(None, behavior=authorize("read", "Order", voters=voters)(lambda *_: "ok"))
    else:
        service = serve(Rule("read", "Order", voters=voters))
    assert service.call(by(1)) is Code.INTERNAL
    assert service.details == "Internal"
    assert "a secret" in caplog.text


@each_kind
def test_the_methods_own_errors_are_left_as_they_are(kind, serve, site):
    site.app.register_error_handler(Exception, lambda _: ("", 403))
    service = serve(READ, kind, behavior=lambda _, context: context.abort(Code.ABORTED, "Mine"))
    assert (service.call(by(1)), service.details) == (Code.ABORTED, "Mine")
    assert serve(READ, kind, lambda: 1 / 0).call(by(1)) is Code.UNKNOWN


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"List": READ}, "in full"),
        ({"/shop.Orders/*": READ}, "in full"),
        ({METHOD: []}, "needs a Rule"),
        ({METHOD: Rule("read", "Order", enforcer="other")}, "no enforcer named"),
        ({METHOD: Rule("read", "Order", domain=from_path("id", "Merchant"))}, "from_header"),
    ],
)
def test_a_wrong_rule_is_refused_at_start_up(rules, cause, site):
    with pytest.raises(ConfigurationError, match=cause):
        AuthzInterceptor(site.app, rules)


def test_an_app_that_cannot_check_is_refused_at_start_up():
    app = Flask("bare")
    with pytest.raises(ConfigurationError, match="init_app"):
        AuthzInterceptor(app, {METHOD: READ})
    Authz(app)
    with pytest.raises(ConfigurationError, match="user_loader"):
        AuthzInterceptor(app, {METHOD: READ})


# Other interceptors, and what grpcio reads from a method


@pytest.fixture
def tracing():
    spans, provider = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(SimpleSpanProcessor(spans))
    return provider, spans


@each_kind
@pytest.mark.parametrize("side", ["before", "after"])
@pytest.mark.parametrize("decorated", [False, True])
def test_opentelemetry_may_come_before_or_after(
    kind, side, decorated, serve, site, tracing, caplog
):
    provider, spans = tracing
    FlaskInstrumentor().instrument_app(site.app, tracer_provider=provider)
    behavior = answering(kind, lambda: site.authz.domain)
    if decorated:
        behavior = authorize("read", "Order", domain=merchant)(behavior)
    others = {side: [server_interceptor(provider)]}
    service = serve(None if decorated else READ, kind, behavior=behavior, **others)
    assert service.call(by(1)) == "Merchant_1"
    assert [service.call(by(2)), service.call()] == [Code.PERMISSION_DENIED, Code.UNAUTHENTICATED]
    assert METHOD in [span.name for span in spans.get_finished_spans()]
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []


class Passing(grpc.ServerInterceptor):
    """Wraps a method as hand-written interceptors do, without ``functools.wraps``."""

    def intercept_service(self, continuation, details):
        handler = continuation(details)
        return handler._replace(unary_unary=lambda *arguments: handler.unary_unary(*arguments))


def test_a_decorator_shows_through_later_interceptors_and_a_helpers_does_not(serve, tracing):
    later, helper = [Passing(), server_interceptor(tracing[0]), Passing()], public(lambda *_: "ok")
    assert serve(None, behavior=helper, after=later).call() == "ok"
    undecorated = serve(None, behavior=lambda *arguments: helper(*arguments), after=later)
    assert undecorated.call(by(1)) is Code.PERMISSION_DENIED


@each_kind
def test_a_method_runs_in_the_thread_pool_that_it_names(kind, serve):
    behavior = answering(kind, lambda: threading.current_thread().name)
    with ThreadPoolExecutor(1, "its own") as behavior.experimental_thread_pool:
        assert serve(READ, kind, behavior=behavior).call(by(1)).startswith("its own")


@pytest.mark.parametrize("decorated", [False, True])
def test_non_blocking_streams_are_checked_and_hold_no_worker(decorated, serve):
    servicer = health.HealthServicer()

    @wraps(servicer.Watch)
    def watch(request, context, send):
        servicer.Watch(health_pb2.HealthCheckRequest(), context, lambda m: send(m and m.status))

    if decorated:
        watch = authorize("read", "Order", domain=merchant)(watch)
    service = serve(None if decorated else READ, "unary_stream", behavior=watch, workers=1)
    streams = [service.start(by(1)) for _ in range(3)]
    assert [next(stream) for stream in streams] == [health_pb2.HealthCheckResponse.SERVING] * 3
    assert service.call(by(2)) is Code.PERMISSION_DENIED
    servicer.set("", health_pb2.HealthCheckResponse.NOT_SERVING)
    assert [next(stream) for stream in streams] == [health_pb2.HealthCheckResponse.NOT_SERVING] * 3


def test_a_cache_above_a_non_blocking_methods_rule_sends_nothing_unchecked(serve):
    @wraps(authorize("read", "Order", domain=merchant)(lambda *_: None))
    def cached(request, context, send):
        send("cached")
        send(None)

    cached.experimental_non_blocking = True
    service = serve(None, "unary_stream", behavior=cached)
    assert service.call(by(1)) == "cached"
    with pytest.raises(grpc.RpcError, match="PERMISSION_DENIED"):
        next(service.start(by(2)))


def test_flask_may_take_the_context_as_the_first_argument(serve):
    class Later(Flask):
        """Has the signatures of Flask 3.2."""

        def preprocess_request(self, ctx):
            g.user = {"id": 1} if ctx.request.headers["token"] == "good" else {}["broken"]

        def handle_user_exception(self, ctx, error):
            return ctx.request.path, 429

    app = Later("later")
    Authz(app).user_loader(lambda: g.user)
    service = serve(authenticated, app=app)
    answers = [service.call([("token", token)]) for token in ("good", "bad")]
    assert answers == ["ok", Code.RESOURCE_EXHAUSTED]
