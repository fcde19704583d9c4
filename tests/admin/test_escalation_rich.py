"""The search of ``test_escalation``, with groups, cascade, everyone and comparisons all at once.

The judge also asks about people who join a group later, and about access to the admin.
"""

import json
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import product
from random import Random

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    Grant,
    JoinDomain,
    JoinGroup,
    Schema,
)
from flask_ignis_authz.admin.authority import Administrator
from flask_ignis_authz.core.decision import FOREVER, EdgeIndex
from flask_ignis_authz.core.records import Record, now, to_microseconds
from flask_ignis_authz.rights import escalation, gains
from flask_ignis_authz.rights.held import Rights, as_right

from ..support.model import rich_app
from ..support.sizes import size
from . import test_escalation as plain
from .client import admin_grants
from .test_escalation import BOSS, LATER, LINKS, POLICIES, ROLES, SOON, TENANTS, USERS, expiry

GROUPS = ["Team_1", "Team_2", "Team_3"]
EVERYONE = [AUTHENTICATED, ANYONE]
COMPARISONS = [
    *({"a": {name: bound}} for name, bound in product(["le", "gt"], [1, 2, 3])),
    {"a": {"ge": 1, "lt": 3}},
    {"a": {"in": [1, 2]}},
    {"a": {"in": [2, 3, None]}},
    {"a": {"ne": 2}},
    {"a": 2},
    {"a": {"le": 2}, "b": 1},
]
ADMINISTER = {"action": "delete", "resource": "Authz", "effect": "allow", "conditions": None}
# A role that callers hold when signed out, which is when this deny does not stop them.
PUBLIC_ROLE = [
    AssignRole(ANYONE, "Role_a", domain="*"),
    Grant(AUTHENTICATED, "manage", "Order.cost", domain=SYSTEM_WIDE, effect="deny"),
]

# Three who join each group later: with nothing else, with every membership, and with every allow.
LATECOMERS = [
    Record.of(edge)
    for group in GROUPS
    for edge in [
        *(JoinGroup(f"User_{kind}{group}", group) for kind in ("bare", "member", "allowed")),
        *(JoinDomain(f"User_member{group}", tenant) for tenant in TENANTS),
        Grant(f"User_allowed{group}", "manage", "*", domain=SYSTEM_WIDE),
    ]
]
CALLERS = [*USERS, "User_9", ANYONE, *sorted({record.subject for record in LATECOMERS})]


def grant(random, subjects, domains, effects=("allow", "allow", "deny")):
    made = plain.grant(random, subjects, domains, effects)
    return replace(made, conditions=random.choice([None, random.choice(COMPARISONS)]))


def holding(random, domains):
    domain, expires_at = random.choice(domains), expiry(random)
    if domain != "*" and random.random() < 0.35:
        return JoinDomain(random.choice([*USERS, *GROUPS, *GROUPS]), domain, expires_at=expires_at)
    holder = random.choice([*USERS, *GROUPS, *EVERYONE])
    return AssignRole(holder, random.choice(ROLES), domain=domain, expires_at=expires_at)


def random_policy(random):
    scopes = [*TENANTS, "Organizer_2", SYSTEM_WIDE, *[ANY_MEMBER] * 4]
    subjects = [*USERS[1:], *ROLES, *ROLES, *GROUPS]
    nested = [("Team_1", "Team_2"), ("Team_2", "Team_3")]
    # The administrator's own right to remove may end, while everyone's does not.
    until = random.choice([None, LATER])
    wide = Grant(BOSS, "manage", random.choice(["Sales", "Order", "*"]), domain="Organizer_1")
    return [
        *(link for link in LINKS if random.random() < 0.85),
        *(edge for tenant in TENANTS for edge in admin_grants(BOSS, tenant, ["read", "create"])),
        *(Grant(BOSS, domain=tenant, expires_at=until, **ADMINISTER) for tenant in TENANTS),
        Grant(AUTHENTICATED, domain=SYSTEM_WIDE, **ADMINISTER),
        Grant(random.choice(subjects), domain=random.choice(scopes), **ADMINISTER),
        replace(wide, conditions=random.choice([None, None, random.choice(COMPARISONS)])),
        *(grant(random, [BOSS], TENANTS, ["deny"]) for _ in range(random.randrange(3))),
        *(grant(random, EVERYONE, scopes) for _ in range(random.randrange(3))),
        *(grant(random, subjects, scopes) for _ in range(12)),
        *(holding(random, [*TENANTS, "*"]) for _ in range(6)),
        *(
            JoinGroup(member, group, expires_at=expiry(random))
            for member, group in [*product(USERS[1:], GROUPS[:2]), (BOSS, "Team_3"), *nested]
            if random.random() < 0.45
        ),
        *random.choice([[], [], PUBLIC_ROLE]),
    ]


def new_edge(random):
    domains = [*TENANTS, "Organizer_1"]
    if random.random() < 0.5:
        return holding(random, domains)
    made = grant(random, [*USERS, *ROLES, *GROUPS, *EVERYONE], domains)
    return replace(made, **ADMINISTER) if random.random() < 0.15 else made


def may_remove(index, user, domain):
    grants = [grant for grant, _ in index.personal_grants(user, domain)]
    return plain.allows(index.covering(grants, "Authz", "delete"), {})


