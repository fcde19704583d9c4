"""Chromium finds, adds and removes people by their names alone, with and without JavaScript."""

from datetime import datetime, timezone

import pytest
from playwright.sync_api import expect

from flask_ignis_authz import AssignRole, DomainInherits, JoinGroup

from .browser import chromium, served
from .company import ANN, BOSS, NEWCOMER, OTHER_ANN, RIVAL, ROOT, SCHEMA, company, insert
from .test_browser import MARKUP, PHONE, faults_of, fill, press


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def site(make_site, tmp_path):
    return company(make_site(f"sqlite:///{tmp_path}/company.db", schema=SCHEMA))


@pytest.fixture
def visit(browser, site):
    contexts, messages = [], []

    def open_as(user, path="", **options):
        headers = {"X-User": f'{{"id": {user}}}'}
        contexts.append(browser.new_context(base_url=url, extra_http_headers=headers, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: messages.append(message.text))
        page.goto(f"/authz/{path}")
        return page

    with served(site.app) as url:
        yield open_as
        for context in contexts:
            context.close()
    assert not [text for text in messages if "Content Security Policy" in text]


def add(page, person, role, until=""):
    fill(page, **{"Person or group": person, "Until (optional)": until})
    page.get_by_label("Role", exact=True).select_option(label=role)
    press(page, "Add")


def test_a_tenant_hires_promotes_and_dismisses_without_javascript(site, visit):
    page = visit(BOSS, java_script_enabled=False)
    add(page, "nia_n@bakery.example", "clerk", "2101-02-04")
    row = page.get_by_role("listitem").filter(has_text="Nia Newcomer")
    expect(row).to_contain_text("clerk until 4 Feb 2101, 23:59 UTC")
    press(page, "Change the roles of Nia Newcomer", "link")
    page.get_by_label("Now clerk").select_option(label="manager")
    press(page, "Save")
    assert site.can(f"User_{NEWCOMER}", "create", "Refund", "Merchant_1")

    add(page, "newcom", "clerk")
    page.get_by_role("radio", name="Nia Newcomer").check()
    press(page, "Add")
    assert len(site.edges(user=f"User_{NEWCOMER}")) == 2
    press(page, "Remove Nia Newcomer", "link")
    press(page, "Remove")
    assert not site.edges(user=f"User_{NEWCOMER}")


def test_the_type_ahead_tells_namesakes_apart_and_shows_markup_as_text(site, visit):
    insert(site, "user", [{"name": MARKUP, "email": "markup@x.example"}])
    page = visit(ROOT)
    page.get_by_label("Find a person").fill("markup")
    expect(page.get_by_role("option")).to_contain_text(MARKUP)
    assert faults_of(page, "suggestions") == []
    page.get_by_label("Open a merchant").fill("corn")
    press(page, "Corner Bakery Merchant_1", "option")
    page.get_by_label("Person or group").fill("ann l")
    expect(page.get_by_role("listbox").get_by_role("option")).to_have_count(2)
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    page.get_by_label("Role", exact=True).select_option(label="manager")
    press(page, "Add")
    assert [edge.user for edge in site.edges(role="Role_manager")] == [f"User_{OTHER_ANN}"]


def test_adding_a_role_that_is_held_never_changes_its_expiry_unasked(site, visit):
    def expiry():
        return site.edges(user=f"User_{ANN}")[0].expires_at

    page = visit(BOSS)
    add(page, "Ann Lee", "clerk", "2101-02-04")
    expect(page.get_by_role("alert")).to_contain_text("already so, for good. This would shorten")
    assert expiry() is None
    press(page, "Confirm")
    expect(page.get_by_role("status")).to_contain_text("Saved")

    page.goto("/authz/rules/new/assign_role")
    fill(page, **{"User or group": "Ann Lee", "Role": "clerk"})
    press(page, "Add role assignment")
    expect(page.get_by_role("alert")).to_contain_text("This would extend it: for good")
    press(page, "Cancel", "link")
    assert expiry() == datetime(2101, 2, 4, 23, 59, 59, tzinfo=timezone.utc)


def test_a_guessed_id_tells_a_tenant_nothing(site, visit):
    page, answers, before = visit(BOSS), set(), site.edges()
    for id_ in (RIVAL, NEWCOMER, 99):
        add(page, f"User_{id_}", "clerk")
        answers.add(page.inner_text("main"))
        assert "Zoë" not in page.content()
    [answer] = answers
    assert "Nobody who has access here goes by that" in answer
    assert site.edges() == before


def test_a_name_that_does_not_exist_is_refused_at_its_field(site, visit):
    page, before = visit(ROOT, "rules/new/assign_role"), site.edges()
    right = {"User or group": "Nia Newcomer", "Role": "clerk", "Merchant": "Corner Bakery"}
    wrong = ("User_new@bakery.com", "Role_clrek", "Merchant_99999")
    for label, name in zip(right, wrong, strict=True):
        fill(page, **{**right, label: name})
        press(page, "Add role assignment")
        expect(page.get_by_label(label, exact=True)).to_have_attribute("aria-invalid", "true")
    assert site.edges() == before


def test_the_openapi_document_refuses_the_empty_names_that_the_api_refuses(visit):
    page = visit(ROOT)
    document = page.evaluate("fetch('api/openapi.json').then(answer => answer.json())")
    properties = document["components"]["schemas"]["AssignRole"]["properties"]
    edge = {
        "variant": "assign_role",
        "user": "User_3",
        "role": "Role_clerk",
        "domain": "Merchant_1",
    }
    post = """edge => fetch('api/edges', {
        method: 'POST', headers: {'Content-Type': 'application/json'}, body: JSON.stringify(edge)
    }).then(answer => answer.status)"""
    for field in ("user", "role", "domain"):
        assert properties[field]["minLength"] == 1
        assert page.evaluate(post, {**edge, field: ""}) == 422
    parameters = document["paths"]["/api/check"]["get"]["parameters"]
    assert {parameter["schema"]["minLength"] for parameter in parameters} == {1}


def test_the_pages_of_people_are_accessible_on_a_phone(site, visit):
    insert(site, "user", [{"id": 9, "name": MARKUP, "email": "x" * 70}])
    site.add(
        DomainInherits("Merchant_1", "Merchant_3"),
        JoinGroup("User_9", "Team_1"),
        AssignRole("Team_1", "Role_clerk", domain="Merchant_3"),
        AssignRole("User_9", "Role_manager", domain="Merchant_1"),
    )
    page, faults = visit(ROOT, viewport=PHONE, color_scheme="dark"), []
    for path in ("users?", "users/change?name=User_9&", "users/remove?name=User_9&"):
        assert page.goto(f"/authz/{path}domain=Merchant_1").status == 200
        faults += faults_of(page, path)
    assert faults == []
