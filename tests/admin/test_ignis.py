"""The admin on IGNIS's newer tables."""

import json

import pytest

from flask_ignis_authz import ANYONE, Grant

from ..store.test_subsets import Catalog
from .client import AdminClient, admin_grants, mount, text_of


def administered(ignis):
    """The system-wide administrator, and that of Merchant_1."""
    site = mount(ignis.site)
    site.add(*admin_grants("User_9"), *admin_grants("User_8", "Merchant_1"))
    site.add(Grant("User_8", "read", "Order", domain="Merchant_1"))
    return AdminClient(site, "9"), AdminClient(site, "8")


@pytest.fixture
def ignis(make_site):
    return Catalog(make_site, "sqlite://", domains="both")


def test_a_tenants_export_imports_with_an_edge_of_anyone_that_the_app_would_refuse(make_site):
    ignis = Catalog(make_site, "sqlite://", "integer text text")
    _, boss = administered(ignis)
    ignis.subset(subject=f"{ANYONE}_", action="read", metadata=None)
    exported = boss.open("export").text
    assert ANYONE in exported
    assert boss.import_lines(exported, replace="on").status_code == 303
    assert boss.open("export").text == exported


def test_a_tenant_cannot_switch_on_a_subset_grant_by_creating_its_operation(
    make_site, database_url
):
    ignis = Catalog(make_site, database_url, "integer text text")
    root, boss = administered(ignis)
    ignis.subset("purge", domain_id="2")
    cell = {json.dumps(["Order.purge", "read", ""]): "allow"}
    line = "p, Role_1, Merchant_1, Order.purge, read, allow"
    for refused in (
        boss.add(Grant("User_5", "manage", "Order.purge", domain="Merchant_1", effect="deny")),
        boss.submit("roles?name=Role_1&domain=Merchant_1", cell),
        boss.import_lines(line),
    ):
        assert refused.status_code == 403
        assert "has no permission yet" in refused.text
    assert boss.add(Grant("User_5", "read", "Order.new", domain="Merchant_1")).status_code == 201
    assert ignis.site.edges(subject="User_1") == []

    preview = root.submit("import", text=line)
    assert "Subset grants already list that" in text_of(preview)
    assert root.confirm(preview).status_code == 303
    assert ignis.site.can("User_1", "read", "Order.purge", "Merchant_2")
    assert boss.add(Grant("User_5", "read", "Order.purge", domain="Merchant_1")).status_code == 201


def test_an_export_replaces_itself_though_it_has_edges_that_only_ignis_writes(ignis):
    root, boss = administered(ignis)
    ignis.row("assign_role", "User_1", "Role_1", domain_type="SYSTEM_WIDE")
    ignis.row("assign_role", "User_1", "Role_1", domain_type="Merchant", domain_id="*")
    ignis.resource(1, "orders:find", subject="Order", method="find")
    ignis.subset("find", "count")
    file, before = root.open("export").text, ignis.run(ignis.policy.select())
    assert root.import_lines(file, replace="on").status_code == 303
    with ignis.site.transaction() as policy:
        policy.import_file(file.encode(), replace=True)
    assert ignis.run(ignis.policy.select()) == before

    assert root.import_lines("g, User_2, Role_1, SYSTEM_WIDE").status_code == 422
    assert boss.import_lines("g, User_1, Role_1, SYSTEM_WIDE").status_code == 422


def test_a_row_that_cannot_be_read_is_named_only_to_who_sees_every_rule(ignis):
    root, boss = administered(ignis)
    domains = {"domain": "Merchant_2", "domain_type": "Merchant", "domain_id": "1"}
    ignis.row("assign_role", "User_3", "Role_1", **domains)
    ignis.subset("find", subject="Role_1", effect="deny")
    for path in ("rules", "export", "api/edges"):
        for client in (root, boss):
            response = client.open(path)
            assert response.status_code == 409
            assert ("User_3" in response.text) is (client is root)
