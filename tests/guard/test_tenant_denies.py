"""Slips that would have a check made outside the tenant, where its deny does not count."""

import pytest
from flask import Blueprint, render_template_string

from flask_ignis_authz import (
    SYSTEM_WIDE,
    Authz,
    ConfigurationError,
    Grant,
    Schema,
    authenticated,
    authorize,
    from_header,
    from_path,
    protect,
    public,
)

MERCHANT = from_path("id", "Merchant")
EVERYWHERE_BUT_2 = [
    Grant("User_1", "read", "Order", domain=SYSTEM_WIDE),
    Grant("User_1", "read", "Order", domain="Merchant_2", effect="deny"),
]


@pytest.mark.parametrize("marker", [authenticated, public])
def test_a_check_in_a_view_with_no_rule_takes_its_blueprints_domain(site, marker):
    def view(**_):
        site.authz.require("read", "Order")
        return "orders"

    orders = Blueprint("orders", __name__)
    protect(orders, "Order", domain=MERCHANT)
    for url in ("/<id>", "/"):
        orders.add_url_rule(url, url, marker(view))
    site.app.register_blueprint(orders)
    site.add(*EVERYWHERE_BUT_2)
    assert [site.status(path, 1) for path in ("/1", "/2", "/")] == [200, 403, 200]


@pytest.mark.parametrize(
    "domain", ["Merchant", "Merchant_<id>", "Merchant_{id}", from_path("id", "merchant")]
)
def test_a_misspelt_domain_stops_the_app(make_site, domain):
    site = make_site(schema=Schema(domain_types=["Merchant"]))
    site.app.get("/<id>")(authorize("read", "Order", domain=domain)(lambda id: "orders"))
    with pytest.raises(ConfigurationError, match="'Merchant'"):
        site.status("/2", 1)


def test_an_error_page_can_ask_and_keeps_its_status(make_site, tmp_path):
    site = make_site(f"sqlite:///{tmp_path}/no/such/folder.db", create=False)
    site.authz.domain_resolver(from_header("X-Merchant", "Merchant"))
    site.app.get("/")(authorize("read", "Order")(lambda: "orders"))
    for code in (400, 404, 503):
        site.app.errorhandler(code)(
            lambda error: (render_template_string("{{ can('read', 'Order') }}"), error.code)
        )
    asked = [("/", {}), ("/nowhere", {}), ("/", {"X-Merchant": "1"})]
    responses = [site.open(path, 1, headers=headers) for path, headers in asked]
    assert [(r.status_code, r.text) for r in responses] == [(c, "False") for c in (400, 404, 503)]


def test_a_parent_cannot_speak_for_a_protected_childs_view(site):
    parent, child = Blueprint("parent", __name__), Blueprint("child", __name__)
    protect(parent, "Order", routes={"child.view": public})
    protect(child, "Order")
    child.add_url_rule("/", "view", lambda: "orders")
    parent.register_blueprint(child)
    site.app.register_blueprint(parent)
    with pytest.raises(ConfigurationError, match="is protected itself"):
        site.status("/")


def test_the_database_in_place_of_the_app_is_named(site):
    with pytest.raises(ConfigurationError, match=r"Authz\(db=db\)"):
        Authz(site.db)


@pytest.mark.parametrize("id_", ["2", "0b9f3c1e-7a52-4c0d-9b1f-5d2e8a6c4f70"])
def test_an_id_without_its_type_is_an_error(site, id_):
    site.add(*EVERYWHERE_BUT_2)
    authz = site.authz
    with site.app.app_context():
        for ask in (
            lambda: authz.can("read", "Order", domain=id_, user="User_1"),
            lambda: authz.can_many([("read", "Order", id_), ("read", "Order")], user="User_1"),
            lambda: authz.who_can("read", "Order", domain=id_),
        ):
            with pytest.raises(ConfigurationError, match="lacks its type"):
                ask()
