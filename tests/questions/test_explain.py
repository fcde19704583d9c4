import json
from types import SimpleNamespace

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    AUTHENTICATED,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
    decision_made,
)
from flask_ignis_authz.core.explanation import RevealingReason

from ..support.model import FUTURE, PAST, rich_app

CLERKS_READ = Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE)


def explain(site, resource="Order", user="User_1", domain="Merchant_1", **options):
    with site.app.app_context():
        return site.authz.explain("read", resource, user=user, domain=domain, **options)


def read(domain=SYSTEM_WIDE, **options):
    return Grant("User_1", "read", "Order", domain=domain, **options)


def test_a_match_shows_the_way_through_each_hierarchy(site):
    site.add(
        Grant("Role_clerk", "manage", "Sales", domain="Organizer_1", expires_at=FUTURE),
        AssignRole("User_1", "Role_boss", domain="*"),
        RoleInherits("Role_boss", "Role_clerk"),
        DomainInherits("Merchant_1", "Organizer_1"),
        ResourceInherits("Order", "Sales"),
        ActionInherits("read", "manage"),
    )
    why = explain(site, "Order.items")
    assert str(why).splitlines() == [
        "Allowed: User_1 may read Order.items in Merchant_1.",
        "Decided at the step 'enforcer'. An allow matches, and no deny does.",
        "Matching grants:",
        "  Role_clerk may manage Sales in Organizer_1 until 2101-01-01 00:00:00+00:00",
        "    roles:     User_1 -> Role_boss -> Role_clerk (assigned in every domain)",
        "    domains:   Merchant_1 -> Organizer_1",
        "    resources: Order.items -> Order -> Sales",
        "    actions:   read -> manage",
    ]
    data = json.loads(json.dumps(why.to_dict()))
    assert (data["allowed"], data["step"], data["misses"]) == (True, "enforcer", [])
    assert data["matches"] == [
        {
            "grant": {
                "subject": "Role_clerk",
                "domain": "Organizer_1",
                "resource": "Sales",
                "action": "manage",
                "effect": "allow",
                "conditions": None,
                "expires_at": FUTURE.isoformat(),
            },
            "assigned_in": "*",
            "roles": ["User_1", "Role_boss", "Role_clerk"],
            "domains": ["Merchant_1", "Organizer_1"],
            "resources": ["Order.items", "Order", "Sales"],
            "actions": ["read", "manage"],
        }
    ]


def test_a_match_shows_the_way_through_groups_and_parent_domains(make_site):
    site = make_site(**rich_app(cascade=True))
    site.add(
        Grant("Role_clerk", "read", "Order", domain=ANY_MEMBER, conditions={"total": {"le": 500}}),
        Grant(AUTHENTICATED, "read", "Order", domain="Merchant_1"),
        JoinGroup("User_1", "Team_a"),
        JoinGroup("Team_a", "Team_b"),
        JoinGroup("User_1", "Team_b", expires_at=PAST),
        AssignRole("Team_b", "Role_clerk", domain="Group_1"),
        JoinDomain("Team_a", "Organizer_1"),
        DomainInherits("Merchant_1", "Organizer_1"),
        DomainInherits("Organizer_1", "Group_1"),
    )
    why = explain(site, conditions={"total": 3})
    assert str(why).splitlines()[3:] == [
        "  AUTHENTICATED may read Order in Merchant_1",
        "    roles:     User_1 -> AUTHENTICATED",
        "  Role_clerk may read Order in domains that the user has joined if total is at most 500",
        "    roles:     User_1 -> Team_a -> Team_b -> Role_clerk (assigned in Group_1)",
        "    cascade:   Merchant_1 -> Organizer_1 -> Group_1",
        "    domains:   Merchant_1 -> Organizer_1 -> ANY_MEMBER",
        "    members:   User_1 -> Team_a -> Organizer_1",
    ]
    data = json.loads(json.dumps(why.to_dict()))["matches"][1]
    assert data["grant"]["conditions"] == {"total": {"le": 500}}
    assert data["cascade"] == ["Merchant_1", "Organizer_1", "Group_1"]
    assert data["members"] == ["User_1", "Team_a", "Organizer_1"]


def test_a_refusal_names_the_deny_first_and_is_false(site):
    deny = read("Merchant_1", effect="deny", conditions={"locked": True})
    site.add(read(), deny)
    why = explain(site)
    assert not why
    assert [match.grant for match in why.matches] == [deny, read()]
    assert "left out" in why.reason
    assert "left out" not in explain(site, conditions={"locked": True}).reason
    assert explain(site, conditions={"locked": False})


