"""What a tenant's administrator may change, case by case."""

from dataclasses import replace
from datetime import timedelta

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
from flask_ignis_authz.rights import escalation

from ..support.model import FUTURE, PAST
from .client import AdminClient, admin_grants

HERE = "Merchant_1"
AFTER = FUTURE + timedelta(microseconds=1)


def allow(subject, action="read", resource="Order", domain=HERE, **options):
    return Grant(subject, action, resource, domain=domain, **options)


def deny(*arguments, **options):
    return allow(*arguments, effect="deny", **options)


def holds(user, role, **options):
    return AssignRole(user, role, domain=HERE, **options)


B, U = "User_boss", "User_7"
READS = allow(B)
SHOP = DomainInherits("Shop_1", HERE)
CLERK = [
    allow("Role_clerk", domain=SYSTEM_WIDE),
    deny("Role_clerk", "read", "Order.cost", SYSTEM_WIDE),
]
OPEN = {"status": "open"}

# The policy, and what is added to it.
REFUSED_ADDITIONS = {
    "a right that they lack": ([READS], allow(U, "create")),
    "to themselves": ([READS], allow(B, "create")),
    "every resource": ([READS], allow(U, resource="*")),
    "a parent resource": ([READS, ResourceInherits("Order", "Sales")], allow(U, resource="Sales")),
    "a parent action": ([READS, ActionInherits("read", "manage")], allow(U, "manage")),
    "to a role that nobody holds yet": ([READS], allow("Role_new", "create")),
    "to a user who is denied it for now": ([deny(U)], allow(U)),
    "denied on a dotted part": ([READS, deny(B, resource="Order.cost")], allow(U)),
    "denied on a child resource": (
        [READS, ResourceInherits("Refund", "Order"), deny(B, resource="Refund")],
        allow(U),
    ),
    "denied on a child's other parent": (
        [
            READS,
            *(ResourceInherits("Refund", r) for r in ("Order", "Cash")),
            deny(B, "read", "Cash"),
        ],
        allow(U),
    ),
    "denied on a child action": (
        [allow(B, "manage"), ActionInherits("void", "manage"), deny(B, "void")],
        allow(U, "manage"),
    ),
    "denied in a domain below": ([READS, SHOP, deny(B, domain="Shop_1")], allow(U)),
    "denied through a lower domain's other parent": (
        [READS, SHOP, DomainInherits("Shop_1", "Region_1"), deny(B, domain="Region_1")],
        allow(U),
    ),
    "held by a role, which does not flow down": (
        [*CLERK[:1], holds(B, "Role_clerk"), SHOP],
        allow(U),
    ),
    "past their grant's expiry": ([allow(B, expires_at=FUTURE)], allow(U, expires_at=AFTER)),
    "past their role's expiry": (
        [*CLERK, holds(B, "Role_clerk", expires_at=FUTURE)],
        holds(U, "Role_clerk"),
    ),
    "past their membership's expiry": (
        [allow(B, domain=ANY_MEMBER), JoinDomain(B, HERE, expires_at=FUTURE)],
        allow(U),
    ),
    "renewing their own role": (
        [*CLERK, holds(B, "Role_clerk", expires_at=FUTURE)],
        holds(B, "Role_clerk"),
    ),
    "reviving an expired grant": ([allow(U, expires_at=PAST)], allow(U)),
    "without their conditions": ([allow(B, conditions=OPEN)], allow(U)),
    "a condition of another type": (
        [allow(B, conditions={"n": 1})],
        allow(U, conditions={"n": True}),
    ),
    "under a deny's conditions": ([READS, deny(B, conditions=OPEN)], allow(U, conditions={"n": 1})),
    "a role that they lack": (CLERK, holds(U, "Role_clerk")),
    "a role that inherits more": (
        [READS, allow("Role_top", "create"), RoleInherits("Role_low", "Role_top")],
        holds(U, "Role_low"),
    ),
    "a role for one who has its rights on loan": ([*CLERK, allow(U)], holds(U, "Role_clerk")),
    "a role that is safe only until a deny expires": (
        [allow("Role_x"), deny("Role_x", expires_at=FUTURE)],
        holds(U, "Role_x"),
    ),
    "a membership that wakes a grant": ([allow(U, domain=ANY_MEMBER)], JoinDomain(U, HERE)),
    "shortening a deny": ([allow(U), deny(U)], deny(U, expires_at=FUTURE)),
    "shortening a role that carries a deny": (
        [allow(U), deny("Role_barred"), holds(U, "Role_barred")],
        holds(U, "Role_barred", expires_at=FUTURE),
    ),
    "an office below them": (
        [SHOP, deny(B, "create", "Authz", "Shop_1")],
        allow(U, "create", "Authz"),
    ),
}

