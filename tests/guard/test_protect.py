"""Blueprint defaults."""

import pytest
from flask import Blueprint, request
from werkzeug.routing import Rule as UrlRule

from flask_ignis_authz import (
    SYSTEM_WIDE,
    ConfigurationError,
    Rule,
    authenticated,
    authorize,
    protect,
    public,
)

from .shop import AUDITOR, CLERK, MANAGER, STRANGER, Fixed, add, merchant, plain_app, statuses

ACTIONS = {
    "GET": "read",
    "HEAD": "read",
    "POST": "create",
    "PUT": "update",
    "PATCH": "update",
    "DELETE": "delete",
}
EVERYONE = (None, STRANGER, CLERK, MANAGER)


@pytest.mark.parametrize("action", [None, "manage"])
def test_the_method_gives_the_action_unless_one_is_fixed(orders, action):
    enforcer = Fixed(True)
    app, _ = plain_app(enforcer)
    add(orders, "/", methods=list(ACTIONS))
    protect(orders, "Order", action=action, domain=merchant)
    app.register_blueprint(orders)
    for method in ACTIONS:
        assert app.test_client().open("/m/1/?as=1", method=method).status_code == 200
    assert [(asked.action, asked.resource, asked.domain) for asked in enforcer.asked] == [
        (action or by_method, "Order", "Merchant_1") for by_method in ACTIONS.values()
    ]


@pytest.mark.parametrize("method", ["PURGE", "OPTIONS"])
def test_another_method_is_refused_unless_a_rule_names_it(shop, orders, method, caplog):
    add(orders, "/bare", methods=[method])
    add(orders, "/ruled", authorize("delete", "Order"), name="ruled", methods=[method])
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/bare", method, EVERYONE) == [401, 403, 403, 403]
    assert f"resource='/m/<merchant_id>/bare' action='{method}'" in caplog.messages[-1]
    assert statuses(shop, "/m/1/ruled", method, EVERYONE) == [401, 403, 403, 200]


def test_a_url_that_takes_any_method_is_checked_by_the_one_that_came(shop, orders):
    add(orders, "/")
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    shop.app.url_map.add(UrlRule("/any/<merchant_id>", endpoint="orders.view"))
    answers = [shop.status("/any/1", CLERK, method) for method in ("GET", "DELETE", "PURGE")]
    assert answers == [200, 403, 403]


@pytest.mark.parametrize("by", ["decorator", "routes"])
@pytest.mark.parametrize(
    ("override", "expected"),
    [
        (public, [200, 200, 200, 200]),
        (authenticated, [401, 200, 200, 200]),
        (["read"], [401, 403, 200, 200]),
        (["read", "delete"], [401, 403, 403, 200]),
    ],
)
def test_a_routes_own_declaration_replaces_the_default(shop, orders, by, override, expected):
    make = authorize if by == "decorator" else Rule
    own = override if callable(override) else [make(action, "Order") for action in override]
    if by == "decorator":
        add(orders, "/own", *([own] if callable(own) else own), name="own")
    else:
        add(orders, "/own", name="own")
    add(orders, "/inherits")
    protect(orders, "Vault", domain=merchant, routes={"own": own} if by == "routes" else None)
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/own", users=EVERYONE) == expected
    assert statuses(shop, "/m/1/inherits", users=EVERYONE) == [401, 403, 403, 403]


def test_an_own_rule_keeps_the_domain_and_enforcer_and_nothing_else(shop, orders):
    theirs = Fixed(False)
    shop.authz.add_enforcer("theirs", theirs)
    add(orders, "/keeps", authorize("read", "Menu"), name="keeps")
    add(orders, "/names", authorize("read", "Order", domain=SYSTEM_WIDE, enforcer="casbin"))
    options = {"allowed_roles": ["boss"], "voters": [lambda _: True], "conditions": {"n": 1}}
    protect(orders, "Order", domain=merchant, enforcer="theirs", **options)
    shop.app.register_blueprint(orders)
    assert shop.status("/m/1/keeps", {"id": 9, "roles": ["boss"]}) == 403
    assert [(asked.domain, asked.conditions) for asked in theirs.asked] == [("Merchant_1", {})]
    assert statuses(shop, "/m/1/names", users=(CLERK, AUDITOR)) == [403, 200]


def test_the_default_takes_every_option_of_a_rule(shop, orders):
    add(orders, "/")
    voters = [lambda access: access.conditions["open"] or None]
    conditions = {"open": lambda: "open" in request.args}
    protect(orders, "Order", allowed_roles=["boss"], voters=voters, conditions=conditions)
    shop.app.register_blueprint(orders)
    assert [shop.status(path, STRANGER) for path in ("/m/1/", "/m/1/?open")] == [403, 200]
    assert shop.status("/m/1/", {"id": 9, "roles": ["boss"]}) == 200