MISSES = [
    (
        [CLERKS_READ, AssignRole("User_1", "Role_clerk", domain="Merchant_2")],
        ("role_elsewhere", "User_1 holds this role only in Merchant_2"),
    ),
    (
        [
            Grant("Role_clerk", "read", "Order", domain="Merchant_1"),
            RoleInherits("Role_boss", "Role_clerk"),
            *(AssignRole("User_1", "Role_boss", domain=f"Shop_{n}") for n in range(5)),
        ],
        ("role_elsewhere", "User_1 holds this role only in Shop_0, Shop_1, Shop_2 and 2 more"),
    ),
    ([CLERKS_READ], ("role_not_held", "User_1 does not hold this role")),
    (
        [CLERKS_READ, AssignRole("User_1", "Role_clerk", domain="*", expires_at=PAST)],
        ("expired", "User_1's assignment expired at 2001-01-01 00:00:00+00:00"),
    ),
    ([read(expires_at=PAST)], ("expired", "the grant expired at 2001-01-01 00:00:00+00:00")),
    (
        [read(ANY_MEMBER), JoinDomain("User_1", "Merchant_1", expires_at=PAST)],
        ("expired", "User_1's membership of Merchant_1 expired at 2001-01-01 00:00:00+00:00"),
    ),
    (
        [read(ANY_MEMBER), JoinDomain("User_1", "Merchant_2")],
        ("not_joined", "User_1 has not joined Merchant_1"),
    ),
    ([read("Merchant_2")], ("other_domain", "Merchant_1 is not Merchant_2, nor below it")),
    (
        [Grant("User_1", "update", "Order", domain=SYSTEM_WIDE)],
        ("other_action", "update does not cover read"),
    ),
    ([read(conditions={"n": 1})], ("conditions", "n must be 1, and is '1'")),
    ([read(conditions={"m": 1})], ("conditions", "m must be 1, and is not given")),
]


def test_a_refusal_names_what_the_nearest_miss_lacks(db_site):
    far = [
        Grant("User_2", "read", "Order", domain=SYSTEM_WIDE),
        Grant("User_1", "read", "Refund", domain=SYSTEM_WIDE),
        Grant("Role_other", "update", "Order", domain=SYSTEM_WIDE),
    ]
    for edges, reason in MISSES:
        with db_site.app.app_context():
            db_site.authz.policy.add(*edges, *far)
            why = db_site.authz.explain(
                "read", "Order", user="User_1", domain="Merchant_1", conditions={"n": "1"}
            )
        assert [(miss.grant, miss.reasons) for miss in why.misses] == [(edges[0], (reason,))]
        assert reason[1] in str(why)
        assert json.loads(json.dumps(why.to_dict()))["misses"][0]["reasons"][0]["kind"] == reason[0]


TEAM_READS = Grant("Team_b", "read", "Order", domain="Merchant_1")
TEAM_CLERKS = AssignRole("Team_b", "Role_clerk", domain="Merchant_1")
IN_TEAM = JoinGroup("User_1", "Team_b")
LEFT_TEAM = [JoinGroup("User_1", "Team_a"), JoinGroup("Team_a", "Team_b", expires_at=PAST)]
LONG_AGO = "expired at 2001-01-01 00:00:00+00:00"
LEFT = ("expired", f"Team_a's membership of Team_b {LONG_AGO}")
REVEALING_MISSES = [
    ([TEAM_READS], ("not_in_group", "User_1 is not in Team_b")),
    ([TEAM_READS, *LEFT_TEAM], LEFT),
    ([CLERKS_READ, TEAM_CLERKS, *LEFT_TEAM], LEFT),
    ([read(ANY_MEMBER), JoinDomain("Team_b", "Merchant_1"), *LEFT_TEAM], LEFT),
    (
        [CLERKS_READ, TEAM_CLERKS],
        ("not_in_group", "this role is held by Team_b, which User_1 is not in"),
    ),
    (
        [CLERKS_READ, IN_TEAM, AssignRole("Team_b", "Role_clerk", domain="*", expires_at=PAST)],
        ("expired", f"Team_b's assignment {LONG_AGO}"),
    ),
    (
        [CLERKS_READ, IN_TEAM, AssignRole("Team_b", "Role_clerk", domain="Organizer_1")],
        (
            "role_elsewhere",
            "User_1 holds this role only in Organizer_1 (held in the parent, and cascade is off)",
        ),
    ),
    (
        [CLERKS_READ, AssignRole(AUTHENTICATED, "Role_clerk", domain="Group_1")],
        (
            "role_elsewhere",
            "User_1 holds this role only in Group_1 (held in an ancestor, and cascade is off)",
        ),
    ),
    (
        [read(ANY_MEMBER), JoinDomain("User_1", "Group_1")],
        ("not_joined", "User_1 has joined Group_1, above Merchant_1, and cascade is off"),
    ),
]


