"""The seven steps, in their order."""

import asyncio
import logging

import pytest
from flask import request
from werkzeug.exceptions import Forbidden, ServiceUnavailable, Unauthorized

from flask_ignis_authz import (
    Action,
    AuthorizationRole,
    AuthzError,
    ConfigurationError,
    Decision,
    IdentityError,
    UnavailableError,
    authenticated,
    authorize,
    decision_made,
)

from .shop import CLERK, MANAGER, STRANGER, Fixed, add, merchant, plain_app, statuses


def status(app, path="/?as=1"):
    return app.test_client().get(path).status_code


def test_a_clerk_is_let_in_at_their_merchant_and_nowhere_else(shop):
    add(shop.app, "/m/<merchant_id>", authorize("read", "Order", domain=merchant))
    assert statuses(shop, "/m/1") == [401, 403, 200]
    assert statuses(shop, "/m/2") == [401, 403, 403]


def test_a_model_class_and_an_action_constant_stand_for_their_names(shop):
    add(shop.app, "/", authorize(Action.READ, type("Order", (), {}), domain="Merchant_1"))
    assert statuses(shop, "/") == [401, 403, 200]


@pytest.mark.parametrize("actions", [("read", "update"), ("update", "read")])
def test_stacked_rules_must_all_pass(shop, actions):
    add(shop.app, "/", *(authorize(action, "Order", domain="Merchant_1") for action in actions))
    assert statuses(shop, "/", users=(CLERK, MANAGER)) == [403, 200]


def test_the_skip_flag_passes_every_check_of_that_request(shop):
    shop.app.before_request(lambda: shop.authz.skip() if "skip" in request.args else None)
    add(shop.app, "/", authenticated, authorize("read", "Order", voters=[lambda _: False]))
    assert [shop.status("/?skip"), shop.status("/")] == [200, 401]


def test_the_skip_flag_does_not_answer_for_another_user(shop):
    with shop.app.test_request_context():
        shop.authz.skip()
        assert shop.authz.can("read", "Order")
        assert not shop.authz.can("read", "Order", user="User_9")


def test_there_is_nothing_to_skip_outside_a_request(shop):
    with shop.app.app_context(), pytest.raises(ConfigurationError, match="for one request"):
        shop.authz.skip()


@pytest.mark.parametrize(
    ("roles", "expected"),
    [
        (["999_super-admin"], 200),
        ([{"id": 1, "identifier": "999_super-admin", "priority": 999}], 200),
        (["support"], 200),
        (["Support", "super-admin", "900_admin"], 403),
        ([], 403),
    ],
)
def test_roles_on_the_user_pass_before_voters_are_asked(make_shop, roles, expected):
    shop = make_shop(AUTHZ_ALWAYS_ALLOW_ROLES=[AuthorizationRole.SUPER_ADMIN])
    rule = authorize("read", "Order", allowed_roles=["support"], voters=[lambda _: False])
    add(shop.app, "/", rule)
    assert shop.status("/", {"id": STRANGER, "roles": roles}) == expected


def test_allowed_roles_pass_their_own_rule_only(shop):
    add(shop.app, "/", authorize("read", "A", allowed_roles=["support"]), authorize("read", "B"))
    assert shop.status("/", {"id": STRANGER, "roles": ["support"]}) == 403


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize(
    ("answers", "for_stranger_and_clerk"),
    [
        ([Decision.ALLOW, "ALLOW", True, 2, 0.5], [200, 200]),
        ([Decision.DENY, "Deny", False, -1], [403, 403]),
        ([Decision.ABSTAIN, "abstain", None, 0], [403, 200]),
    ],
)
def test_a_voter_decides_or_leaves_it_to_the_enforcer(
    shop, answers, for_stranger_and_clerk, is_async
):
    def vote(_):
        return answers[request.view_args["n"]]

    async def vote_later(access):
        await asyncio.sleep(0)
        return vote(access)

    voters = [vote_later if is_async else vote]
    add(shop.app, "/<int:n>", authorize("read", "Order", domain="Merchant_1", voters=voters))
    for n in range(len(answers)):
        assert statuses(shop, f"/{n}") == [401, *for_stranger_and_clerk]


def test_the_first_voter_with_an_opinion_ends_the_poll(shop):
    first, last = [], []
    voters = [first.append, lambda _: "allow", last.append]
    rule = authorize("read", "Order", domain=merchant, voters=voters, conditions={"n": lambda: 1})
    add(shop.app, "/<merchant_id>", rule)
    assert shop.status("/4", STRANGER) == 200
    assert first == [({"id": 9}, "read", "Order", "Merchant_4", {"n": 1}, "User_9")]
    assert last == []


@pytest.mark.parametrize("answer", ["yes", [1], object(), float("nan")])
def test_an_answer_that_is_no_decision_is_an_error(shop, answer):
    add(shop.app, "/", authorize("read", "Order", voters=[lambda _: answer]))
    with pytest.raises(ConfigurationError, match="is not a decision"):
        shop.open("/", CLERK)


@pytest.mark.parametrize("broken", ["voter", "domain", "condition", "enforcer", "loader"])
def test_no_exception_lets_a_request_through(broken):
    def fail(*_):
        raise RuntimeError

    enforcer = Fixed(RuntimeError() if broken == "enforcer" else True)
    app, authz = plain_app(enforcer, AUTHZ_DEFAULT_DECISION="allow")
    if broken == "loader":
        authz.user_loader(fail)
    options = {
        "voter": {"voters": [fail]},
        "domain": {"domain": fail},
        "condition": {"conditions": {"n": fail}},
    }
    add(app, "/", authorize("read", "Order", **options.get(broken, {})))
    assert status(app) == 500


