"""``can`` and ``require``, in views, jobs and templates."""

import pytest
from flask import render_template
from jinja2 import DictLoader, UndefinedError
from werkzeug.exceptions import Forbidden, Unauthorized

from flask_ignis_authz import ConfigurationError, Grant, authorize, from_header

from .shop import CLERK, MANAGER, merchant


def test_can_asks_about_the_current_user_in_the_routes_domain(shop):
    shop.authz.domain_resolver(lambda: "Merchant_2")

    @shop.app.get("/<merchant_id>")
    @authorize("read", "Order", domain=merchant)
    def view(merchant_id):
        can = shop.authz.can
        return [
            can("read", "Order", domain="Merchant_2"),
            can("delete", "Order"),
            can("delete", "Order", user="User_2"),
            can("read", "Order", user=None),
            shop.authz.domain,
        ]

    assert shop.open("/1", CLERK).json == [False, False, True, False, "Merchant_1"]
    assert shop.open("/1", MANAGER).json == [False, True, True, False, "Merchant_1"]


def test_can_uses_the_resolver_where_no_rule_was_checked(shop):
    shop.authz.domain_resolver(lambda: "Merchant_1")
    shop.app.get("/")(lambda: [shop.authz.can("read", "Order"), shop.authz.domain])
    assert shop.open("/", CLERK).json == [True, None]


def test_can_works_without_a_request(shop):
    with shop.app.app_context():
        assert shop.authz.can("read", "Order", user="User_3") is True
        assert shop.authz.can("read", "Order", user={"id": "1"}, domain="Merchant_1") is True
        assert shop.authz.can("read", "Order", user="User_1") is False
        assert shop.authz.can("read", "Order") is False


def test_a_job_must_name_the_domain_if_the_resolver_needs_a_request(shop):
    shop.authz.domain_resolver(from_header("X-Merchant", "Merchant"))
    with shop.app.app_context(), pytest.raises(ConfigurationError, match="Pass domain="):
        shop.authz.can("read", "Order", user="User_3")


def test_a_domain_of_none_is_an_error(shop):
    with pytest.raises(ConfigurationError, match="domain is None"):
        shop.can("User_3", "read", "Order", None)


def test_a_user_given_by_name_carries_no_roles(make_shop):
    shop = make_shop(AUTHZ_ALWAYS_ALLOW_ROLES="root")
    assert shop.can({"id": 9, "roles": ["root"]}, "read", "Order", "Merchant_1")
    assert not shop.can("User_9", "read", "Order", "Merchant_1")


def test_require_raises_where_can_says_no(shop):
    with shop.app.app_context():
        shop.authz.require("read", "Order", user="User_3")
        with pytest.raises(Forbidden):
            shop.authz.require("read", "Order", user="User_9")
        with pytest.raises(Unauthorized):
            shop.authz.require("read", "Order", user=None)


def test_a_no_from_can_is_signalled_but_is_no_refusal_to_log(shop, decisions, caplog):
    assert not shop.can("User_9", "read", "Order", "Merchant_1")
    assert [decision["allowed"] for decision in decisions] == [False]
    assert caplog.messages == []


def test_a_check_sees_a_write_from_earlier_in_its_request(shop):
    with shop.app.test_request_context():
        assert not shop.authz.can("read", "Menu", user="User_9", domain="Merchant_1")
        shop.authz.policy.add(Grant("User_9", "read", "Menu", domain="Merchant_1"))
        assert shop.authz.can("read", "Menu", user="User_9", domain="Merchant_1")


@pytest.mark.parametrize(
    "page",
    [
        "{{ can('delete', 'Order') }}",
        "{% import 'macros' as macros %}{{ macros.button() }}",
        "{% from 'macros' import button %}{{ button() }}",
    ],
)
def test_templates_and_their_imported_macros_answer_for_each_user(shop, page):
    macros = "{% macro button() %}{{ can('delete', 'Order') }}{% endmacro %}"
    shop.app.jinja_loader = DictLoader({"page": page, "macros": macros})

    @shop.app.get("/<merchant_id>")
    @authorize("read", "Order", domain=merchant)
    def view(merchant_id):
        return render_template("page")

    pages = [shop.open("/1", user).text for user in (MANAGER, CLERK, MANAGER)]
    assert pages == ["True", "False", "True"]


@pytest.mark.parametrize("argument", ["domain", "user"])
def test_a_misspelt_template_variable_is_an_error_and_not_a_default(shop, argument):
    shop.app.jinja_loader = DictLoader({"page": f"{{{{ can('read', 'Order', {argument}=typo) }}}}"})
    shop.app.get("/")(lambda: render_template("page"))
    with pytest.raises(UndefinedError):
        shop.open("/", CLERK)
