"""``AUTHZ_REQUIRE_RULES``, and the helpers for an app's own tests."""

import pytest
from flask import Blueprint, Flask

from flask_ignis_authz import Authz, ConfigurationError, authenticated, authorize, protect, public
from flask_ignis_authz.testing import acting_as, assert_all_routes_covered

from .shop import CLERK, STRANGER, add, merchant, new_view, statuses


def test_a_route_with_no_rule_is_open_by_default_and_asks_for_no_user(shop):
    shop.authz.user_loader(lambda: pytest.fail("the user was loaded"))
    add(shop.app, "/")
    add(shop.app, "/public", public, name="public")
    assert [shop.status("/"), shop.status("/public")] == [200, 200]


def test_require_rules_refuses_a_forgotten_route_to_everyone(make_shop, caplog):
    shop = make_shop(
        AUTHZ_REQUIRE_RULES=True, AUTHZ_ALWAYS_ALLOW_ROLES="root", AUTHZ_DEFAULT_DECISION="allow"
    )
    add(shop.app, "/forgotten")
    add(shop.app, "/public", public, name="public")
    add(shop.app, "/me", authenticated, name="me")
    users = (None, CLERK, {"id": 9, "roles": ["root"]})
    assert statuses(shop, "/forgotten", users=users) == [403, 403, 403]
    assert "step route" in caplog.messages[0]
    assert "/forgotten" in caplog.messages[0]
    assert [shop.status("/public"), shop.status("/me", STRANGER)] == [200, 200]


def test_require_rules_leaves_flasks_own_answers_as_they_are(make_shop, tmp_path):
    (tmp_path / "a.css").write_text("")
    shop = make_shop(AUTHZ_REQUIRE_RULES=True)
    shop.app.static_folder = tmp_path
    theme = Blueprint("theme", __name__, static_folder=tmp_path, static_url_path="/theme")
    shop.app.register_blueprint(theme)
    add(shop.app, "/page/")
    paths = ("/static/a.css", "/theme/a.css", "/static/b.css", "/nowhere", "/page")
    assert [shop.status(path) for path in paths] == [200, 200, 404, 404, 308]
    assert [shop.status("/page/", method=method) for method in ("POST", "OPTIONS")] == [405, 200]


def test_a_view_that_is_only_called_static_needs_a_rule(make_shop, orders):
    shop = make_shop(AUTHZ_REQUIRE_RULES=True)
    add(orders, "/", name="static")
    shop.app.register_blueprint(orders)
    assert shop.status("/m/1/") == 403


def test_the_assertion_names_each_forgotten_route_and_no_other(shop, orders):
    add(orders, "/")
    protect(orders, "Order")
    shop.app.register_blueprint(orders)
    for name, decorator in {"a": public, "b": authenticated, "c": authorize("read", "X")}.items():
        add(shop.app, f"/{name}", decorator, name=name)
    assert_all_routes_covered(shop.app)

    add(shop.app, "/export", name="export", methods=["POST", "PUT"])
    with pytest.raises(AssertionError) as failure:
        assert_all_routes_covered(shop.app)
    assert str(failure.value).splitlines() == [
        "These routes have no rule:",
        "  POST /export (export)",
        "  PUT /export (export)",
    ]


def test_the_assertion_also_finds_what_would_stop_the_app(shop):
    authorize("read", "Order")(shop.app.get("/")(new_view()))
    with pytest.raises(ConfigurationError, match="below @route"):
        assert_all_routes_covered(shop.app)


def test_acting_as_stands_in_for_the_loader_inside_the_block(shop):
    add(shop.app, "/<merchant_id>", authorize("read", "Order", domain=merchant))
    with acting_as(shop.app, "User_1"):
        assert [shop.status("/1"), shop.status("/2")] == [200, 403]
        with acting_as(shop.app, {"id": STRANGER}):
            assert shop.status("/1") == 403
        with acting_as(shop.app, None):
            assert shop.status("/1", CLERK) == 401
        with shop.app.app_context():
            assert shop.authz.can("read", "Order", domain="Merchant_1")
    assert shop.status("/1") == 401


def test_acting_as_ends_with_an_exception_and_keeps_to_its_app():
    authz = Authz()
    authz.user_loader(lambda: None)
    first, second = Flask("first"), Flask("second")
    for app in (first, second):
        authz.init_app(app)
        add(app, "/", authenticated)
    with acting_as(first, "User_1"):
        assert second.test_client().get("/").status_code == 401
    with pytest.raises(KeyError), acting_as(first, "User_1"):
        raise KeyError
    assert first.test_client().get("/").status_code == 401


def test_acting_as_needs_the_extension():
    with pytest.raises(ConfigurationError, match="init_app"), acting_as(Flask("bare"), "User_1"):
        pass
