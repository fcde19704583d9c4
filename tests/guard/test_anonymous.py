"""With ``AUTHZ_ALLOW_ANONYMOUS``, the edges of ``ANYONE`` decide if nobody is signed in."""

import logging

import flask_login
import pytest
import sqlalchemy as sa
from flask import abort, g, render_template_string
from werkzeug.exceptions import Unauthorized

from flask_ignis_authz import (
    ANYONE,
    AUTHENTICATED,
    SCOPED_MODEL,
    SYSTEM_WIDE,
    AssignRole,
    CasbinEnforcer,
    Grant,
    IdentityError,
    Rule,
    ScopedAdapter,
    authenticated,
    authorize,
    from_column,
    from_header,
    protect,
)
from flask_ignis_authz.admin import admin_blueprint
from flask_ignis_authz.testing import acting_as

from ..support.model import rich_app
from .shop import CLERK, STRANGER, Fixed, add, merchant, statuses

ANYONE_READS = Grant(ANYONE, "read", "Order", domain=SYSTEM_WIDE)
read_orders = authorize("read", "Order", domain=merchant)


@pytest.fixture
def shop(make_shop):
    """Anyone is a clerk at merchant 2, and every signed-in caller at merchant 3."""
    shop = make_shop(**rich_app(cascade=False), AUTHZ_DEFAULT_DECISION="allow")
    shop.add(
        AssignRole(ANYONE, "Role_clerk", domain="Merchant_2"),
        AssignRole(AUTHENTICATED, "Role_clerk", domain="Merchant_3"),
    )
    return shop


def test_a_route_serves_nobody_only_where_anyone_is_allowed(shop, orders):
    add(orders, "/default", name="default")
    orders.get("/own")(
        authorize("read", "Order", allowed_roles=["x"])(lambda **_: shop.authz.domain)
    )
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    for page in ("default", "own"):
        assert statuses(shop, f"/m/1/{page}") == [401, 403, 200]
        assert statuses(shop, f"/m/2/{page}") == [200, 200, 200]
        assert statuses(shop, f"/m/3/{page}") == [401, 200, 200]
    assert shop.open("/m/2/own").text == "Merchant_2"
    shop.add(Grant(AUTHENTICATED, "read", "Order", domain="Merchant_2", effect="deny"))
    assert statuses(shop, "/m/2/own") == [200, 403, 403]


def test_without_the_setting_nobody_is_refused_before_anything_is_read(make_site, tmp_path):
    url = f"sqlite:///{tmp_path}/policy.db"
    make_site(url, AUTHZ_ALLOW_ANONYMOUS=True).add(ANYONE_READS)
    site = make_site(url)
    add(site.app, "/<merchant_id>", read_orders)
    with site.statements() as statements, site.app.test_request_context():
        assert site.status("/1") == 401
        assert not site.authz.domains_for("read", "Order")
        assert not site.authz.permissions_for()
    assert statements == []
    assert site.status("/1", STRANGER) == 200


def test_voters_other_enforcers_authenticated_and_the_admin_need_a_user(shop):
    class Lenient(CasbinEnforcer):
        def evaluate(self, rules, request):
            return True

    shop.add(*(Grant(ANYONE, a, "*", domain=SYSTEM_WIDE) for a in ("read", "create", "delete")))
    fixed, votes = Fixed(True), []
    scoped = {"adapter": ScopedAdapter(shop.db, rich_app(False)["schema"]), "scoped": True}
    shop.authz.add_enforcer("fixed", fixed)
    shop.authz.add_enforcer("lenient", Lenient(model_text=SCOPED_MODEL, **scoped))
    shop.authz.add_enforcer("second", CasbinEnforcer(model_text=SCOPED_MODEL, **scoped))
    for name in ("fixed", "lenient", "second"):
        add(shop.app, f"/{name}", authorize("read", "Order", enforcer=name), name=name)
    add(shop.app, "/voters", authorize("read", "Order", voters=[votes.append]), name="voters")
    add(shop.app, "/me", authenticated, name="me")
    shop.app.register_blueprint(admin_blueprint(shop.authz), url_prefix="/authz")
    for path in ("/fixed", "/lenient", "/voters", "/me", "/authz/", "/authz/api/edges"):
        assert shop.status(path) == 401, path
    assert (fixed.built, votes) == ([], [])
    assert shop.status("/second") == 200


@pytest.mark.parametrize(
    "options",
    [
        {"domain": from_header("X-Merchant", "Merchant")},
        {"domain": from_header("Host", "Merchant", convert=int)},
        {"domain": lambda: abort(404)},
        {"domain": lambda: "1"},
        {"domain": lambda: g.user.merchant},
        {"conditions": {"own": lambda: g.user.id == 1}},
    ],
)
def test_a_rule_that_cannot_be_worked_out_for_nobody_is_a_401(shop, decisions, caplog, options):
    caplog.set_level(logging.INFO, "flask_ignis_authz")
    shop.add(ANYONE_READS)
    add(shop.app, "/", authorize("read", "Order", **options))
    assert shop.status("/") == 401
    assert [(d["step"], d["subject"]) for d in decisions] == [("user", None)]
    assert "cannot be worked out" in caplog.text
    with shop.app.test_request_context():
        assert not shop.authz.can("read", "Order", **options)
        assert not shop.authz.permissions_for(**options)
        assert shop.authz.where("read", "Order", **options).compare(sa.false())


