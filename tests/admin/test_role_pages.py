"""Roles are made, renamed and deleted on the pages, and those in code are left to the code."""

import re

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    RoleInherits,
    authorize,
)
from flask_ignis_authz.admin.pages import role_grid

from ..support.model import FUTURE
from .client import AdminClient, admin_grants, as_json, mount, text_of
from .company import ANN, BOSS, RIVAL, ROOT, SCHEMA, company
from .test_pages import cells

BAKERY = {"domain": "Merchant_1"}
CASHIER = "Role_cashier@Merchant_1"
READS, REFUNDS = '["Order", "read", ""]', '["Refund", "create", ""]'


@pytest.fixture
def site(make_site):
    return company(make_site(schema=SCHEMA))


@pytest.fixture
def root(site):
    return AdminClient(site, ROOT)


@pytest.fixture
def boss(site):
    return AdminClient(site, BOSS)


@pytest.fixture
def cashier(site):
    site.add(
        Grant(CASHIER, "create", "Refund", **BAKERY),
        AssignRole(f"User_{ANN}", CASHIER, expires_at=FUTURE, **BAKERY),
    )


def save(client, path, fields=None, **more):
    """Send a form, and confirm it if that is asked for."""
    response = client.submit(path, fields, **more)
    return client.agree(path, response) if 'name="confirmed"' in response.text else response


def checks(site, *requests):
    for number, (action, resource) in enumerate(requests):
        view = authorize(action, resource)(lambda: "")
        site.app.add_url_rule(f"/{number}", f"view_{number}", view)


def test_two_tenants_each_make_a_role_of_the_same_name(site, boss):
    site.add(AssignRole(f"User_{RIVAL}", "Role_owner", domain="Merchant_2"))
    rival = AdminClient(site, RIVAL)
    assert save(boss, "roles/new", {REFUNDS: "allow"}, title=" cashier ").status_code == 303
    assert "cashier" not in rival.open("roles").text
    assert rival.open(f"roles?name={CASHIER}").status_code == 404
    assert save(rival, "roles/new", {READS: "allow"}, title="cashier").status_code == 303
    assert site.edges(subject=CASHIER) == [Grant(CASHIER, "create", "Refund", **BAKERY)]
    assert len(site.edges(subject="Role_cashier@Merchant_2")) == 1
    assert cells(boss.open("roles?name=cashier")) == {"create Refund": "✓ Allowed"}


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"title": "Clerk", READS: "allow"}, "There is a role named Clerk already"),
        ({"title": "x@Merchant_2", READS: "allow"}, "and no @"),
        ({"title": " ", READS: "allow"}, "Give the role a name"),
        ({"title": "idle"}, "Tick at least one permission"),
        ({"title": "big", '["Order", "delete", ""]': "allow"}, "beyond what you may do yourself"),
        ({"title": "far", "domain": "Merchant_2", READS: "allow"}, "that you administer"),
        ({"title": "all", "domain": "", READS: "allow"}, "Say whose role this is"),
    ],
)
def test_a_refused_new_role_stores_nothing(site, boss, fields, told):
    before = site.edges()
    assert told in text_of(save(boss, "roles/new", fields))
    assert site.edges() == before


def test_a_renamed_role_keeps_its_edges_and_the_rename_can_be_undone(make_site, database_url):
    site = company(make_site(database_url, schema=SCHEMA))
    site.add(AssignRole(f"User_{ANN}", "Role_manager", expires_at=FUTURE, **BAKERY))
    site.add(Grant("Role_clerk", "read", "Role_manager", **BAKERY))
    root, before = AdminClient(site, ROOT), site.edges()
    assert save(root, "roles/rename?name=Role_manager", title="clerk").status_code == 422
    assert save(root, "roles/rename?name=Role_manager", title="lead").status_code == 303
    assert [edge for edge in site.edges() if edge not in before] == [
        edge for edge in site.edges() if "Role_lead" in repr(edge)
    ]
    assert [edge for edge in site.edges() if "Role_manager" in repr(edge)] == [
        Grant("Role_clerk", "read", "Role_manager", **BAKERY)
    ]
    assert len(site.edges()) == len(before)
    assert [edge.expires_at for edge in site.edges(role="Role_lead")] == [FUTURE]
    assert site.can(f"User_{BOSS}", "create", "Refund", "Merchant_1")
    assert save(root, "history", batch=root.history()[0]["batch"]).status_code == 303
    assert site.edges() == before


