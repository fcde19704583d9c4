"""Real Chromium works in the example shop's admin, and sees each change take effect in the shop."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from example_app import create_app
from example_app.extensions import authz, db
from example_app.models import User
from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    RoleInherits,
)

from ..support.model import FUTURE, PAST, rich_app
from .browser import chromium, served, sign_in
from .client import admin_grants, mount

ORDERS = "/merchants/1/orders/"
NEWCOMER = "User_7"
PHONE = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def shop(tmp_path):
    url = f"sqlite:///{tmp_path}/shop.db"
    app = create_app({"TESTING": True, "SECRET_KEY": "test", "SQLALCHEMY_DATABASE_URI": url})
    yield app
    with app.app_context():
        db.engine.dispose()


@pytest.fixture
def visit(browser, shop):
    """Gives a page signed in to an account. None may break the Content-Security-Policy."""
    contexts, messages = [], []

    def open_as(account, **options):
        contexts.append(browser.new_context(base_url=url, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: messages.append(message.text))
        return sign_in(page, account)

    with served(shop) as url:
        yield open_as
        for context in contexts:
            context.close()
    assert not [text for text in messages if "Content Security Policy" in text]


def store(shop, *edges):
    with shop.app_context():
        authz.policy.add(*edges)
        db.session.commit()


def press(page, name, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).first.click()


def fill(page, **values):
    for label, value in values.items():
        page.get_by_label(label, exact=True).fill(value)


def refunds(page):
    """Whether the shop offers this visitor a refund."""
    assert page.goto(ORDERS).status == 200
    return page.get_by_role("button", name="Refund").count() > 0


def test_support_finds_out_why_a_clerk_cannot_refund_and_puts_it_right(visit):
    clerk, support = visit("Clerk"), visit("System administrator")
    assert not refunds(clerk)
    support.goto("/authz/")
    fill(support, **{"Find a person": "Clerk"})
    press(support, "Find")
    support.get_by_text("other resources").click()
    press(support, "No: create Refund. See why", "link")
    expect(support.locator("main")).to_contain_text("Clerk may not create Refund in Corner Bakery")
    expect(support.locator("main")).to_contain_text("But Clerk does not hold this role")

    press(support, "Give the role manager", "link")
    press(support, "Add role assignment")
    expect(support.locator(".verdict")).to_contain_text("Allowed")
    expect(support.locator(".ways .step").nth(1)).to_have_text("manager")
    assert refunds(clerk)
    with clerk.expect_navigation():
        clerk.get_by_role("button", name="Refund").first.click()
    expect(clerk.locator("body")).to_contain_text("was refunded")

    press(support, "Who can do this", "link")
    expect(support.get_by_role("link", name="Clerk", exact=True)).to_be_visible()
    press(support, "History", "link")
    press(support, "Undo: Clerk is a manager in Corner Bakery")
    expect(support.locator("main")).to_contain_text("1 person loses this")
    assert refunds(clerk)
    press(support, "Confirm")
    assert not refunds(clerk)
    # Of the entry and its undoing, only the second can now be undone.
    entries = support.get_by_role("listitem").filter(has_text="Clerk is a manager in Corner Bakery")
    expect(entries.first.get_by_role("button")).to_have_count(1)
    expect(entries.last).to_contain_text("Undone")
    expect(entries.last.get_by_role("button")).to_have_count(0)


def test_a_tenants_administrator_hires_by_keyboard_and_dismisses(visit):
    newcomer, boss = visit("Newcomer"), visit("Tenant administrator")
    assert newcomer.goto(ORDERS).status == 403
    boss.goto("/authz/rules/new/assign_role")
    for key in ("Tab", "Enter", "Tab", "Tab"):  # skip to the content, and past the way back
        boss.keyboard.press(key)
    boss.keyboard.type("newcomer@example.com")
    boss.keyboard.press("Tab")
    boss.keyboard.type("clerc")
    with boss.expect_navigation():
        boss.keyboard.press("Enter")

    role = boss.get_by_label("Role", exact=True)
    expect(role).to_be_focused()
    expect(role).to_have_value("clerc")
    expect(boss.locator(f"#{role.get_attribute('aria-describedby')}")).to_contain_text("Type_id")
    role.fill("Role_system-admin")
    press(boss, "Add role assignment")
    expect(boss.get_by_role("alert")).to_contain_text("beyond what you may do yourself")
    role.fill("clerk")
    press(boss, "Add role assignment")
    assert newcomer.goto(ORDERS).status == 200

    press(boss, "Remove: Newcomer is a clerk in Corner Bakery", "link")
    press(boss, "Remove")
    assert newcomer.goto(ORDERS).status == 403


def test_on_a_phone_the_grid_and_an_import_change_what_the_shop_allows(visit):
    clerk, boss = visit("Clerk"), visit("Tenant administrator", viewport=PHONE)
    boss.goto("/authz/roles")
    press(boss, "clerk", "link")
    boss.get_by_label("create Refund").check()
    press(boss, "Save changes")
    press(boss, "Confirm")
    assert refunds(clerk)

    boss.get_by_role("button", name="Menu").click()
    press(boss, "Import and export", "link")
    with boss.expect_download() as download:
        boss.get_by_role("link", name="Download").click()
    lines = download.value.path().read_bytes().splitlines(keepends=True)
    edited = b"".join(line for line in lines if b"Refund" not in line)
    file = {"name": "policy.csv", "mimeType": "text/csv", "buffer": edited}
    boss.get_by_label("Policy file").set_input_files(file)
    boss.get_by_label("Replace the present rules").check()
    press(boss, "Preview the difference")
    expect(boss.locator("main")).to_contain_text("A clerk may create Refund in Corner Bakery")
    assert refunds(clerk)
    press(boss, "Apply the changes")
    assert not refunds(clerk)


def test_a_page_of_another_origin_can_neither_write_nor_frame(visit, shop):
    admin = visit("System administrator")
    admin.goto("/authz/rules/new/join_domain")
    target, token = admin.url, admin.locator("[name=csrf_token]").input_value()
    fields = {"csrf_token": token, "user": NEWCOMER, "domain": "Merchant_1"}
    inputs = "".join(f'<input name="{name}" value="{value}">' for name, value in fields.items())
    html = f'<iframe src="{target}"></iframe><form method="post" action="{target}">{inputs}<button>'

    def other_app(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/html")])
        return [html.encode()]

    # Another port is another origin but the same site, so the browser sends its cookies.
    with served(other_app) as other:
        page = admin.context.new_page()
        page.goto(other)
        assert page.frames[1].url != target
        with page.expect_navigation() as navigation:
            page.get_by_role("button").click()
    assert navigation.value.status == 403
    with shop.app_context():
        assert not authz.policy.edges(user=NEWCOMER)


def test_the_first_page_of_an_empty_policy_is_accessible(browser, make_site, tmp_path):
    site = mount(make_site(f"sqlite:///{tmp_path}/policy.db"))
    site.add(*admin_grants("User_1"))
    headers = {"X-User": '{"id": 1}'}
    with served(site.app) as url, browser.new_context(extra_http_headers=headers) as context:
        page = context.new_page()
        page.goto(f"{url}/authz/")
        expect(page.get_by_role("heading", name="Begin here")).to_be_visible()
        assert Axe().run(page).response["violations"] == []


MARKUP = "<img src=x>\"'</title></textarea><b>"
PAGES = [
    "",
    "rules",
    "rules?variant=join_domain&q=nothing",
    "rules/new",
    "rules/new/grant",
    "rules/remove?id=none",
    "users",
    f"users?name=User_{MARKUP}",
    "roles",
    "roles?name=Role_manager&domain=Merchant_1",
    "roles/new",
    f"roles/rename?name=Role_{MARKUP}",
    f"roles/delete?name=Role_{MARKUP}",
    "hierarchies/role",
    "hierarchies/role?name=Role_clerk",
    "check",
    "check?user=User_2&action=refund&resource=Order&domain=Merchant_2",
    f"check?user=User_2&action={MARKUP}&resource={MARKUP}&domain=Merchant_1",
    "check?user=User_2&action=create&resource=Refund&domain=Merchant_2",
    "who-can?action=read&resource=Order&domain=Merchant_1",
    "routes",
    "import",
    "history",
]


def every_page(page):
    for path in PAGES:
        assert page.goto(f"/authz/{path}").status == (404 if "none" in path else 200)
        yield path
    page.goto("/authz/rules")
    with page.expect_navigation():
        page.get_by_role("link", name="Remove").first.click()
    yield "removal"
    page.goto("/authz/rules/new/assign_role")
    fill(page, User=MARKUP, Role=MARKUP, **{"Organizer or merchant": MARKUP})
    press(page, "Add role assignment")
    yield "errors"
    page.goto("/authz/history")
    with page.expect_navigation():
        page.get_by_role("button", name="Undo all").first.click()
    expect(page.get_by_role("button", name="Confirm")).to_be_visible()
    yield "confirmation"
    for lines in (MARKUP, "p, User_2, Merchant_1, <b>, read"):
        page.goto("/authz/import")
        fill(page, **{"Or paste its lines": lines})
        press(page, "Preview the difference")
        yield f"import of {lines}"


def faults_of(page, name):
    violations = Axe().run(page).response["violations"]
    faults = [(name, found["id"], found["nodes"][0]["html"]) for found in violations]
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        faults.append((name, "is wider than the screen"))
    if page.locator("img, b").count():
        faults.append((name, "took a name for markup"))
    return faults


on_each_screen = pytest.mark.parametrize(
    "screen",
    [
        {"viewport": {"width": 1280, "height": 800}, "color_scheme": "light"},
        {"viewport": PHONE, "color_scheme": "dark"},
    ],
    ids=["light desktop", "dark phone"],
)


@on_each_screen
def test_the_pages_of_groups_and_of_everyone_are_accessible(browser, make_site, tmp_path, screen):
    site = mount(make_site(f"sqlite:///{tmp_path}/policy.db", **rich_app(cascade=True)))
    team, small = f"Team_{MARKUP}", {"total": {"le": 500}, MARKUP: {"ne": None}}
    site.add(
        *admin_grants("User_1"),
        DomainInherits("Merchant_1", "Organizer_1"),
        JoinGroup(team, "Team_sales"),
        JoinDomain("Team_sales", "Merchant_1"),
        AssignRole("Team_sales", "Role_clerk", domain="Organizer_1"),
        Grant("Role_clerk", "read", "Order", domain=ANY_MEMBER),
        Grant(AUTHENTICATED, "read", "Order", domain="Merchant_1"),
        Grant(ANYONE, "create", "Order", domain="Merchant_1", conditions=small),
    )
    request, headers = "action=read&resource=Order&domain=Merchant_1", {"X-User": '{"id": 1}'}
    with (
        served(site.app) as url,
        browser.new_context(extra_http_headers=headers, **screen) as context,
    ):
        page = context.new_page()
        page.goto(f"{url}/authz/groups?name={team}")
        press(page, "Add a member", "link")
        faults = faults_of(page, "form")
        fill(page, **{"User or group": NEWCOMER})
        press(page, "Add group member")
        expect(page.locator("main")).to_contain_text(f"User 7 is in the group Team {MARKUP}")
        faults += faults_of(page, "group")
        for path in ("users?name=ANYONE", f"check?user=User_7&{request}", f"who-can?{request}"):
            assert page.goto(f"{url}/authz/{path}").status == 200
            faults += faults_of(page, path)
    assert faults == []


@on_each_screen
def test_every_page_is_accessible_fits_the_screen_and_shows_markup_as_text(visit, shop, screen):
    shop.add_url_rule("/uncovered", "uncovered", lambda: "")
    with shop.app_context():
        db.session.get(User, 2).name = MARKUP
        db.session.commit()
    role = f"Role_{MARKUP}"
    store(
        shop,
        AssignRole(f"User_{MARKUP}", role, domain="Merchant_1", expires_at=FUTURE),
        AssignRole("User_2", role, domain="Merchant_1"),
        RoleInherits(role, "Role_clerk"),
        Grant(role, MARKUP, MARKUP, domain="Merchant_1", conditions={MARKUP: MARKUP}),
        Grant("Role_manager", "update", "Order", domain="Merchant_1", effect="deny"),
        Grant("Role_manager", "read", "X" * 200, domain="Merchant_1", expires_at=PAST),
    )
    page = visit("System administrator", **screen)
    assert [fault for name in every_page(page) for fault in faults_of(page, name)] == []
    assert f"{MARKUP} gets all that a clerk gets" in page.goto("/authz/rules").frame.inner_text(
        "main"
    )
