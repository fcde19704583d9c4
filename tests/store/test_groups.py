"""Groups, cascade and everyone: what may be written, and what stored rows mean."""

from dataclasses import replace

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    ConfigurationError,
    DomainInherits,
    Grant,
    IdentityError,
    JoinDomain,
    JoinGroup,
    PolicyError,
    RoleInherits,
    Schema,
)

from ..support.model import FUTURE, PAST, rich_app
from .edges import READ, count, reads

TABLE = "authz_policy_definition"
IN_TEAM = JoinGroup("User_1", "Team_1")
TEAM_READS = replace(READ, subject="Team_1")


@pytest.fixture
def site(make_site):
    return make_site(**rich_app(cascade=False))


@pytest.mark.parametrize(
    ("edge", "field", "message"),
    [
        (JoinGroup("Role_1", "Team_1"), "member", "is a role"),
        (JoinGroup("User_1", "Role_1"), "group", "AssignRole"),
        (JoinGroup("User_1", "Club_1"), "group", "outside Schema.group_types: Team"),
        (JoinGroup("User_1", "User_2"), "group", "outside Schema.group_types"),
        (JoinGroup("User_1", "Team_*"), "group", "pattern"),
        (JoinGroup("team_2", "Team_1"), "member", "letter case"),
        (JoinGroup("Team_1", "Team_1"), "group", "cycle"),
        (JoinGroup(AUTHENTICATED, "Team_1"), "member", "only have grants and hold roles"),
        (JoinGroup("User_1", ANYONE), "group", "only have grants and hold roles"),
        (JoinDomain(ANYONE, "Merchant_1"), "user", "only have grants and hold roles"),
        (RoleInherits(AUTHENTICATED, "Role_1"), "child", "Use Grant or AssignRole"),
        (AssignRole("User_1", AUTHENTICATED, domain="*"), "role", "only have grants"),
        (AssignRole("User_1", "Team_1", domain="*"), "role", "is not a role"),
        (replace(READ, subject="TEAM_1", effect="deny"), "subject", "the group 'Team_1'"),
        (replace(READ, subject="Authenticated"), "subject", "Write AUTHENTICATED"),
        (replace(READ, subject="AUTHENTICATED_"), "subject", "lacks its type or its id"),
    ],
)
def test_refused_edges(site, edge, field, message):
    with pytest.raises(PolicyError, match=message) as raised:
        site.add(READ, edge)
    assert raised.value.field == field
    assert count(site) == 0


def test_a_cycle_of_groups_is_refused_across_calls(make_site, database_url):
    site = make_site(database_url, **rich_app(cascade=False))
    site.add(JoinGroup("Team_1", "Team_2"), JoinGroup("Team_2", "Team_3"))
    with pytest.raises(PolicyError, match="'Team_3' -> 'Team_1' -> 'Team_2' -> 'Team_3'"):
        site.add(JoinGroup("Team_3", "Team_1"))

    # Plain SQL can still make one, which does no harm.
    site.add(IN_TEAM, JoinGroup("Team_3", "Team_4"), replace(READ, subject="Team_3"))
    site.sql(f"UPDATE {TABLE} SET target_id = '1' WHERE target_id = '4'")
    assert reads(site)


def test_groups_and_anyone_must_be_switched_on(make_site):
    site = make_site()
    with pytest.raises(PolicyError, match=r"Schema\(group_types="):
        site.add(IN_TEAM)
    for edge in (replace(READ, subject=ANYONE), AssignRole(ANYONE, "Role_1", domain="*")):
        with pytest.raises(PolicyError, match="AUTHZ_ALLOW_ANONYMOUS"):
            site.add(edge)
    site.add(replace(READ, subject=AUTHENTICATED))
    assert reads(site, "ApiKey_9")


def test_what_anyone_has_can_be_removed_once_anonymous_callers_are_off(make_site, database_url):
    public = replace(READ, subject=ANYONE)
    make_site(database_url, AUTHZ_ALLOW_ANONYMOUS=True).add(public)
    site = make_site(database_url)
    assert site.sql(f"SELECT subject_type, subject_id FROM {TABLE}") == [("ANYONE", "")]
    assert reads(site)
    assert site.edges(subject=ANYONE) == [public]
    assert site.remove(public) == 1
    assert not reads(site)


@pytest.mark.parametrize(
    "options",
    [
        {"group_types": "Team"},
        {"group_types": ["My_Team"]},
        {"group_types": ["User"]},
        {"group_types": ["Role"]},
        {"cascade": "yes"},
    ],
)
def test_a_wrong_schema_is_refused(options):
    with pytest.raises(ConfigurationError, match=next(iter(options))):
        Schema(**options)


@pytest.mark.parametrize(
    "caller",
    [
        "Team_1",
        {"id": 1, "principal_type": "Team"},
        AUTHENTICATED,
        ANYONE,
        "ANYONE_",
        {"id": "", "principal_type": ANYONE},
    ],
)
def test_no_caller_passes_for_a_group_or_for_everyone(site, caller):
    site.add(TEAM_READS)
    with pytest.raises(IdentityError):
        reads(site, caller)


@pytest.mark.parametrize(
    "change",
    [
        "subject_type = 'Role'",
        "target_type = 'Club'",
        "subject_type = 'AUTHENTICATED', subject_id = ''",
    ],
)
def test_a_stored_row_that_could_not_have_been_written_gives_nothing(site, change):
    site.add(IN_TEAM, TEAM_READS, replace(READ, subject="Club_1"))
    site.add(AssignRole("User_1", "Role_1", domain="*"))
    site.sql(f"UPDATE {TABLE} SET {change} WHERE variant = 'join_group'")
    assert not reads(site)


def test_a_member_is_listed_renewed_pruned_and_forgotten(make_site, database_url):
    site = make_site(database_url, **rich_app(cascade=False))
    nested, everyone = (
        JoinGroup("Team_1", "Team_2"),
        AssignRole(AUTHENTICATED, "Role_1", domain="*"),
    )
    site.add(TEAM_READS, nested, everyone, replace(IN_TEAM, expires_at=FUTURE))
    assert site.edges(member="User_1") == site.edges(group="Team_1") == [IN_TEAM]
    assert reads(site)
    site.add(replace(IN_TEAM, expires_at=PAST))
    assert not reads(site)
    with site.transaction() as policy:
        assert policy.prune() == 1
        policy.add(IN_TEAM)
        assert policy.forget("Team_1") == 3
        assert policy.forget(AUTHENTICATED) == 1
    assert site.edges() == []


@pytest.mark.parametrize("cascade", [False, True])
def test_cascade_carries_roles_memberships_and_their_denies_down(make_site, cascade):
    site = make_site(**rich_app(cascade))
    site.add(
        DomainInherits("Merchant_1", "Region_1"),
        DomainInherits("Region_1", "Organizer_1"),
        AssignRole("User_1", "Role_1", domain="Organizer_1"),
        Grant("Role_1", "read", "Order", domain=SYSTEM_WIDE),
        JoinDomain("User_2", "Organizer_1"),
        Grant(AUTHENTICATED, "read", "Order", domain=ANY_MEMBER),
        replace(READ, subject="User_3"),
        AssignRole("User_3", "Role_2", domain="Region_1"),
        replace(READ, subject="Role_2", effect="deny"),
        AssignRole("User_4", "Role_1", domain="Merchant_1"),
    )
    assert [reads(site, f"User_{n}") for n in (1, 2, 3)] == [cascade, cascade, not cascade]
    assert not reads(site, "User_4", "Region_1")  # nothing flows up
