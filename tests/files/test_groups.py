"""Groups, everyone and comparisons in policy files."""

import pytest
from hypothesis import given, settings

from flask_ignis_authz import (
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    Grant,
    JoinDomain,
    JoinGroup,
    PolicyFileError,
    Schema,
)

from ..support.model import FUTURE, rich_app, rich_policies
from ..support.sizes import size
from .test_policy import export, import_
from .test_reading import problems, read

SCHEMA = Schema(group_types=["Team"])
LINES = {
    "g, User_1, Team_1, *": JoinGroup("User_1", "Team_1"),
    "g, Team_1, Team_2": JoinGroup("Team_1", "Team_2"),
    "g, Team_1, Role_a, *": AssignRole("Team_1", "Role_a", domain="*"),
    "g, AUTHENTICATED, Role_a, Team_1": AssignRole(AUTHENTICATED, "Role_a", domain="Team_1"),
    "g2, Team_1, M_1": JoinDomain("Team_1", "M_1"),
    'p+, ANYONE, SYSTEM_WIDE, Order, read, conditions={"n": {"le": 5}}': Grant(
        ANYONE, "read", "Order", domain=SYSTEM_WIDE, conditions={"n": {"le": 5}}
    ),
}


def test_the_types_of_its_names_tell_the_kind_of_a_line():
    assert read("\n".join(["type, member, group, domain", *LINES]), SCHEMA) == [*LINES.values()]


@pytest.mark.parametrize("domain", [" *,", ""])
def test_a_member_may_have_an_expiry(domain):
    [edge] = read(f"g+, User_1, Team_1,{domain} expires_at={FUTURE.isoformat()}", SCHEMA)
    assert (edge, edge.expires_at) == (JoinGroup("User_1", "Team_1"), FUTURE)


GRANT = "p+, User_1, M_1, Order, read, allow, conditions="


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("g, User_1, Team_1, M_1", "in every domain: end it with *"),
        ("g, User_1, Team_1, SYSTEM_WIDE", "in every domain: end it with *"),
        ("g, User_1, Team_1, *, M_1", "Expected 'g, member, group, *'"),
        ("g, User_1, Team_1, expires_at=2030-01-01T00:00Z", "begin with g+"),
        ('g+, User_1, Team_1, *, conditions={"a": 1}', "cannot have conditions"),
        ("g, Role_a, Team_1, *", "cannot be in a group"),
        ("g, Team_1, Role_a", "For every domain, write *"),
        ("g, User_1, Club_1, *", "outside Schema.group_types: Team."),
        ("g, User_1, team_1, *", "outside Schema.group_types: Team."),
        ("g, Team_1, User_1, *", "Nor is it a group"),
        ("g, team_1, Team_2, *", "letter case"),
        ("g, User_1, Team_, *", "The group 'Team_'"),
        ("g, Team_1, Team_1, *", "The member comes first and the group second"),
        ("g, AUTHENTICATED, Team_1, *", "callers in general"),
        ("g, User_1, AUTHENTICATED, *", "The role 'AUTHENTICATED'"),
        ("g2, ANYONE, M_1", "callers in general"),
        ("p, Anyone, M_1, Order, read", "Write ANYONE"),
        ("assign AUTHENTICATED Role_banned *", "A line begins with"),
        (GRANT + '{"n": {"lte": 5}}', "unknown operator 'lte'"),
        (GRANT + '{"n": {"in": []}}', "empty 'in'"),
        (GRANT + '{"n": {"le": NaN}}', "finite number"),
        (GRANT + '{"n": {"le": 1e999}}', "finite number"),
        (GRANT + '{"n": {"le": "5"}}', "finite number"),
        (GRANT + '{"n": {"in": [1, 2]}}', "needs double quotes"),
        (GRANT + '{"n": {"in": ["a", "b"]}}', "needs quotes"),
        (GRANT + '{"n": {"ge": 1, "le": 5}}', "needs quotes"),
        ('p+,User_1,M_1,Order,read,"conditions={""n"":{""le"":5,""le"":9}}"', "a key twice"),
    ],
)
def test_a_wrong_line_gets_its_number_and_cause(line, cause):
    [(number, found)] = problems(f"# Staff\n{line}\ng4, A, B", schema=SCHEMA).items()
    assert number == 2
    assert cause in found


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("replace", [False, True])
def test_what_only_the_app_can_refuse_is_reported_by_line(make_site, dry_run, replace):
    site = make_site(schema=SCHEMA)
    import_(site, "g, Team_1, Team_2, *\ng, Team_2, Team_3, *")
    before = site.edges()
    text = "g, Team_3, Team_1, *\np, ANYONE, M_1, Order, read\ng, ANYONE, Role_a, *"
    with pytest.raises(PolicyFileError) as caught:
        import_(site, text, dry_run=dry_run, replace=replace)
    found = dict(caught.value.problems)
    assert replace or "closes a cycle" in found.pop(1)
    assert list(found) == [2, 3]
    assert all("AUTHZ_ALLOW_ANONYMOUS" in cause for cause in found.values())
    assert site.edges() == before


def test_an_app_without_the_type_refuses_a_group_s_members(make_site, site):
    source = make_site(schema=SCHEMA)
    source.add(JoinGroup("User_1", "Team_1"), JoinGroup("User_2", "Team_1", expires_at=FUTURE))
    with pytest.raises(PolicyFileError) as caught:
        import_(site, export(source))
    assert ["Schema.group_types" in cause for _, cause in caught.value.problems] == [True, True]


def test_an_export_tells_of_members_that_it_leaves_out(make_site, tmp_path, caplog):
    url = f"sqlite:///{tmp_path}/policy.db"
    make_site(url, schema=SCHEMA).add(JoinGroup("User_1", "Team_1"))
    assert export(make_site(url)) == ""
    assert "lacks 1 of the stored join_group rows" in caplog.text


def test_random_policies_survive_an_export_in_one_order(make_site, database_url):
    source, copy = make_site(database_url, **rich_app(True)), make_site(**rich_app(True))

    def with_expiries(edges):
        return {edge: getattr(edge, "expires_at", None) for edge in edges}

    @settings(max_examples=size(4, 30))
    @given(rich_policies)
    def round_trip(edges):
        source.remove(*source.edges())
        source.add(*edges)
        text = export(source)
        import_(copy, text, replace=True)
        assert with_expiries(copy.edges()) == with_expiries(edges)
        assert export(copy) == text
        assert not import_(source, text, replace=True)

    round_trip()