def test_a_tenant_renames_and_deletes_only_their_own_roles(site, boss, cashier):
    site.add(Grant("Role_baker@Merchant_2", "read", "Order", domain="Merchant_2"))
    before = site.edges()
    for page in ("rename", "delete"):
        for role, status in [("Role_clerk", 403), ("Role_baker@Merchant_2", 404)]:
            assert save(boss, f"roles/{page}?name={role}", title="mine").status_code == status
    assert site.edges() == before
    assert "roles/rename" not in boss.open("roles?name=Role_clerk").text
    assert save(boss, f"roles/rename?name={CASHIER}", title="till").status_code == 303
    assert len(site.edges(role="Role_till@Merchant_1")) == 1


@pytest.mark.parametrize(
    ("heir", "held"),
    [
        ("", {"Role_clerk": None}),
        ("Role_clerk", {"Role_clerk": None}),
        ("Role_owner", {"Role_clerk": None, "Role_owner": FUTURE}),
    ],
)
def test_the_holders_of_a_deleted_role_get_what_was_chosen(site, boss, cashier, heir, held):
    path = f"roles/delete?name={CASHIER}"
    question = boss.submit(path, heir=heir)
    assert site.edges(role=CASHIER)
    assert boss.agree(path, question).status_code == 303
    assert CASHIER not in repr(site.edges())
    assert {edge.role: edge.expires_at for edge in site.edges(user=f"User_{ANN}")} == held


def test_a_deletion_gives_nobody_more_than_its_author_has(site, boss, cashier):
    site.add(Grant("Role_auditor", "read", "Ledger", **BAKERY))
    before = site.edges()
    assert "Role_auditor" not in boss.open(f"roles/delete?name={CASHIER}").text
    assert save(boss, f"roles/delete?name={CASHIER}", heir="Role_auditor").status_code == 403
    assert save(boss, f"roles/delete?name={CASHIER}", heir="Role_unheard").status_code == 422
    assert site.edges() == before


def test_the_boxes_are_what_the_app_checks_and_what_the_role_has(site, root):
    checks(site, ("read", "Order"), ("update", "Order"), ("create", "Refund"))
    site.add(
        ActionInherits("update", "manage"),
        Grant("Role_clerk", "manage", "Order", domain=SYSTEM_WIDE),
        Grant("Role_clerk", "refund", "Order", domain=SYSTEM_WIDE),
        Grant("Role_clerk", "read", "Stock", domain=ANY_MEMBER),
        Grant("Role_clerk", "update", "Note", domain=SYSTEM_WIDE, conditions={"own": True}),
    )
    page = root.open("roles?name=Role_clerk&q=ORDER")
    assert cells(page, unset=True) == {
        "read Order": "✓ Allowed",
        "update Order": "✓ Inherited",
        "manage Order": "✓ Allowed",
        "refund Order": "✓ Allowed",
    }
    assert re.findall(r"(\w+) no route checks this", text_of(page)) == ["refund"]
    assert "Note update if their own" in text_of(root.open("roles?name=Role_clerk"))
    assert "It has 1 more wherever its holders are members" in text_of(page)


def test_resources_that_do_not_fit_are_counted_and_found_by_the_filter(site, root, monkeypatch):
    monkeypatch.setattr(role_grid, "MAX_CELLS", 5)
    checks(site, *(("read", f"Report{number}") for number in range(10)))
    assert "9 more resources do not fit" in text_of(root.open("roles?name=Role_clerk"))
    assert "read Report9" in cells(root.open("roles?name=Role_clerk&q=report9"), unset=True)


def test_a_box_that_is_set_in_one_place_is_not_cleared_in_another(site, root):
    before, edit = site.edges(), {'["Order", "read", "allow"]': ""}
    assert save(root, "roles?name=Role_clerk", edit, domain="Corner Bakery").status_code == 409
    assert site.edges() == before


def test_a_change_to_a_role_or_a_hierarchy_says_whom_it_affects(site, root):
    before, link = site.edges(), root.id_of(RoleInherits("Role_manager", "Role_clerk"))
    for response, told in [
        (root.submit("roles?name=Role_clerk", {'["Order", "read", "allow"]': ""}), "4 people lose"),
        (root.open("roles/delete?name=Role_clerk"), "lose its permissions too: manager."),
        (root.submit("roles/delete?name=Role_clerk"), "4 people lose"),
        (root.submit("roles/delete?name=Role_clerk", heir="Role_manager"), "3 people gain"),
        (root.open(f"rules/remove?id={link}"), "1 person loses"),
    ]:
        assert told in text_of(response)
    assert site.edges() == before


