"""The pages, without a browser."""

import io
import re
from datetime import datetime, timezone
from itertools import combinations

import pytest
from jinja2 import DictLoader

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
    authenticated,
    authorize,
    from_path,
    public,
)
from flask_ignis_authz.admin.pages import files
from flask_ignis_authz.admin.pages.diagram import BOX_HEIGHT, lay_out

from ..support.model import FUTURE, PAST
from .client import AdminClient, admin_grants, as_json, mount, text_of

CLERK = AssignRole("User_7", "Role_clerk", domain="Merchant_1")
READS = Grant("Role_clerk", "read", "Order", domain="Merchant_1")
SENTENCES = {
    CLERK: "User 7 is a clerk in Merchant 1",
    AssignRole("User_7", "Role_auditor", domain="*"): "User 7 is an auditor everywhere",
    READS: "A clerk may read Order in Merchant 1",
    Grant("User_7", "void", "*", domain=ANY_MEMBER, effect="deny"): (
        "User 7 may not void anything wherever they are a member"
    ),
    JoinDomain("User_7", "Merchant_1"): "User 7 is a member of Merchant 1",
    RoleInherits("Role_owner", "Role_clerk"): "An owner gets all that a clerk gets",
    DomainInherits("Merchant_1", "Organizer_1"): "Merchant 1 belongs to Organizer 1",
    ResourceInherits("Refund", "Sales"): "Refund is part of Sales",
    ActionInherits("view", "manage"): "To manage includes to view",
}


@pytest.mark.parametrize("edge", SENTENCES, ids=SENTENCES.values())
def test_each_kind_is_added_by_its_form_told_in_words_and_removed(admin_site, root, edge):
    form = f"rules/new/{edge.variant}"
    fields = set(re.findall(r'<input [^>]*name="(\w+)"', root.open(form).text))
    assert fields >= as_json(edge).keys() - {"variant"}
    assert root.submit(form, as_json(edge)).status_code == 303
    assert SENTENCES[edge] in text_of(root.open("rules"))
    assert root.submit(f"rules/remove?id={root.id_of(edge)}").status_code == 303
    assert edge not in admin_site.edges()


def test_conditions_and_an_expiry_are_typed_plainly(admin_site, root):
    typed = {"conditions": 'status = open\r\nn=7\r\ncode = "7"', "expires_at": "2101-02-03T04:05"}
    root.submit("rules/new/grant", as_json(READS), **typed)
    [grant] = admin_site.edges(resource="Order")
    assert grant.conditions == {"status": "open", "n": 7, "code": "7"}
    assert grant.expires_at == datetime(2101, 2, 3, 4, 5, tzinfo=timezone.utc)
    shown = 'if code is "7" and n is 7 and status is "open" until 3 Feb 2101, 04:05 UTC'
    assert shown in text_of(root.open("rules"))


@pytest.mark.parametrize(
    "typed",
    [
        *(
            "n",
            "n == 1",
            "n = 1\nn = 2",
            "n = [1]",
            "n => 1",
            "n <> 1",
            "n < x",
            "n <= NaN",
            "n in []",
        ),
        *("n in 1, 2", "n in [1, x]", "n in [a,]", "n in [ab", "n < 1\nn < 2", "n = 1\nn < 2"),
        *("n in [True]", 'n in ["a,b", c]'),
    ],
)
def test_a_condition_that_would_not_mean_what_it_says_is_refused(admin_site, root, typed):
    response = root.submit("rules/new/grant", as_json(READS), conditions=typed)
    assert response.status_code == 422
    assert re.search(r'id="conditions"[^>]*aria-invalid', response.text)
    assert not admin_site.edges(resource="Order")


def test_forms_suggest_known_names_and_the_routes_own(admin_site, root):
    admin_site.app.get("/void")(authorize("void", "Invoice")(lambda: ""))
    admin_site.add(CLERK)
    suggested = set(re.findall(r'<option value="([^"]*)"', root.open("rules/new/grant").text))
    assert suggested >= {"User_7", "Role_clerk", "Merchant_1", SYSTEM_WIDE, "void", "Invoice"}


