"""Checks run after authentication, whichever kind the app has."""

from functools import wraps

import flask_jwt_extended as jwt
import flask_login
import flask_restful
import pytest
from flask import Flask, g, request
from flask_cors import CORS, cross_origin

from flask_ignis_authz import Authz, authenticated, authorize, protect, public

from .shop import CLERK, MANAGER, STRANGER, Fixed, add, merchant, plain_app, statuses

read = authorize("read", "Order", domain=merchant)


def sign_in():
    g.user = {"id": request.args["as"]} if "as" in request.args else None


def codes(client, path):
    return [client.get(path + query).status_code for query in ("", "?as=9", "?as=1")]


@pytest.mark.parametrize("hook_on", ["app", "blueprint"])
def test_a_default_checks_after_a_hook_that_was_registered_later(shop, orders, hook_on):
    shop.authz.user_loader(lambda: g.get("user"))
    add(orders, "/")
    protect(orders, "Order", domain=merchant)
    if hook_on == "blueprint":
        orders.before_request(sign_in)
    shop.app.register_blueprint(orders)
    if hook_on == "app":
        shop.app.before_request(sign_in)
    assert codes(shop.client, "/m/1/") == [401, 403, 200]


def test_a_default_checks_before_the_views_decorators_and_a_rule_among_them(shop, orders):
    def signs_in(view):
        return wraps(view)(lambda **kwargs: sign_in() or view(**kwargs))

    shop.authz.user_loader(lambda: g.get("user"))
    add(orders, "/default", signs_in, name="default")
    add(orders, "/own", signs_in, read)
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert codes(shop.client, "/m/1/default") == [401, 401, 401]
    assert codes(shop.client, "/m/1/own") == [401, 403, 200]


def test_the_user_loader_may_be_async(shop):
    @shop.authz.user_loader
    async def load_user():
        return sign_in() or g.user

    add(shop.app, "/<merchant_id>", read)
    assert codes(shop.client, "/1") == [401, 403, 200]


def test_nothing_of_one_request_reaches_the_next_under_one_app_context():
    enforcer = Fixed(True)
    app, authz = plain_app(enforcer)
    app.before_request(lambda: authz.skip() if "skip" in request.args else None)
    add(app, "/<merchant_id>", read)
    app.add_url_rule("/", "domain", lambda: [authz.domain])
    client = app.test_client()
    with app.app_context():
        assert [client.get(path).status_code for path in ("/1?skip", "/1")] == [200, 401]
        assert [client.get("/1?as=1").status_code for _ in range(2)] == [200, 200]
        assert client.get("/").json == [None]
    assert len(enforcer.built) == 2


# Flask-Login


class User(flask_login.UserMixin):
    def __init__(self, id_):
        self.id = int(id_)

    @property
    def is_active(self):
        return self.id != 0


@pytest.fixture
def login_app(orders):
    """Only user 1 is allowed. Flask-Login is set up last, and no loader is registered."""
    app = Flask("login")
    app.config.update(TESTING=True, SECRET_KEY="test")
    app.test_client_class = flask_login.FlaskLoginClient
    Authz(app)
    voters = [lambda access: type(access.user) is User and access.subject == "User_1"]
    add(orders, "/default", name="default")
    add(orders, "/own", authorize("read", "Order", voters=voters), name="own")
    add(orders, "/both", flask_login.login_required, authorize("read", "Order", voters=voters))
    add(orders, "/me", authenticated, name="me")
    add(app, "/sign-in", name="sign_in")
    protect(orders, "Order", voters=voters)
    app.register_blueprint(orders)
    flask_login.LoginManager(app).user_loader(User)
    return app


def get_as(app, id_, path):
    return app.test_client(user=None if id_ is None else User(id_)).get(path)


@pytest.mark.parametrize("page", ["default", "own", "both"])
def test_flask_login_is_found_by_itself(login_app, page):
    answers = [get_as(login_app, id_, f"/m/1/{page}").status_code for id_ in (None, 0, 9, 1)]
    assert answers == [401, 401, 403, 200]


@pytest.mark.parametrize("page", ["default", "own", "both", "me"])
def test_flask_login_sends_nobody_to_its_login_view(login_app, page):
    login_app.login_manager.login_view = "sign_in"
    login_app.register_error_handler(Exception, lambda error: ("Oops", 500))
    response = get_as(login_app, None, f"/m/1/{page}")
    assert (response.status_code, response.location) == (302, f"/sign-in?next=%2Fm%2F1%2F{page}")


def test_flask_logins_unauthorized_handler_answers_also_for_restful(login_app):
    class Orders(flask_restful.Resource):
        @authenticated
        def get(self):
            return {}

    flask_restful.Api(login_app).add_resource(Orders, "/api")
    login_app.login_manager.unauthorized_handler(lambda: ({"error": "sign in"}, 401))
    for path in ("/m/1/own", "/api"):
        response = get_as(login_app, None, path)
        assert (response.status_code, response.json) == (401, {"error": "sign in"})


