from hashlib import sha256

import flask_jwt_extended as jwt
from flask import Blueprint
from flask_login import FlaskLoginClient, LoginManager, UserMixin

from flask_ignis_authz import SYSTEM_WIDE, Grant, protect

from . import give, new_app, write


class User(UserMixin):
    def __init__(self, id):
        self.id = id


def shop(page):
    """``User_7`` and ``ApiKey_1`` may read /pages and /api."""
    readers = (Grant(name, "read", "Order", domain=SYSTEM_WIDE) for name in ("User_7", "ApiKey_1"))
    app = new_app(page, *readers)
    for name in ("pages", "api"):
        blueprint = Blueprint(name, __name__)
        blueprint.add_url_rule(f"/{name}", "index", lambda: "")
        protect(blueprint, "Order", allowed_roles=["support"])
        app.register_blueprint(blueprint)
    return app


def around(page):
    def statuses(header, *values):
        every = [{header: value} if value else {} for value in values]
        return [page.app.test_client().get("/api", headers=each).status_code for each in every]

    def check_tokens():
        app = page.app
        with app.app_context():
            page.db.create_all()
        keys = [page.ApiKey(id=n, digest=sha256(b"key%d" % n).hexdigest()) for n in (1, 7)]
        write(page, page.db.session.add_all, keys)
        tokens = [None, "Bearer wrong", "Basic YTpi", "Bearer key7", "Bearer key1"]
        assert statuses("Authorization", *tokens) == [401, 401, 401, 403, 200]
        assert app.test_client().get("/pages").location == "/sign-in?next=%2Fpages"
        app.test_client_class = FlaskLoginClient
        for path in ("/pages", "/api"):
            answers = [app.test_client(user=User(n)).get(path) for n in (1, 7)]
            assert [answer.status_code for answer in answers] == [403, 200]
        jwt.JWTManager(shop(page))

    def check_jwt():
        with page.app.app_context():
            tokens = [jwt.create_access_token(id_) for id_ in "87"]
            tokens.append(jwt.create_access_token("8", additional_claims={"roles": ["support"]}))
        bearers = [f"Bearer {token}" for token in (*tokens, "broken")]
        assert statuses("Authorization", None, *bearers) == [401, 403, 200, 200, 422]
        shop(page)

    login_manager = LoginManager(shop(page))
    login_manager.login_view = "sign_in"
    login_manager.user_loader(User)
    page.app.add_url_rule("/sign-in", "sign_in", lambda: "")
    give(page, UserMixin, check_tokens, check_jwt, login_manager=login_manager, sha256=sha256)
    give(page, jwt.verify_jwt_in_request, jwt.get_jwt_identity, jwt.get_jwt)
    give(page, find_user={"seven": {"id": 7}, "eight": {"id": 8}}.get)
    yield
    assert statuses("X-Api-Key", None, "eight", "seven") == [401, 403, 200]
