"""Groups, cascade, everyone and comparisons in the admin: access, limits, pages and the API."""

import json
from dataclasses import replace

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    Schema,
)
from flask_ignis_authz.rights import escalation

from ..support.model import FUTURE, PAST, rich_app
from .client import AdminClient, admin_grants, as_json, mount, text_of

SHOP, CHAIN = "Merchant_1", "Organizer_1"
IN_TEAM = JoinGroup("User_7", "Team_a")
SMALL = {"total": {"le": 500}, "status": {"in": ["open", "paid"]}}


@pytest.fixture
def site(make_site):
    return make_site(**rich_app(cascade=True))


def reads(subject, domain=SHOP, **options):
    return Grant(subject, "read", "Order", domain=domain, **options)


# Access


@pytest.mark.parametrize("everyone", [AUTHENTICATED, ANYONE])
@pytest.mark.parametrize(("scope", "place"), [(SYSTEM_WIDE, "*"), (SHOP, SHOP)])
def test_no_allow_of_everyone_opens_the_admin(site, everyone, scope, place):
    mount(site).add(
        *admin_grants(everyone, scope),
        *admin_grants("Role_admin"),
        AssignRole(everyone, "Role_admin", domain=place),
        JoinDomain("User_7", SHOP),
    )
    assert site.can("User_7", "read", "Authz", scope)
    for user, status in ((7, 403), (None, 401)):
        client = AdminClient(site, user)
        assert client.open("").status_code == client.open("api/edges").status_code == status
        assert client.add(reads("User_7", effect="deny")).status_code == status
    site.add(AssignRole("User_7", "Role_admin", domain=place))
    assert AdminClient(site, 7).open("").status_code == 200


def test_a_deny_of_everyone_closes_it(admin_site, root, boss):
    admin_site.add(*admin_grants(ANYONE, SHOP, effect="deny"))
    assert (root.open("").status_code, boss.open("").status_code) == (200, 403)
    admin_site.add(*admin_grants(AUTHENTICATED, effect="deny"))
    assert root.open("").status_code == 403


def test_a_groups_cascading_role_opens_it_in_the_domains_below(make_site, database_url):
    site = mount(make_site(database_url, **rich_app(cascade=True)))
    site.add(
        *(reads("User_9", domain) for domain in (CHAIN, SHOP, "Merchant_2")),
        *admin_grants("Role_admin"),
        DomainInherits(SHOP, CHAIN),
        AssignRole("Team_b", "Role_admin", domain=CHAIN),
        JoinGroup("Team_a", "Team_b"),
        IN_TEAM,
    )
    member = AdminClient(site, 7)
    assert {edge["domain"] for edge in member.edges(subject="User_9")} == {CHAIN, SHOP}
    assert not member.edges(variant="join_group")
    site.remove(IN_TEAM)
    assert member.open("").status_code == 403


# The last administrator

THROUGH_GROUPS = [JoinGroup("User_1", "Team_a"), JoinGroup("Team_a", "Team_admins")]


@pytest.fixture
def last(site):
    site.add(*THROUGH_GROUPS, *admin_grants("Team_admins"))
    site.add(*admin_grants("Team_empty"), *admin_grants(AUTHENTICATED))
    site.add(*admin_grants("Team_barred", effect="deny"))
    return AdminClient(mount(site), 1)


@pytest.mark.parametrize("edge", THROUGH_GROUPS, ids=repr)
def test_the_last_administrator_cannot_leave_their_group(site, last, edge):
    assert last.remove(edge).status_code == 409
    assert last.add(replace(edge, expires_at=FUTURE)).status_code == 409
    site.add(JoinGroup("User_2", "Team_empty"))
    assert last.remove(edge).status_code == 204


def test_nor_come_under_a_deny_of_a_group_or_of_everyone(last):
    for subject in ("Team_a", "Team_admins", AUTHENTICATED, ANYONE):
        assert last.add(*admin_grants(subject, effect="deny")).status_code == 409, subject
    assert last.add(JoinGroup("Team_a", "Team_barred")).status_code == 409


# A tenant's limits


def test_a_tenant_gives_a_group_what_they_have_and_no_more(admin_site, boss):
    subject = "Team_a"
    admin_site.add(reads("User_boss"), reads("Role_clerk", SYSTEM_WIDE))
    admin_site.add(Grant("Role_cashier", "create", "Refund", domain=ANY_MEMBER))
    assert boss.add(reads(subject)).status_code == 201
    assert boss.add(AssignRole(subject, "Role_clerk", domain=SHOP)).status_code == 201
    assert boss.add(replace(reads(subject), resource="Refund")).status_code == 403
    assert boss.add(AssignRole(subject, "Role_cashier", domain=SHOP)).status_code == 403


