"""Flask's class-based views, Flask-RESTful, Flask-RESTX and flask-smorest."""

from functools import wraps

import flask_restful
import flask_restx
import flask_smorest
import marshmallow as ma
import pytest
from flask import Blueprint, g, request
from flask.views import MethodView, View

from flask_ignis_authz import ConfigurationError, Rule, authorize, protect, public
from flask_ignis_authz.testing import assert_all_routes_covered

from .shop import CLERK, MANAGER, merchant, statuses

URL = "/m/<merchant_id>/"
read = authorize("read", "Order", domain=merchant)
delete = authorize("delete", "Order", domain=merchant)


def resource(base, **attributes):
    """A class with ``get`` and ``delete``. A method in ``attributes`` names its decorator."""
    for method in ("get", "delete"):
        decorator = attributes.get(method, lambda function: function)
        attributes[method] = decorator(lambda self, **_: {})
    return type("Orders", (base,), attributes)


@pytest.fixture(params=["flask", "restful", "smorest"])
def serve(request, make_shop):
    """Serves such a class on a blueprint, in the way of each of the three packages."""
    shop = make_shop(
        AUTHZ_REQUIRE_RULES=True, API_TITLE="Shop", API_VERSION="1", OPENAPI_VERSION="3.0.3"
    )

    def serve(protected=False, **attributes):
        if request.param == "smorest":
            blueprint = flask_smorest.Blueprint("api", __name__)
            blueprint.route(URL)(resource(MethodView, **attributes))
            flask_smorest.Api(shop.app).register_blueprint(blueprint)
        else:
            blueprint = Blueprint("api", __name__)
            if request.param == "restful":
                orders = resource(flask_restful.Resource, **attributes)
                flask_restful.Api(blueprint).add_resource(orders, URL)
            else:
                blueprint.route(URL)(resource(MethodView, **attributes).as_view("orders"))
            shop.app.register_blueprint(blueprint)
        if protected:
            protect(blueprint, "Order", domain=merchant)
        return shop

    return serve


@pytest.mark.parametrize(
    "way",
    [
        {"get": read, "delete": delete},
        {"decorators": [read], "delete": delete},
        {"protected": True},
        {"protected": True, "get": read},
        {"protected": True, "get": read, "head": None, "methods": ["GET", "DELETE"]},
    ],
    ids=["methods", "decorators", "default", "mixed", "no head"],
)
def test_each_method_is_checked(serve, way):
    shop = serve(**way)
    assert statuses(shop, "/m/1/") == statuses(shop, "/m/1/", "HEAD") == [401, 403, 200]
    assert statuses(shop, "/m/1/", "DELETE", (None, CLERK, MANAGER)) == [401, 403, 200]
    assert shop.status("/m/2/", MANAGER) == 403
    assert shop.status("/m/1/", method="OPTIONS") == 200
    assert_all_routes_covered(shop.app)


def test_a_public_get_opens_neither_delete_nor_a_head_of_its_own(serve):
    shop = serve(protected=True, get=public, head=lambda self, **_: {})
    answers = [shop.status("/m/1/", method=method) for method in ("GET", "HEAD", "DELETE")]
    assert answers == [200, 401, 401]


def test_a_method_with_no_rule_is_not_covered_by_its_neighbours(serve):
    shop = serve(get=read)
    assert shop.status("/m/1/", MANAGER, "DELETE") == 403
    with pytest.raises(AssertionError, match=r"no rule:\n  DELETE [^\n]*$"):
        assert_all_routes_covered(shop.app)


def test_a_public_class_with_a_guarded_method_stops_the_app(serve):
    shop = serve(decorators=[public], delete=delete)
    with pytest.raises(ConfigurationError, match="both public and guarded"):
        shop.open("/m/1/")


def test_decorating_the_class_itself_is_an_error():
    with pytest.raises(ConfigurationError, match="list the decorator in its 'decorators'"):
        read(resource(MethodView))


def test_a_subclass_that_overrides_a_guarded_method_falls_back_on_the_default(shop, orders):
    base = resource(MethodView, get=public, delete=public)

    class Child(base):
        def get(self, merchant_id):
            return {}

        @wraps(base.delete)
        def delete(self, merchant_id):
            return {}

    orders.route("/")(Child.as_view("child"))
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert [shop.status("/m/1/", method=method) for method in ("GET", "DELETE")] == [401, 401]


def test_a_plain_view_class_and_an_async_method_are_checked(shop):
    class Report(View):
        @read
        def dispatch_request(self, merchant_id):
            return ""

    class Feed(MethodView):
        decorators = (read,)

        @delete
        async def get(self, merchant_id):
            return ""

    shop.app.route("/report/<merchant_id>")(Report.as_view("report"))
    shop.app.route("/feed/<merchant_id>")(Feed.as_view("feed"))
    assert statuses(shop, "/report/1") == [401, 403, 200]
    assert statuses(shop, "/feed/1", users=(None, CLERK, MANAGER)) == [401, 403, 200]
    assert_all_routes_covered(shop.app)


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize("method_decorators", [[read], {"get": [read], "delete": [delete]}])
def test_restful_method_decorators_hold_for_head_too(shop, method_decorators, method):
    orders = resource(flask_restful.Resource, method_decorators=method_decorators)
    flask_restful.Api(shop.app).add_resource(orders, URL)
    assert statuses(shop, "/m/1/", method) == [401, 403, 200]
    assert_all_routes_covered(shop.app)


