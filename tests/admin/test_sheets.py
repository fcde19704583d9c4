"""Import people from a sheet, by the names that an administrator knows."""

from datetime import datetime, timezone
from io import BytesIO

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant

from ..support.model import PAST
from .client import AdminClient, text_of
from .company import ANN, BOSS, NEWCOMER, RIVAL, ROOT, SCHEMA, company

END = datetime(2090, 1, 31, 23, 59, 59, tzinfo=timezone.utc)


@pytest.fixture
def firm(make_site):
    return company(make_site(schema=SCHEMA))


def upload(client, data, **fields):
    data = data if isinstance(data, bytes) else data.encode()
    return client.submit("import", file=(BytesIO(data), "people.csv"), **fields)


def roles_of(site, user):
    with site.app.app_context():
        edges = site.authz.policy.edges(AssignRole, user=f"User_{user}")
    return {(edge.role, edge.domain): edge.expires_at for edge in edges}


def test_a_tenant_fills_the_template_sees_who_gains_and_applies_it(firm):
    boss = AdminClient(firm, BOSS)
    template = boss.open("import/people.csv").data
    assert template.decode("utf-8-sig").startswith("Name or e-mail,Role,Merchant,Until")
    assert "no people in it" in text_of(upload(boss, template))

    rows = b"ann lee,Manager,Corner Bakery,31/01/2090,cover\nnia_n@bakery.example,clerk,,,\n"
    preview = upload(boss, template + rows)
    assert "2 people gain this Ann Lee, Nia Newcomer" in text_of(preview)
    assert "Ann Lee is a manager in Corner Bakery until 31 Jan 2090" in text_of(preview)
    assert roles_of(firm, NEWCOMER) == {}

    assert boss.confirm(preview).status_code == 303
    assert roles_of(firm, NEWCOMER) == {("Role_clerk", "Merchant_1"): None}
    assert roles_of(firm, ANN)["Role_manager", "Merchant_1"] == END
    assert "0 added" in text_of(upload(boss, template + rows))


def test_a_tenant_cannot_tell_the_unseen_from_the_unknown(firm):
    def answer(person, tenant="Corner Bakery"):
        page = upload(AdminClient(firm, BOSS), f"name,role,tenant\n{person},clerk,{tenant}")
        assert page.status_code == 422
        return text_of(page).replace(tenant, "")

    assert answer("Zoë Ávila") == answer("No Body") == answer(f"User_{RIVAL}") == answer("User_99")
    assert answer("Ann Lee", "Rival Rolls") == answer("Ann Lee", "No Such Shop")
    assert answer("Ann Lee", "Merchant_2") == answer("Ann Lee", "Merchant_99")
    assert "You may not give roles" in answer("Ann Lee", "everywhere")


def test_a_tenant_gives_no_more_than_they_have_and_is_told_the_line(firm):
    firm.add(Grant("Role_auditor", "read", "Ledger", domain=SYSTEM_WIDE))
    page = upload(AdminClient(firm, BOSS), "name,role\nAnn Lee,manager\nAnn Lee,auditor")
    assert page.status_code == 403
    assert "Line 3That would let Ann Lee" in text_of(page)


def test_every_wrong_row_is_listed_and_nothing_is_stored(firm):
    root = AdminClient(firm, ROOT)
    page = root.import_lines(
        "email,role,merchant,until\n"
        "Nia Newcomer,clerk,Harbour,\n"
        "Ann Lee,clerk,Harbour,\n"
        "new_one@bakery.example,clerk,Harbour,\n"
        "Bo Boss,clrek,Harbour,\n"
        "Bo Boss,clerk,Merchant_99,\n"
        "Bo Boss,clerk,,\n"
        "Bo Boss,clerk,Harbour,01/02/2090\n"
        "Nia Newcomer,clerk,Harbour,2090-01-31\n"
    )
    for cause in (
        "Line 3Several are called 'Ann Lee'. Say which one you mean. Write ann@bakery.example or",
        "Line 4Nobody is called 'new_one@bakery.example'",
        "Line 5There is no role 'clrek' there. Some that are: clerk, manager, owner.",
        "Line 6'Merchant_99' does not exist",
        "Line 7The row names no merchant",
        "Line 8The date '01/02/2090' could be read two ways",
        "Line 9Line 2 gives that role with another end",
    ):
        assert cause in text_of(page)
    assert (page.status_code, roles_of(firm, NEWCOMER)) == (422, {})