def test_a_deny_of_everyone_does_not_keep_a_tenant_from_giving_the_rest(admin_site, boss):
    admin_site.add(reads("User_boss"), reads("Role_clerk", SYSTEM_WIDE))
    admin_site.add(Grant(AUTHENTICATED, "read", "Order.cost", domain=SYSTEM_WIDE, effect="deny"))
    for subject in ("User_7", "Team_a"):
        assert boss.add(reads(subject)).status_code == 201
        assert boss.add(AssignRole(subject, "Role_clerk", domain=SHOP)).status_code == 201


def test_nor_does_a_role_that_anyone_holds_get_past_it(admin_site, boss):
    admin_site.add(reads("User_boss"), AssignRole(ANYONE, "Role_guest", domain="*"))
    admin_site.add(Grant(AUTHENTICATED, "read", "Order.cost", domain=SYSTEM_WIDE, effect="deny"))
    assert boss.add(reads("Role_clerk")).status_code == 201
    assert boss.add(reads("Role_guest")).status_code == 403


def test_what_a_tenant_has_through_everyone_never_becomes_access_to_the_admin(site):
    mount(site).add(*admin_grants("User_boss", SHOP, ["read", "create"]), reads(AUTHENTICATED))
    site.add(Grant(AUTHENTICATED, "delete", "*", domain=SYSTEM_WIDE))
    boss = AdminClient(site, "boss")
    assert boss.add(reads("User_7"), Grant("User_7", "delete", "Order", domain=SHOP)).json["edges"]
    for subject in ("User_boss", "Team_a", "Role_a"):
        for resource in ("Authz", "*"):
            assert boss.add(Grant(subject, "delete", resource, domain=SHOP)).status_code == 403


def test_a_membership_is_judged_with_the_grants_of_everyone_that_it_switches_on(admin_site, boss):
    admin_site.add(reads(AUTHENTICATED, ANY_MEMBER))
    for member in ("User_7", "Team_a"):
        assert boss.add(JoinDomain(member, SHOP)).status_code == 403
    admin_site.add(reads("User_boss"))
    assert boss.add(JoinDomain("User_7", SHOP), JoinDomain("Team_a", SHOP)).status_code == 201


def test_a_groups_membership_is_judged_by_its_members_and_names_none(admin_site, boss):
    admin_site.add(IN_TEAM, JoinGroup("Team_a", "Team_b"), reads("User_7", ANY_MEMBER))
    refusal = boss.add(JoinDomain("Team_b", SHOP))
    assert refusal.status_code == 403
    assert "somebody in Team b" in refusal.json["message"]
    assert not {"7", "Team a", "Order"} & {*refusal.json["message"].split()}
    assert boss.add(JoinDomain("Team_c", SHOP)).status_code == 201


def test_a_groups_members_count_towards_the_size_of_a_write(admin_site, boss, monkeypatch):
    monkeypatch.setattr(escalation, "MAX_REACH", 2)
    admin_site.add(IN_TEAM, JoinGroup("User_8", "Team_a"))
    assert boss.add(JoinDomain("Team_a", SHOP)).status_code == 413


@pytest.mark.parametrize(
    ("conditions", "status"),
    [
        ({"total": {"lt": 500}, "status": "open"}, 201),
        ({"total": 20, "status": {"in": ["paid"]}, "own": True}, 201),
        ({**SMALL, "total": {"le": 500.01}}, 403),
        ({**SMALL, "status": {"ne": "void"}}, 403),
        ({"total": {"le": 5}}, 403),
    ],
)
def test_a_comparison_may_be_narrowed_and_not_widened(admin_site, boss, conditions, status):
    admin_site.add(reads("User_boss", conditions=SMALL))
    assert boss.add(reads("User_7", conditions=conditions)).status_code == status


# What a tenant sees


