"""The page "Why can't they?" gives the answer that the app's own routes give."""

import html
import re
from itertools import product
from urllib.parse import quote_plus

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, authorize, from_path

from .client import AdminClient, text_of
from .company import ANN, BOSS, NEWCOMER, RIVAL, ROOT, SCHEMA, company

IN_PATH = {"domain": from_path("id", "Merchant")}


@pytest.fixture
def site(make_site):
    site = company(make_site(schema=SCHEMA))

    @site.app.post("/merchants/<int:id>/refund")
    @authorize("read", "Order", **IN_PATH)
    @authorize("create", "Refund", **IN_PATH)
    def refund(id):
        return ""

    @site.app.post("/merchants/<int:id>/drafts")
    @authorize("update", "Order", conditions={"draft": True}, **IN_PATH)
    def edit_draft(id):
        return ""

    @site.app.post("/books")
    @authorize("read", "Order")
    def close_books():
        return ""

    site.add(Grant("Role_clerk", "update", "Order", domain=SYSTEM_WIDE, conditions={"draft": True}))
    return site


def routes(client):
    """What the form sends for each route that it offers."""
    options = re.findall(r'<option value="([^"]+)">([^:<]*):', client.open("check").text)
    return {title: html.unescape(value) for value, title in options}


def ask(client, title, user, domain="Corner Bakery", **more):
    question = {"route": routes(client)[title], "user": user, "domain": domain, **more}
    return client.open("check", query_string=question)


def test_it_agrees_with_the_routes(site):
    root, answers = AdminClient(site, ROOT), set()
    paths = {"Refund": "/merchants/1/refund", "Edit draft": "/merchants/1/drafts"}
    for (title, path), user in product({**paths, "Close books": "/books"}.items(), (BOSS, ANN)):
        text = text_of(ask(root, title, f"User_{user}", conditions="draft = false"))
        allowed = site.status(path, user, "POST") == 200
        assert ("Allowed:" in text and "Denied:" not in text) == allowed, (title, user)
        answers.add(allowed)
    assert answers == {True, False}


def test_the_rule_that_refuses_gets_a_remedy(site):
    text = text_of(ask(AdminClient(site, BOSS), "Refund", "Ann Lee"))
    assert "Refund has 2 rules, and all must allow it. 1 of them refuses." in text
    assert "Denied: Ann Lee may not create Refund in Corner Bakery" in text
    assert "Allow just this" in text


def test_a_route_of_no_tenant_gets_a_remedy_that_works_there(site):
    page = ask(AdminClient(site, ROOT), "Close books", "ann@bakery.example")
    assert "Give them the role clerk everywhere" in text_of(page)
    site.add(AssignRole(f"User_{ANN}", "Role_clerk", domain="*"))
    assert site.status("/books", ANN, "POST") == 200


def test_what_is_missing_or_unknown_is_asked_for(site):
    root = AdminClient(site, ROOT)
    for response, told in [
        (ask(root, "Refund", "Bo Boss", ""), "Say in which merchant"),
        (ask(root, "Refund", "Ann Lee"), "Several are called"),
        (ask(root, "Refund", "User_99"), "Nobody goes by that"),
        (ask(root, "Refund", "Bo Boss", "Merchant_99"), "does not exist"),
        (ask(root, "Refund", "Bo Boss", route="gone"), "Choose what they tried"),
    ]:
        assert (response.status_code, told in text_of(response)) == (422, True), told


def test_a_tenant_learns_nothing_of_other_people_or_routes(site):
    boss = AdminClient(site, BOSS)
    assert routes(boss).keys() == {"Refund", "Edit draft"}
    for real, made_up in [
        ("zoe@rival.example", "zed@rival.example"),
        ("Zoë Ávila", "Zed Ávila"),
        (f"User_{RIVAL}", "User_99"),
        (f"User_{NEWCOMER}", "User_99"),
    ]:
        pages = [ask(boss, "Refund", user) for user in (real, made_up)]
        assert pages[0].status_code == 422
        echoed = pages[0].text.replace(real, made_up)
        assert echoed.replace(quote_plus(real), quote_plus(made_up)) == pages[1].text
    assert ask(boss, "Refund", "Ann Lee", "Merchant_2").status_code == 403