def test_display_names_are_shown_and_found_and_asked_for_once(site):
    asked = []
    names = {"User_7": "Till <b>2</b>", "Merchant_1": "Bakery"}
    mount(site, display_name=lambda name: asked.append(name) or names.get(name))
    site.add(*admin_grants("User_root"), CLERK, READS)
    text = text_of(AdminClient(site, "root").open("rules?q=TILL"))
    assert "Till <b>2</b> is a clerk in Bakery" in text
    assert "may read Order" not in text
    assert len(asked) == len(set(asked))


def test_a_policy_with_only_its_administrator_shows_how_to_begin(site):
    mount(site).add(*admin_grants("User_root"))
    root = AdminClient(site, "root")
    assert "Begin here" in text_of(root.open(""))
    site.add(CLERK)
    assert "Begin here" not in text_of(root.open(""))


def test_an_app_can_override_a_template(admin_site, root):
    layout = '{% extends "authz_admin/base.html" %}{% block brand %}Our shop{% endblock %}'
    own = {"authz_admin/choose.html": "Ours: {{ kinds|length }}", "authz_admin/layout.html": layout}
    admin_site.app.jinja_loader = DictLoader(own)
    assert root.open("rules/new").text == "Ours: 7"
    assert "Our shop" in text_of(root.open("rules"))


def test_a_layout_that_was_written_for_the_first_release_fills_its_blocks(admin_site, boss):
    layout = """{% extends "authz_admin/base.html" %}
    {% block head %}<link rel="stylesheet" href="/own.css">{% endblock %}
    {% block brand %}Shop of {{ words.name(admin.name) }}{% endblock %}
    {% block links %}<li><a href="/">Back to the shop</a></li>{% endblock %}"""
    admin_site.app.jinja_loader = DictLoader({"authz_admin/layout.html": layout})
    for page in ("", "rules", "users", "check", "history", "import", "routes"):
        html = boss.open(page).text
        for part in ('href="/own.css"', "Shop of User boss", "Back to the shop"):
            assert part in html, page


def test_the_routes_page_tells_every_part_of_a_rule(admin_site, root):
    rule = authorize(
        "void",
        "Bill",
        domain=from_path("shop", type="Merchant"),
        conditions={"own": True},
        allowed_roles=["staff", "auditor"],
        voters=[lambda *_: None],
        enforcer="casbin",
    )
    admin_site.app.get("/a/<shop>", endpoint="a")(rule(lambda shop: ""))
    admin_site.app.get("/b", endpoint="b")(authorize("read", "Bill", domain="Shop_1")(lambda: ""))
    admin_site.app.get("/c", endpoint="c")(public(lambda: ""))
    admin_site.app.get("/d", endpoint="d")(authenticated(lambda: ""))
    assert (
        "GET /a/<shop>a Whoever may void Bill in the Merchant that the URL names given own "
        "or has the account role auditor or staff unless the app's code decides first "
        "by the enforcer casbin GET /bb Whoever may read Bill in Shop_1 "
        "GET /cc Anybody GET /dd Anybody who is signed in"
    ) in text_of(root.open("routes"))


def cells(response, unset=False):
    """What each box of a role's page shows."""
    words = {
        "allow": "✓ Allowed",
        "deny": "✕ Denied",
        "inherited-allow": "✓ Inherited",
        "inherited-deny": "✕ Inherited",
        "inherited-conditional": "Depends",
        "inherited-members": "If a member",
    }
    boxes = re.findall(r'class="permit ([\w-]+)[^>]*>\s*<[^>]*aria-label="([^"]*)"', response.text)
    return {label: words.get(state) for state, label in boxes if unset or state in words}


def test_a_roles_grid_tells_own_grants_from_inherited_ones(admin_site, root):
    admin_site.add(
        READS,
        RoleInherits("Role_clerk", "Role_base"),
        Grant("Role_base", "create", "Order", domain=SYSTEM_WIDE),
        Grant("Role_base", "delete", "Order", domain="Merchant_1", effect="deny"),
        Grant("Role_clerk", "read", "Order.cost", domain="Merchant_1", effect="deny"),
        Grant("Role_clerk", "read", "Stock", domain=ANY_MEMBER),
        Grant("Role_clerk", "create", "Stock", domain="Merchant_1", conditions={"n": 1}),
        Grant("Role_clerk", "delete", "Stock", domain="Merchant_1", expires_at=PAST),
    )
    assert cells(root.open("roles?name=Role_clerk&domain=Merchant_1")) == {
        "read Order": "✓ Allowed",
        "create Order": "✓ Inherited",
        "delete Order": "✕ Inherited",
        "read Order.cost": "✕ Denied",
        "read Stock": "If a member",
        "create Stock": "Depends",
    }


