"""Set-ups that are served as they are, with a warning at start-up."""

import pytest
from flask.views import MethodView

from flask_ignis_authz import (
    SYSTEM_WIDE,
    Rule,
    Schema,
    authorize,
    from_header,
    protect,
    public,
)
from flask_ignis_authz.grpc import AuthzInterceptor
from flask_ignis_authz.testing import assert_all_routes_covered

from .shop import MANAGER, Fixed, add, merchant


def warnings_of(site, caplog):
    """Of the first request. Nothing that comes later may repeat them."""
    site.open("/nowhere")
    first = list(caplog.messages)
    site.open("/nowhere")
    assert_all_routes_covered(site.app)
    assert caplog.messages == first
    return first


@pytest.mark.parametrize(
    ("path", "name", "verb"),
    [
        ("/5/delete", "view", "delete"),
        ("/5/bulk-remove/", "view", "remove"),
        ("/5", "update_order", "update"),
        ("/5", "editOrder", "edit"),
        ("/5/del", "view", "del"),
        ("/5/close", "view", "close"),
    ],
)
def test_a_post_that_does_not_create_is_named_and_keeps_its_answer(
    shop, orders, caplog, decisions, path, name, verb
):
    add(orders, path, name=name, methods=["GET", "POST"])
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    (warning,) = warnings_of(shop, caplog)
    assert warning.startswith(f"POST /m/<merchant_id>{path} (orders.{name}) needs only 'create'")
    assert f"says {verb!r}" in warning
    assert shop.status(f"/m/1{path}", MANAGER, "POST") == 200
    assert decisions[-1]["action"] == "create"


def test_the_name_of_the_function_or_class_counts_too(shop, orders, caplog):
    class RemoveOrder(MethodView):
        def post(self): ...

    def cancel_order(): ...

    orders.add_url_rule("/a", view_func=RemoveOrder.as_view("a"))
    orders.add_url_rule("/b", "b", cancel_order, methods=["POST"])
    protect(orders, "Order")
    shop.app.register_blueprint(orders)
    first, second = warnings_of(shop, caplog)
    assert "says 'remove'" in first
    assert "says 'cancel'" in second


@pytest.mark.parametrize(
    ("path", "decorators", "options"),
    [
        ("/new", [], {}),
        ("/credits/editors/<delete>", [], {}),
        ("/archive", [], {"resource": "Archive"}),
        ("/delete", [authorize("delete", "Order")], {}),
        ("/delete", [authorize("create", "Order")], {}),
        ("/delete", [public], {}),
        ("/delete", [], {"routes": {"view": Rule("delete", "Order")}}),
        ("/delete", [], {"action": "manage"}),
    ],
)
def test_a_post_that_creates_or_was_decided_on_is_not(
    shop, orders, caplog, path, decorators, options
):
    add(orders, path, *decorators, methods=["POST"])
    protect(orders, **{"resource": "Order", **options})
    shop.app.register_blueprint(orders)
    assert warnings_of(shop, caplog) == []


@pytest.fixture
def typed(make_site):
    return make_site(schema=Schema(domain_types=["Merchant"]))


@pytest.mark.parametrize("way", ["source", "name", "resolver", "blueprint"])
def test_a_domain_type_outside_the_schema_is_named(typed, orders, caplog, way):
    source = from_header("X-Shop", "Shop")
    domain = {"source": source, "name": "Shop_1"}.get(way)
    add(orders, "/", authorize("read", "Order", domain=domain))
    if way == "resolver":
        typed.authz.domain_resolver(source)
    if way == "blueprint":
        protect(orders, "Order", domain=source)
    typed.app.register_blueprint(orders)
    (warning,) = warnings_of(typed, caplog)
    assert "'orders.view' is checked in a domain of the type 'Shop'" in warning
    assert "Schema.domain_types: Merchant." in warning


def test_a_grpc_methods_domain_type_is_too(typed, caplog):
    AuthzInterceptor(typed.app, {"/shop.Orders/List": Rule("read", "Order", domain="Shop_1")})
    assert "/shop.Orders/List is checked in a domain of the type 'Shop'" in caplog.text


def test_other_domains_and_other_enforcers_are_not(typed, orders, caplog):
    typed.authz.add_enforcer("theirs", Fixed(True))
    domains = (merchant, "Merchant_1", SYSTEM_WIDE, None, lambda: "Shop_1")
    rules = [authorize("read", "Order", domain=domain) for domain in domains]
    add(orders, "/", *rules, authorize("read", "Order", domain="Shop_1", enforcer="theirs"))
    typed.app.register_blueprint(orders)
    assert warnings_of(typed, caplog) == []
