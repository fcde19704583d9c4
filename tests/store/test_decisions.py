"""The meaning of a decision, from the tables through pycasbin, on each database."""

import json
from itertools import pairwise, product
from pathlib import Path

import pytest
from hypothesis import given, settings

from flask_ignis_authz import (
    ANY_MEMBER,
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

from ..support import model
from ..support.sizes import size, spread, usually_on

CASES = Path(__file__).parent.parent / "data/decisions.jsonl"


def edge_of(line):
    prefix, first, second, *rest = line.split(", ")
    if prefix == "p":
        return Grant(first, rest[1], rest[0], domain=second, effect=rest[2])
    if prefix == "g" and first.startswith("User_"):
        return AssignRole(first, second, domain=rest[0])
    kinds = {"g": RoleInherits, "g2": JoinDomain, "g3": DomainInherits, "g4": ResourceInherits}
    return kinds.get(prefix, ActionInherits)(first, second)


def test_all_answers_are_node_casbins(db_site):
    cases = [json.loads(line) for line in CASES.read_text().splitlines()]
    assert sum(len(case["checks"]) for case in cases) == 5101
    # A server differs only in the SQL, which a few of the policies exercise well.
    for case in cases if db_site.engine.name == "sqlite" else cases[:: size(25, 1)]:
        with db_site.app.test_request_context():
            db_site.authz.policy.add(*map(edge_of, case["policy"]))
            for user, domain, resource, action, allowed in case["checks"]:
                answer = db_site.authz.can(action, resource, domain=domain, user=user)
                assert answer is allowed, (case["policy"], user, domain, resource, action)


@usually_on("sqlite")
def test_random_policies_agree_with_the_plain_model(db_site):
    domains = [*model.DOMAINS, SYSTEM_WIDE, ANY_MEMBER, "*"]
    requests = list(product(model.USERS, model.ACTIONS, [*model.RESOURCES, "Order.x.y"], domains))

    @settings(max_examples=size(10, 80))
    @given(model.policies, model.conditions)
    def compare(edges, conditions):
        with db_site.app.test_request_context():
            db_site.authz.policy.add(*edges)
            for user, action, resource, domain in requests:
                answer = db_site.authz.can(
                    action, resource, domain=domain, user=user, conditions=conditions
                )
                assert answer is model.allowed(edges, user, action, resource, domain, conditions)

    compare()


@pytest.mark.parametrize("cascade", [False, True])
@spread
def test_so_do_policies_with_groups_and_everyone(make_site, database_url, cascade):
    site = make_site(database_url, **model.rich_app(cascade))
    domains = [*model.DOMAINS, SYSTEM_WIDE, ANY_MEMBER, "*"]
    requests = list(product(model.USERS, ["read", "write"], ["Order.items", "Sales.eu"]))

    @settings(max_examples=size(10, 80))
    @given(model.rich_policies, model.facts)
    def compare(edges, facts):
        with site.app.test_request_context():
            site.authz.policy.add(*edges)
            for user, action, resource in requests:
                asked = {"user": user, "conditions": facts}
                listed = site.authz.domains_for(action, resource, **asked)
                for domain in domains:
                    right = model.allowed(
                        edges, user, action, resource, domain, facts, cascade=cascade
                    )
                    assert site.authz.can(action, resource, domain=domain, **asked) is right
                    assert domain not in model.DOMAINS or (domain in listed) is right

    compare()


@pytest.mark.parametrize("depth", size([1100], [50, 1100]))
def test_a_deny_counts_through_any_number_of_groups(make_site, database_url, depth):
    site = make_site(database_url, **model.rich_app(cascade=False))
    chain = ["User_1", *(f"Team_{n}" for n in range(depth))]
    site.add(Grant("User_1", "read", "Order", domain=SYSTEM_WIDE))
    site.add(*(JoinGroup(*link) for link in pairwise(chain)))
    site.add(Grant(chain[-1], "read", "Order", domain="Merchant_1", effect="deny"))
    assert site.can("User_1", "read", "Order", "Merchant_2")
    assert not site.can("User_1", "read", "Order", "Merchant_1")
    with site.app.app_context():
        assert "Merchant_1" not in site.authz.domains_for("read", "Order", user="User_1")


@pytest.mark.parametrize("depth", size([1100], [50, 1100]))
@pytest.mark.parametrize(
    ("kind", "start", "argument"),
    [
        (RoleInherits, "Role_0", "subject"),
        (DomainInherits, "Merchant_0", "domain"),
        (ResourceInherits, "Order0", "resource"),
        (ActionInherits, "read0", "action"),
    ],
)
@spread
def test_a_deny_counts_however_far_away(db_site, kind, start, argument, depth):
    near = {"subject": "Role_0", "action": "read0", "resource": "Order0", "domain": "Merchant_0"}
    chain = [f"{start[:-1]}{n}" for n in range(depth + 1)]
    db_site.add(AssignRole("User_1", "Role_0", domain="Merchant_0"), Grant(**near))
    db_site.add(*(kind(*link) for link in pairwise(chain)))
    assert db_site.can("User_1", "read0", "Order0", "Merchant_0")

    db_site.add(Grant(**near | {argument: chain[-1]}, effect="deny"))
    assert not db_site.can("User_1", "read0", "Order0", "Merchant_0")
