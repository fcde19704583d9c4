"""What a write will do: the count agrees with single checks, and a tenant learns of no others."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product
from random import Random

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
)
from flask_ignis_authz.core.decision import EdgeIndex, Mapped, UserGrants, allows
from flask_ignis_authz.core.records import Record
from flask_ignis_authz.rights import impact

from ..support.model import FUTURE, rich_app
from ..support.sizes import size
from . import test_escalation_rich as rich
from .client import AdminClient, admin_grants, as_json, mount, text_of
from .company import ANN, BOSS, NEWCOMER, OTHER_ANN, RIVAL, ROOT, SCHEMA, company
from .test_escalation import ASKED, ASKED_DOMAINS, LINKS, ROLES, TENANTS, expiry
from .test_rows import declare_tenants

USERS = [*rich.USERS, "User_3", "User_4"]
MORE_LINKS = [
    DomainInherits("Organizer_1", "Organizer_2"),
    DomainInherits("Merchant_9", "Merchant_1"),
    ResourceInherits("Other", "Order.cost"),
    ResourceInherits("Order.items", "Refund"),
    ActionInherits("view", "write"),
    RoleInherits("Role_a", "Role_c"),
]
# Integers and floats at, between and beyond the random bounds, and values that leave them in doubt.
VALUES = [*range(5), *(n / 2 for n in range(1, 8)), "1", "x", None]
FACTS = [a | b for a in [{}, *({"a": v} for v in VALUES)] for b in ({}, {"b": 1}, {"b": 2})]
NOBODY = {"count": 0, "users": []}
READ_ORDER = Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE)


def preview(client, add=(), remove=()):
    body = {"add": [*map(as_json, add)], "remove": [*map(as_json, remove)]}
    return client.open("api/preview", "POST", json=body)


def these(*ids):
    return {"count": len(ids), "users": [f"User_{id_}" for id_ in ids]}


def random_edge(random):
    scopes = [*TENANTS, "Organizer_2", SYSTEM_WIDE, SYSTEM_WIDE, ANY_MEMBER]
    subjects = [*USERS, *ROLES * 3, *rich.GROUPS, random.choice([*rich.EVERYONE, *ROLES])]
    holding = rich.holding(random, [*TENANTS, "*"])
    member = JoinGroup(random.choice(USERS), random.choice(rich.GROUPS), expires_at=expiry(random))
    return random.choice(
        [
            *[rich.grant(random, subjects, scopes)] * 5,
            *[holding, replace(holding, user=random.choice(USERS))] * 2,
            random.choice([member, member, JoinGroup("Team_1", "Team_2")]),
            *[random.choice([*LINKS, *MORE_LINKS])] * 3,
        ]
    )


@cache
def _allowed_facts(grants):
    return {n for n, facts in enumerate(FACTS) if allows(grants, facts)}


def checks(edges, schema, mapped):
    """For each caller, what the policy of a single check allows them, request by request."""
    index = EdgeIndex([*map(Record.of, edges)], schema, mapped=mapped)
    return {
        (user, domain): [_allowed_facts(frozenset(policy.candidates(*asked))) for asked in ASKED]
        for user, domain in product([*USERS, *rich.EVERYONE], ASKED_DOMAINS)
        # AUTHENTICATED stands for somebody whom no edge names.
        for policy in [UserGrants(user.replace(AUTHENTICATED, "User_new"), domain, index)]
    }


def with_more(old, new, domains):
    return {
        user
        for user, domain in old
        if domain in domains and any(map(set.difference, new[user, domain], old[user, domain]))
    }


@pytest.mark.parametrize("has_rows", [False, True])
@pytest.mark.parametrize("cascade", [True, False])
def test_it_agrees_with_single_checks_before_and_after(make_site, cascade, has_rows):
    options, seen = rich_app(cascade), Counter()
    site = mount(make_site(**options, AUTHZ_ALWAYS_ALLOW_ROLES=["root"]))
    mapped = declare_tenants(site) if has_rows else Mapped()
    root, boss = AdminClient(site, {"id": 0, "roles": ["root"]}), AdminClient(site, "boss")
    for seed in range(size(3, 60)):
        random = Random(seed + 100 * has_rows)
        # The boss may give anything in one domain, as far as no deny stops them.
        own = Grant("User_boss", "manage", "*", domain="Merchant_2")
        site.remove(*site.edges())
        site.add(*{edge: edge for edge in (random_edge(random) for _ in range(36))}.values())
        site.add(*admin_grants("User_boss", "Merchant_2"), own)
        stored = site.edges()
        old = checks(stored, options["schema"], mapped)
        for _ in range(10):
            add = list({random_edge(random) for _ in range(random.choice([0, 1, 1, 3]))})
            remove = random.sample(stored, random.choice([0, 0, 1] if add else [1, 1, 3]))
            if is_tenant := random.random() < 0.25:
                add, remove = [rich.grant(random, [*ROLES, *rich.GROUPS], ["Merchant_2"])], []
            response = preview(boss if is_tenant else root, add, remove)
            if is_tenant and response.status_code == 403:
                continue
            after = [*(edge for edge in stored if edge not in [*add, *remove]), *add]
            new = checks(after, options["schema"], mapped)
            named = [*map(Record.of, [*stored, *add])]
            known = {r.subject for r in named if not is_tenant or r.scope == "Merchant_2"}
            domains = ["Merchant_2"] if is_tenant else ASKED_DOMAINS
            for side, pair in (("gain", (old, new)), ("lose", (new, old))):
                expected = with_more(*pair, domains) & known.union(rich.EVERYONE)
                # The requests of the admin itself are not among those asked.
                ignored = (
                    {"User_boss"}
                    if any(e.variant != "grant" or e.resource in ("Authz", "*") for e in remove)
                    else set()
                )
                found = response.json[side]
                assert set(found["users"]) - ignored == expected - ignored, (seed, add, remove)
                assert found["count"] == len(found["users"])
                seen[side] += bool(expected)
            seen["tenant"] += is_tenant
        assert site.edges() == stored
    assert min(seen.values()) >= 3, seen


@pytest.fixture
def firm(make_site):
    return company(make_site(schema=SCHEMA))


def test_it_counts_and_names_the_holders_of_a_role(make_site, database_url):
    site = company(make_site(database_url, schema=SCHEMA))
    root = AdminClient(site, ROOT)
    answer = preview(root, remove=[READ_ORDER]).json
    assert answer == {"gain": NOBODY, "lose": these(BOSS, ANN, RIVAL, OTHER_ANN)}
    assert site.can({"id": ANN}, "read", "Order", "Merchant_1")
    link = ActionInherits("list", "read")
    assert preview(root, [link]).json["gain"] == these(ROOT, BOSS, ANN, RIVAL, OTHER_ANN)
    # A later expiry changes no check today.
    ending = replace(READ_ORDER, expires_at=FUTURE)
    assert preview(root, [ending]).json == {"gain": NOBODY, "lose": NOBODY}


def test_holders_with_the_same_edges_are_compared_once(firm, monkeypatch):
    firm.add(*(AssignRole(f"User_{n}", "Role_clerk", domain="Merchant_2") for n in range(10, 1210)))
    monkeypatch.setattr(impact, "MAX_COMPARISONS", 20)
    with firm.statements() as statements:
        lose = preview(AdminClient(firm, ROOT), remove=[READ_ORDER]).json["lose"]
    assert lose == {**these(BOSS, ANN, RIVAL, OTHER_ANN, *range(10, 26)), "count": 1204}
    assert len(statements) < 60


def test_a_tenant_learns_of_nobody_else(firm):
    boss = AdminClient(firm, BOSS)
    grant = Grant("Role_clerk", "create", "Refund", domain="Merchant_1")
    alone = preview(boss, [grant]).json
    assert alone == {"gain": these(ANN), "lose": NOBODY}
    firm.add(
        AssignRole(f"User_{RIVAL}", "Role_clerk", domain="*"),
        AssignRole("Team_1", "Role_clerk", domain="Merchant_1"),
        JoinGroup(f"User_{NEWCOMER}", "Team_1"),
    )
    assert preview(boss, [grant]).json == alone
    assert preview(AdminClient(firm, ROOT), [grant]).json["gain"] == these(ANN, RIVAL, NEWCOMER)
    theirs = [AssignRole(f"User_{n}", "Role_clerk", domain="Merchant_2") for n in (RIVAL, 99)]
    stored, absent = (preview(boss, remove=[edge]) for edge in theirs)
    assert (stored.status_code, stored.json) == (403, absent.json)


@pytest.mark.parametrize(
    ("user", "edge", "status"),
    [
        (ANN, Grant(f"User_{ANN}", "read", "Order", domain="Merchant_1"), 403),
        (BOSS, Grant(f"User_{ANN}", "read", "Order", domain="Merchant_2"), 403),
        (BOSS, Grant(f"User_{ANN}", "read", "Payroll", domain="Merchant_1"), 403),
        (BOSS, AssignRole(f"User_{RIVAL}", "Role_clerk", domain="Merchant_1"), 422),
        (ROOT, RoleInherits("Role_clerk", "Role_owner"), 422),
        (ROOT, Grant(ANYONE, "read", "Order", domain="Merchant_1"), 422),
        (ROOT, Grant(AUTHENTICATED, "read", "Authz", domain=SYSTEM_WIDE, effect="deny"), 409),
    ],
)
def test_it_is_refused_as_the_write_is(firm, user, edge, status):
    client = AdminClient(firm, user)
    assert preview(client, [edge]).status_code == client.add(edge).status_code == status


@pytest.mark.parametrize(
    ("body", "place"),
    [([], "_schema"), ({"adds": []}, "adds"), ({"add": {}}, "add"), ({"remove": [1]}, "remove")],
)
def test_a_wrong_body_is_named(root, body, place):
    response = root.open("api/preview", "POST", json=body)
    assert (response.status_code, list(response.json["errors"])) == (422, [place])


def test_past_the_limit_the_api_refuses_and_a_page_still_lets_it_be_confirmed(firm, monkeypatch):
    monkeypatch.setattr(impact, "MAX_COMPARISONS", 1)
    root = AdminClient(firm, ROOT)
    assert preview(root, remove=[READ_ORDER]).status_code == 413
    path = f"rules/remove?id={root.id_of(READ_ORDER)}"
    page = root.open(path)
    assert "too many people and places to count" in text_of(page)
    assert root.agree(path, page).status_code == 303


def test_a_page_asks_before_a_deny_and_shows_who_loses(firm):
    root, path, before = AdminClient(firm, ROOT), "rules/new/grant", firm.edges()
    fields = as_json(replace(READ_ORDER, effect="deny"))
    question = root.submit(path, fields)
    assert "4 people lose this Bo Boss, Ann Lee, Zoë Ávila, Ann Lee" in text_of(question)
    assert firm.edges() == before
    everyone = root.submit(path, fields, subject=AUTHENTICATED, effect="allow")
    assert "Every signed-in user gains this" in text_of(everyone)
    assert root.agree(path, question).status_code == 303
    assert not firm.can({"id": ANN}, "read", "Order", "Merchant_1")
    # Nobody holds this role, so there is nothing to ask.
    assert root.submit(path, fields, subject="Role_new").status_code == 303