# The policy, of which the last edge is removed.
REFUSED_REMOVALS = {
    "their own deny": [READS, deny(B)],
    "a user's deny": [allow(U), deny(U)],
    "a deny that matters only below": [SHOP, allow(U, domain="Shop_1"), deny(U)],
    "a role's deny": [deny("Role_clerk")],
    "a role's conditional deny": [allow(B, conditions=OPEN), deny("Role_clerk", conditions=OPEN)],
    "a role that carries a deny": [allow(U), deny("Role_barred"), holds(U, "Role_barred")],
    "a membership that carries a deny": [allow(U), deny(U, domain=ANY_MEMBER), JoinDomain(U, HERE)],
}

ORDINARY_ADDITIONS = {
    "a right that they have": ([READS], allow(U)),
    "a part of it": ([READS], allow("Role_new", resource="Order.items")),
    "under more conditions": ([allow(B, conditions=OPEN)], allow(U, conditions={**OPEN, "n": 1})),
    "outside a deny's conditions": (
        [READS, deny(B, conditions=OPEN)],
        allow(U, conditions={"status": "paid"}),
    ),
    "until their own ends": ([allow(B, expires_at=FUTURE)], allow(U, expires_at=FUTURE)),
    "in a domain with others below": ([READS, SHOP], allow(U)),
    "with the exception that they have": (
        [READS, deny(B, resource="Order.cost"), deny(U, resource="Order.cost")],
        allow(U),
    ),
    "their own role, deny and all": (
        [*CLERK, holds(B, "Role_clerk"), SHOP],
        holds(U, "Role_clerk"),
    ),
    "a lesser role": (
        [*CLERK, RoleInherits("Role_owner", "Role_clerk"), holds(B, "Role_owner")],
        holds(U, "Role_clerk"),
    ),
    "a role for one who has more than they": (
        [READS, *CLERK, allow(U, "void")],
        holds(U, "Role_clerk"),
    ),
    "a membership": ([], JoinDomain(U, HERE)),
    "any deny": ([], deny(U, "void", "*")),
    "an earlier end to any allow": ([allow(U)], allow(U, expires_at=FUTURE)),
    "a deputy": ([], allow(U, "create", "Authz")),
}

ORDINARY_REMOVALS = {
    "any allow": [allow(U)],
    "a role that they lack, deny and all": [*CLERK, holds(U, "Role_clerk")],
    "a membership": [allow(U, domain=ANY_MEMBER), JoinDomain(U, HERE)],
    "a deny of what they have": [READS, deny("Role_clerk")],
    "a suspension": [READS, allow(U), deny(U, resource="*")],
    "a deny that has expired": [allow(U), deny(U, expires_at=PAST)],
}


def stored(site):
    return [(edge, getattr(edge, "expires_at", None)) for edge in site.edges()]


@pytest.mark.parametrize("case", REFUSED_ADDITIONS)
def test_an_addition_that_gives_too_much_is_refused(admin_site, boss, root, case):
    policy, edge = REFUSED_ADDITIONS[case]
    admin_site.add(*policy)
    before = stored(admin_site)
    assert boss.add(edge).status_code == 403
    assert stored(admin_site) == before
    assert root.add(edge).status_code == 201


@pytest.mark.parametrize("case", REFUSED_REMOVALS)
def test_a_removal_that_gives_too_much_is_refused_also_as_an_undo(admin_site, boss, root, case):
    *policy, edge = REFUSED_REMOVALS[case]
    admin_site.add(*policy)
    admin_site.add(edge)
    assert boss.remove(edge).status_code == 403
    assert boss.undo(boss.history()[0]).status_code == 403
    assert root.remove(edge).status_code == 204


