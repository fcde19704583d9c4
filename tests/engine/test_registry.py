"""Enforcers by name, and the protocol for one of the user's own."""

import pytest
from flask import Flask

from flask_ignis_authz import Authz, ConfigurationError, Decision, UnavailableError, authorize

from .conftest import Served


class Fixed:
    def __init__(self, answer):
        self.answer, self.calls = answer, []

    def configure(self, app):
        self.calls.append(app.name)

    def build_rules(self, user, domain):
        self.calls.append((user["id"], domain))
        return "rules"

    def evaluate(self, rules, request):
        assert rules == "rules"
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer

    def invalidate(self):
        self.calls.append("invalidate")


@pytest.mark.parametrize(
    ("answer", "default", "status"),
    [
        (Decision.ALLOW, "deny", 200),
        (Decision.DENY, "allow", 403),
        (Decision.ABSTAIN, "deny", 403),
        (Decision.ABSTAIN, "allow", 200),
        (UnavailableError("down"), "allow", 503),
    ],
)
def test_an_enforcer_allows_denies_or_leaves_it_to_the_default(answer, default, status):
    assert Served(Fixed(answer), AUTHZ_DEFAULT_DECISION=default).status() == status


def test_it_is_configured_once_and_builds_rules_once_for_each_request_and_domain():
    ours = Served(enforcer := Fixed(True))
    with ours.app.test_request_context():
        for domain in ["Shop_1", "Shop_2", "Shop_1"]:
            assert ours.authz.can("read", "doc", domain=domain)
    ours.invalidate()
    assert enforcer.calls == ["served", (1, "Shop_1"), (1, "Shop_2"), "invalidate"]


def test_the_first_is_the_default_unless_another_says_so():
    ours = Served(Fixed(False))
    ours.authz.add_enforcer("second", Fixed(True))
    assert [ours.can({"id": 1}), ours.can({"id": 1}, enforcer="second")] == [False, True]
    ours.authz.add_enforcer("third", Fixed(True), default=True)
    assert ours.can({"id": 1})


def test_a_repeated_name_or_something_that_is_no_enforcer_is_refused():
    authz = Authz(Flask("app"))
    authz.add_enforcer("own", Fixed(True))
    with pytest.raises(ConfigurationError, match="already registered"):
        authz.add_enforcer("own", Fixed(True))
    with pytest.raises(ConfigurationError, match="build_rules"):
        authz.add_enforcer("class", Fixed)


def test_an_unknown_name_on_any_route_stops_the_app():
    ours = Served(Fixed(True))
    ours.app.get("/other", endpoint="other")(authorize("read", "doc", enforcer="onw")(lambda: ""))
    with pytest.raises(ConfigurationError, match="no enforcer named 'onw'"):
        ours.status()