@pytest.mark.parametrize("page", ["default", "own", "both"])
def test_flask_logins_user_does_not_outlive_their_request(login_app, page):
    with login_app.app_context():
        answers = [get_as(login_app, id_, f"/m/1/{page}").status_code for id_ in (1, None, 9, 1)]
    assert answers == [200, 401, 403, 200]


def test_flask_logins_user_is_loaded_once_and_follows_a_sign_in(login_app):
    loaded = []
    login_app.login_manager.user_loader(lambda id_: loaded.append(id_) or User(id_))

    @login_app.before_request
    def switch():
        if flask_login.current_user.id == 9:
            flask_login.login_user(User(1))

    assert get_as(login_app, 9, "/m/1/both").status_code == 200
    assert loaded == ["9"]


def test_a_request_made_inside_another_lends_it_no_user(login_app):
    inner = []

    @login_app.before_request
    def ask_inside():
        if "batch" in request.args:
            inner.append(get_as(login_app, 1, "/m/1/own").status_code)

    assert get_as(login_app, 9, "/m/1/own?batch").status_code == 403
    assert inner == [200]


# Flask-JWT-Extended


@pytest.fixture
def bearer(shop):
    shop.app.config["JWT_SECRET_KEY"] = "a key for the tests, and long enough"
    jwt.JWTManager(shop.app)

    def bearer(id_, *roles):
        with shop.app.app_context():
            token = jwt.create_access_token(str(id_), additional_claims={"roles": roles})
        return {"Authorization": f"Bearer {token}"}

    return bearer


def user_in(claims):
    return {"id": claims["sub"], "roles": claims["roles"]}


@pytest.mark.parametrize("way", ["decorator", "loader"])
def test_a_token_gives_the_user_and_their_roles(shop, orders, bearer, way):
    @shop.authz.user_loader
    def load_user():
        if way == "loader" and not jwt.verify_jwt_in_request(optional=True):
            return None
        return user_in(jwt.get_jwt())

    rule = authorize("read", "Order", allowed_roles=["support"])
    add(orders, "/", *([jwt.jwt_required(), rule] if way == "decorator" else []))
    protect(orders, "Order", domain=merchant, allowed_roles=["support"])
    shop.app.register_blueprint(orders)
    broken = {"Authorization": "Bearer broken"}
    headers = [{}, broken, bearer(STRANGER), bearer(STRANGER, "support"), bearer(CLERK)]
    assert [shop.status("/m/1/", headers=each) for each in headers] == [401, 422, 403, 200, 200]


def test_a_tokens_claims_do_not_outlive_their_request(shop, bearer):
    @shop.app.before_request
    def verify():
        if "Authorization" in request.headers:
            jwt.verify_jwt_in_request()

    shop.authz.user_loader(lambda: (claims := g.get("_jwt_extended_jwt")) and user_in(claims))
    add(shop.app, "/<merchant_id>", read)
    with shop.app.app_context():
        assert [shop.status("/1", headers=each) for each in (bearer(CLERK), {})] == [200, 401]


# Flask-CORS

ORIGIN = "https://app.example"


def preflight(shop, path):
    headers = {"Origin": ORIGIN, "Access-Control-Request-Method": "POST"}
    response = shop.open(path, method="OPTIONS", headers=headers)
    return response.status_code, response.access_control_allow_origin, response.text


@pytest.mark.parametrize("cors", ["extension", "decorator"])
@pytest.mark.parametrize("own", [[], [authorize("create", "Order")]], ids=["default", "own"])
def test_a_preflight_needs_no_user(make_shop, orders, cors, own):
    shop = make_shop(AUTHZ_REQUIRE_RULES=True)
    if cors == "extension":
        CORS(shop.app)
    add(orders, "/", *([cross_origin()] if cors == "decorator" else []), *own, methods=["POST"])
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert preflight(shop, "/m/1/") == (200, ORIGIN, "")
    assert statuses(shop, "/m/1/", "POST", (None, CLERK, MANAGER)) == [401, 403, 200]


def test_a_browser_may_read_a_refusal(shop):
    CORS(shop.app)
    add(shop.app, "/<merchant_id>", read)
    response = shop.open("/1", STRANGER, headers={"Origin": ORIGIN})
    assert (response.status_code, response.access_control_allow_origin) == (403, ORIGIN)


@pytest.mark.parametrize("own", [[], [read]], ids=["default", "own"])
@pytest.mark.parametrize("way", ["no cors", "option", "config"])
def test_options_that_really_runs_the_view_is_checked(make_shop, orders, way, own):
    shop = make_shop(CORS_AUTOMATIC_OPTIONS=way != "config")
    cors = {"option": [cross_origin(automatic_options=False)], "config": [cross_origin()]}
    add(orders, "/", *cors.get(way, []), *own, methods=["GET", "OPTIONS"])
    add(orders, "/open", *cors.get(way, []), public, name="open", methods=["GET", "OPTIONS"])
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert preflight(shop, "/m/1/open")[2] == "served"
    assert preflight(shop, "/m/1/")[0] == 401
