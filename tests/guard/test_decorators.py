"""No order of decorators, and no reuse of a function, leaves a view open."""

import asyncio
from functools import partial, wraps

import pytest
from flask import Blueprint, redirect, request

from flask_ignis_authz import ConfigurationError, authenticated, authorize, protect, public
from flask_ignis_authz.testing import assert_all_routes_covered

from .shop import CLERK, MANAGER, STRANGER, add, merchant, new_view, statuses

read = authorize("read", "Order", domain="Merchant_1")


def with_wraps(view):
    return wraps(view)(lambda *args, **kwargs: view(*args, **kwargs))


def without_wraps(view):
    def wrapper(*args, **kwargs):
        return view(*args, **kwargs)

    return wrapper


def through_partial(view):
    call = partial(without_wraps(view))
    return wraps(view)(lambda **kwargs: call(**kwargs))


def cached(view):
    answers = []

    @wraps(view)
    def wrapper(**kwargs):
        if not answers:
            answers.append(view(**kwargs))
        return answers[0]

    return wrapper


@pytest.mark.parametrize("between", [lambda view: view, with_wraps, without_wraps])
@pytest.mark.parametrize("decorator", [read, authenticated, public])
@pytest.mark.parametrize("on_blueprint", [False, True])
def test_a_decorator_above_route_stops_the_app(shop, decorator, between, on_blueprint):
    blueprint = Blueprint("pages", __name__)
    decorator(between((blueprint if on_blueprint else shop.app).get("/")(new_view())))
    shop.app.register_blueprint(blueprint)
    with pytest.raises(ConfigurationError, match="below @route"):
        shop.open("/")


def test_a_rule_between_two_routes_stops_the_app(shop):
    shop.app.get("/a", endpoint="a")(read(shop.app.get("/b", endpoint="b")(new_view())))
    with pytest.raises(ConfigurationError, match="'b' is served without"):
        shop.open("/b")


def test_a_guarded_view_may_call_an_open_one(shop):
    menu = shop.app.get("/menu")(new_view())
    shop.app.add_url_rule("/", "page", read(lambda: menu()))
    assert [shop.status("/menu"), shop.status("/")] == [200, 401]


def test_one_endpoint_behind_two_urls_is_guarded_on_both(shop):
    shop.app.get("/a")(shop.app.post("/b")(read(new_view())))
    assert statuses(shop, "/a") == statuses(shop, "/b", "POST") == [401, 403, 200]


def test_flask_answering_options_on_one_url_does_not_open_it_on_the_other(shop, orders):
    orders.get("/a")(orders.route("/b", methods=["OPTIONS"])(new_view()))
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert [shop.status(path, method="OPTIONS") for path in ("/m/1/a", "/m/1/b")] == [200, 401]


def test_each_url_of_an_endpoint_must_have_the_domains_variable(shop):
    view = authorize("read", "Order", domain=merchant)(new_view())
    shop.app.get("/all")(shop.app.get("/m/<merchant_id>")(view))
    with pytest.raises(ConfigurationError, match="/all has no <merchant_id>"):
        shop.open("/m/1")


def test_one_function_may_have_another_rule_on_each_url(shop):
    view = new_view()
    shop.app.add_url_rule("/open", "open", public(view))
    shop.app.add_url_rule("/closed", "closed", read(view))
    assert [shop.status("/open"), shop.status("/closed")] == [200, 401]


def test_one_guarded_function_takes_the_domain_of_each_blueprint_that_serves_it(shop):
    view = authorize("read", "Order")(new_view())
    for id_ in "12":
        blueprint = Blueprint(id_, __name__)
        blueprint.get(f"/{id_}")(view)
        protect(blueprint, "Order", domain=f"Merchant_{id_}")
        shop.app.register_blueprint(blueprint)
    assert [shop.status(path, CLERK) for path in ("/1", "/2", "/1")] == [200, 403, 200]


@pytest.mark.parametrize("above", [with_wraps, through_partial])
def test_a_rule_under_other_decorators_replaces_the_default(shop, orders, above, decisions):
    add(orders, "/", above, read)
    protect(orders, "Vault")
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/") == [401, 403, 200]
    assert len(decisions) == 3


def test_a_rule_hidden_by_a_decorator_without_wraps_still_runs(shop):
    add(shop.app, "/", without_wraps, read)
    assert statuses(shop, "/") == [401, 403, 200]


def test_a_rule_that_wraps_only_copied_is_checked_before_the_view(shop):
    ran = []

    @shop.app.post("/")
    @wraps(read(new_view()))
    def rewritten():
        ran.append(request.headers.get("X-User"))
        return ""

    assert statuses(shop, "/", "POST") == [401, 403, 200]
    assert ran == ['{"id": 1}']


@pytest.mark.parametrize("copied", [read, authenticated, public])
def test_a_copied_declaration_does_not_replace_the_default(shop, orders, copied):
    view = wraps(copied(new_view()))(new_view())
    orders.route("/", methods=["DELETE", "PURGE"])(view)
    protect(orders, "Order", domain=merchant)
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/", "DELETE", (None, CLERK, MANAGER)) == [401, 403, 200]
    assert shop.status("/m/1/", MANAGER, "PURGE") == 403


def test_a_copied_public_does_not_count_as_coverage(shop):
    shop.app.get("/")(wraps(public(new_view()))(new_view()))
    with pytest.raises(AssertionError, match="GET /"):
        assert_all_routes_covered(shop.app)


@pytest.mark.parametrize("decorators", [(read, cached), (cached, read)], ids=["below", "above"])
def test_a_response_cache_serves_nobody_whom_the_rule_refuses(shop, decorators):
    add(shop.app, "/", *decorators)
    assert statuses(shop, "/", users=(CLERK, None, STRANGER, CLERK)) == [200, 401, 403, 200]


@pytest.mark.parametrize(
    ("answer", "expected"), [(lambda: redirect("/sign-in"), 302), (lambda: ("Slow down", 429), 429)]
)
def test_a_decorator_above_may_turn_the_caller_away(shop, answer, expected):
    add(shop.app, "/", lambda view: wraps(view)(lambda: view and answer()), read)
    assert shop.status("/") == expected


def test_a_decorator_above_may_serve_a_page_of_its_own_if_it_says_so(shop):
    def sign_in_form(view):
        @wraps(view)
        def wrapper():
            if "X-User" in request.headers:
                return view()
            shop.authz.skip()
            return "Sign in"

        return wrapper

    add(shop.app, "/", sign_in_form, read)
    assert shop.open("/").text == "Sign in"
    assert shop.status("/", STRANGER) == 403


@pytest.mark.parametrize("guarded_by", ["decorator", "default"])
def test_async_views_and_voters_are_checked(shop, orders, guarded_by):
    async def vote(access):
        await asyncio.sleep(0)
        return request.args.get("vote")

    async def view(merchant_id):
        await asyncio.sleep(0)
        return [shop.authz.domain, shop.authz.can("delete", "Order")]

    rule = authorize("read", "Order", voters=[vote])
    orders.get("/")(authenticated(rule(view)) if guarded_by == "decorator" else view)
    protect(orders, "Order", domain=merchant, voters=[vote])
    shop.app.register_blueprint(orders)
    assert statuses(shop, "/m/1/") == [401, 403, 200]
    assert shop.status("/m/1/?vote=deny", CLERK) == 403
    assert shop.open("/m/1/?vote=allow", STRANGER).json == ["Merchant_1", False]


def test_head_is_checked_like_get(shop):
    add(shop.app, "/", read)
    assert statuses(shop, "/", "HEAD") == [401, 403, 200]
