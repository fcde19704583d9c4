"""On seeded random policies, what the admin works out agrees with the plain model.

The policies have groups, everyone and comparisons, and every other one cascades.
"""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import cycle, product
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
    JoinDomain,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
)
from flask_ignis_authz.core.records import Record

from ..support.model import FUTURE, PAST, allowed, rich_app
from ..support.sizes import size
from .client import AdminClient, admin_grants, mount
from .test_pages import cells

USERS = ["User_1", "User_2"]
GROUPS = ["Team_1", "Team_2"]
EVERYONE = [AUTHENTICATED, ANYONE]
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
CONDITIONS = [{"n": 1}, {"n": {"le": 2}}, {"n": {"in": [2, 5]}}]
# The last meets no condition of any grant.
FACTS = [{"n": 1}, {"n": 2}, {"n": 3}]


def expiry(random):
    return random.choice([None, None, None, None, FUTURE, PAST])


def grant(random, resources, domains):
    return Grant(
        random.choice([*USERS, *USERS, *ROLES, *ROLES, *GROUPS, *EVERYONE]),
        random.choice([*ADMIN_ACTIONS, "manage", "manage"]),
        random.choice(resources),
        domain=random.choice(domains),
        effect=random.choice(["allow"] * 4 + ["deny"]),
        conditions=random.choice([None] * 8 + CONDITIONS),
        expires_at=expiry(random),
    )


def assignment(random, domains):
    user, role, domain = map(random.choice, ([*USERS, *USERS, *GROUPS, *EVERYONE], ROLES, domains))
    return AssignRole(user, role, domain=domain, expires_at=expiry(random))


def joinings(random):
    pairs = [*product(USERS, GROUPS), GROUPS]
    return [JoinGroup(*pair, expires_at=expiry(random)) for pair in pairs if random.random() < 0.5]


def policy(random, resources, grants=12):
    scopes = [*DOMAINS, SYSTEM_WIDE, ANY_MEMBER]
    return [
        *(link for link in LINKS if random.random() < 0.8),
        *(grant(random, resources, scopes) for _ in range(grants)),
        *(assignment(random, [*DOMAINS, "*"]) for _ in range(5)),
        *joinings(random),
        *(
            JoinDomain(user, domain, expires_at=expiry(random))
            for user, domain in product(USERS + GROUPS, DOMAINS)
            if random.random() < 0.25
        ),
    ]


class App:
    """A site with the admin, and the model's answers for the same schema."""

    def __init__(self, make_site, cascade):
        self.site = mount(make_site(**rich_app(cascade)))
        self.allowed = partial(allowed, cascade=cascade)
        self.user, self.root = AdminClient(self.site, 1), AdminClient(self.site, "root")

    def load(self, *edges):
        """Replaces the whole policy, and gives the edges as they are stored."""
        self.site.sql("DELETE FROM authz_policy_definition")
        self.site.add(*edges)
        return self.site.edges()


@pytest.fixture
def seeds(make_site):
    """Gives seeds, each with an app. Unless ``THOROUGH``, it stops once ``enough()`` was seen."""
    apps = [App(make_site, cascade) for cascade in (False, True)]

    def seeds(count, enough):
        for seed, app in zip(range(count), cycle(apps)):
            if seed >= size(6, count) and enough():
                return
            yield seed, app

    return seeds


def test_an_administrator_has_the_domains_in_which_the_model_allows_them(seeds):
    sizes = Counter()
    domains = [*DOMAINS, "Merchant_9"]
    # Adding a deny and removing an allow are never an escalation, so only the domain decides.
    allows = {domain: Grant("User_9", "read", "Stock", domain=domain) for domain in domains}
    denies = {d: Grant("User_9", "void", "Stock", domain=d, effect="deny") for d in domains}
    for seed, app in seeds(40, lambda: len(sizes) == 5):
        client = app.user
        edges = app.load(*policy(Random(seed), ADMIN_RESOURCES), *allows.values())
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
                if any(
                    app.allowed(edges, "User_1", action, "Authz", d, own=True)
                    for d in (domain, SYSTEM_WIDE)
                )
            }
            assert found[action] == expected, (seed, action)
            sizes[len(expected)] += 1
    assert sizes.keys() == {0, 1, 2, 3, 4}


