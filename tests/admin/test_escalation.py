"""Over random policies and writes: a tenant's administrator gives nobody more than they have.

The judge is the UserGrants that decides real checks, asked about every request at every moment.
The admin reasons about whole sets of requests instead.
"""

from collections import Counter
from datetime import datetime, timezone
from functools import cache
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
    Schema,
)
from flask_ignis_authz.admin import changes
from flask_ignis_authz.core.decision import FOREVER, EdgeIndex, UserGrants, meets
from flask_ignis_authz.core.records import Record, now, to_microseconds
from flask_ignis_authz.policy_files.lines import format_line
from flask_ignis_authz.rights import escalation, held
from flask_ignis_authz.rights.gains import find_gain
from flask_ignis_authz.rights.held import Rights, as_right

from ..support.sizes import size
from .client import AdminClient, admin_grants, mount

POLICIES = size(12, 60)
WRITES = 14

BOSS = "User_boss"
USERS = [BOSS, "User_1", "User_2"]
ROLES = ["Role_a", "Role_b", "Role_c"]
TENANTS = ["Organizer_1", "Merchant_1", "Merchant_2"]
RESOURCES = ["Sales", "Order", "Order.cost", "Refund", "*"]
ACTIONS = [
    "manage",
    "view",
    "write",
]  # none of the admin's own, so that BOSS stays an administrator
SOON, LATER = (datetime(year, 1, 1, tzinfo=timezone.utc) for year in (2101, 2102))
PAST = datetime(2001, 1, 1, tzinfo=timezone.utc)
LINKS = [
    DomainInherits("Merchant_1", "Organizer_1"),
    DomainInherits("Merchant_2", "Organizer_1"),
    DomainInherits("Merchant_2", "Organizer_2"),
    ResourceInherits("Order", "Sales"),
    ResourceInherits("Refund", "Sales"),
    ActionInherits("view", "manage"),
    ActionInherits("write", "manage"),
    RoleInherits("Role_a", "Role_b"),
    RoleInherits("Role_b", "Role_c"),
]

# The questions go beyond the names in the edges.
ASKED_DOMAINS = [*TENANTS, "Organizer_2", "Merchant_9", SYSTEM_WIDE]
ASKED = list(product([*RESOURCES, "Order.cost.net", "Order.items", "Other"], ACTIONS))
FACTS = [
    {key: value for key, value in zip("ab", values, strict=True) if value != "absent"}
    for values in product(["absent", 0, 1, 1.5, 2, 3, 4, "1", None], ["absent", 1, 2])
]


def expiry(random):
    return random.choice([None, None, None, None, SOON, LATER, PAST])


def grant(random, subjects, domains, effects=("allow", "allow", "deny")):
    return Grant(
        random.choice(subjects),
        random.choice(ACTIONS),
        random.choice(RESOURCES),
        domain=random.choice(domains),
        effect=random.choice(effects),
        conditions=random.choice([None] * 6 + [{"a": 1}, {"a": 2}, {"a": "1"}, {"a": 1, "b": 1}]),
        expires_at=expiry(random),
    )


def holding(random, domains):
    user, domain = random.choice(USERS), random.choice(domains)
    if domain != "*" and random.random() < 0.3:
        return JoinDomain(user, domain, expires_at=expiry(random))
    return AssignRole(user, random.choice(ROLES), domain=domain, expires_at=expiry(random))


def random_policy(random):
    """The administrator has wide rights with holes in them, which is where a mistake would be."""
    scopes = [*TENANTS, "Organizer_2", SYSTEM_WIDE, SYSTEM_WIDE, ANY_MEMBER, ANY_MEMBER]
    wide = random.choice(["Sales", "Order", "*"])
    return [
        *(link for link in LINKS if random.random() < 0.85),
        *(edge for tenant in TENANTS for edge in admin_grants(BOSS, tenant)),
        Grant(
            BOSS,
            "manage",
            wide,
            domain="Organizer_1",
            conditions=random.choice([None, None, None, {"a": 1}]),
            expires_at=random.choice([None, None, SOON, LATER]),
        ),
        *(grant(random, [BOSS], TENANTS, ["deny"]) for _ in range(random.randrange(3))),
        *(grant(random, [*USERS[1:], *ROLES, *ROLES], scopes) for _ in range(10)),
        *(holding(random, [*TENANTS, "*"]) for _ in range(7)),
    ]


def new_edge(random):
    if random.random() < 0.55:
        return grant(random, [*USERS, *ROLES], [*TENANTS, "Organizer_1"])
    return holding(random, TENANTS)


def random_write(random, boss, stored, new_edge):
    """Gives the way in, and the response."""
    local = [r for r in stored if r.scope in TENANTS and r.target != "Authz"] or stored
    way = random.choice(
        ["add"] * 4 + ["remove"] * 3 + ["expiry", "expiry", "list", "undo", "import"]
    )
    if way == "remove":
        return way, boss.remove(random.choice(local).edge())
    if way == "expiry":
        record = random.choice(local)
        moment = random.choice([None, *map(to_microseconds, (PAST, SOON, LATER))])
        return way, boss.add(record._replace(expires=moment if record.scope else None).edge())
    if way == "undo":
        return way, boss.undo(random.choice(boss.history(limit=8)))
    if way == "import":
        dropped = random.sample(local, 2)
        kept = {r.identity: r for r in stored if r.scope in TENANTS and r not in dropped}
        added = Record.of(new_edge(random))
        lines = map(format_line, (kept | {added.identity: added}).values())
        return way, boss.import_lines("\n".join(lines), replace="on")
    return way, boss.add(*(new_edge(random) for _ in range(1 if way == "add" else 2)))


