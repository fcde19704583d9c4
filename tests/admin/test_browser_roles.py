"""In real Chromium, the pages of roles and of questions do what they seem to do."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from flask_ignis_authz import SYSTEM_WIDE, Grant, authorize, from_path

from .browser import chromium, served
from .company import ANN, BOSS, RIVAL, ROOT, SCHEMA, company
from .test_browser import fill, press

REPORTS = [f"Report{number}" for number in range(120)]


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def site(make_site, tmp_path):
    site = company(make_site(f"sqlite:///{tmp_path}/policy.db", schema=SCHEMA))
    rules = {"refund": ("create", "Refund"), "orders": ("read", "Order")}
    for view, rule in (rules | {name.lower(): ("read", name) for name in REPORTS}).items():
        guard = authorize(*rule, domain=from_path("id", "Merchant"))
        site.app.add_url_rule(f"/merchants/<int:id>/{view}", view, guard(lambda id: ""))
    return site


@pytest.fixture
def visit(browser, site):
    @contextmanager
    def open_as(user, path, **options):
        options.update(base_url=url, extra_http_headers={"X-User": f'{{"id": {user}}}'})
        with browser.new_context(**options) as context:
            page = context.new_page()
            page.goto(f"/authz/{path}")
            yield page

    with served(site.app) as url:
        yield open_as


def test_a_tenant_that_is_named_and_not_shown_alone_gets_the_grant(visit, site):
    with visit(ROOT, "roles?name=Role_clerk", java_script_enabled=False) as page:
        fill(page, Where="Corner Bakery")
        page.get_by_text("more resources").click()
        page.get_by_label("create Refund").check()
        press(page, "Save changes")
        expect(page.locator("main")).to_contain_text("A clerk may create Refund in Corner Bakery")
        press(page, "Confirm")
    assert site.status("/merchants/1/refund", ANN) == 200
    assert site.status("/merchants/2/refund", RIVAL) == 403


def test_an_action_that_no_route_checks_is_neither_offered_nor_green(visit, site):
    with visit(ROOT, "check?by=action") as page:
        fill(page, Person="ann@bakery.example", Merchant="Corner Bakery")
        fill(page, Action="refund", Resource="Order")
        press(page, "Explain")
        expect(page.locator("main")).to_contain_text("No route checks refund on Order")
        expect(page.locator("main")).not_to_contain_text("To allow it")
        site.add(Grant(f"User_{ANN}", "refund", "Order", domain="Merchant_1"))
        page.reload()
        expect(page.locator(".verdict.good")).to_have_count(0)

        press(page, "Refund", "link")
        expect(page.locator(".verdict")).to_contain_text("Ann Lee may not create Refund")
        press(page, "Give the role manager", "link")
        with page.expect_navigation():
            page.locator("main footer button").click()
        expect(page.locator(".verdict.good")).to_be_visible()
    assert site.status("/merchants/1/refund", ANN) == 200


def test_a_tenant_sees_all_that_a_shared_role_allows_on_a_short_page(visit, site):
    allowed = [*REPORTS[-48:], "Unrouted"]
    site.add(*(Grant("Role_clerk", "read", name, domain=SYSTEM_WIDE) for name in allowed))
    with visit(BOSS, "roles?name=Role_clerk") as page:
        assert page.evaluate("document.documentElement.scrollHeight") < 2000
        expect(page.locator(".permit.inherited-allow")).to_have_count(49)
        expect(page.locator("main")).to_contain_text("also has 1 permission that is set outside")
        expect(page.locator(".permits > li")).to_have_count(len(REPORTS) + 3)
        fill(page, Filter="report119")
        press(page, "Show")
        expect(page.locator(".permit")).to_have_text(["read ✓ inherited"])


def test_a_refused_save_and_a_filter_keep_every_edit(visit, site):
    site.add(Grant("Role_clerk", "read", "Order", domain="Merchant_1"))
    with visit(BOSS, "roles?name=Role_clerk", java_script_enabled=False) as page:
        page.get_by_label("read Order").uncheck()
        page.get_by_text("more resources").click()
        for label in ("create Refund", "read Report77"):
            page.get_by_label(label).check()
        press(page, "Save changes")
        expect(page.get_by_role("alert")).to_contain_text("beyond what you may do yourself")
        expect(page.get_by_label("read Order")).not_to_be_checked()
        expect(page.get_by_label("create Refund")).to_be_checked()
        page.get_by_label("read Report77").uncheck()
        fill(page, Filter="Report1")
        press(page, "Show")
        press(page, "Save changes")
        press(page, "Confirm")
    assert site.edges(subject="Role_clerk", domain="Merchant_1") == [
        Grant("Role_clerk", "create", "Refund", domain="Merchant_1")
    ]
