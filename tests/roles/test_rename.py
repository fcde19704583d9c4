from dataclasses import replace
from datetime import datetime, timezone

import pytest

from flask_ignis_authz import (
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    PolicyError,
    RoleInherits,
    Schema,
)

SCHEMA = Schema(group_types=["Team"])
LATER = datetime(2999, 1, 1, tzinfo=timezone.utc)
EDGES = [
    Grant("Role_a", "read", "Order", domain="Org_1", effect="deny", conditions={"own": True}),
    Grant("User_1", "Org_1", "Org_1", domain="Org_1"),
    Grant("Team_1", "read", "Order", domain="Team_1"),
    AssignRole("User_1", "Role_a", domain="Org_1", expires_at=LATER),
    AssignRole("User_10", "Role_c", domain="Org_10"),
    RoleInherits("Role_a", "Role_b"),
    RoleInherits("Role_c", "Role_a"),
    JoinDomain("User_1", "Org_1"),
    DomainInherits("Repo_1", "Org_1"),
    JoinGroup("User_1", "Team_1", expires_at=LATER),
]


def renamed(edge, old, new):
    names = {name for name, value in vars(edge).items() if value == old}
    return replace(edge, **dict.fromkeys(names - {"action", "resource"}, new))


def test_a_name_changes_in_every_edge(make_site, database_url):
    site, expected = make_site(database_url, schema=SCHEMA), EDGES
    site.add(*EDGES)
    for old, new, count in [
        ("Role_a", "Role_A", 4),
        ("User_1", "User_2", 4),
        ("Team_1", "Team_2", 2),
        ("Org_1", "Company_1", 5),
        ("User_404", "User_405", 0),
    ]:
        with site.transaction() as policy:
            assert policy.rename(old, new) == count
        expected = [renamed(edge, old, new) for edge in expected]
        assert sorted(map(repr, site.edges())) == sorted(map(repr, expected))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Role_a", "Role_b", "in use"),
        ("Org_1", "Org_10", "in use"),
        ("User_1", "Role_z", "is a user, and 'Role_z' is a role"),
        ("User_1", "Team_9", "is a group"),
        ("User_1", "Org_9", "is a domain"),
        ("Org_1", "User_9", "is a user"),
        ("a", "z", "whole name"),
        ("User_1", AUTHENTICATED, "whole name"),
        ("Org_1", SYSTEM_WIDE, "whole name"),
        ("Org_1", "Org_*", "pattern"),
        ("User_1", "User_\0", "NUL"),
        ("Role_coded", "Role_z", "defined in code"),
    ],
)
def test_a_refused_rename_changes_nothing(make_site, old, new, message):
    site = make_site(schema=SCHEMA)
    site.add(*EDGES)
    site.authz.role("coded")
    with site.transaction() as policy, pytest.raises(PolicyError, match=message):
        policy.rename(old, new)
    assert set(site.edges()) == set(EDGES)


def test_a_role_that_was_renamed_in_code_keeps_its_holders(site):
    site.add(
        Grant("Role_old", "read", "Order", domain=SYSTEM_WIDE),
        AssignRole("User_1", "Role_old", domain="Org_1"),
    )
    site.authz.role("new", can={"Order": "read"})
    with site.transaction() as policy:
        policy.rename("Role_old", "Role_new")
        assert not policy.sync()
    assert site.can("User_1", "read", "Order", "Org_1")