def test_a_tenant_neither_sees_nor_writes_who_is_in_a_group(admin_site, root, boss):
    secret = JoinGroup("User_7", "Team_secret")
    admin_site.add(secret, JoinGroup("Team_secret", "Team_a"), JoinGroup("User_hidden", "Team_a"))
    admin_site.add(reads("Team_a"), AssignRole("Team_secret", "Role_a", domain="*"))
    admin_site.add(reads("Role_a"), JoinDomain("User_7", SHOP), reads(AUTHENTICATED))
    assert boss.add(IN_TEAM).status_code == 403
    assert boss.add(JoinGroup("Team_a", "Team_secret")).status_code == 403  # and not "a cycle"
    assert boss.remove(secret).status_code == 404
    assert boss.import_lines("g, User_7, Team_a, *").status_code == 403
    [entry] = (e for e in root.history() if e["after"] == as_json(secret))
    assert boss.undo(entry).status_code == 404
    request = f"action=read&resource=Order&domain={SHOP}"
    for path in [
        *("", "rules", "rules/new", "history", "export", "groups", "groups?name=Team_a"),
        *("users", "users?name=User_7", "api/edges", "api/edges?member=User_7", "api/history"),
        *(f"{page}?user=User_7&{request}" for page in ("check", "api/explain")),
        f"who-can?{request}",
    ]:
        page = boss.open(path)
        assert page.status_code == 200, path
        assert "secret" not in page.text, path
        assert "_hidden" not in page.text, path
    assert "Every signed-in user may read Order" in text_of(boss.open(f"who-can?{request}"))


def test_a_tenant_cannot_tell_a_former_member_from_a_stranger(admin_site, boss):
    admin_site.add(replace(IN_TEAM, expires_at=PAST), reads("Team_a"), reads("Team_0"))
    admin_site.add(reads("Team_a", conditions={"n": 1}))
    former, stranger = (
        boss.open(f"api/explain?user={user}&action=read&resource=Order&domain={SHOP}").text
        for user in ("User_7", "User_8")
    )
    assert len(json.loads(former)["misses"]) == 2
    assert former.replace("User_7", "User_8") == stranger


# Pages and the API

NEW = [
    replace(IN_TEAM, expires_at=FUTURE),
    AssignRole(AUTHENTICATED, "Role_clerk", domain=SHOP),
    JoinDomain("Team_a", SHOP),
    reads(ANYONE, conditions=SMALL),
    reads(AUTHENTICATED, effect="deny"),
]


def test_the_new_edges_go_through_the_api_history_and_files(make_site, database_url):
    site = mount(make_site(database_url, **rich_app(cascade=True)))
    site.add(*admin_grants("User_root"), *admin_grants("User_boss", SHOP))
    root, before = AdminClient(site, "root"), set(site.edges())
    stored = root.add(*NEW).json["edges"]
    assert [{**as_json(e), "id": s["id"]} for e, s in zip(NEW, stored, strict=True)] == stored
    assert root.edges(member="User_7") == root.edges(group="Team_a") == stored[:1]
    assert root.edges(subject=ANYONE) == [stored[3]]
    assert stored[1] in root.edges(q="signed-in")
    assert stored[3]["conditions"] == SMALL

    whole, part = (AdminClient(site, user).open("export").text for user in ("root", "boss"))
    assert {line for line in whole.splitlines() if SHOP in line} == set(part.splitlines())
    undone = root.open(f"api/history/batches/{root.history()[0]['batch']}/undo", "POST")
    assert len(undone.json["changes"]) == len(NEW)
    assert set(site.edges()) == before
    assert root.import_lines(whole, replace="on").status_code == 303
    assert set(site.edges()) == before | set(NEW)
    assert site.edges(member="User_7")[0].expires_at == FUTURE
    assert [root.remove(edge).status_code for edge in NEW] == [204] * len(NEW)


@pytest.mark.parametrize(
    ("edge", "field"),
    [
        (JoinGroup("Team_a", "Team_a"), "group"),
        (JoinGroup("User_7", "Club_a"), "group"),
        (JoinGroup("Role_a", "Team_a"), "member"),
        (JoinGroup(AUTHENTICATED, "Team_a"), "member"),
        (JoinDomain(AUTHENTICATED, SHOP), "user"),
        (reads("User_7", conditions={"n": {"lte": 1}}), "conditions"),
        (reads("User_7", conditions={"n": {"in": []}}), "conditions"),
    ],
    ids=repr,
)
def test_a_bad_edge_is_refused_at_its_field(root, edge, field):
    refusal = root.add(edge)
    assert (refusal.status_code, list(refusal.json["errors"])) == (422, [field])


def test_anyone_is_refused_everywhere_unless_the_app_allows_it(make_site):
    site = mount(make_site())
    site.add(*admin_grants("User_root"))
    root, edge = AdminClient(site, "root"), reads(ANYONE)
    assert list(root.add(reads("User_7"), edge).json["errors"]) == ["1"]
    for refusal in (
        root.add(edge),
        root.submit("rules/new/grant", as_json(edge)),
        root.submit("import", text=f"p, ANYONE, {SHOP}, Order, read, allow"),
    ):
        assert refusal.status_code == 422
        assert "AUTHZ_ALLOW_ANONYMOUS" in refusal.text
    assert ANYONE not in root.open("rules/new/grant").text


