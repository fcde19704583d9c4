"""Rules for some methods, and public blueprints."""

import json

import pytest
from flask import Blueprint, request
from flask.views import MethodView
from werkzeug.routing import Rule as UrlRule

from flask_ignis_authz import (
    ANYONE,
    ConfigurationError,
    Grant,
    Rule,
    authenticated,
    authorize,
    protect,
    public,
)
from flask_ignis_authz.testing import assert_all_routes_covered

from .shop import CLERK, MANAGER, STRANGER, add, merchant, new_view, statuses

EVERYONE = (None, STRANGER, CLERK, MANAGER)
OPEN, SIGNED_IN = [200, 200, 200, 200], [401, 200, 200, 200]
READERS, MANAGERS, NOBODY = [401, 403, 200, 200], [401, 403, 403, 200], [403] * 4
PATH, FORM = "/m/<merchant_id>", ["GET", "POST"]


def only(methods, action="update"):
    return authorize(action, "Order", domain=merchant, methods=methods)


def answers(site, method, path="/m/1"):
    return statuses(site, path, method, EVERYONE)


def listed(site):
    result = site.app.test_cli_runner().invoke(args=["authz", "routes", "--strict", "--json"])
    assert result.exit_code == 0, result.output
    return {
        (route["method"], route["endpoint"]): (route["summary"], route["origin"])
        for route in json.loads(result.stdout)
    }


def as_function(app, decorators):
    add(app, PATH, *decorators, methods=FORM)


def as_coroutine(app, decorators):
    async def view(**_):
        return "served"

    for decorator in reversed(decorators):
        view = decorator(view)
    app.add_url_rule(PATH, "view", view, methods=FORM)


def as_class(app, decorators):
    def serve(self, **_):
        return "served"

    view = type("View", (MethodView,), {"decorators": decorators, "get": serve, "post": serve})
    app.add_url_rule(PATH, view_func=view.as_view("view"))


@pytest.mark.parametrize("register", [as_function, as_coroutine, as_class])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("rest", "expected", "summary"),
    [
        (public, OPEN, "public"),
        (authenticated, SIGNED_IN, "authenticated"),
        (only("get", "read"), READERS, f"read Order in {merchant}"),
    ],
)
def test_the_other_methods_take_what_is_beside_it(shop, register, order, rest, expected, summary):
    register(shop.app, [only(["POST"]), rest][::order])
    assert answers(shop, "GET") == answers(shop, "HEAD") == expected
    assert answers(shop, "POST") == MANAGERS
    routes = listed(shop)
    assert routes["GET", "view"] == routes["HEAD", "view"] == (summary, "decorator")
    assert routes["POST", "view"] == (f"update Order in {merchant}", "decorator")


def test_a_rule_for_all_methods_still_holds_for_all(shop):
    shop.add(Grant(f"User_{STRANGER}", "update", "Order", domain="Merchant_1"))
    as_function(shop.app, [only("POST"), only(None, "read")])
    assert (answers(shop, "GET"), answers(shop, "POST")) == (READERS, MANAGERS)


def test_authenticated_leaves_the_rules_methods_to_the_rule(make_shop):
    shop = make_shop(AUTHZ_ALLOW_ANONYMOUS=True)
    shop.add(Grant(ANYONE, "read", "Order", domain="Merchant_1"))
    as_function(shop.app, [authenticated, only("GET", "read")])
    assert (answers(shop, "GET"), answers(shop, "POST")) == (OPEN, SIGNED_IN)
    assert answers(shop, "GET", "/m/2") == [401, 403, 403, 403]


@pytest.mark.parametrize(
    ("routes", "expected", "origin"),
    [({}, READERS, "default of orders"), ({"view": public}, OPEN, "routes= of orders")],
)
def test_the_other_methods_take_the_blueprints_word(shop, orders, routes, expected, origin):
    add(orders, "", authorize("update", "Order", methods="POST"), methods=FORM)
    protect(orders, "Order", domain=merchant, routes=routes)
    shop.app.register_blueprint(orders)
    assert (answers(shop, "GET"), answers(shop, "POST")) == (expected, MANAGERS)
    assert listed(shop)["GET", "orders.view"][1] == origin
    assert listed(shop)["POST", "orders.view"] == (f"update Order in {merchant}", "decorator")