def test_a_guarded_function_that_a_view_calls_keeps_the_blueprints_domain(shop, orders):
    delete = authorize("delete", "Order")(lambda: "deleted")
    orders.add_url_rule("/", "view", lambda merchant_id: delete())
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/", users=(CLERK, MANAGER)) == [403, 200]


def test_a_rule_in_routes_does_not_switch_off_a_decorators(shop, orders):
    add(orders, "/", authorize("delete", "Order"))
    protect(orders, "Vault", domain=merchant, routes={"view": Rule("read", "Order")})
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/", users=(CLERK, MANAGER)) == [403, 200]


@pytest.mark.parametrize(
    ("decorators", "routes", "message"),
    [
        ([], {"veiw": public}, r"'veiw', which is no view .* Did you mean 'view'\?"),
        ([], {"x": public}, r"Its views are: \['view'\]"),
        ([public], {"view": Rule("read", "Order")}, "both public and guarded"),
        ([authorize("read", "Order")], {"view": public}, "both public and guarded"),
    ],
)
def test_a_wrong_override_stops_the_app(shop, orders, decorators, routes, message):
    add(orders, "/", *decorators)
    protect(orders, "Order", routes=routes)
    shop.app.register_blueprint(orders)
    with pytest.raises(ConfigurationError, match=message):
        shop.open("/anywhere")


@pytest.mark.parametrize(
    "routes",
    [
        {"view": []},
        {"view": None},
        {"view": "public"},
        {"view": [public, Rule("read", "Order")]},
        {print: public},
        ["view"],
    ],
)
def test_routes_of_the_wrong_shape_fail_on_their_line(orders, routes):
    with pytest.raises(ConfigurationError, match=r"needs a Rule|maps views' names"):
        protect(orders, "Order", routes=routes)


def test_only_a_blueprint_can_be_protected_and_in_one_way(shop, orders):
    with pytest.raises(ConfigurationError, match="takes a Blueprint"):
        protect(shop.app, "Order")
    protect(orders, "Order", domain=merchant)
    protect(orders, "Order", domain=merchant)
    with pytest.raises(ConfigurationError, match="already protected"):
        protect(orders, "Refund", domain=merchant)


@pytest.mark.parametrize("when", ["before routes", "before registering", "after", "while serving"])
def test_it_does_not_matter_when_protect_is_called(shop, orders, when):
    steps = {
        "before routes": lambda: add(orders, "/"),
        "before registering": lambda: shop.app.register_blueprint(orders),
        "after": lambda: shop.open("/m/1/"),
        "while serving": lambda: None,
    }
    for name, step in steps.items():
        if name == when:
            protect(orders, "Order", domain=merchant)
        step()
    assert statuses(shop, "/m/1/") == [401, 403, 200]


def test_a_blueprint_is_guarded_under_each_name_and_on_each_app(make_shop, orders):
    add(orders, "/")
    add(orders, "/menu", name="menu")
    protect(orders, "Order", domain=merchant, routes={"menu": public})
    for shop in (make_shop(), make_shop()):
        shop.app.register_blueprint(orders)
        shop.app.register_blueprint(orders, name="v2", url_prefix="/v2/<merchant_id>")
        for prefix in ("/m/1", "/v2/1"):
            assert statuses(shop, f"{prefix}/") == [401, 403, 200]
            assert shop.status(f"{prefix}/menu") == 200


def test_the_nearest_protected_blueprint_decides(shop, orders):
    plain, vault, drawer = (Blueprint(name, __name__) for name in ("plain", "vault", "drawer"))
    add(plain, "/plain")
    add(plain, "/menu", name="menu")
    add(drawer, "/drawer")
    protect(orders, "Order", domain=merchant, routes={"plain.menu": public})
    protect(vault, "Order", action="delete", domain=merchant)
    vault.register_blueprint(drawer)
    orders.register_blueprint(plain)
    orders.register_blueprint(vault)
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/plain", users=EVERYONE) == [401, 403, 200, 200]
    assert statuses(shop, "/m/1/drawer", users=EVERYONE) == [401, 403, 403, 200]
    assert shop.status("/m/1/menu") == 200


def test_a_blueprint_with_a_like_name_is_left_alone(shop, orders):
    archive = Blueprint("orders_archive", __name__)
    add(archive, "/")
    protect(orders, "Order")
    shop.app.register_blueprint(orders)
    shop.app.register_blueprint(archive)
    assert shop.status("/") == 200


@pytest.mark.parametrize(("routes", "expected"), [(None, 401), ({"static": public}, 200)])
def test_a_protected_blueprints_static_files_are_guarded_too(shop, tmp_path, routes, expected):
    (tmp_path / "price-list.txt").write_text("1")
    files = Blueprint("files", __name__, static_folder=tmp_path, static_url_path="/files")
    protect(files, "Order", routes=routes)
    shop.app.register_blueprint(files)
    assert shop.status("/files/price-list.txt") == expected