def test_an_import_shows_a_cycle_of_groups_in_its_preview(admin_site, root):
    admin_site.add(JoinGroup("Team_a", "Team_b"))
    assert "cycle" in text_of(root.submit("import", text="g, Team_b, Team_a, *"))


@pytest.mark.parametrize(
    "wrong",
    [
        {"user": "Team_a"},
        {"user": "anyone"},
        {"user": AUTHENTICATED},
        {"conditions": {"n": {"le": 1}}},
    ],
)
def test_a_question_is_about_one_user_and_plain_facts(root, wrong):
    question = {"user": "User_7", "action": "read", "resource": "Order", **wrong}
    for path in ("api/check", "api/explain"):
        refusal = root.open(path, "POST", json=question)
        assert (refusal.status_code, list(refusal.json["errors"])) == (422, list(wrong))
    typed = {"conditions": "n <= 1"} if "conditions" in wrong else {}
    assert root.open("check", query_string=question | typed).status_code == 422


@pytest.mark.parametrize(
    ("typed", "conditions"),
    [
        ("total<=500\r\nstatus in [paid, open]", SMALL),
        ("n > 1\nn < 2.5\nn != 2", {"n": {"gt": 1, "lt": 2.5, "ne": 2}}),
        ('n >= -1\nm in ["a, b", null]', {"n": {"ge": -1}, "m": {"in": ["a, b", None]}}),
        ("signed in by = a < b", {"signed in by": "a < b"}),
    ],
)
def test_comparisons_are_typed_with_signs(admin_site, root, typed, conditions):
    root.submit("rules/new/grant", as_json(reads("User_7")), conditions=typed)
    assert admin_site.edges(resource="Order") == [reads("User_7", conditions=conditions)]


def test_the_pages_tell_the_new_edges_and_the_way_through_them(admin_site, root):
    assert root.submit("rules/new/join_group", member="User_7", group="Team_a").status_code == 303
    assert "Did you mean Team_b" in root.submit("rules/new/join_group", group="team_b").text
    admin_site.add(DomainInherits(SHOP, CHAIN), AssignRole("Team_a", "Role_clerk", domain=CHAIN))
    admin_site.add(JoinDomain("Team_a", SHOP), reads("Role_clerk", ANY_MEMBER, conditions=SMALL))
    for path in ("rules", "users?name=User_7", "groups?name=Team_a", "history"):
        assert "User 7 is in the group Team a" in text_of(root.open(path)), path
    assert "if status is open or paid and total is at most 500" in text_of(root.open("rules"))
    asked = f"check?user=User_7&action=read&resource=Order&domain={SHOP}&conditions=status=open%0A"
    assert "But total is over 500" in text_of(root.open(f"{asked}total=501"))
    way = text_of(root.open(f"{asked}total=5")).replace(" ", "")
    assert "User7isinTeamaholdsinOrganizer1clerk" in way
    assert "User7isinTeamaisamemberofMerchant1" in way


def test_the_openapi_document_has_groups_and_comparisons(root):
    schemas = root.open("api/openapi.json").json["components"]["schemas"]
    assert set(schemas["JoinGroup"]["required"]) == {"variant", "member", "group"}
    _, comparison = schemas["Grant"]["properties"]["conditions"]["additionalProperties"]["oneOf"]
    assert set(comparison["properties"]) == {"ne", "in", "lt", "le", "gt", "ge"}


def test_an_app_without_groups_is_shown_nothing_of_them(make_site):
    site = mount(make_site(schema=Schema(cascade=True)))
    site.add(*admin_grants("User_root"), AssignRole("User_7", "Role_a", domain=SHOP))
    root = AdminClient(site, "root")
    forms = (f"rules/new/{variant}" for variant in ("grant", "assign_role", "join_domain"))
    for path in ("", "rules", "rules/new", "users", "users?name=User_7", "import", *forms):
        # The resource and action hierarchies use the word as a verb.
        text = text_of(root.open(path)).replace("Group resources", "").replace("Group actions", "")
        assert "group" not in text.lower(), path
    assert "group" not in root.open("api/openapi.json").text.lower()
    assert root.open("groups").status_code == root.open("rules/new/join_group").status_code == 404
    assert "group_types" in root.add(IN_TEAM).text