def test_a_miss_by_a_group_or_a_parent_domain_is_named_and_can_be_redacted(make_site, database_url):
    site = make_site(database_url, **rich_app(cascade=False))
    site.add(DomainInherits("Merchant_1", "Organizer_1"), DomainInherits("Organizer_1", "Group_1"))
    for edges, reason in REVEALING_MISSES:
        with site.app.app_context():
            site.authz.policy.add(*edges)
            [miss] = site.authz.explain("read", "Order", user="User_1", domain="Merchant_1").misses
        assert (miss.grant, miss.reasons) == (edges[0], (reason,))
        assert isinstance(miss.reasons[0], RevealingReason)


def test_a_miss_by_a_comparison_says_which_way_it_fails(site):
    site.add(
        Grant(AUTHENTICATED, "read", "*", domain=SYSTEM_WIDE, conditions={"total": {"le": 500}})
    )
    [miss] = explain(site, conditions={"total": 501}).misses
    assert miss.reasons == (("conditions", "total is over 500"),)


def test_the_nearest_misses_come_first_and_are_few(site):
    site.add(*(read(f"Shop_{n}", expires_at=PAST) for n in range(20)), read(ANY_MEMBER))
    misses = explain(site).misses
    assert [len(miss.reasons) for miss in misses] == [1, 2, 2, 2, 2]


def test_it_tells_of_a_cache_that_was_not_told_of_a_write(make_site, valkey):
    site = make_site(AUTHZ_REDIS_URL=valkey.url)
    site.add(read("Merchant_2"))
    assert not site.can("User_1", "read", "Order", "Merchant_1")
    site.sql("UPDATE authz_policy_definition SET domain = 'Merchant_1'")
    why = explain(site)
    assert not why.allowed
    assert "authz.invalidate()" in str(why)


def test_it_names_the_steps_before_the_enforcer(make_site):
    site = make_site(AUTHZ_ALWAYS_ALLOW_ROLES=["root"])
    nobody, root = explain(site, user=None), explain(site, user={"id": 1, "roles": ["root", "x"]})
    assert (nobody.allowed, nobody.step, nobody.reason) == (False, "user", "Nobody is signed in.")
    assert (root.allowed, root.step) == (True, "roles")
    assert "carries root, of" in str(root)
    with site.app.test_request_context():
        site.authz.skip()
        skipped = site.authz.explain("read", "Order")
    assert (skipped.allowed, skipped.step) == (True, "skip")


@pytest.mark.parametrize(
    ("answer", "allowed", "step"),
    [(True, True, "enforcer"), (False, False, "enforcer"), (None, False, "default")],
)
def test_another_enforcer_is_not_explained_by_edges_it_never_read(site, answer, allowed, step):
    other = SimpleNamespace(build_rules=lambda *_: None, evaluate=lambda *_: answer)
    site.authz.add_enforcer("other", other, default=True)
    site.add(read())
    why = explain(site)
    assert (why.allowed, why.step, why.matches, why.misses) == (allowed, step, (), ())
    assert "'other'" in why.reason


def test_it_works_out_each_condition_once_and_is_no_decision_to_audit(site):
    site.add(read(conditions={"n": 1}))
    numbers, decisions = iter([1, 2]), []
    with decision_made.connected_to(lambda app, **decision: decisions.append(decision)):
        assert explain(site, conditions={"n": lambda: next(numbers)}).matches
    assert (list(numbers), decisions) == ([2], [])


def test_a_name_cannot_forge_a_line(site):
    text = str(explain(site, domain="Merchant_1\nAllowed: \x1b[2J"))
    assert text.splitlines()[0].endswith(r"in Merchant_1\nAllowed: \x1b[2J.")
