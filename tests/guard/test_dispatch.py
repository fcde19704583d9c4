"""However a request comes to its view, the view that runs is the one that is checked."""

import subprocess
import sys
from functools import partial, wraps
from types import SimpleNamespace

import pytest
from flask import Flask, request
from flask.views import MethodView
from werkzeug.exceptions import Forbidden
from werkzeug.routing import Rule as UrlRule

from flask_ignis_authz import Authz, ConfigurationError, authorize, protect, public

from .shop import CLERK, MANAGER, Fixed, add, merchant, new_view, plain_app, statuses

read = authorize("read", "Order")


@pytest.fixture
def serve(shop, orders):
    def serve(view, **options):
        orders.add_url_rule("/", "view", view, **options)
        protect(orders, "Order", domain=merchant)
        shop.app.register_blueprint(orders)

    return serve


def test_dispatching_by_hand_is_checked(shop, serve):
    serve(new_view())
    with shop.app.test_request_context("/m/1/", headers={"X-User": '{"id": 1}'}):
        assert shop.app.dispatch_request() == "served"
    with (
        shop.app.test_request_context("/m/2/", headers={"X-User": '{"id": 1}'}),
        pytest.raises(Forbidden),
    ):
        shop.app.dispatch_request()


def test_dispatching_by_hand_holds_to_require_rules():
    app, _ = plain_app(AUTHZ_REQUIRE_RULES=True)
    add(app, "/")
    with app.test_request_context(), pytest.raises(Forbidden):
        app.dispatch_request()


def test_dispatching_by_hand_without_init_app_is_stopped(orders):
    app = Flask("forgetful")
    add(orders, "/")
    protect(orders, "Order")
    app.register_blueprint(orders)
    with app.test_request_context("/m/1/"), pytest.raises(ConfigurationError, match="init_app"):
        app.dispatch_request()


def test_a_view_that_dispatches_again_is_checked_again(shop, serve):
    def view(merchant_id):
        request.view_args = {"merchant_id": "2"}
        return "served" if merchant_id == "2" else shop.app.dispatch_request()

    serve(view)
    assert shop.status("/m/1/", CLERK) == 403


@pytest.mark.parametrize("calls_ours", [True, False])
def test_an_extension_that_takes_over_dispatch_leaves_one_check(shop, serve, decisions, calls_ours):
    serve(new_view())
    inner = shop.app.dispatch_request if calls_ours else partial(Flask.dispatch_request, shop.app)
    shop.app.dispatch_request = lambda: inner().upper()
    assert statuses(shop, "/m/1/") == [401, 403, 200]
    assert len(decisions) == 3
    assert shop.open("/m/1/", CLERK).text == "SERVED"


def test_a_tracer_that_patches_flask_after_init_app_is_called(shop, serve, monkeypatch):
    serve(new_view())
    dispatch = Flask.dispatch_request
    monkeypatch.setattr(Flask, "dispatch_request", lambda app: dispatch(app).upper())
    assert shop.open("/m/1/", CLERK).text == "SERVED"
    assert shop.status("/m/2/", CLERK) == 403


def test_a_subclass_may_make_ensure_sync_a_static_method():
    class Shouting(Flask):
        @staticmethod
        def ensure_sync(func):
            return lambda **values: func(**values).upper()

    app = Shouting("shouting")
    Authz(app).user_loader(lambda: None)
    add(app, "/")
    assert app.test_client().get("/").text == "SERVED"


@pytest.mark.parametrize("decorator", [public, read])
@pytest.mark.parametrize("part", ["function", "method"])
def test_what_replaces_a_served_view_is_judged_by_itself(shop, serve, decorator, part):
    class Orders(MethodView):
        delete = decorator(lambda self, merchant_id: "old")

    runs = []
    serve(Orders.as_view("view"))
    assert shop.open("/m/1/", CLERK, "DELETE").text == "old"
    if part == "function":
        shop.app.view_functions["orders.view"] = lambda **_: runs.append(1) or ""
    else:
        Orders.delete = lambda self, **_: runs.append(1) or ""
    assert statuses(shop, "/m/1/", "DELETE", (None, CLERK, MANAGER)) == [401, 403, 200]
    assert runs == [1]


def by_the_class(app):
    app.full_dispatch_request = lambda: app.finalize_request(handled(app, Flask.dispatch_request))


def after_both_were_replaced(app):
    app.preprocess_request = partial(Flask.preprocess_request, app)
    app.dispatch_request = partial(Flask.dispatch_request, app)


def handled(app, dispatch):
    try:
        return dispatch(app)
    except Exception as error:
        return app.handle_user_exception(error)


@pytest.mark.parametrize("go_around", [by_the_class, after_both_were_replaced])
def test_flasks_own_dispatch_request_is_checked(shop, serve, decisions, go_around):
    serve(new_view())
    go_around(shop.app)
    assert statuses(shop, "/m/1/") == [401, 403, 200]
    assert len(decisions) == 3


@pytest.mark.parametrize("part", ["url_rule", "method"])
def test_a_request_that_dispatch_request_redirects_is_checked_for_where_it_goes(
    shop, serve, monkeypatch, part
):
    serve(new_view(), methods=["GET", "DELETE"])
    add(shop.app, "/old/<merchant_id>", public, name="old", methods=["DELETE"])
    dispatch = Flask.dispatch_request

    def redirecting(app):
        request.url_rule, request.method = next(app.url_map.iter_rules("orders.view")), "DELETE"
        return dispatch(app)

    monkeypatch.setattr(Flask, "dispatch_request", redirecting)
    asked = {"url_rule": ("/old/1", "DELETE"), "method": ("/m/1/", "GET")}[part]
    assert statuses(shop, *asked, (None, CLERK, MANAGER)) == [401, 403, 200]