def test_saving_the_grid_writes_only_the_cells_that_were_changed(admin_site, root):
    dated = Grant("Role_clerk", "create", "Order", domain="Merchant_1", expires_at=FUTURE)
    meanwhile = Grant("Role_clerk", "delete", "Order", domain="Merchant_1")
    admin_site.add(READS, dated, meanwhile)
    grid = {
        '["Order", "read", "allow"]': "deny",
        '["Order", "create", "allow"]': "allow",
        '["Order", "delete", ""]': "",
    }
    assert root.submit("roles?name=Role_clerk&domain=Merchant_1", grid).status_code == 303
    assert [(e.action, e.effect, e.expires_at) for e in admin_site.edges(subject="Role_clerk")] == [
        ("create", "allow", FUTURE),
        ("delete", "allow", None),
        ("read", "deny", None),
    ]


def test_a_users_page_shows_roles_tenants_and_what_checks_would_answer(admin_site, root):
    admin_site.add(
        CLERK,
        READS,
        JoinDomain("User_7", "Merchant_2"),
        Grant("User_7", "read", "Order.cost", domain=SYSTEM_WIDE, effect="deny"),
    )
    page = root.open("users?name=7")
    assert "User_7 Merchant 1 Merchant 2" in text_of(page)
    assert SENTENCES[CLERK] in text_of(page)
    answers = re.findall(r'aria-label="(Allowed|Denied|No): (\S+) (\S+)\. See why"', page.text)
    assert {word for word, *_ in answers} == {"Allowed", "Denied", "No"}
    for word, action, resource in answers:
        assert admin_site.can("User_7", action, resource, "Merchant_1") == (word == "Allowed")


def test_many_routes_are_paged_and_filtered(admin_site, root):
    for n in range(100, 160):
        admin_site.app.get(f"/{n}", endpoint=str(n))(authorize("read", f"Thing{n}")(lambda: ""))
    pages = ("routes", "routes?after=50", "routes?q=READ+thing15")
    assert [root.open(page).text.count("Whoever may") for page in pages] == [50, 10, 10]


def test_routes_without_a_rule_come_first(admin_site, root):
    admin_site.app.get("/a", endpoint="a")(authorize("read", "Order")(lambda: ""))
    admin_site.app.get("/z", endpoint="z")(lambda: "")
    assert re.search(
        r"GET /zz No rule GET /aa Whoever may read Order", text_of(root.open("routes"))
    )


@pytest.mark.parametrize(
    "links",
    [
        [("b", "a"), ("c", "a"), ("d", "b"), ("d", "c"), ("d", "a"), ("y", "x")],
        [("a", "b"), ("b", "c"), ("c", "a"), ("d", "d")],
    ],
    ids=["diamond", "cycles"],
)
def test_a_picture_has_every_name_and_no_two_boxes_overlap(links):
    diagram = lay_out(links)
    assert sorted(box.name for box in diagram.boxes) == sorted({n for link in links for n in link})
    assert all(a.x != b.x or abs(a.y - b.y) > BOX_HEIGHT for a, b in combinations(diagram.boxes, 2))
    assert len(diagram.arrows) == len(links)


def test_an_import_changes_nothing_until_its_preview_is_confirmed(admin_site, boss):
    other = JoinDomain("User_8", "Merchant_2")
    admin_site.add(JoinDomain("User_8", "Merchant_1"), other)
    lines = boss.open("export").text.replace("User_8", "User_é")
    upload = (io.BytesIO(lines.encode("utf-16")), "policy.csv")
    preview = boss.submit("import", file=upload, replace="on")
    assert "1 removed 1 added 0 given another expiry 3 unchanged" in text_of(preview)
    assert not admin_site.edges(user="User_é")
    assert boss.confirm(preview).status_code == 303
    assert admin_site.edges(variant="join_domain") == [other, JoinDomain("User_é", "Merchant_1")]


