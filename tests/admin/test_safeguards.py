"""The pages keep an administrator from doing what they did not mean to."""

import re

import pytest

from flask_ignis_authz import ANY_MEMBER, SYSTEM_WIDE, AssignRole, Grant, JoinDomain
from flask_ignis_authz.admin import suggestions

from .client import admin_grants, as_json, mount, text_of

HERE = {"domain": "Merchant_1"}
OWNER = AssignRole("User_boss", "Role_owner", **HERE)
HIRED = AssignRole("User_7", "Role_clerk", **HERE)
ACCOUNTANT = AssignRole("User_2", "Role_accountant", **HERE)
GRID = "roles?name=Role_owner&domain=Merchant_1"
NAMES = {
    "Merchant_1": "Corner Bakery",
    "User_1": "Till",
    "User_2": "Twin",
    "User_boss": "Twin",
    "User_3": "Stranger",
    "User_root": "User_7",
}


@pytest.fixture
def admin_site(site):
    site.add(
        *admin_grants("User_root"),
        *admin_grants("Role_owner"),
        OWNER,
        ACCOUNTANT,
        AssignRole("User_1", "Role_clerk", **HERE),
        AssignRole("User_3", "Role_clerk", domain="Merchant_2"),
        Grant("Role_owner", "read", "Order", **HERE),
        Grant("Role_clerk", "read", "Order", **HERE),
        Grant("Role_accountant", "read", "Order", **HERE),
        Grant("Role_accountant", "create", "Refund", **HERE),
    )
    return mount(site, display_name=NAMES.get)


def error_beside(field, response):
    assert response.status_code == 422
    return re.search(rf'id="{field}-help">\s*<p class="error">([^<]*)', response.text)[1]


def offered(client, question):
    return re.findall(
        r'aria-label="Give the role (\w+)"|>(Allow it)<', client.open(f"check?{question}").text
    )


def test_a_blank_domain_is_explained_and_gets_no_remedy_for_every_tenant(root):
    page = root.open("check?user=User_7&action=read&resource=Order&domain=")
    assert 'placeholder="Blank: no domain"' in page.text
    assert "You named no domain" in page.text
    assert "rules/new" not in page.text


def test_only_remedies_that_the_viewer_may_give_are_offered(root, boss, caplog):
    reading = "user=User_7&action=read&resource=Order&domain=Merchant_1"
    refunding = "user=User_7&action=create&resource=Refund&domain=Merchant_1"
    assert offered(root, refunding) == [("accountant", ""), ("", "Allow it")]
    assert offered(boss, reading) == [("clerk", ""), ("", "Allow it")]
    assert offered(boss, refunding) == []
    assert "Ask a system-wide administrator" in boss.open(f"check?{refunding}").text
    assert "Refused a write" not in caplog.text


DENY = Grant("Role_owner", "read", "Order", effect="deny", **HERE)


@pytest.mark.parametrize(
    ("path", "fields"),
    [("rules/new/grant", as_json(DENY)), (GRID, {'["Order", "read", "allow"]': "deny"})],
)
def test_a_deny_that_its_author_could_not_remove_needs_confirming(admin_site, boss, path, fields):
    question = boss.submit(path, fields, confirmed="yes")
    assert "You could not take this back" in question.text
    assert DENY not in admin_site.edges()
    assert boss.agree(path, question).status_code == 303
    assert boss.remove(DENY).status_code == 403


def test_a_deny_that_its_author_can_remove_brings_no_warning(root, boss):
    for client, subject in ((boss, "Role_clerk"), (root, DENY.subject)):
        question = client.submit("rules/new/grant", as_json(DENY), subject=subject)
        assert question.status_code in (200, 303)
        assert "could not take this back" not in question.text


def test_a_removal_or_an_import_warns_on_its_own_page(admin_site, boss):
    preview = boss.submit("import", text="g2, User_7, Merchant_1", replace="on")
    assert "your own access" in preview.text
    for edge, warning in [(ACCOUNTANT, "could not take this back"), (OWNER, "your own access")]:
        path = f"rules/remove?id={boss.id_of(edge)}"
        page = boss.open(path)
        assert warning in page.text
        assert "You can undo" not in page.text
        assert boss.agree(path, page).status_code == 303
        assert edge not in admin_site.edges()


def test_a_system_wide_administrator_is_asked_before_resigning(admin_site, root):
    admin_site.add(*admin_grants("User_heir"))
    barred = Grant("User_root", "create", "Authz", domain=SYSTEM_WIDE, effect="deny")
    assert "your own access" in root.submit("rules/new/grant", as_json(barred)).text


def test_an_undo_that_ends_ones_own_access_says_so(admin_site, boss):
    [entry] = [e for e in boss.history() if e["after"] == as_json(OWNER)]
    assert "your own access" in boss.submit("history", entry=entry["id"]).text
    assert "your own access" in boss.submit("history", batch=entry["batch"]).text
    assert OWNER in admin_site.edges()