def terms(edges):
    """Whether anybody has all the admin's actions, and each one: 0 no, 1 for now, 2 for good."""
    lasting = [edge for edge in edges if not getattr(edge, "expires_at", None)]

    def term(user, action):
        present, later = (
            allowed(e, user, action, "Authz", SYSTEM_WIDE, own=True) for e in (edges, lasting)
        )
        return present * (1 + later)

    return [
        max(min(term(user, action) for action in actions) for user in USERS)
        for actions in (ADMIN_ACTIONS, *([action] for action in ADMIN_ACTIONS))
    ]


def test_a_write_gets_409_exactly_when_the_model_loses_its_last_administrator(seeds):
    statuses = Counter()
    for seed, app in seeds(40, lambda: len(statuses) == 4 and min(statuses.values()) >= 10):
        random = Random(seed)
        edges = app.load(
            *LINKS,
            *(grant(random, ADMIN_RESOURCES, [SYSTEM_WIDE]) for _ in range(4)),
            *(assignment(random, ["*", "*", "Merchant_1"]) for _ in range(3)),
            *joinings(random),
            JoinGroup("User_1", "Team_1", expires_at=random.choice([None, None, FUTURE])),
            AssignRole(
                random.choice(["User_1", "Team_1"]),
                "Role_a",
                domain="*",
                expires_at=random.choice([None, FUTURE]),
            ),
            Grant(random.choice(ROLES[:3]), "manage", "Settings", domain=SYSTEM_WIDE),
        )
        for _ in range(8):
            if not all(
                allowed(edges, "User_1", a, "Authz", SYSTEM_WIDE, own=True) for a in ADMIN_ACTIONS
            ):
                break
            new = [grant(random, ADMIN_RESOURCES, [SYSTEM_WIDE]), assignment(random, ["*"])]
            new += [replace(new[0], effect="deny"), *joinings(random)[:1]]
            is_added = random.random() < 0.5
            edge = random.choice(new if is_added else edges)
            after = [other for other in edges if other != edge] + [edge] * is_added
            is_lost = any(a < b for a, b in zip(terms(after), terms(edges), strict=True))
            status = (app.user.add if is_added else app.user.remove)(edge).status_code
            assert status == (409 if is_lost else 201 if is_added else 204), (seed, edge)
            statuses[is_added, is_lost] += 1
            edges = edges if is_lost else after
    assert min(statuses[case] for case in product([True, False], repeat=2)) >= 10, statuses


def outcome(app, edges, user, action, resource, domain):
    def answers(edges):
        return [app.allowed(edges, user, action, resource, domain, facts) for facts in FACTS]

    if all(answers(edges)):
        return "Allowed"
    if not any(answers([*edges, Grant(user or ANYONE, action, resource, domain=SYSTEM_WIDE)])):
        return "Denied"
    without_denies = [edge for edge in edges if getattr(edge, "effect", None) != "deny"]
    return "Depends" if any(answers(without_denies)) else "No"


def test_a_users_grid_shows_what_the_model_answers(seeds):
    seen = Counter()
    for seed, app in seeds(20, lambda: len(seen) == 4 and min(seen.values()) >= 10):
        random = Random(seed)
        edges = app.load(*policy(random, SHOP_RESOURCES, 20), *admin_grants("User_root"))
        domain = random.choice([*DOMAINS, SYSTEM_WIDE])
        page = app.root.open(f"users?name=User_1&domain={domain}").text
        for shown, action, resource in re.findall(r'aria-label="(\w+): (\S+) (\S+)\. See', page):
            resource = resource.replace("anything", "*")
            assert shown == outcome(app, edges, "User_1", action, resource, domain), (
                seed,
                resource,
            )
            seen[shown] += 1
        # A group's grid, and everyone's, is that of a member who has nothing else.
        name, user = random.choice(
            [("Team_1", "User_9"), (AUTHENTICATED, "User_8"), (ANYONE, None)]
        )
        page = app.root.open(f"users?name={name}&domain={domain}").text
        answers = re.findall(r'title="(\w+): (\S+) (\S+)">', page)
        assert answers
        edges.append(JoinGroup("User_9", "Team_1"))
        for shown, action, resource in answers:
            resource = resource.replace("anything", "*")
            assert shown == outcome(app, edges, user, action, resource, domain), (seed, resource)
    assert min(seen[word] for word in ("Allowed", "Denied", "Depends", "No")) >= 10, seen