@pytest.mark.parametrize("has_enforcer", [False, True])
@pytest.mark.parametrize(
    ("default", "expected"), [(None, 403), ("deny", 403), ("abstain", 403), ("allow", 200)]
)
def test_the_default_decision_applies_where_no_enforcer_decides(has_enforcer, default, expected):
    app, _ = plain_app(Fixed(None) if has_enforcer else None, AUTHZ_DEFAULT_DECISION=default)
    add(app, "/", authorize("read", "Order"))
    assert [status(app, "/"), status(app)] == [401, expected]


def test_the_scoped_enforcer_never_leaves_it_to_the_default(make_shop):
    shop = make_shop(AUTHZ_DEFAULT_DECISION="allow")
    add(shop.app, "/", authorize("read", "Order"))
    assert shop.status("/", STRANGER) == 403


def test_a_rule_chooses_its_enforcer_by_name(shop):
    shop.authz.add_enforcer("open", Fixed(True))
    add(shop.app, "/default", authorize("read", "Order"), name="default")
    add(shop.app, "/open", authorize("read", "Order", enforcer="open"))
    assert [shop.status(path, STRANGER) for path in ("/default", "/open")] == [403, 200]


def test_rules_are_built_once_for_each_request_user_and_domain():
    enforcer = Fixed(True)
    app, authz = plain_app(enforcer)

    @app.get("/")
    @authorize("read", "Order", domain="Merchant_1")
    @authorize("update", "Refund", domain="Merchant_1")
    def view():
        for _ in range(3):
            authz.can("delete", "Order")
            authz.can("delete", "Order", domain="Merchant_2")
            authz.can("delete", "Order", user={"id": "2"})
        return ""

    assert [status(app), status(app)] == [200, 200]
    once = [({"id": "1"}, "Merchant_1"), ({"id": "1"}, "Merchant_2"), ({"id": "2"}, "Merchant_1")]
    assert enforcer.built == once * 2


def test_a_user_with_no_clear_id_is_an_error(shop):
    add(shop.app, "/", authorize("read", "Order", allowed_roles=["admin"]))
    with pytest.raises(IdentityError):
        shop.open("/", {"id": None, "roles": ["admin"]})


def test_an_outage_is_a_503_whose_cause_only_the_log_tells(caplog):
    app, _ = plain_app(Fixed(UnavailableError("db7 is down")), AUTHZ_DEFAULT_DECISION="allow")
    add(app, "/", authorize("read", "Order"))
    response = app.test_client().get("/?as=1")
    assert response.status_code == 503
    assert "db7" not in response.text
    assert [(r.levelno, "db7 is down" in r.message) for r in caplog.records] == [
        (logging.ERROR, True)
    ]


@pytest.mark.parametrize(
    ("path", "answer", "refusal"),
    [
        ("/", True, Unauthorized),
        ("/?as=1", False, Forbidden),
        ("/?as=1", UnavailableError(), ServiceUnavailable),
    ],
)
def test_the_apps_error_handlers_get_the_refusals(path, answer, refusal):
    app, _ = plain_app(Fixed(answer))
    app.register_error_handler(refusal.code, lambda e: (str(isinstance(e, AuthzError)), 418))
    add(app, "/", authorize("read", "Order"))
    response = app.test_client().get(path)
    assert (response.status_code, response.text) == (418, "True")


def test_a_refusal_is_logged_and_its_response_says_nothing_of_the_policy(shop, caplog):
    add(shop.app, "/<merchant_id>", authorize("refund", "Order", domain=merchant))
    response = shop.open("/2", CLERK)
    assert response.text == Forbidden().get_body()
    assert caplog.messages == [
        "Refused at step enforcer: user='User_1' domain='Merchant_2' resource='Order' "
        "action='refund'"
    ]


def test_a_url_can_neither_forge_a_log_entry_nor_flood_the_log(shop, caplog):
    add(shop.app, "/<merchant_id>", authorize("read", "Order", domain=merchant))
    assert shop.status("/2%0ARefused" + "x" * 5000, CLERK) == 403
    assert "\n" not in caplog.messages[0]
    assert len(caplog.messages[0]) < 500


def test_each_decision_is_sent_with_the_step_that_made_it(shop, decisions):
    shop.app.before_request(lambda: shop.authz.skip() if "skip" in request.args else None)
    voters = [lambda _: request.args.get("vote")]
    rule = authorize("read", "Order", domain="Merchant_1", allowed_roles=["boss"], voters=voters)
    add(shop.app, "/", rule)
    shop.open("/?skip")
    shop.open("/")
    shop.open("/", {"id": STRANGER, "roles": ["boss"]})
    shop.open("/?vote=deny", CLERK)
    shop.open("/", CLERK)
    assert [(decision["step"], decision["allowed"]) for decision in decisions] == [
        ("skip", True),
        ("user", False),
        ("roles", True),
        ("voters", False),
        ("enforcer", True),
    ]
    assert decisions[-1] == {
        "allowed": True,
        "step": "enforcer",
        "user": {"id": 1},
        "subject": "User_1",
        "domain": "Merchant_1",
        "resource": "Order",
        "action": "read",
    }


def test_the_signals_sender_is_the_app_and_a_receiver_may_be_async(shop):
    senders = []

    async def note(app, **_):
        senders.append(app)

    with decision_made.connected_to(note, shop.app):
        shop.can("User_1", "read", "Order", "Merchant_1")
    assert senders == [shop.app]
