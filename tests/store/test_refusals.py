"""A write that would surprise names the right spelling, and stores nothing of that call."""

import re
from dataclasses import replace
from datetime import date, datetime, timezone
from itertools import pairwise

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    Action,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    PolicyError,
    ResourceInherits,
    RoleInherits,
    Schema,
)
from flask_ignis_authz.admin import admin_blueprint

from .edges import READ, count

SCOPES = [SYSTEM_WIDE, ANY_MEMBER, "*"]


def grant(**arguments):
    return replace(READ, **arguments)


REFUSED = [
    (grant(domain="Merchant_*"), "domain", "grant in SYSTEM_WIDE"),
    (grant(domain="Merchant_1*"), "domain", "looks like a pattern"),
    (grant(domain="*_1"), "domain", "looks like a pattern"),
    (grant(domain="*"), "domain", "use SYSTEM_WIDE"),
    (grant(domain="system_wide"), "domain", "Write SYSTEM_WIDE"),
    (grant(domain="1"), "domain", "Type_id"),
    (grant(domain="Shop_1"), "domain", "domain_types: Merchant, Organizer"),
    (grant(domain=None), "domain", "must be a string"),
    (grant(action="*"), "action", "action hierarchy"),
    (grant(action=" read"), "action", "Write 'read'"),
    (grant(resource="Order.*"), "resource", "partial pattern"),
    (grant(resource=""), "resource", "is empty"),
    (grant(subject="User_*"), "subject", "looks like a pattern"),
    (grant(subject="User_"), "subject", "lacks its type or its id"),
    (grant(subject="_1"), "subject", "lacks its type or its id"),
    (grant(subject=" User_1"), "subject", "space around its type"),
    (grant(subject="role_1", effect="deny"), "subject", "the role 'Role_1' in the letter case"),
    (AssignRole("ROLE_1", "Role_2", domain="*"), "user", "letter case"),
    (JoinDomain("rOLE_1", "Merchant_1"), "user", "letter case"),
    (grant(subject=7), "subject", "must be a string"),
    (grant(subject=ANY_MEMBER), "subject", "is a scope"),
    (grant(subject="User_" + "1" * 251), "subject", "the limit is 255"),
    (grant(subject="U" * 65 + "_1"), "subject", "more than 64"),
    (grant(subject="User_\0"), "subject", "NUL"),
    (grant(subject="User_\ud800"), "subject", "surrogate"),
    (grant(effect="Deny"), "effect", "'allow' or 'deny'"),
    (grant(conditions="open"), "conditions", "are a mapping"),
    (grant(conditions={1: 1}), "conditions", "key must be a name"),
    (grant(conditions={"a": [1]}), "conditions", "must be a string"),
    (grant(conditions={"a": float("nan")}), "conditions", "finite number"),
    (grant(conditions={"a": "x" * 4000}), "conditions", "at most 4000"),
    (grant(expires_at=datetime(2100, 1, 1)), "expires_at", "no time zone"),
    (grant(expires_at=date(2100, 1, 1)), "expires_at", "must be a datetime"),
    (grant(expires_at=datetime.max.replace(tzinfo=timezone.utc)), "expires_at", "use None"),
    (AssignRole("User_1", "Role_1", domain=SYSTEM_WIDE), "domain", "use '*'"),
    (AssignRole("User_1", "Role_1", domain=ANY_MEMBER), "domain", "use '*'"),
    (AssignRole("User_1", "clerk", domain="*"), "role", "'Role_clerk'"),
    (AssignRole("User_1", "User_2", domain="*"), "role", "is not a role"),
    (AssignRole("Role_1", "Role_2", domain="*"), "user", "RoleInherits"),
    (RoleInherits("User_1", "Role_1"), "child", "is not a role"),
    (JoinDomain("User_1", "Shop_1"), "domain", "domain_types"),
    *((JoinDomain("User_1", scope), "domain", "not one domain") for scope in SCOPES),
    *((DomainInherits(scope, "Merchant_1"), "child", "not one domain") for scope in SCOPES),
    *((DomainInherits("Merchant_1", scope), "parent", "not one domain") for scope in SCOPES),
    (ActionInherits("read", "*"), "parent", "action hierarchy"),
    (ResourceInherits("Order", "Order"), "parent", "cycle"),
    ([READ], None, "unpack a list"),
]