def test_a_view_may_also_be_the_handler_of_its_own_refusal(shop, serve):
    def page(error=None, **_):
        return ("refused", error.code) if error else "served"

    serve(page)
    shop.app.register_error_handler(403, page)
    assert [shop.open(f"/m/{id_}/", CLERK).text for id_ in (1, 2)] == ["served", "refused"]


@pytest.mark.parametrize("decorator", [public, authorize("delete", "Order")])
def test_a_class_views_declarations_do_not_run_in_what_only_imitates_it(shop, serve, decorator):
    class Orders(MethodView):
        delete = decorator(lambda self, merchant_id: "old")

    runs = []
    serve(wraps(Orders.as_view("view"))(lambda **_: runs.append(1) or ""))
    assert statuses(shop, "/m/1/", "DELETE", (None, CLERK, MANAGER)) == [401, 403, 200]
    assert runs == [1]


def test_a_url_added_while_serving_is_validated_and_checked(shop, serve):
    serve(new_view())
    assert shop.status("/m/1/", CLERK) == 200
    for path in ("/late/<merchant_id>", "/late"):
        shop.app.url_map.add(UrlRule(path, endpoint="orders.view", methods=["GET"]))
    assert statuses(shop, "/late/1") == [401, 403, 200]
    with pytest.raises(ConfigurationError, match="has no <merchant_id>"):
        shop.open("/late", CLERK)


class Timer:
    __slots__ = ("view",)

    def __init__(self, view):
        self.view = view

    def run(self, **values):
        return self.view(**values)


def in_attribute(view):
    holder = SimpleNamespace(view=view)
    return wraps(view)(lambda **values: holder.view(**values))


def in_dict(view):
    holder = {"view": view}
    return wraps(view)(lambda **values: holder["view"](**values))


def behind_method(view):
    run = Timer(view).run
    return wraps(view)(lambda **values: run(**values))


def in_wrapped_partial(view):
    bound = partial(view, kind="csv")
    return wraps(bound)(lambda **values: bound(**values))


@pytest.mark.parametrize(
    "hold", [partial, in_wrapped_partial, in_attribute, in_dict, behind_method]
)
@pytest.mark.parametrize(("own", "expected"), [(public, [200, 200, 200]), (read, [401, 403, 200])])
def test_a_declaration_shows_through_whatever_holds_the_view(shop, serve, hold, own, expected):
    serve(hold(own(new_view())), methods=["DELETE"])
    assert statuses(shop, "/m/1/", "DELETE") == expected


def test_holding_the_app_or_a_proxy_does_not_make_a_copied_public_count(shop, serve):
    app, proxy, hours = shop.app, request, public(new_view())
    app.add_url_rule("/hours", "hours", hours)
    serve(wraps(hours)(lambda **_: app.name + proxy.path))
    assert statuses(shop, "/m/1/") == [401, 403, 200]


def test_a_public_copied_onto_a_bound_method_does_not_count(shop, serve):
    class Pages:
        @wraps(public(new_view()))
        def orders(self, **_):
            return ""

    serve(Pages().orders)
    assert statuses(shop, "/m/1/") == [401, 403, 200]


def test_an_app_with_no_guarded_route_is_not_written_to():
    other = Flask("other")
    add(other, "/")
    add(plain_app(Fixed(True))[0], "/", read)
    before = set(vars(other))
    assert other.test_client().get("/").text == "served"
    assert (set(vars(other)), other.extensions) == (before, {})


TRACED = """
import logging, flask
from flask import Blueprint, Flask
from opentelemetry.instrumentation.flask import FlaskInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

spans, provider = InMemorySpanExporter(), TracerProvider()
provider.add_span_processor(SimpleSpanProcessor(spans))
every_app = lambda: FlaskInstrumentor().instrument(tracer_provider=provider)
this_app = lambda: FlaskInstrumentor().instrument_app(app, tracer_provider=provider)
{}
from flask_ignis_authz import Authz, protect
{}
Authz(app).user_loader(lambda: None)
{}
orders = Blueprint("orders", __name__)
orders.add_url_rule("/", "index", lambda: "")
protect(orders, "Order")
app.register_blueprint(orders)
print(app.test_client().get("/").status_code, len(spans.get_finished_spans()))
"""


@pytest.mark.parametrize(
    "steps",
    [
        ("every_app()", "app = flask.Flask('a')", ""),
        ("", "every_app(); app = flask.Flask('a')", ""),
        ("every_app()", "app = Flask('a'); this_app()", ""),
        ("", "app = Flask('a')", "this_app()"),
    ],
)
def test_opentelemetry_may_come_before_or_after(steps):
    command = [sys.executable, "-c", TRACED.format(*steps)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout.strip() == "401 1", result.stderr


def test_a_view_that_was_served_open_is_checked_once_it_has_a_rule(shop, orders):
    add(orders, "/")
    add(shop.app, "/bare/<merchant_id>", name="bare")
    shop.app.register_blueprint(orders)
    for path in ("/m/1/", "/bare/1"):
        assert statuses(shop, path) == [200, 200, 200]
    shop.app.view_functions["bare"] = authorize("read", "Order", domain=merchant)(new_view())
    assert statuses(shop, "/bare/1") == [401, 403, 200]
    protect(orders, "Order", domain=merchant)
    assert statuses(shop, "/bare/1") == statuses(shop, "/m/1/") == [401, 403, 200]