def test_restful_decorators_on_the_api_guard_every_resource(shop):
    api = flask_restful.Api(shop.app, decorators=[read])
    api.add_resource(resource(flask_restful.Resource), URL)
    assert statuses(shop, "/m/1/") == [401, 403, 200]
    assert "message" in shop.open("/m/2/", CLERK).json


def restful_blueprint():
    blueprint = Blueprint("api", __name__)
    flask_restful.Api(blueprint).add_resource(resource(flask_restful.Resource), "/")
    return blueprint


def test_a_restful_blueprint_inside_a_protected_one_is_guarded(shop, orders):
    orders.register_blueprint(restful_blueprint())
    protect(orders, "Vault", domain=merchant, routes={"api.orders": Rule("read", "Order")})
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/") == [401, 403, 200]


def test_a_restful_blueprint_registered_under_another_name_is_guarded(shop):
    blueprint = restful_blueprint()
    protect(blueprint, "Order", domain="Merchant_1")
    shop.app.register_blueprint(blueprint, name="v2")
    assert statuses(shop, "/") == [401, 403, 200]


def test_a_restful_blueprint_that_cannot_be_told_from_another_stops_the_app(shop, orders):
    orders.register_blueprint(restful_blueprint())
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    shop.app.register_blueprint(Blueprint("api", __name__))
    with pytest.raises(ConfigurationError, match="a name of its own"):
        shop.open("/m/1/")


def test_smorest_parses_only_for_those_let_in_and_keeps_its_documents(make_shop):
    shop = make_shop(
        API_TITLE="Shop", API_VERSION="1", OPENAPI_VERSION="3.0.3", OPENAPI_URL_PREFIX="/docs"
    )
    api = flask_smorest.Api(shop.app)
    blueprint = flask_smorest.Blueprint("api", __name__)
    order = ma.Schema.from_dict({"total": ma.fields.Int(required=True)}, name="Order")

    @blueprint.post(URL)
    @authorize("create", "Order", domain=merchant)
    @blueprint.arguments(order)
    @blueprint.response(201, order)
    def create(data, merchant_id):
        return data

    api.register_blueprint(blueprint)
    protect(shop.app.blueprints["api-docs"], "Order", domain="Merchant_1")
    assert statuses(shop, "/m/1/", "POST", (None, CLERK, MANAGER)) == [401, 403, 422]
    assert shop.open("/m/1/", CLERK, "POST").json == {"code": 403, "status": "Forbidden"}
    assert shop.status("/m/1/", MANAGER, "POST", json={"total": 1}) == 201
    assert statuses(shop, "/docs/openapi.json") == [401, 403, 200]
    paths = shop.open("/docs/openapi.json", CLERK).json["paths"]
    assert "201" in paths["/m/{merchant_id}/"]["post"]["responses"]


@pytest.mark.parametrize("place", ["method", "method_decorators", "decorators", "default"])
def test_restx_validates_only_for_those_let_in(shop, orders, place):
    def signs_in(view):
        @wraps(view)
        def wrapper(*arguments, **values):
            g.user = request.headers.get("X-Name")
            return view(*arguments, **values)

        return wrapper

    if place == "default":
        shop.app.before_request(signs_in(lambda: None))
    shop.authz.user_loader(lambda: g.user)
    api, runs = flask_restx.Api(orders, doc=False), []
    model = api.model("Order", {"total": flask_restx.fields.Integer(required=True)})
    stack = [authorize("create", "Order", domain=merchant), read, signs_in]

    @api.expect(model, validate=True)
    def post(self, merchant_id):
        runs.append(request.json)
        return {}

    for decorator in stack if place == "method" else []:
        post = decorator(post)
    members = {"post": post, **({place: stack} if place.endswith("decorators") else {})}
    api.add_resource(type("Orders", (flask_restx.Resource,), members), "/orders")
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)

    def status(name, body):
        headers = {"X-Name": name} if name else {}
        return shop.status("/m/1/orders", method="POST", headers=headers, json=body)

    assert [status(name, {}) for name in (None, "User_1", "User_2")] == [401, 403, 400]
    assert (status("User_2", {"total": 1}), runs) == (200, [{"total": 1}])


def test_restx_still_validates_a_public_method_beside_a_guarded_one(shop):
    api = flask_restx.Api(shop.app, validate=True)
    model = api.model("Order", {"total": flask_restx.fields.Integer(required=True)})
    post = public(api.expect(model)(lambda self, **_: {}))
    api.add_resource(resource(flask_restx.Resource, get=read, post=post), URL)
    assert statuses(shop, "/m/1/") == [401, 403, 200]
    assert shop.status("/m/1/", method="POST", json={}) == 400