def without_everyone(edges):
    return [edge for edge in edges if Record.of(edge).subject not in EVERYONE]


def role_cell(app, edges, role, action, resource, domain):
    """A role's own grant, or else what the model answers to a holder, by the role alone."""
    edges = without_everyone(edges)
    live = [edge for edge in edges if getattr(edge, "expires_at", None) != PAST]
    for effect, label in (("deny", "✕ Denied"), ("allow", "✓ Allowed")):
        if Grant(role, action, resource, domain=domain, effect=effect) in live:
            return label
    place = "Merchant_9" if domain == ANY_MEMBER else domain
    holder = [*edges, AssignRole("User_9", role, domain="*")]
    member = holder if domain == SYSTEM_WIDE else [*holder, JoinDomain("User_9", place)]
    answer = outcome(
        app, member if domain == ANY_MEMBER else holder, "User_9", action, resource, place
    )
    if answer == "No" and outcome(app, member, "User_9", action, resource, place) == "Allowed":
        return "If a member"
    return {"Allowed": "✓ Inherited", "Denied": "✕ Inherited", "Depends": "Depends"}.get(answer)


def test_a_roles_grid_shows_what_the_model_answers_to_a_holder(seeds):
    seen = Counter()
    for seed, app in seeds(30, lambda: len(seen) == 7):
        random = Random(seed)
        edges = app.load(*policy(random, SHOP_RESOURCES, 20), *admin_grants("User_root"))
        domain = random.choice([*DOMAINS, SYSTEM_WIDE, ANY_MEMBER])
        page = app.root.open(f"roles?name=Role_a&domain={domain}")
        for label, shown in cells(page, unset=True).items():
            action, resource = label.replace("anything", "*").split()
            expected = role_cell(app, edges, "Role_a", action, resource, domain)
            assert shown == expected, (seed, label)
            seen[expected] += 1
    assert len(seen) == 7, seen


def test_the_roles_offered_are_those_with_which_the_model_allows_the_request(seeds):
    counts = Counter()
    for seed, app in seeds(30, lambda: len(counts) == 4):
        random = Random(seed)
        wide = Grant(random.choice(ROLES), "manage", "Sales", domain="Organizer_1")
        edges = app.load(*policy(random, SHOP_RESOURCES, 16), wide, *admin_grants("User_root"))
        allows = [edge for edge in edges if getattr(edge, "effect", None) != "deny"]
        for domain in DOMAINS:
            action, resource = random.choice(ADMIN_ACTIONS), random.choice(SHOP_RESOURCES[:3])
            request = ("User_1", action, resource, domain, {"n": 1})
            helping = {
                role
                for role in ROLES
                if app.allowed([*edges, AssignRole("User_1", role, domain=domain)], *request)
                and not app.allowed(allows, *request)
                # A role that makes its holder an administrator is never offered.
                and not app.allowed(
                    [*without_everyone(edges), AssignRole("User_9", role, domain=domain)],
                    *("User_9", "create", "Authz", domain),
                )
            }
            query = f"user=User_1&action={action}&resource={resource}&domain={domain}"
            page = app.root.open(f"check?{query}&conditions=n%3D1").text
            offered = {f"Role_{name}" for name in re.findall(r'"Give the role (\w+)"', page)}
            assert offered <= helping, (seed, request)
            assert len(offered) == min(3, len(helping)), (seed, request)
            counts[len(offered)] += 1
    assert counts.keys() == {0, 1, 2, 3}, counts
