"""The auditor's list agrees with single checks, names people, and hides outside edges."""

import csv
import io
from itertools import product
from random import Random

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, JoinGroup, authorize

from ..support.model import FUTURE, allowed, rich_app
from ..support.sizes import size
from .client import AdminClient, mount
from .company import ANN, BOSS, NEWCOMER, RIVAL, ROOT, SCHEMA, company, insert
from .test_escalation import ACTIONS, TENANTS
from .test_preview import FACTS, USERS, random_edge


def rows(client, domain="Merchant_1"):
    response = client.open("api/report", query_string={"domain": domain})
    assert (response.status_code, response.mimetype) == (200, "text/csv")
    return list(csv.DictReader(io.StringIO(response.data.decode("utf-8-sig"))))


def of(found, user):
    return {(r["action"], r["resource"]): r for r in found if r["user"] == f"User_{user}"}


@pytest.fixture
def firm(make_site):
    return company(make_site(schema=SCHEMA))


@pytest.mark.parametrize("cascade", [True, False])
def test_it_agrees_with_the_plain_model(make_site, cascade):
    site = mount(make_site(**rich_app(cascade), AUTHZ_ALWAYS_ALLOW_ROLES=["root"]))
    asked = list(product(ACTIONS, ["Order.cost", "Other"]))
    for action, resource in asked:
        view = authorize(action, resource, domain=SYSTEM_WIDE)(lambda: "")
        site.app.add_url_rule(f"/{action}/{resource}", f"{action}{len(resource)}", view)
    root, seen = AdminClient(site, {"id": 0, "roles": ["root"]}), set()
    for seed in range(size(2, 15)):
        random = Random(seed)
        site.remove(*site.edges())
        site.add(*(random_edge(random) for _ in range(50)))
        edges, domain = site.edges(), random.choice(TENANTS)
        found = {(r["user"], r["action"], r["resource"]): r for r in rows(root, domain)}
        for user, request in product(USERS, asked):
            verdicts = {
                allowed(edges, user, *request, domain, facts, cascade=cascade, own=True)
                for facts in FACTS
            }
            row = found.get((user, *request))
            listed = {False} if row is None else {True, False} if row["conditions"] else {True}
            assert listed == verdicts, (seed, user, request)
            seen.add(frozenset(listed))
    assert len(seen) == 3


def test_it_names_people_and_says_what_gives_each_permission(make_site, database_url):
    site = company(make_site(database_url, schema=SCHEMA))
    site.add(
        JoinGroup(f"User_{NEWCOMER}", "Team_1"),
        AssignRole("Team_1", "Role_manager", domain="Merchant_1", expires_at=FUTURE),
        Grant("Team_1", "create", "Refund", domain=SYSTEM_WIDE, effect="deny", conditions={"n": 9}),
    )
    found = rows(AdminClient(site, ROOT))
    assert {row["name"] for row in found} == {"Rita Root", "Bo Boss", "Ann Lee", "Nia Newcomer"}
    assert of(found, NEWCOMER)["create", "Refund"] == {
        "user": f"User_{NEWCOMER}",
        "name": "Nia Newcomer",
        "resource": "Refund",
        "action": "create",
        "conditions": "unless n is 9",
        "given_by": "Night shift is a manager in Corner Bakery until 1 Jan 2101, 00:00 UTC: "
        "A manager may create Refund everywhere",
    }


def test_a_tenant_is_shown_no_outside_edge_or_person(firm):
    firm.add(
        AssignRole(f"User_{RIVAL}", "Role_clerk", domain="*"),
        AssignRole(f"User_{ANN}", "Role_secret", domain="*", expires_at=FUTURE),
        Grant("Role_secret", "read", "Payroll", domain=SYSTEM_WIDE, conditions={"secret": 1}),
        *(JoinGroup(f"User_{user}", "Team_1") for user in (ANN, NEWCOMER)),
        AssignRole("Team_1", "Role_baker", domain="Merchant_1"),
        Grant("Role_baker", "bake", "Bread", domain="Merchant_1"),
    )
    boss = AdminClient(firm, BOSS)
    found = rows(boss)
    assert {row["name"] for row in found} == {"Bo Boss", "Ann Lee", "Night shift"}
    assert {request: row["given_by"] for request, row in of(found, ANN).items()} == {
        ("bake", "Bread"): "Ann Lee is a baker in Corner Bakery, through a group: "
        "A baker may bake Bread in Corner Bakery",
        ("read", "Order"): "Ann Lee is a clerk in Corner Bakery: a rule from outside your domains",
        ("read", "Payroll"): "a role held outside your domains: a rule from outside your domains",
    }
    assert "secret" not in str(found)
    for query in ("", "domain=Merchant_2", "domain=Merchant_99"):
        assert boss.open(f"api/report?{query}").status_code == 403
    assert boss.open("api/report?domain=1").status_code == 422


def test_cells_stay_text_in_a_spreadsheet(firm):
    cells = {
        "=1+1": "'=1+1",
        "\t@SUM(A1)": "'@SUM(A1)",
        "007": "'007",
        "a;=1+1": "a;'=1+1",
        'Jo "J",\r\n-Li': 'Jo "J", -Li',
        "'t Hooft": "'t Hooft",
    }
    insert(firm, "user", [{"id": n, "name": name} for n, name in enumerate(cells, 10)])
    firm.add(*(Grant(f"User_{n}", "-x", "+y", domain="Merchant_3") for n in range(10, 16)))
    found = [row for row in rows(AdminClient(firm, ROOT), "Merchant_3") if row["action"] == "'-x"]
    assert [row["name"] for row in found] == list(cells.values())
    assert {row["resource"] for row in found} == {"'+y"}
    assert found[0]["given_by"].startswith("'=1+1 may")


def test_it_takes_no_statement_for_each_person(firm):
    firm.add(*(AssignRole(f"User_{n}", "Role_clerk", domain="Merchant_3") for n in range(10, 1110)))
    with firm.statements() as statements:
        found = rows(AdminClient(firm, ROOT), "Merchant_3")
    assert sum(row["resource"] == "Order" for row in found) == 1100
    assert len(statements) < 100