def allows(grants, facts):
    return {grant.effect for grant in grants if meets(grant, facts)} == {"allow"}


@cache
def telling_facts(had, has, giver):
    return [f for f in FACTS if allows(has, f) and not allows(had, f) and not allows(giver, f)]


def escalated_request(before, after, schema=None, users=USERS):
    """A request that somebody has gained, and that the administrator could not make."""
    for moment in (now(), *map(to_microseconds, (SOON, LATER))):
        indexes = [EdgeIndex(records, schema or Schema(), moment) for records in (before, after)]
        for domain, user in product(ASKED_DOMAINS, users):
            old, new = (UserGrants(user, domain, index) for index in indexes)
            if old.grants == new.grants:
                continue
            policies = old, new, UserGrants(BOSS, domain, indexes[0])
            for request in ASKED:
                had, has, giver = (frozenset(policy.candidates(*request)) for policy in policies)
                if had != has and (facts := telling_facts(had, has, giver)):
                    return user, domain, *request, facts[0], moment
    return None


def search(site, seeds, random_policy=random_policy, new_edge=new_edge, judge=escalated_request):
    """Gives the first escalation, if any, and how many writes went each way with what result."""
    boss, outcomes = AdminClient(mount(site), "boss"), Counter()

    def stored():
        return [Record.of(edge) for edge in site.edges()]

    for seed in seeds:
        random = Random(seed)
        for table in ("authz_policy_definition", "authz_policy_definition_history"):
            site.sql(f"DELETE FROM {table}")
        site.add(*random_policy(random))
        before = stored()
        for _ in range(WRITES):
            way, response = random_write(random, boss, before, new_edge)
            after = stored()
            if response.status_code >= 400:
                assert response.status_code in (403, 404, 409), response.text
                assert after == before
                outcomes[way, "refused"] += 1
            elif after != before:
                outcomes[way, "made"] += 1
                if request := judge(before, after):
                    return (seed, request, set(before) ^ set(after)), outcomes
            before = after
    return None, outcomes


def test_no_write_gives_anybody_what_the_administrator_lacks(site):
    found, outcomes = search(site, size([0, *FIRST_TELLING_SEED.values()], range(POLICIES)))
    assert found is None
    assert_both_made_and_refused(outcomes)


def assert_both_made_and_refused(outcomes):
    # A rule that refused everything would pass too.
    for way in ("add", "list", "remove", "expiry", "undo", "import"):
        assert outcomes[way, "made"], way
        assert outcomes[way, "refused"], way
    made = sum(count for (_, outcome), count in outcomes.items() if outcome == "made")
    assert made > outcomes.total() / 3


def giver_seen_as(change):
    """A check that takes the administrator's rights for wider than they are."""

    def lenient(rights, before, after, own):
        return find_gain(rights, before, after, list(filter(None, map(change, own))))

    return escalation, "find_gain", lenient


def only(is_checked):
    return (
        escalation,
        "_may_allow_more",
        lambda change, real=escalation._may_allow_more: real(change) and is_checked(change),
    )


MISTAKES = {
    "no check": (changes, "find_escalation", lambda *_: None),
    "domains below": (
        escalation,
        "_with_domains",
        lambda _, made, *__: [(c, c.record.scope) for c in made],
    ),
    "own expiry": giver_seen_as(lambda r: r if r.effect == "deny" else r._replace(expires=FOREVER)),
    "own conditions": giver_seen_as(
        lambda r: r if r.effect == "deny" else r._replace(conditions=None)
    ),
    "own denies": giver_seen_as(lambda r: None if r.effect == "deny" else r),
    "child actions": (held, "reverse", lambda graph: {}),
    "removing a deny": only(lambda change: change.record.effect != "deny"),
    "new expiries": only(lambda change: not all(change)),
    "memberships": only(lambda change: change.record.variant != "join_domain"),
    "removing a role": only(lambda change: change.after or change.record.variant == "grant"),
}
# Only to save time. They are among the seeds of the test above.
FIRST_TELLING_SEED = {
    "domains below": 6,
    "own expiry": 4,
    "own conditions": 2,
    "child actions": 3,
    "memberships": 8,
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_search_finds_an_escalation_when_the_check_overlooks_something(
    site, monkeypatch, mistake
):
    monkeypatch.setattr(*MISTAKES[mistake])
    found, _ = search(site, range(FIRST_TELLING_SEED.get(mistake, 0), POLICIES))
    assert found


def test_the_search_for_a_gain_agrees_with_trying_every_request():
    links = [Record.of(link) for link in LINKS]
    rights = Rights(links, Schema())
    random, answers = Random(0), Counter()

    def grants(user, count):
        made = (Record.of(grant(random, [user], ["Merchant_1"])) for _ in range(count))
        return [record for record in made if record.expires != to_microseconds(PAST)]

    for _ in range(400):
        own, shared = grants(BOSS, 4), grants("User_1", 2)
        had, has = shared + grants("User_1", 1), shared + grants("User_1", 1)
        real = escalated_request([*links, *own, *had], [*links, *own, *has])
        seen = find_gain(
            rights,
            *([as_right(r, r.expires or FOREVER) for r in records] for records in (had, has, own)),
        )
        answers[bool(real), bool(seen)] += 1
    assert not answers[True, False]
    assert min(answers[True, True], answers[False, False]) > 100
    assert answers[False, True] < 8  # it is cautious about conditions, but seldom needlessly
