"""The page "Why can't they?" gives the answer that the app's own routes give."""

import html
import re
from itertools import product
from urllib.parse import quote_plus

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, authorize, from_path, from_row

from ..rows.hub import Hub
from .client import AdminClient, admin_grants, mount, text_of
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


class TestRows:
    @pytest.fixture
    def site(self, make_site):
        site = make_site()
        hub = Hub(site)
        for n in (1, 2):
            hub.store(hub.Org(id=n, slug=f"org-{n}"), hub.Repo(id=n, org_id=n))
            site.add(AssignRole(f"User_{n}", "Role_reader", domain=f"Org_{n}"))
        for n, repo in enumerate([1, 2, 1, None], 1):
            hub.store(hub.User(id=n), hub.Doc(id=n, repo_id=repo, author_id=n))

        @site.app.post("/docs/<int:id>/edit")
        @authorize("edit", hub.Doc, row="id")
        def edit(id):
            return ""

        @site.app.post("/docs/<int:id>/comments")
        @authorize("create", hub.Comment, row=from_row(hub.Doc, "id"))
        def comment(id):
            return ""

        @site.app.get("/orgs/<slug>")
        @authorize("read", hub.Org, row=from_row(hub.Org, "slug", by=hub.Org.slug))
        def org(slug):
            return ""

        site.add(
            *admin_grants("User_root"),
            *admin_grants("User_4", "Org_1"),
            Grant("Role_reader", "read", "*", domain=SYSTEM_WIDE),
            Grant("Role_reader", "edit", "Doc", domain=SYSTEM_WIDE, conditions={"own": True}),
            Grant("Role_editor", "edit", "Doc", domain=SYSTEM_WIDE),
        )
        return mount(site, names={hub.Org: [hub.Org.slug]})

    def test_a_route_and_a_record_both_get_the_apps_answer(self, site):
        root, answers = AdminClient(site, "root"), set()
        assert "Say which, below" in text_of(ask(root, "Edit", "User_1"))
        for user, doc in product((1, 2), (1, 3)):
            allowed = site.status(f"/docs/{doc}/edit", user, "POST") == 200
            assert ("Allowed:" in ask(root, "Edit", f"User_{user}", row_id=doc).text) == allowed
            listed = text_of(root.open(f"check?user=User_{user}&model=Doc&row={doc}"))
            assert ("May edit Doc" in listed) == allowed
            assert "May not create Comment" in listed
            answers.add(allowed)
        assert answers == {True, False}

    def test_a_record_is_found_by_a_unique_column_or_its_name(self, site):
        root = AdminClient(site, "root")
        assert "may read this Org" in text_of(ask(root, "Org", "User_1", row_slug="org-1"))
        assert "May not read Org" in text_of(root.open("check?user=User_1&model=Org&row=Org-2"))
        assert "has lost its parent" in root.open("check?user=User_1&model=Doc&row=4").text

    def test_the_rows_facts_are_in_the_cause_and_in_the_remedy(self, site):
        root, path = AdminClient(site, "root"), "check?model=Doc&action=edit&resource=Doc&row=3"
        for user, roles in [(1, ["editor"]), (3, ["editor", "reader"])]:
            page = root.open(f"{path}&user=User_{user}")
            assert re.findall(r'"Give the role (\w+)"', page.text) == roles
        assert "But own must be True, and is False" in text_of(root.open(f"{path}&user=User_1"))

    def test_the_hierarchy_says_what_the_tables_add(self, site):
        page = AdminClient(site, "root").open("hierarchies/domain")
        assert "Each repo gets the roles and permissions of any org that" in text_of(page)

    def test_a_tenant_cannot_tell_an_outside_row_from_a_missing_one(self, site):
        boss = AdminClient(site, 4)
        assert ask(boss, "Edit", "User_1", row_id=1).status_code == 200
        for path, outside, missing in [
            ("check?user=User_1&model=Doc&row={}", "2", "9"),
            ("check?user=User_1&model=Doc&row={}", "4", "x"),
            ("check?user=User_1&model=Org&row={}", "org-2", "org-9"),
            (f"check?user=User_1&route={routes(boss)['Edit']}&row_id={{}}", "2", "9" * 30),
        ]:
            first, second = (boss.open(path.format(row)) for row in (outside, missing))
            assert first.status_code == 422
            assert first.text.replace(f'value="{outside}"', f'value="{missing}"') == second.text
        assert "<option>User<" not in boss.open("check?by=row").text
