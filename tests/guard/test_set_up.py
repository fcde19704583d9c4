"""The extension on its apps, and the mistakes that stop one from serving."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from flask import Flask

from flask_ignis_authz import (
    Authz,
    ConfigurationError,
    Rule,
    authenticated,
    authorize,
    protect,
    public,
)

from .shop import STRANGER, Fixed, add, merchant, new_view, plain_app


def new_app(**config):
    app = Flask("app")
    app.config.update(TESTING=True, **config)
    add(app, "/open", name="open")
    return app


def assert_stopped(app, message):
    """Not even an open route is served, however often it is asked for."""
    for _ in range(2):
        with pytest.raises(ConfigurationError, match=message):
            app.test_client().get("/open")


def test_one_object_serves_several_apps_each_by_its_own_config():
    authz = Authz()
    authz.user_loader(lambda: {"id": 1})
    view = authorize("read", "Order")(new_view())

    def create_app(decision):
        app = new_app(AUTHZ_DEFAULT_DECISION=decision)
        app.get("/")(view)
        authz.init_app(app)
        return app.test_client()

    lenient, strict = create_app("allow"), create_app("deny")
    assert [client.get("/").status_code for client in (lenient, strict) * 2] == [200, 403] * 2


def test_callbacks_enforcers_and_routes_may_come_after_init_app():
    app = new_app()
    authz = Authz(app)
    add(app, "/", authorize("read", "Order", enforcer="late"))
    authz.add_enforcer("late", Fixed(True))
    authz.user_loader(lambda: {"id": 1})
    assert app.test_client().get("/").text == "served"


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"AUTHZ_POOL_SIZE": 0}, "AUTHZ_POOL_SIZE must be a whole number from 1"),
        ({"AUTHZ_POOL_SIZE": "many"}, "AUTHZ_POOL_SIZE must be"),
        ({"AUTHZ_REQUIRE_RULE": True}, r"Did you mean AUTHZ_REQUIRE_RULES\?"),
        ({"AUTHZ_REQUIRE_RULES": "maybe"}, "true or false"),
        ({"AUTHZ_DEFAULT_DECISION": "permit"}, "'deny', 'allow' or 'abstain'"),
        ({"AUTHZ_CACHE_TTL": 9}, "at least 10 seconds"),
    ],
)
def test_a_wrong_option_stops_init_app_and_says_the_fix(config, message):
    with pytest.raises(ConfigurationError, match=message):
        Authz(new_app(**config))


@pytest.mark.parametrize(("text", "expected"), [("False", 200), ("0", 200), ("true", 403)])
def test_options_may_be_strings_from_the_environment(monkeypatch, text, expected):
    monkeypatch.setenv("SHOP_AUTHZ_REQUIRE_RULES", text)
    monkeypatch.setenv("SHOP_AUTHZ_ALWAYS_ALLOW_ROLES", "root, support")
    monkeypatch.setenv("SHOP_AUTHZ_POOL_SIZE", "4")
    app = new_app()
    app.config.from_prefixed_env("SHOP", loads=str)
    Authz(app).user_loader(lambda: {"id": 1, "roles": ["support"]})
    add(app, "/", authorize("read", "Order"))
    assert [app.test_client().get(path).status_code for path in ("/", "/open")] == [200, expected]


def test_a_second_init_app_is_refused():
    app = new_app()
    authz = Authz(app)
    for second in (authz, Authz()):
        with pytest.raises(ConfigurationError, match="Call init_app once"):
            second.init_app(app)


def test_an_app_with_no_way_to_find_the_user_is_stopped():
    app = new_app()
    Authz(app)
    add(app, "/", authenticated)
    assert_stopped(app, "@authz.user_loader, or set up Flask-Login")


@pytest.mark.parametrize("guard", ["authorize", "authenticated", "protect"])
def test_a_guarded_app_without_init_app_is_stopped(orders, guard):
    app = new_app()
    decorators = {"authorize": [authorize("read", "Order")], "authenticated": [authenticated]}
    add(orders, "/", *decorators.get(guard, []))
    app.register_blueprint(orders)
    if guard == "protect":
        protect(orders, "Order")
    assert_stopped(app, r"init_app\(app\) was never called")


def test_a_guarded_function_called_in_an_app_without_init_app_does_not_run():
    with new_app().test_request_context(), pytest.raises(ConfigurationError, match="init_app"):
        authorize("read", "Order")(new_view())()


def test_another_app_in_the_process_is_left_alone(shop):
    app = new_app()
    assert app.test_client().get("/open").text == "served"
    assert "dispatch_request" not in vars(app)


@pytest.mark.parametrize(
    ("decorators", "message"),
    [
        ([authorize("read", "Order", enforcer="casbn")], "no enforcer named 'casbn'"),
        ([authorize("read", "Order", domain=merchant)], "has no <merchant_id>"),
        ([public, authorize("read", "Order")], "both public and guarded"),
        ([authenticated, public], "both public and guarded"),
    ],
)
def test_a_rule_that_cannot_work_stops_the_app(shop, decorators, message):
    add(shop.app, "/", *decorators)
    assert_stopped(shop.app, message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allowed_roles": "admin"}, r"list of roles, such as \['admin'\]"),
        ({"voters": print}, "list of functions"),
        ({"conditions": ["status"]}, "is a mapping"),
        ({"domain": 1}, "A domain is a name"),
        ({"domain": ""}, "A domain is a name"),
        ({"enforcer": Fixed(True)}, "takes the name"),
        ({"action": ""}, "An action is a string"),
        ({"resource": None}, "A resource is a name"),
    ],
)
@pytest.mark.parametrize("make", [authorize, Rule])
def test_a_wrong_argument_fails_on_its_line(make, options, message):
    with pytest.raises(ConfigurationError, match=message):
        make(**{"action": "read", "resource": "Order", **options})


def test_first_requests_that_arrive_together_are_each_checked_once(orders, decisions):
    app, _ = plain_app(Fixed(False))
    add(orders, "/")
    protect(orders, "Order")
    app.register_blueprint(orders)
    barrier = Barrier(8)

    def ask(_):
        barrier.wait()
        return app.test_client().get("/m/1/?as=1").status_code

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(ask, range(8))) == [403] * 8
    assert len(decisions) == 8


def test_a_view_called_before_set_up_is_over_leaves_later_routes_guarded(shop, orders):
    add(orders, "/", authorize("read", "Order"))
    shop.app.register_blueprint(orders)
    with shop.app.test_request_context("/m/1/", headers={"X-User": '{"id": 3}'}):
        assert shop.app.view_functions["orders.view"]() == "served"
    late = type(orders)("late", __name__)
    add(late, "/late")
    protect(late, "Order")
    shop.app.register_blueprint(late)
    assert shop.status("/late", STRANGER) == 403