def test_a_role_is_found_among_the_shared_ones_and_the_rows_tenants_own(firm):
    own = "Role_baker@Merchant_1"
    firm.add(Grant(own, "read", "Order", domain="Merchant_1"))
    root, header = AdminClient(firm, ROOT), "name;roles;tenant\n"
    root.import_lines(f"{header}Nia Newcomer;baker, Clerk;Corner Bakery\nUser_5;manager;everywhere")
    assert set(roles_of(firm, NEWCOMER)) == {
        (own, "Merchant_1"),
        ("Role_clerk", "Merchant_1"),
        ("Role_manager", "*"),
    }
    for role in ("baker", own):
        assert "There is no role" in text_of(root.import_lines(f"{header}Bo Boss;{role};Harbour"))
    firm.add(Grant("Role_baker", "read", "Ledger", domain=SYSTEM_WIDE))
    assert "Several roles" in text_of(root.import_lines(f"{header}Bo Boss;baker;Corner Bakery"))


def test_a_roles_exact_name_comes_before_one_in_another_letter_case(firm):
    firm.add(Grant("Role_Manager", "read", "Order", domain="Merchant_3"))
    AdminClient(firm, ROOT).import_lines("name,role,tenant\nNia Newcomer,Manager,Harbour")
    assert set(roles_of(firm, NEWCOMER)) == {("Role_Manager", "Merchant_3")}


def test_once_roles_are_defined_one_that_is_only_held_is_not_given_again(firm):
    firm.add(AssignRole(f"User_{ANN}", "Role_clrek", domain="Merchant_1"))
    firm.authz.role("clerk", can={"Order": "read"})
    page = AdminClient(firm, ROOT).import_lines("name,role,tenant\nBo Boss,clrek,Corner Bakery")
    assert "Line 2There is no role 'clrek'" in text_of(page)


@pytest.mark.parametrize(
    ("held", "cell", "after"), [(END, "", END), (END, "never", None), (PAST, "", None)]
)
def test_a_blank_date_keeps_the_end_of_a_live_role(firm, held, cell, after):
    firm.add(AssignRole(f"User_{ANN}", "Role_clerk", domain="Merchant_1", expires_at=held))
    AdminClient(firm, BOSS).import_lines(f"name,role,until\nAnn Lee,clerk,{cell}")
    assert roles_of(firm, ANN) == {("Role_clerk", "Merchant_1"): after}


def test_a_sheet_never_replaces_the_rules_and_a_workbook_is_explained(firm):
    root = AdminClient(firm, ROOT)
    page = upload(root, "name,role,tenant\nBo Boss,clerk,Harbour", replace="on")
    assert (page.status_code, "only adds roles" in text_of(page)) == (422, True)
    assert "choose File > Save As" in text_of(upload(root, b"PK\x03\x04\x14\x00\x06\x00"))


def test_without_tables_of_names_an_address_is_not_taken_for_a_type_and_an_id(admin_site, root):
    admin_site.add(Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE))
    header = "user,role,tenant\n"
    assert root.import_lines(f"{header}jo_li@a.example,clerk,Merchant_1").status_code == 422
    assert root.import_lines(f"{header}User_7,clerk,Merchant_1").status_code == 303
    assert roles_of(admin_site, 7) == {("Role_clerk", "Merchant_1"): None}
