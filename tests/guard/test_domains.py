"""Where the domain comes from."""

from uuid import UUID

import pytest
from flask import abort, g, request

from flask_ignis_authz import (
    SYSTEM_WIDE,
    ConfigurationError,
    Grant,
    authorize,
    from_g,
    from_header,
    from_path,
    from_query,
)

from .shop import AUDITOR, CLERK, add, merchant


def show_domain(shop, path, domain):
    shop.app.add_url_rule(
        path, "view", authorize("read", "Order", domain=domain)(lambda **_: shop.authz.domain)
    )


@pytest.fixture(params=[from_query, from_header, from_g])
def source(request):
    return request.param


def ask(shop, value, user=AUDITOR):
    """Gives ``value`` in every place but the path."""
    given = {} if value is None else {"m": value}
    return shop.open("/", user, headers=given, query_string=given)


@pytest.fixture
def shop(shop):
    shop.app.before_request(lambda: setattr(g, "m", request.args.get("m")))
    return shop


def test_each_source_names_the_tenant(shop, source):
    show_domain(shop, "/", source("m", "Merchant"))
    assert ask(shop, "1", CLERK).text == "Merchant_1"
    assert ask(shop, "2", CLERK).status_code == 403


@pytest.mark.parametrize("value", [None, "", "one", "9" * 5000], ids=lambda v: str(v)[:5])
def test_a_missing_or_unreadable_value_is_a_400(shop, source, value):
    show_domain(shop, "/", source("m", "Merchant", convert=int))
    assert ask(shop, value).status_code == 400
    assert ask(shop, value, user=None).status_code == 401


def test_converting_makes_two_spellings_one_tenant_so_its_deny_holds(shop, source):
    shop.add(Grant("User_3", "read", "Order", domain="Merchant_1", effect="deny"))
    show_domain(shop, "/", source("m", "Merchant", convert=int))
    assert [ask(shop, value).status_code for value in ("1", "01", "+1", "2")] == [403] * 3 + [200]


class BadSlug(Exception):
    pass


def raise_bad_slug(value):
    raise BadSlug(value)


@pytest.mark.parametrize(
    ("convert", "expected", "logged"),
    [
        (raise_bad_slug, 400, "BadSlug('1')"),
        ({}.get, 400, "None is no string"),
        (float, 400, "1.0 is no string"),
        (lambda _: abort(404), 404, ""),
    ],
)
def test_whatever_convert_raises_or_gives_is_no_500(shop, caplog, convert, expected, logged):
    show_domain(shop, "/", from_query("m", "Merchant", convert=convert))
    assert ask(shop, "1").status_code == expected
    assert logged in caplog.text


def test_a_query_parameter_with_two_values_is_a_400(shop):
    show_domain(shop, "/", from_query("m", "Merchant"))
    assert [shop.status(path, CLERK) for path in ("/?m=1&m=2", "/?m=1&m=1")] == [400, 200]


@pytest.mark.parametrize(
    ("converter", "given", "id_"),
    [("int", "007", "7"), ("int", "0", "0"), ("uuid", str(UUID(int=10)).upper(), UUID(int=10))],
)
def test_a_url_converters_value_is_the_id(shop, converter, given, id_):
    show_domain(shop, f"/<{converter}:merchant_id>", merchant)
    assert shop.open(f"/{given}", AUDITOR).text == f"Merchant_{id_}"


@pytest.mark.parametrize(
    "id_", ["1%00", "*", "%25", "1,2", "1%20", "x" * 5000, "%ED%A0%80", "%D9%A1"]
)
def test_an_odd_id_in_the_url_matches_nothing(shop, id_):
    show_domain(shop, "/<merchant_id>", merchant)
    assert shop.status(f"/{id_}", CLERK) == 403


def test_a_url_value_preprocessor_may_take_the_id_away(shop):
    shop.app.url_value_preprocessor(lambda _, values: values.pop("merchant_id"))
    show_domain(shop, "/<int:merchant_id>", merchant)
    assert [shop.status(path, CLERK) for path in ("/1", "/2")] == [200, 403]


def test_a_routes_defaults_may_give_the_id(shop):
    rule = authorize("read", "Order", domain=merchant)
    add(shop.app, "/", rule, defaults={"merchant_id": 1})
    assert shop.status("/", CLERK) == 200


@pytest.mark.parametrize(
    ("own", "resolved", "expected"),
    [
        ("Merchant_1", "Merchant_2", "Merchant_1"),
        (lambda: "Merchant_1", "Merchant_2", "Merchant_1"),
        (lambda: None, "Merchant_2", SYSTEM_WIDE),
        (None, "Merchant_2", "Merchant_2"),
        (None, None, SYSTEM_WIDE),
    ],
)
def test_the_rules_domain_comes_before_the_resolvers(shop, own, resolved, expected):
    shop.authz.domain_resolver(lambda: resolved)
    show_domain(shop, "/", own)
    assert shop.open("/", AUDITOR).text == expected


def test_a_source_may_be_the_resolver(shop):
    shop.authz.domain_resolver(from_header("m", "Merchant"))
    show_domain(shop, "/", None)
    assert [ask(shop, value, CLERK).status_code for value in ("1", "2", None)] == [200, 403, 400]


def test_an_empty_header_that_a_function_passes_on_is_a_400(shop):
    show_domain(shop, "/", lambda: request.headers.get("m"))
    assert ask(shop, "").status_code == 400


def test_a_function_that_gives_no_name_is_an_error(shop):
    show_domain(shop, "/", lambda: 1)
    with pytest.raises(ConfigurationError, match="such as 'Merchant_1'"):
        shop.open("/", AUDITOR)


@pytest.mark.parametrize("domains", [("Merchant_1", SYSTEM_WIDE), (SYSTEM_WIDE, "Merchant_1")])
def test_of_stacked_rules_the_tenant_is_the_checked_domain(shop, domains):
    outer, inner = (authorize("read", "Order", domain=domain) for domain in domains)
    shop.app.get("/")(outer(inner(lambda: shop.authz.domain)))
    assert shop.open("/", AUDITOR).text == "Merchant_1"


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("m", "Sales_Office"), {}, "no underscore"),
        (("", "Merchant"), {}, "needs a name"),
        (("m", "Merchant"), {"convert": "int"}, "must be a function"),
    ],
)
def test_a_wrong_source_fails_on_its_line(arguments, options, message):
    with pytest.raises(ConfigurationError, match=message):
        from_path(*arguments, **options)