@pytest.mark.parametrize("case", ORDINARY_ADDITIONS)
def test_an_ordinary_addition_works(admin_site, boss, case):
    policy, edge = ORDINARY_ADDITIONS[case]
    admin_site.add(*policy)
    assert boss.add(edge).status_code == 201
    assert (edge, edge.expires_at) in stored(admin_site)


@pytest.mark.parametrize("case", ORDINARY_REMOVALS)
def test_an_ordinary_removal_works(admin_site, boss, case):
    admin_site.add(*ORDINARY_REMOVALS[case])
    assert boss.remove(ORDINARY_REMOVALS[case][-1]).status_code == 204


@pytest.mark.parametrize(
    "edge",
    [
        deny(U, domain="Merchant_2"),
        deny(U, domain=SYSTEM_WIDE),
        deny(U, domain=ANY_MEMBER),
        AssignRole(U, "Role_empty", domain="*"),
        JoinDomain(U, "Merchant_2"),
        RoleInherits("Role_a", "Role_b"),
        DomainInherits("Merchant_2", HERE),
        DomainInherits(HERE, "Organizer_1"),
        ResourceInherits("Order", "Sales"),
        ActionInherits("void", "manage"),
    ],
    ids=repr,
)
def test_what_is_not_in_their_domain_is_out_of_reach(admin_site, boss, edge):
    assert boss.add(JoinDomain(U, HERE), edge).status_code == 403
    assert not admin_site.edges(user=U)
    admin_site.add(edge)
    assert boss.add(edge).status_code == 403  # the same answer, whether it exists or not
    assert boss.remove(edge).status_code == 404


def test_a_deny_on_what_another_program_assigned_as_a_role_stays(admin_site, boss):
    admin_site.add(allow(U), deny("Group_1"), holds(U, "Role_1"))
    admin_site.sql(
        "UPDATE authz_policy_definition SET target_type = 'Group' WHERE target_type = 'Role'"
    )
    assert not admin_site.can(U, "read", "Order", HERE)
    assert boss.remove(deny("Group_1")).status_code == 403


def test_an_import_and_the_grid_are_held_to_the_same_limit(admin_site, boss):
    assert boss.import_lines("p, User_7, Merchant_1, Order, read").status_code == 403
    assert boss.submit("roles?name=Role_x", {'["Order", "read", ""]': "allow"}).status_code == 403
    assert not admin_site.edges(resource="Order")


def test_undoing_a_removal_cannot_bring_back_what_they_lack(admin_site, boss):
    admin_site.add(allow(U))
    assert boss.remove(allow(U)).status_code == 204
    assert boss.undo(boss.history()[0]).status_code == 403


def test_a_right_lost_after_the_preview_stops_the_import(admin_site, boss):
    admin_site.add(READS)
    preview = boss.submit("import", text="p, User_7, Merchant_1, Order, read")
    admin_site.remove(READS)
    assert (preview.status_code, boss.confirm(preview).status_code) == (200, 403)


def test_to_read_everywhere_is_not_to_write_everywhere(admin_site):
    admin_site.add(*admin_grants("User_x", actions=["read"]), *admin_grants("User_x", HERE))
    client = AdminClient(admin_site, "x")
    assert client.add(allow(U)).status_code == 403
    assert client.remove(admin_grants("User_root")[0]).status_code == 403


def test_the_refusal_says_when_their_own_right_ends(admin_site, boss):
    admin_site.add(replace(READS, expires_at=FUTURE))
    assert boss.add(allow(U)).json == {
        "message": "That would let User 7 read Order in Merchant 1 after 1 Jan 2101, 00:00 UTC, "
        "when you no longer may.",
        "errors": {"expires_at": ["Your own right to this ends on 1 Jan 2101, 00:00 UTC."]},
    }


def test_a_write_too_large_to_check_is_refused(admin_site, boss, monkeypatch):
    monkeypatch.setattr(escalation, "MAX_REACH", 3)
    admin_site.add(READS, SHOP)
    assert boss.add(allow(U), allow("User_8")).status_code == 413
    assert boss.add(allow(U)).status_code == 201