def test_each_surprising_edge_is_refused_with_its_field_and_fix(make_site):
    site = make_site(schema=Schema(domain_types=["Merchant", "Organizer"]))
    for edge, field, advice in REFUSED:
        with site.transaction() as policy:
            with pytest.raises(PolicyError, match=re.escape(advice)) as refusal:
                policy.add(READ, edge)
            assert refusal.value.field == field
    assert count(site) == count(site, "authz_permission") == 0


def test_a_stored_subject_with_the_role_type_in_another_case_can_be_read_and_removed(make_site):
    site = make_site(AUTHZ_ALWAYS_ALLOW_ROLES="root")
    site.app.register_blueprint(admin_blueprint(site.authz))
    site.add(READ, grant(action="update"))
    site.sql("UPDATE authz_policy_definition SET subject_type = 'role'")
    stored = grant(subject="role_1")
    assert site.edges(subject="role_1") == [stored, replace(stored, action="update")]
    assert site.can("role_1", "read", "Order", "Merchant_1")

    root = {"id": 1, "roles": ["root"]}
    edges = site.open("/api/edges?subject=role_1", root).json["edges"]
    [other] = [edge["id"] for edge in edges if edge["action"] == "update"]
    site.open(f"/api/edges/{other}", root, "DELETE")
    assert site.remove(stored) == 1
    assert site.edges() == []


def test_the_user_type_may_be_the_role_type_in_another_case(make_site):
    site = make_site(schema=Schema(user_type="member", role_type="Member"))
    site.add(edge := AssignRole("member_1", "Member_gold", domain="*"))
    assert site.edges() == [edge]


def test_a_cycle_is_refused_in_each_hierarchy_and_the_transaction_goes_on(db_site):
    for kind, stem in [
        (RoleInherits, "Role_"),
        (DomainInherits, "Merchant_"),
        (ResourceInherits, "Order"),
        (ActionInherits, "read"),
    ]:
        a, b, c, d = (f"{stem}{n}" for n in range(4))
        diamond = [kind(a, b), kind(a, c), kind(b, d), kind(c, d)]
        with db_site.transaction() as policy:
            with pytest.raises(PolicyError, match="cycle"):
                policy.add(*diamond, kind(d, a))
            policy.add(*diamond)
            with pytest.raises(PolicyError, match=f"cycle: '{d}' -> '{b}' -> '{d}'"):
                policy.add(READ, kind(d, b))
        assert db_site.edges() == diamond
        db_site.remove(*diamond)


def test_a_long_cycle_is_found_and_told_briefly(site):
    site.add(*(RoleInherits(*link) for link in pairwise(f"Role_{n}" for n in range(60))))
    with pytest.raises(PolicyError, match=r"'Role_2' -> '\.\.\.' -> 'Role_57'"):
        site.add(RoleInherits("Role_59", "Role_0"))


def test_a_refusal_undoes_the_expiry_that_the_same_call_had_set(db_site):
    db_site.add(READ)
    soon = datetime(2100, 1, 1, tzinfo=timezone.utc)
    with db_site.transaction() as policy, pytest.raises(PolicyError, match="cycle"):
        policy.add(grant(expires_at=soon), RoleInherits("Role_1", "Role_1"))
    assert [edge.expires_at for edge in db_site.edges()] == [None]


def test_edges_are_frozen_hashable_values():
    class Order: ...

    conditions = {"status": "open"}
    edge = Grant("User_1", "read", Order, domain="Merchant_1", conditions=conditions)
    conditions["status"] = "closed"
    assert {edge} == {grant(conditions={"status": "open"})}
    assert grant(conditions={}) == READ
    assert grant(conditions={"a": 1}) != grant(conditions={"a": True})
    with pytest.raises(AttributeError):
        edge.effect = "deny"


def test_grants_that_differ_only_in_a_conditions_value_have_different_hashes():
    assert len({hash(grant(conditions={"id": n})) for n in range(100)}) == 100
    assert hash(grant(conditions={"a": Action.READ})) == hash(grant(conditions={"a": "read"}))
    assert len({grant(conditions={"a": [1]}), grant(conditions={"a": [1]})}) == 1