def test_an_import_never_does_more_than_its_preview_showed(admin_site, root):
    preview = root.submit("import", text=root.open("export").text, replace="on")
    admin_site.add(CLERK)
    again = root.confirm(preview)
    assert again.status_code == 409
    assert f"To be removed {SENTENCES[CLERK]}" in text_of(again)
    assert CLERK in admin_site.edges()


def test_the_exports_warnings_are_shown_to_who_sees_every_rule(admin_site, root, boss):
    assert "import?warnings=1" in root.open("import").text
    assert "no warnings" in text_of(root.open("import?warnings=1"))
    admin_site.add(Grant("User_7", "read", "Order", domain="Merchant_2", expires_at=FUTURE))
    warning = "will not understand 1 of the lines"
    assert warning in text_of(root.open("import?warnings=1"))
    assert warning not in text_of(boss.open("import?warnings=1"))


def test_an_export_loses_nothing(admin_site, root, boss):
    dated = Grant(
        "User_7", "read", "a,b", domain="Merchant_1", conditions={"n": 1}, expires_at=FUTURE
    )
    admin_site.add(dated)
    exports = [client.open("export").text for client in (root, boss)]
    for file in exports:
        admin_site.remove(dated)
        assert root.import_lines(file).status_code == 303
        assert [(e, e.expires_at) for e in admin_site.edges(subject="User_7")] == [(dated, FUTURE)]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("g2, User_7, Merchant_1\np, clerk\nq, a", "2 lines need another look Line 2"),
        ("g5, a, b\ng5, b, a", "cycle"),
        ("# nothing", "no rules in it"),
        ("", "Choose a file"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause_and_kept(admin_site, root, text, told):
    response = root.submit("import", text=text, replace="on")
    assert response.status_code == 422
    assert told in text_of(response)
    assert f"{text}</textarea>" in response.text


def test_a_file_past_the_limit_is_refused(root, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE", 10)
    assert root.submit("import", text="g2, User_7, Merchant_1").status_code == 413


def test_a_file_past_flasks_own_limit_for_a_field_can_be_confirmed(admin_site, root):
    data = "g2, User_7, Merchant_1\n" + f"# {'x' * 100}\n" * 6000
    preview = root.submit("import", text=data)
    assert root.confirm(preview).status_code == 303


@pytest.mark.parametrize(
    ("value", "as_name", "as_entry"),
    [("User_\0", 422, 422), ("9" * 300, 422, 404), ("%\\_'", 200, 422)],
    ids=["NUL", "too long", "wildcards of SQL"],
)
def test_odd_input_is_refused_or_matches_nothing(db_site, value, as_name, as_entry):
    mount(db_site).add(*admin_grants("User_root"), CLERK)
    root = AdminClient(db_site, "root")
    expected = {
        "rules": dict.fromkeys(["q", "user", "domain"], as_name)
        | dict.fromkeys(["after", "limit", "variant"], 422),
        "rules/remove": {"id": 404},
        "users": {"name": as_name},
        "hierarchies/domain": {"name": as_name},
        "history": {"after": 422, "domain": as_name},
    }
    for page, statuses in expected.items():
        for name, status in statuses.items():
            response = root.open(page, query_string={name: value})
            assert response.status_code == status, (page, name)
            assert SENTENCES[CLERK] not in text_of(response), (page, name)
    question = {"name": "Role_a", "user": "User_7", "action": value, "resource": value}
    for page in ("check", "who-can", "roles"):
        response = root.open(page, query_string={**question, "domain": value})
        assert response.status_code == as_name, page
        assert "Allowed:" not in text_of(response)
    assert root.submit("history", entry=value).status_code == as_entry
    assert root.submit("roles?name=Role_a", {f"[{value}": "allow"}).status_code == 422
    assert root.submit("import", carried=value, seen="").status_code == 422


def test_an_empty_list_takes_its_kind_with_spaces_around_it(root):
    assert "No role links yet" in text_of(root.open("rules?variant=+role_inherits+"))
