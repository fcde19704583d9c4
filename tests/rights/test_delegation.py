"""What a write that is made ``by=`` a user may give."""

from datetime import datetime, timezone

import pytest
from werkzeug.exceptions import Forbidden

from flask_ignis_authz import (
    ANY_MEMBER,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    RoleInherits,
)
from flask_ignis_authz.core.records import Change, Record
from flask_ignis_authz.delegation import refuse_escalation

from ..admin.client import admin_grants

SOON, LATER = (datetime(year, 1, 1, tzinfo=timezone.utc) for year in (2101, 2102))


def role(user, name, domain="Org_1", until=None):
    return AssignRole(user, f"Role_{name}", domain=domain, expires_at=until)


@pytest.fixture
def site(make_site):
    site = make_site(AUTHZ_ALWAYS_ALLOW_ROLES=["staff"])
    site.add(
        Grant("Role_reader", "read", "Repo", domain=SYSTEM_WIDE),
        Grant("Role_maintainer", "push", "Repo", domain=SYSTEM_WIDE),
        Grant("Role_owner", "delete", "Repo", domain=SYSTEM_WIDE),
        Grant("Role_careful", "delete", "Repo", domain=SYSTEM_WIDE, effect="deny"),
        RoleInherits("Role_maintainer", "Role_reader"),
        RoleInherits("Role_owner", "Role_maintainer"),
        role("User_m", "maintainer"),
        role("User_o", "owner"),
    )
    return site


def may(site, by, add=(), remove=()):
    changes = [Change(None, Record.of(edge)) for edge in add]
    changes += [Change(Record.of(edge), None) for edge in remove]
    with site.app.app_context(), site.authz._store().database.reading() as reader:
        try:
            refuse_escalation(site.authz._state(), reader, by, changes)
        except Forbidden:
            return False
    return True


def test_a_maintainer_gives_what_they_have_and_no_more(site):
    assert may(site, "User_m", [role("User_1", "maintainer"), role("User_2", "reader")])
    assert not may(site, "User_m", [role("User_m", "owner")], [role("User_m", "maintainer")])
    assert not may(site, "User_m", [role("User_1", "reader", "Org_2")])
    assert not may(site, "User_m", [role(AUTHENTICATED, "reader")])
    assert not may(site, {"id": "o", "is_authenticated": False}, [role("User_1", "reader")])


def test_a_gift_does_not_outlast_the_givers_own_role(site):
    site.add(role("User_m", "maintainer", until=SOON))
    assert may(site, "User_m", [role("User_1", "reader", until=SOON)])
    assert not may(site, "User_m", [role("User_1", "reader", until=LATER)])


def test_a_stronger_role_can_be_taken_away_but_no_deny_lifted(site):
    site.add(role("User_c", "owner"), role("User_c", "careful"))
    assert may(site, "User_m", remove=[role("User_o", "owner")])
    assert not may(site, "User_m", remove=[role("User_c", "careful")])
    assert may(site, "User_o", remove=[role("User_c", "careful")])


def test_a_system_wide_administrator_has_no_limit(site):
    site.add(*admin_grants("User_root"), *admin_grants(AUTHENTICATED))
    assert may(site, "User_root", [role("User_1", "owner")])
    assert may(site, {"id": 5, "roles": ["staff"]}, [role("User_1", "owner")])
    assert not may(site, "User_5", [role("User_1", "owner")])


@pytest.mark.parametrize(
    "edges",
    [
        [Grant("User_g", "read", "Repo", domain="Org_9", effect="deny")],
        [
            Grant("Role_reader", "delete", "Repo", domain="Org_9"),
            role("User_g", "careful", "Org_9"),
        ],
        [
            Grant("Role_reader", "delete", "Repo", domain="Org_9"),
            DomainInherits("Org_8", "Org_9"),
            DomainInherits("Org_8", "Org_7"),
            Grant("User_g", "delete", "Repo", domain="Org_7", effect="deny"),
        ],
        [Grant("Role_reader", "bill", "Org", domain=ANY_MEMBER), JoinDomain("User_1", "Org_9")],
    ],
)
def test_a_role_in_every_domain_is_judged_in_each(site, edges):
    gift = [role("User_1", "reader", "*")]
    site.add(role("User_g", "maintainer", "*"))
    assert may(site, "User_g", gift)
    assert not may(site, "User_m", gift)
    site.add(*edges)
    assert not may(site, "User_g", gift)
