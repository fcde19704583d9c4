from dataclasses import replace

import pytest

from flask_ignis_authz import (
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    Grant,
    ResourceInherits,
    RoleInherits,
)

from ..support.model import FUTURE
from .client import AdminClient, admin_grants, mount, text_of

CHAIN = [
    AssignRole("User_1", "Role_owner", domain="*"),
    RoleInherits("Role_owner", "Role_admin"),
    Grant("Role_admin", "manage", "Settings", domain=SYSTEM_WIDE),
    ResourceInherits("Authz", "Settings"),
    *(ActionInherits(action, "manage") for action in ("read", "create", "delete")),
]
BARRED = Grant("Role_barred", "manage", "*", domain=SYSTEM_WIDE, effect="deny")


@pytest.fixture
def last(site):
    site.add(*CHAIN, BARRED, *admin_grants("User_boss", "Merchant_1"))
    return AdminClient(mount(site), 1)


@pytest.mark.parametrize("edge", CHAIN, ids=repr)
def test_no_link_to_the_last_one_can_go_until_there_is_another(site, last, edge):
    refusal = last.remove(edge)
    assert refusal.status_code == 409
    assert "last system-wide administrator" in refusal.json["message"]
    site.add(*admin_grants("User_2"))
    assert last.remove(edge).status_code == 204


@pytest.mark.parametrize(
    "edge",
    [
        replace(CHAIN[0], expires_at=FUTURE),
        replace(BARRED, subject="User_1", action="delete", conditions={"late": True}),
        AssignRole("User_1", "Role_barred", domain="*"),
        RoleInherits("Role_admin", "Role_barred"),
    ],
    ids=repr,
)
def test_nor_can_an_addition_end_their_access(last, edge):
    assert last.add(edge).status_code == 409


def test_nor_an_undo_or_an_import(site, last):
    assert (
        last.open(f"api/history/batches/{last.history()[0]['batch']}/undo", "POST").status_code
        == 409
    )
    refusal = last.import_lines("g2, User_7, Merchant_1", replace="on")
    assert "last system-wide administrator" in text_of(refusal)
    assert site.can("User_1", "delete", "Authz", SYSTEM_WIDE)


@pytest.mark.parametrize(
    "successor",
    [
        admin_grants("User_2", expires_at=FUTURE),
        admin_grants("User_2", actions=["read", "delete"]),
        admin_grants("User_2", conditions={"mfa": True}),
        [*admin_grants("User_2"), AssignRole("User_2", "Role_barred", domain="*")],
        admin_grants("Role_vacant"),
        [AssignRole("User_2", "Role_owner", domain="Merchant_1")],
    ],
)
def test_only_a_full_and_lasting_administrator_counts_as_another(site, last, successor):
    site.add(*successor)
    assert last.remove(CHAIN[0]).status_code == 409


def test_one_import_can_hand_the_admin_over(site, last):
    lines = [f"p, User_2, SYSTEM_WIDE, Authz, {action}" for action in ("read", "create", "delete")]
    assert last.import_lines("\n".join(lines), replace="on").status_code == 303
    assert set(site.edges()) == set(admin_grants("User_2"))


def test_one_who_administers_by_an_always_allowed_role_is_still_there(make_site):
    site = mount(make_site(AUTHZ_ALWAYS_ALLOW_ROLES=["owner"]))
    site.add(*CHAIN)
    assert AdminClient(site, {"id": 9, "roles": ["owner"]}).remove(CHAIN[0]).status_code == 204
