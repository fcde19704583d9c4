"""Streams and sockets: what a request has loaded lapses, and a refusal closes the connection."""

import pytest
from flask import request
from flask_login import LoginManager
from flask_socketio import Namespace, SocketIO
from werkzeug.exceptions import Forbidden

from flask_ignis_authz import authenticated, authorize, from_query
from flask_ignis_authz.core.errors import UnavailableError
from flask_ignis_authz.guard import request_state

from .shop import Fixed, add, plain_app


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(request_state, "monotonic", lambda: now[0])
    return now


@pytest.fixture
def loads(clock):
    """Inside one request. Calling it makes a check, and gives the number of loads so far."""
    enforcer = Fixed(True)
    app, authz = plain_app(enforcer)

    def loads():
        assert authz.can("read", "Order")
        return len(enforcer.built)

    loads.enforcer, loads.guard = enforcer, app.extensions["authz"]
    with app.test_request_context("/?as=1"):
        yield loads


def test_a_load_lasts_one_second_however_often_it_is_used(loads, clock):
    counts = []
    for clock[0] in (0, 0.5, 0.999, 1, 1.999, 2):
        counts.append(loads())
    assert counts == [1, 1, 1, 2, 2, 3]


def during_the_next_load(enforcer, event):
    def build_rules(user, domain):
        del enforcer.build_rules
        event()
        return enforcer.build_rules(user, domain)

    enforcer.build_rules = build_rules


def test_the_second_starts_before_the_load(loads, clock):
    during_the_next_load(loads.enforcer, lambda: clock.insert(0, 1.0))
    assert [loads(), loads(), loads()] == [1, 2, 2]


@pytest.mark.parametrize(
    "forget", [request_state.forget_in_all_requests, lambda: request_state.current_state().forget()]
)
def test_a_write_outdates_a_load_also_one_that_is_under_way(loads, forget):
    during_the_next_load(loads.enforcer, forget)
    assert [loads(), loads(), loads()] == [1, 2, 2]
    forget()
    assert [loads(), loads()] == [3, 3]


def test_each_cache_scope_has_its_own_loads(loads):
    counts = []
    for scope in "aaba":
        loads.guard.cache_scope = lambda scope=scope: scope
        counts.append(loads())
    assert counts == [1, 1, 2, 2]


def test_a_stream_learns_of_another_processs_revoke(shop, clock):
    with shop.app.test_request_context(headers={"X-User": '{"id": 3}'}):
        assert shop.authz.can("read", "Order")
        shop.sql("DELETE FROM authz_policy_definition")
        clock[0] += 1
        shop.db.session.rollback()
        assert not shop.authz.can("read", "Order")


# Flask-SocketIO

merchant = from_query("merchant", "Merchant")


def socket_server(app, on_connect, handler="function"):
    """Its error handlers swallow everything, as one that only logs does."""
    server = SocketIO(app, async_mode="threading")
    server.on_error_default(lambda error: None)
    if handler == "function":
        server.on("connect")(on_connect)
    else:
        members = {"on_connect": staticmethod(on_connect), "error": lambda self, error: None}
        server.on_namespace(type("Orders", (Namespace,), members)("/"))
    return server


def hears_broadcast(app, server, query):
    client = server.test_client(app, query_string=query)
    server.emit("order", 5)
    return client.is_connected() and [each["name"] for each in client.get_received()] == ["order"]


@pytest.mark.parametrize("handler", ["function", "class"])
@pytest.mark.parametrize("way", ["decorator", "require", "can", "source"])
@pytest.mark.parametrize(
    ("answer", "query", "expected"),
    [
        (True, "as=1&merchant=1", True),
        (True, "merchant=1", False),
        (True, "as=1", False),
        (False, "as=1&merchant=1", False),
        (UnavailableError("down"), "as=1&merchant=1", False),
        (TypeError("a bug"), "as=1&merchant=1", False),
    ],
)
def test_only_a_check_that_passes_lets_a_socket_connect(handler, way, answer, query, expected):
    app, authz = plain_app(Fixed(answer))
    on_connect = {
        "decorator": authorize("read", "Order", domain=merchant)(lambda auth=None: None),
        "require": lambda auth=None: authz.require("read", "Order", domain=merchant),
        "can": lambda auth=None: authz.can("read", "Order", domain=merchant),
        "source": lambda auth=None: authz.require("read", "Order", domain=merchant()),
    }[way]
    assert hears_broadcast(app, socket_server(app, on_connect, handler), query) is expected


@pytest.mark.parametrize(("action", "domain"), [("read", None), (None, "Merchant_1")])
def test_a_wrong_argument_of_a_check_refuses_a_socket(action, domain):
    app, authz = plain_app(Fixed(True))
    server = socket_server(app, lambda auth=None: authz.require(action, "Order", domain=domain))
    assert not hears_broadcast(app, server, "as=1")


def test_flask_logins_redirect_refuses_a_socket():
    app, _ = plain_app(SECRET_KEY="test")
    add(app, "/sign-in")
    LoginManager(app).login_view = "view"
    server = socket_server(app, authenticated(lambda auth=None: None))
    assert [hears_broadcast(app, server, query) for query in ("", "as=1")] == [False, True]


def test_a_connect_handler_may_catch_a_refusal_and_carry_on():
    app, authz = plain_app(Fixed(False))
    caught = []

    def on_connect(auth=None):
        try:
            authz.require("read", "Order")
        except Forbidden as refusal:
            caught.append(refusal.code)

    assert hears_broadcast(app, socket_server(app, on_connect), "as=1")
    assert caught == [403]


def test_a_refused_event_goes_to_the_error_handler_and_keeps_the_connection():
    app, _ = plain_app(Fixed(False))
    server = SocketIO(app, async_mode="threading")
    server.on_error_default(lambda error: [error.code, request.event["message"]])
    server.on("refund")(authorize("create", "Refund")(lambda: "done"))
    client = server.test_client(app, query_string="as=1")
    assert client.emit("refund", callback=True) == [403, "refund"]
    assert client.is_connected()
