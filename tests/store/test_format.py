"""What a release stored opens, whole, in every later one."""

import sqlite3
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
)
from flask_ignis_authz.admin import admin_blueprint

STORED = Path(__file__).parent.parent / "data/stored-0.1"
END = datetime(2100, 1, 2, 3, 4, 5, 678901, tzinfo=timezone.utc)
EDGES = [
    Grant("Role_staff", "manage", "Sales", domain="Organizer_1"),
    Grant("User_a, b", "read", "*", domain=ANY_MEMBER, effect="deny", conditions={"n": 1}),
    AssignRole("User_7", "Role_clerk", domain="Merchant_é", expires_at=END),
    RoleInherits("Role_clerk", "Role_staff"),
    JoinDomain("User_7", "Merchant_é"),
    DomainInherits("Merchant_é", "Organizer_1"),
    ResourceInherits("Order", "Sales"),
    ActionInherits("read", "manage"),
]


@pytest.fixture
def old_site(make_site, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript((STORED / "sqlite.sql").read_text("utf-8"))
    return make_site(f"sqlite:///{tmp_path}/old.db", create=False, AUTHZ_ALWAYS_ALLOW_ROLES="root")


def test_the_tables_of_0_1_open_and_take_writes(old_site):
    assert old_site.edges() == EDGES
    assert old_site.edges(variant="assign_role")[0].expires_at == END
    assert old_site.can("User_7", "read", "Order", "Merchant_é")
    old_site.add(*EDGES)
    assert old_site.remove(*EDGES) == len(EDGES)


def test_the_history_of_0_1_can_be_undone(old_site):
    old_site.app.register_blueprint(admin_blueprint(old_site.authz))
    root = {"id": 1, "roles": ["root"]}
    history = old_site.open("/api/history", root).json["history"]
    assert len(history) == len(EDGES)
    assert old_site.status(f"/api/history/batches/{history[0]['batch']}/undo", root, "POST") == 200
    assert old_site.edges() == []


def test_the_export_of_0_1_imports(site):
    with site.transaction() as policy:
        policy.import_file(STORED / "policy.csv")
    assert site.edges() == EDGES
    assert site.edges(variant="assign_role")[0].expires_at == END