def test_undoing_a_batch_always_needs_confirming(admin_site, root):
    admin_site.add(HIRED, JoinDomain("User_7", "Merchant_1"))
    question = root.submit("history", batch=root.history()[0]["batch"])
    assert "Make these 2 changes?" in question.text
    assert HIRED in admin_site.edges()
    assert root.agree("history", question).status_code == 303
    assert not admin_site.edges(user="User_7")


GRANT = as_json(Grant("Role_clerk", "create", "Refund", **HERE))


@pytest.mark.parametrize(
    ("field", "slip", "told"),
    [
        ("subject", "Role_Clerk", "Did you mean Role_clerk?"),
        ("subject", "user_7", "Did you mean User_7?"),
        ("resource", "refund", "Did you mean Refund?"),
        ("resource", "order.items", "Did you mean Order.items?"),
        ("action", "Create", "Did you mean create?"),
        ("domain", "merchant_1", "Did you mean Merchant_1?"),
        ("expires_at", "2001-01-01T00:00+00:00", "That time has passed"),
    ],
)
def test_a_slip_is_caught_by_the_form_and_taken_by_the_api(admin_site, root, field, slip, told):
    before, slipped = admin_site.edges(), {**GRANT, field: slip}
    assert told in error_beside(field, root.submit("rules/new/grant", slipped))
    assert admin_site.edges() == before
    assert root.open("api/edges", "POST", json=slipped).status_code == 201


def test_a_miscased_role_type_is_caught_by_the_form_and_refused_by_the_api(root):
    slipped = {**GRANT, "subject": "role_new"}
    response = root.submit("rules/new/grant", slipped)
    assert "Did you mean Role_new?" in error_beside("subject", response)
    assert list(root.open("api/edges", "POST", json=slipped).json["errors"]) == ["subject"]


@pytest.mark.parametrize(
    ("slip", "likely"), [("True", "true"), ("None", "null"), ("'a'", "&#34;a")]
)
def test_a_condition_in_pythons_spelling_is_caught(root, slip, likely):
    response = root.submit("rules/new/grant", GRANT, conditions=f"own = {slip}")
    assert f"Did you mean own = {likely}" in error_beside("conditions", response)
    question = root.submit("rules/new/grant", GRANT, conditions=f'own = "{slip}"')
    assert root.agree("rules/new/grant", question).status_code == 303


def test_display_names_and_bare_role_names_can_be_typed(admin_site, boss):
    assert "<code>User_1</code>" in boss.open("users?name=Till").text
    assert "<code>Role_clerk</code>" in boss.open("roles?name=clerk").text
    asked = boss.open("check?user=till&action=read&resource=Order&domain=Corner+Bakery")
    assert "Allowed: Till may read Order in Corner Bakery" in text_of(asked)
    boss.submit("rules/new/assign_role", user="User_7", role="clerk", domain="Corner Bakery")
    assert HIRED in admin_site.edges()


def test_a_name_that_is_unknown_unseen_or_shared_is_not_guessed(root, boss):
    for name in ("Nobody", "Stranger"):
        assert "Nothing is known" in error_beside("name", boss.open(f"users?name={name}"))
    assert "<code>User_3</code>" in root.open("users?name=Stranger").text
    assert "User_2 or User_boss" in error_beside("name", boss.open("users?name=Twin"))


def test_a_display_name_never_stands_in_for_a_real_name(admin_site, root):
    root.submit("rules/new/assign_role", as_json(HIRED))
    assert HIRED in admin_site.edges()


def test_among_more_names_than_are_read_only_what_is_sure_is_resolved(root, monkeypatch):
    monkeypatch.setattr(suggestions, "_MAX_NAMES", 1)
    assert "<code>Role_owner</code>" in root.open("roles?name=owner").text
    assert "Write User_1" in error_beside("name", root.open("users?name=Till"))


@pytest.mark.parametrize(
    ("forbidden", "field"),
    [
        (JoinDomain("User_7", "Merchant_2"), "domain"),
        (AssignRole("User_7", "Role_accountant", **HERE), "_schema"),
    ],
)
def test_a_forbidden_edge_in_a_list_is_named_by_position(boss, forbidden, field):
    refusal = boss.add(AssignRole("User_8", "Role_clerk", **HERE), forbidden)
    assert refusal.status_code == 403
    assert refusal.json["errors"] == {"1": {field: [refusal.json["message"]]}}


def test_a_refused_membership_says_why_and_whom_to_ask(admin_site, boss):
    admin_site.add(Grant("User_7", "read", "Secret", domain=ANY_MEMBER))
    message = boss.add(JoinDomain("User_7", "Merchant_1")).json["message"]
    assert "A membership switches on" in message
    assert "Ask a system-wide administrator" in message
    assert "Secret" not in message


def test_a_body_with_no_content_type_is_read_as_json(root):
    body = b'{"variant": "join_domain", "user": "User_7", "domain": "Merchant_1"}'
    assert root.open("api/edges", "POST", data=body).status_code == 201
