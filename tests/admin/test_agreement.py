"""On seeded random policies, what the admin works out agrees with the plain model."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product
from random import Random

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
)

from ..support.model import FUTURE, PAST, allowed
from .client import AdminClient, admin_grants, mount
from .test_pages import cells

USERS = ["User_1", "User_2"]
ROLES = ["Role_a", "Role_b", "Role_c", "Role_d"]
DOMAINS = ["Merchant_1", "Merchant_2", "Organizer_1"]
ADMIN_ACTIONS = ["read", "create", "delete"]
ADMIN_RESOURCES = ["Authz", "Authz", "Settings", "*"]
SHOP_RESOURCES = ["Order", "Order.cost", "Sales", "*"]
LINKS = [
    RoleInherits("Role_a", "Role_b"),
    RoleInherits("Role_b", "Role_c"),
    DomainInherits("Merchant_1", "Organizer_1"),
    DomainInherits("Merchant_2", "Organizer_1"),
    ResourceInherits("Authz", "Settings"),
    ResourceInherits("Order", "Sales"),
    *(ActionInherits(action, "manage") for action in ADMIN_ACTIONS),
]
# The last meets no condition of any grant.
FACTS = [{"n": 1}, {"n": 2}, {"n": 3}]


def expiry(random):
    return random.choice([None, None, None, None, FUTURE, PAST])


def grant(random, resources, domains):
    return Grant(
        random.choice(USERS + ROLES),
        random.choice([*ADMIN_ACTIONS, "manage", "manage"]),
        random.choice(resources),
        domain=random.choice(domains),
        effect=random.choice(["allow"] * 4 + ["deny"]),
        conditions=random.choice([None] * 6 + FACTS[:2]),
        expires_at=expiry(random),
    )


def assignment(random, domains):
    user, role, domain = map(random.choice, (USERS, ROLES, domains))
    return AssignRole(user, role, domain=domain, expires_at=expiry(random))


def policy(random, resources, grants=12):
    scopes = [*DOMAINS, SYSTEM_WIDE, ANY_MEMBER]
    return [
        *(link for link in LINKS if random.random() < 0.8),
        *(grant(random, resources, scopes) for _ in range(grants)),
        *(assignment(random, [*DOMAINS, "*"]) for _ in range(4)),
        *(
            JoinDomain(user, domain, expires_at=expiry(random))
            for user, domain in product(USERS, DOMAINS)
            if random.random() < 0.4
        ),
    ]


@pytest.fixture
def load(site):
    """Replaces the whole policy, and gives the edges as they are stored."""
    mount(site)

    def replace_policy(*edges):
        site.sql("DELETE FROM authz_policy_definition")
        site.add(*edges)
        return site.edges()

    return replace_policy


def test_an_administrator_has_the_domains_in_which_the_model_allows_them(site, load):
    client, sizes = AdminClient(site, 1), Counter()
    domains = [*DOMAINS, "Merchant_9"]
    # Adding a deny and removing an allow are never an escalation, so only the domain decides.
    allows = {domain: Grant("User_9", "read", "Stock", domain=domain) for domain in domains}
    denies = {d: Grant("User_9", "void", "Stock", domain=d, effect="deny") for d in domains}
    for seed in range(40):
        edges = load(*policy(Random(seed), ADMIN_RESOURCES), *allows.values())
        listed = client.open("api/edges?subject=User_9").json.get("edges", ())
        found = {
            "read": {edge["domain"] for edge in listed},
            "create": {d for d in domains if client.add(denies[d]).status_code == 201},
            "delete": {d for d in domains if client.remove(allows[d]).status_code == 204},
        }
        for action in ADMIN_ACTIONS:
            expected = {
                domain
                for domain in domains
                if any(allowed(edges, "User_1", action, "Authz", d) for d in (domain, SYSTEM_WIDE))
            }
            assert found[action] == expected, (seed, action)
            sizes[len(expected)] += 1
    assert sizes.keys() == {0, 1, 2, 3, 4}


def terms(edges):
    """Whether anybody has all the admin's actions, and each one: 0 no, 1 for now, 2 for good."""
    lasting = [edge for edge in edges if not getattr(edge, "expires_at", None)]

    def term(user, action):
        present, later = (allowed(e, user, action, "Authz", SYSTEM_WIDE) for e in (edges, lasting))
        return present * (1 + later)

    return [
        max(min(term(user, action) for action in actions) for user in USERS)
        for actions in (ADMIN_ACTIONS, *([action] for action in ADMIN_ACTIONS))
    ]


def test_a_write_gets_409_exactly_when_the_model_loses_its_last_administrator(site, load):
    client, statuses = AdminClient(site, 1), Counter()
    for seed in range(40):
        random = Random(seed)
        edges = load(
            *LINKS,
            *(grant(random, ADMIN_RESOURCES, [SYSTEM_WIDE]) for _ in range(4)),
            *(assignment(random, ["*", "*", "Merchant_1"]) for _ in range(3)),
            AssignRole("User_1", "Role_a", domain="*", expires_at=random.choice([None, FUTURE])),
            Grant(random.choice(ROLES[:3]), "manage", "Settings", domain=SYSTEM_WIDE),
        )
        for _ in range(8):
            if not all(allowed(edges, "User_1", a, "Authz", SYSTEM_WIDE) for a in ADMIN_ACTIONS):
                break
            new = [grant(random, ADMIN_RESOURCES, [SYSTEM_WIDE]), assignment(random, ["*"])]
            new.append(replace(new[0], effect="deny"))
            is_added = random.random() < 0.5
            edge = random.choice(new if is_added else edges)
            after = [other for other in edges if other != edge] + [edge] * is_added
            is_lost = any(a < b for a, b in zip(terms(after), terms(edges), strict=True))
            status = (client.add if is_added else client.remove)(edge).status_code
            assert status == (409 if is_lost else 201 if is_added else 204), (seed, edge)
            statuses[is_added, is_lost] += 1
            edges = edges if is_lost else after
    assert min(statuses[case] for case in product([True, False], repeat=2)) >= 10, statuses