def test_a_large_tree_is_browsed_one_level_at_a_time(make_site):
    site = mount(make_site())
    links = [DomainInherits(f"Shop_{n}", f"Merchant_{n % 2}") for n in range(80)]
    links += [DomainInherits(f"Merchant_{n}", f"Chain_{n}") for n in range(40)]
    site.add(*links, *admin_grants("User_root"))
    root = AdminClient(site, "root")

    def listed(path):
        page = root.open(path).text
        names = re.findall(r'title="(\w+)"', page.rpartition('class="band"')[2])
        following = re.search(r'rel="next" href="/authz/([^"]*)"', page)
        assert len(names) <= 30
        return names + (listed(following[1].replace("&amp;", "&")) if following else [])

    assert listed("hierarchies/domain") == [f"Chain_{n}" for n in range(40)]
    assert "Merchant 1 40 below it" in text_of(root.open("hierarchies/domain?name=Chain_1"))
    shops = listed("hierarchies/domain?name=Merchant_1")
    assert sorted(shops) == sorted(f"Shop_{n}" for n in range(1, 80, 2))
    way = text_of(root.open("hierarchies/domain?name=Shop_3")).replace(" ", "")
    assert "TopChain1Merchant1Shop3" in way


class TestRolesInCode:
    READS = Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE)

    @pytest.fixture
    def site(self, make_site):
        site = make_site()
        site.authz.role("clerk", can={"Order": "read"}, description="Serves at the till")
        site.authz.role("manager", inherits="clerk", can={"Refund": "create"})
        site.authz.define(ActionInherits("read", "manage"))
        with site.transaction() as policy:
            policy.sync()
        site.add(*admin_grants(f"User_{ROOT}"), *admin_grants(f"User_{BOSS}", "Merchant_1"))
        return mount(site)

    def test_they_are_shown_as_such_with_their_descriptions(self, root, boss):
        for client in (root, boss):
            for page in ("roles", "roles?name=Role_clerk"):
                assert "Defined in code Serves at the till" in text_of(client.open(page))
        assert cells(boss.open("roles?name=Role_manager")).keys() == {"read Order", "create Refund"}

    @pytest.mark.parametrize(
        ("page", "controls"),
        [
            ("roles?name=Role_manager", ["Save changes", "Rename", "Delete", "Build on a role"]),
            ("rules?variant=grant&subject=Role_clerk", ["Remove"]),
            ("hierarchies/role", ["Remove"]),
            ("hierarchies/role?name=Role_clerk", ["Remove"]),
            ("hierarchies/action", ["Remove", "Add a link"]),
            ("rules/new", ["Group actions", "Group resources"]),
            ("roles/new", ["a role that all share"]),
        ],
    )
    def test_no_page_offers_to_edit_them(self, root, page, controls):
        response = root.open(page)
        assert response.status_code == 200
        assert [control for control in controls if control in text_of(response)] == []

    def test_each_way_to_edit_them_is_refused(self, site, root):
        before, sync = site.edges(), root.history()[-1]
        assert f'name="entry" value="{sync["id"]}"' not in root.open("history").text
        for response in [
            save(root, "roles?name=Role_clerk", {REFUNDS: "allow"}),
            save(root, "roles/rename?name=Role_clerk", title="till"),
            save(root, "roles/delete?name=Role_clerk"),
            save(root, "rules/new/grant", {**as_json(self.READS), "domain": ANY_MEMBER}),
            save(root, "rules/new/role_inherits", child="Role_clerk", parent="Role_new"),
            save(root, "rules/new/resource_inherits", child="Order", parent="Sales"),
            save(root, f"rules/remove?id={root.id_of(self.READS)}"),
            save(root, "history", batch=sync["batch"]),
            root.import_lines("p, Role_clerk, SYSTEM_WIDE, Order, update, allow"),
            root.remove(self.READS),
        ]:
            assert response.status_code >= 400
            assert "defined in the app's code" in text_of(response)
        assert site.edges() == before

    def test_a_role_that_means_nothing_is_not_given(self, site, root, boss):
        site.add(Grant("Role_baker", "read", "Order", domain="Merchant_2"))
        refused = root.add(AssignRole("User_7", "Role_clrek", **BAKERY))
        assert "Did you mean 'clerk'?" in refused.json["errors"]["role"][0]
        assert boss.add(AssignRole("User_7", "Role_baker", **BAKERY)).status_code == 422
        assert root.add(AssignRole("User_7", "Role_baker", domain="Merchant_2")).status_code == 201

    def test_what_the_pages_do_allow_outlasts_a_sync(self, site, root):
        stray = Grant("Role_clerk", "delete", "Order", domain=SYSTEM_WIDE)
        site.add(stray)
        site.remove(self.READS)
        assert root.remove(stray).status_code == 204
        assert root.add(self.READS, RoleInherits(CASHIER, "Role_clerk")).status_code == 201
        path = "roles?name=Role_clerk&domain=Merchant_1"
        assert save(root, path, {REFUNDS: "allow"}).status_code == 303
        before = site.edges()
        with site.transaction() as policy:
            policy.sync(prune=True)
        assert site.edges() == before