def test_a_url_that_takes_any_method(shop):
    shop.app.view_functions["view"] = authenticated(only("PURGE")(new_view()))
    shop.app.url_map.add(UrlRule(PATH, endpoint="view"))
    assert (answers(shop, "PUT"), answers(shop, "PURGE")) == (SIGNED_IN, MANAGERS)
    assert listed(shop)["*", "view"][0] == "authenticated"
    assert listed(shop)["PURGE", "view"][0].startswith("update Order")


def test_one_rule_may_be_on_views_that_lack_its_methods(shop):
    writes = only(["POST", "PUT"])
    add(shop.app, PATH, public, writes, methods=FORM)
    add(shop.app, f"{PATH}/list", public, writes, name="list")
    assert (answers(shop, "GET", "/m/1/list"), answers(shop, "POST")) == (OPEN, MANAGERS)


@pytest.mark.parametrize(
    ("decorators", "message"),
    [
        ([only("POST")], "nothing for GET /m/<merchant_id>. Add @public"),
        ([only("POST"), only("HEAD")], "nothing for GET"),
        ([public, only("PUT")], "has PUT in methods=.*serves GET, HEAD, POST"),
        ([public, only(["GET", "PSOT"])], "has PSOT in methods="),
        ([public, only("POST"), only(None)], "both public and guarded"),
    ],
)
def test_a_gap_stops_the_app(shop, decorators, message):
    as_function(shop.app, decorators)
    with pytest.raises(ConfigurationError, match=message):
        assert_all_routes_covered(shop.app)
    shop.app.testing = False
    assert answers(shop, "GET") == answers(shop, "POST") == [500] * 4


@pytest.mark.parametrize("methods", [[], "", "GET, POST", ["*"], [None], 5, b"GET"])
def test_methods_must_name_methods(methods):
    with pytest.raises(ConfigurationError, match="methods= lists"):
        only(methods)


@pytest.mark.parametrize("path", ["/no-route", "/"])
def test_a_call_that_is_not_http_is_always_checked(shop, path):
    add(shop.app, "/")
    handler = authorize("update", "Order", methods="POST")(new_view())
    with shop.app.test_request_context(path):
        if request.url_rule:
            request.sid = "as Flask-SocketIO sets it"
        with pytest.raises(Exception, match="401"):
            handler()


def test_a_public_blueprint_opens_only_its_own_routes_with_no_rule(make_shop, orders):
    shop, nested = make_shop(AUTHZ_REQUIRE_RULES=True), Blueprint("nested", __name__)
    add(orders, "")
    add(orders, "/ruled", only(None, "read"), name="ruled")
    add(orders, "/form", only("POST"), name="form", methods=FORM)
    add(nested, "/nested")
    orders.register_blueprint(nested)
    shop.app.register_blueprint(public(orders))
    assert answers(shop, "GET") == answers(shop, "GET", "/m/1/form") == OPEN
    assert answers(shop, "GET", "/m/1/ruled") == READERS
    assert answers(shop, "POST", "/m/1/form") == MANAGERS
    assert answers(shop, "GET", "/m/1/nested") == NOBODY


def test_a_blueprint_may_be_opened_late_and_under_any_name(make_shop, orders):
    shop = make_shop(AUTHZ_REQUIRE_RULES=True)
    add(orders, "")
    shop.app.register_blueprint(orders, name="renamed")
    assert answers(shop, "GET") == NOBODY
    public(orders)
    assert answers(shop, "GET") == OPEN
    assert listed(shop)["GET", "renamed.view"] == ("public", "default of renamed")


def test_a_public_blueprint_in_a_protected_one(shop, orders):
    child, grandchild = public(Blueprint("child", __name__)), Blueprint("grandchild", __name__)
    add(child, "")
    add(child, "/ruled", authorize("read", "Order"), name="ruled")
    add(child, "/named", name="named")
    add(grandchild, "/below")
    child.register_blueprint(grandchild)
    orders.register_blueprint(child)
    protect(orders, "Order", domain=merchant, routes={"child.named": Rule("update", "Order")})
    shop.app.register_blueprint(orders)
    assert answers(shop, "GET") == OPEN
    assert answers(shop, "GET", "/m/1/ruled") == answers(shop, "GET", "/m/1/below") == READERS
    assert answers(shop, "GET", "/m/1/named") == MANAGERS


@pytest.mark.parametrize("order", [1, -1])
def test_a_blueprint_is_public_or_protected(orders, order):
    first, second = [public, lambda blueprint: protect(blueprint, "Order")][::order]
    first(orders)
    with pytest.raises(ConfigurationError, match="both public and protected"):
        second(orders)