def outcome(edges, user, action, resource, domain):
    def answers(edges):
        return [allowed(edges, user, action, resource, domain, facts) for facts in FACTS]

    if all(answers(edges)):
        return "Allowed"
    if not any(answers([*edges, Grant(user, action, resource, domain=SYSTEM_WIDE)])):
        return "Denied"
    without_denies = [edge for edge in edges if getattr(edge, "effect", None) != "deny"]
    return "Depends" if any(answers(without_denies)) else "No"


def test_a_users_grid_shows_what_the_model_answers(site, load):
    root, seen = AdminClient(site, "root"), Counter()
    for seed in range(20):
        random = Random(seed)
        edges = load(*policy(random, SHOP_RESOURCES, 20), *admin_grants("User_root"))
        domain = random.choice([*DOMAINS, SYSTEM_WIDE])
        page = root.open(f"users?name=User_1&domain={domain}").text
        for shown, action, resource in re.findall(r'aria-label="(\w+): (\S+) (\S+)\. See', page):
            resource = resource.replace("anything", "*")
            assert shown == outcome(edges, "User_1", action, resource, domain), (seed, resource)
            seen[shown] += 1
    assert min(seen[word] for word in ("Allowed", "Denied", "Depends", "No")) >= 10, seen


def role_cell(edges, role, action, resource, domain):
    """A role's own grant, or else what the model answers to a new holder of the role."""
    live = [edge for edge in edges if getattr(edge, "expires_at", None) != PAST]
    for effect, label in (("deny", "✕ Denied"), ("allow", "✓ Allowed")):
        if Grant(role, action, resource, domain=domain, effect=effect) in live:
            return label
    place = "Merchant_9" if domain == ANY_MEMBER else domain
    holder = [*edges, AssignRole("User_9", role, domain="*")]
    member = holder if domain == SYSTEM_WIDE else [*holder, JoinDomain("User_9", place)]
    answer = outcome(member if domain == ANY_MEMBER else holder, "User_9", action, resource, place)
    if answer == "No" and outcome(member, "User_9", action, resource, place) == "Allowed":
        return "If a member"
    return {"Allowed": "✓ Inherited", "Denied": "✕ Inherited", "Depends": "Depends"}.get(answer)


def test_a_roles_grid_shows_what_the_model_answers_to_a_holder(site, load):
    root, seen = AdminClient(site, "root"), Counter()
    for seed in range(30):
        random = Random(seed)
        edges = load(*policy(random, SHOP_RESOURCES, 20), *admin_grants("User_root"))
        domain = random.choice([*DOMAINS, SYSTEM_WIDE, ANY_MEMBER])
        page = root.open(f"roles?name=Role_a&domain={domain}")
        shown = cells(page)
        for label in re.findall(r'<select class="cell[^>]*aria-label="([^"]*)"', page.text):
            action, resource = label.replace("anything", "*").split()
            expected = role_cell(edges, "Role_a", action, resource, domain)
            assert shown.get(label) == expected, (seed, label)
            seen[expected] += 1
    assert len(seen) == 7, seen


def test_the_roles_offered_are_those_with_which_the_model_allows_the_request(site, load):
    root, counts = AdminClient(site, "root"), Counter()
    for seed in range(30):
        random = Random(seed)
        wide = Grant(random.choice(ROLES), "manage", "Sales", domain="Organizer_1")
        edges = load(*policy(random, SHOP_RESOURCES, 16), wide, *admin_grants("User_root"))
        allows = [edge for edge in edges if getattr(edge, "effect", None) != "deny"]
        for domain in DOMAINS:
            action, resource = random.choice(ADMIN_ACTIONS), random.choice(SHOP_RESOURCES[:3])
            request = ("User_1", action, resource, domain, {"n": 1})
            helping = {
                role
                for role in ROLES
                if allowed([*edges, AssignRole("User_1", role, domain=domain)], *request)
                and not allowed(allows, *request)
                # A role that makes its holder an administrator is never offered.
                and not allowed(
                    [*edges, AssignRole("User_9", role, domain=domain)],
                    *("User_9", "create", "Authz", domain),
                )
            }
            query = f"user=User_1&action={action}&resource={resource}&domain={domain}"
            page = root.open(f"check?{query}&conditions=n%3D1").text
            offered = {f"Role_{name}" for name in re.findall(r'"Give the role (\w+)"', page)}
            assert offered <= helping, (seed, request)
            assert len(offered) == min(3, len(helping)), (seed, request)
            counts[len(offered)] += 1
    assert counts.keys() == {0, 1, 2, 3}, counts