def test_a_question_about_all_domains_does_not_need_the_requests_own(shop):
    shop.authz.domain_resolver(from_header("X-Merchant", "Merchant"))
    column = from_column(sa.literal(2), "Merchant")
    with shop.app.test_request_context():
        assert list(shop.authz.domains_for("read", "Order")) == ["Merchant_2"]
        assert shop.db.session.scalar(
            sa.select(1).where(shop.authz.where("read", "Order", domain=column))
        )


def test_code_and_templates_ask_about_anyone_too(shop):
    page = "{{ can('read', 'Order', domain='Merchant_2') }} {{ can('read', 'Order') }}"
    voted = Rule("read", "Order", voters=[lambda access: True])
    with shop.app.test_request_context():
        assert render_template_string(page) == "True False"
        assert shop.authz.can_many([("read", "Order"), voted], domain="Merchant_2") == [True, False]
        shop.authz.require("read", "Order", domain="Merchant_2")
        with pytest.raises(Unauthorized):
            shop.authz.require("read", "Order", domain="Merchant_3")


def test_explain_says_what_signing_in_would_bring(shop):
    shop.add(Grant(AUTHENTICATED, "read", "Order", domain="Merchant_3"))
    with shop.app.test_request_context():
        allowed, refused = (
            shop.authz.explain("read", "Order", domain=f"Merchant_{n}") for n in "23"
        )
    assert (allowed.step, allowed.matches[0].roles) == ("enforcer", (ANYONE, "Role_clerk"))
    assert (refused.step, refused.reason) == ("user", "Nobody is signed in. No grant matches.")
    assert refused.misses[0].reasons == (("not_signed_in", "nobody is signed in"),)


def test_explain_does_not_say_that_anyone_holds_a_role_nowhere(shop):
    with shop.app.test_request_context():
        [miss] = shop.authz.explain("read", "Order", domain="Merchant_1").misses
    assert miss.reasons == (("role_not_held", "ANYONE does not hold this role here"),)


def test_the_signal_names_anyone_and_has_no_user(shop, decisions):
    add(shop.app, "/<merchant_id>", read_orders)
    assert [shop.status(path) for path in ("/2", "/3")] == [200, 401]
    assert [(d["step"], d["user"], d["subject"], d["domain"]) for d in decisions] == [
        ("enforcer", None, ANYONE, "Merchant_2"),
        ("user", None, ANYONE, "Merchant_3"),
    ]


def test_flask_login_still_sends_a_refused_caller_to_sign_in(shop):
    flask_login.LoginManager(shop.app).user_loader(lambda id_: None)
    shop.app.login_manager.login_view = "/sign-in"
    shop.authz.user_loader(lambda: flask_login.current_user)
    add(shop.app, "/<merchant_id>", read_orders)
    assert shop.status("/2") == 200
    assert shop.open("/3").location == "/sign-in?next=%2F3"


def test_an_outage_is_a_503_for_nobody_too(make_site, tmp_path, decisions):
    site = make_site(f"sqlite:///{tmp_path}/gone/shop", create=False, AUTHZ_ALLOW_ANONYMOUS=True)
    add(site.app, "/<merchant_id>", read_orders)
    assert site.status("/1") == 503
    assert [(d["allowed"], d["user"], d["subject"]) for d in decisions] == [(False, None, ANYONE)]


def test_nobody_is_cached_apart_from_every_user_and_learns_of_a_revoke(make_shop, valkey):
    shop = make_shop(AUTHZ_REDIS_URL=valkey.url, AUTHZ_ALLOW_ANONYMOUS=True)
    keyed = []
    shop.authz.cache_key(lambda user: keyed.append(user) or ANYONE)
    add(shop.app, "/<merchant_id>", read_orders)
    assert [shop.status("/1", user) for user in (CLERK, None, CLERK)] == [200, 401, 200]
    assert keyed == [{"id": CLERK}]
    shop.add(ANYONE_READS)
    assert shop.status("/1") == 200
    with shop.statements() as statements:
        assert shop.status("/1") == 200
    assert statements == []
    shop.remove(ANYONE_READS)
    assert shop.status("/1") == 401


@pytest.mark.parametrize(
    "user",
    [
        ANYONE,
        AUTHENTICATED,
        "ANYONE_",
        "Team_1",
        {"principal_type": ANYONE, "id": ""},
        {"principal_type": "Team", "id": 1},
        {"principalType": "Team", "id": 1},
    ],
)
def test_no_caller_passes_for_everyone_or_for_a_group(shop, user):
    authz = shop.authz
    add(shop.app, "/<merchant_id>", read_orders)
    with acting_as(shop.app, user), pytest.raises(IdentityError):
        shop.open("/2")
    for ask in (authz.can, authz.explain, authz.domains_for, authz.where):
        with shop.app.app_context(), pytest.raises(IdentityError):
            ask("read", "Order", user=user)
    for ask in (authz.roles_for, authz.permissions_for):
        with shop.app.app_context(), pytest.raises(IdentityError):
            ask(user=user)


def test_a_user_whose_name_resembles_anyone_is_an_ordinary_user(shop):
    shop.add(ANYONE_READS, Grant(AUTHENTICATED, "read", "*", domain=SYSTEM_WIDE, effect="deny"))
    assert shop.can(None, "read", "Order", "Merchant_1")
    for user in ({"id": ANYONE}, {"principal_type": ANYONE, "id": " "}, "ANYONE_ANYONE"):
        assert not shop.can(user, "read", "Order", "Merchant_1")