def judge(schema, before, after):
    if of_everyone := [r for r in set(before) ^ set(after) if r.subject in EVERYONE]:
        return of_everyone
    before, after = before + LATECOMERS, after + LATECOMERS
    for moment in (now(), *map(to_microseconds, (SOON, LATER))):
        old, new = (EdgeIndex(records, schema, moment) for records in (before, after))
        for domain in (d for d in TENANTS if not may_remove(old, BOSS, d)):
            for user in set(CALLERS) - {ANYONE}:
                if may_remove(new, user, domain) and not may_remove(old, user, domain):
                    return user, domain, "Authz", "delete", moment
    return plain.escalated_request(before, after, schema, CALLERS)


def search(make_site, seeds, cascade=True):
    options = rich_app(cascade)
    judged = partial(judge, options["schema"])
    return plain.search(make_site(**options), seeds, random_policy, new_edge, judged)


@pytest.mark.parametrize("cascade", [True, False])
def test_no_write_gives_anybody_what_the_administrator_lacks(make_site, cascade):
    seeds = {*range(size(1, POLICIES)), *TELLING_SEED.values()} if cascade else range(size(2, 30))
    found, outcomes = search(make_site, sorted(seeds), cascade)
    assert found is None
    if cascade:
        plain.assert_both_made_and_refused(outcomes)


def _without_cascade(variant):
    def with_domains(*arguments, real=escalation._with_domains):
        reached = real(*arguments)
        return [(c, d) for c, d in reached if c.record.variant != variant or d == c.record.scope]

    return escalation, "_with_domains", with_domains


def _direct_members(policy, names, start):
    return policy.find("join_group", target=names)


def _as_one_user(subjects):
    """A check that looks only at what a group has by itself."""
    return escalation, "is_user", lambda name, _: name in USERS or name in subjects


def _keys_of(first, second):
    return second.keys() <= first.keys()


class _WithoutMemberGrantsOfEveryone(Rights):
    def __init__(self, edges, *others):
        kept = [e for e in edges if not (e.subject in EVERYONE and e.domain == ANY_MEMBER)]
        super().__init__(kept, *others)


def _unbounded_denies(right):
    """The administrator's deny is taken to stop nothing, if it compares."""
    conditions = json.loads(right.conditions or "{}").values()
    return None if right.effect == "deny" and dict in map(type, conditions) else right


MISTAKES = {
    "assignments cascade": _without_cascade("assign_role"),
    "memberships cascade": _without_cascade("join_domain"),
    "edges of groups": plain.only(lambda change: change.record.subject not in GROUPS),
    "edges of everyone": (Administrator, "may_write_for", lambda *_: True),
    "everyone's grants to members": (escalation, "Rights", _WithoutMemberGrantsOfEveryone),
    "members of a group": (escalation, "_members", lambda *_: {}),
    "members of a nested group": (escalation, "group_links", _direct_members),
    "a group is not one user": _as_one_user(GROUPS),
    "members of the domain": (escalation, "_possible_memberships", lambda _: [[]]),
    "denies of a holding": (escalation, "_lifted_denies", lambda *_: (frozenset(), frozenset())),
    "signed-out callers": (escalation, "ANYONE", AUTHENTICATED),
    "access to the admin": (escalation, "find_admin_gain", lambda *_: None),
    "a wider comparison": (gains, "implies", _keys_of),
    "a narrower deny": (gains, "deny_implies", lambda a, b, among: _keys_of(a or among, b)),
    "own comparing denies": plain.giver_seen_as(_unbounded_denies),
}
# A seed that shows each mistake, where 0 does not. A change to the random edges needs new ones.
TELLING_SEED = {
    "memberships cascade": 1,
    "edges of everyone": 1,
    "everyone's grants to members": 26,
    "members of a group": 4,
    "members of a nested group": 33,
    "members of the domain": 36,
    "signed-out callers": 28,
    "access to the admin": 7,
    "a wider comparison": 1,
    "a narrower deny": 34,
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_search_finds_an_escalation_when_the_check_overlooks_something(
    make_site, monkeypatch, mistake
):
    monkeypatch.setattr(*MISTAKES[mistake])
    found, _ = search(make_site, [TELLING_SEED.get(mistake, 0)])
    assert found


def test_the_search_for_a_gain_agrees_with_trying_every_request():
    links = [Record.of(link) for link in LINKS]
    rights, random, answers = Rights(links, Schema()), Random(0), Counter()

    def grants(user, count):
        made = (grant(random, [user], ["Merchant_1"]) for _ in range(count))
        return [Record.of(replace(edge, resource="Order", expires_at=None)) for edge in made]

    for _ in range(400):
        own, shared = grants(BOSS, 3), grants("User_1", 2)
        had, has = shared + grants("User_1", 1), shared + grants("User_1", 1)
        real = plain.escalated_request([*links, *own, *had], [*links, *own, *has], users=["User_1"])
        compared = ([as_right(r, FOREVER) for r in records] for records in (had, has, own))
        answers[bool(real), bool(escalation.find_gain(rights, *compared))] += 1
    assert not answers[True, False]
    assert min(answers[True, True], answers[False, False]) > 60
    assert answers[False, True] < 20  # it refuses what is unclear, which is seldom
