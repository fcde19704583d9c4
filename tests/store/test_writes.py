"""``authz.policy``: adding, listing, removing and forgetting edges."""

from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    PolicyError,
    ResourceInherits,
    RoleInherits,
    Schema,
)

from ..support.model import FUTURE, PAST
from .edges import READ, SEVEN, count, reads


def test_the_seven_edges_are_stored_once_listed_and_removed(db_site):
    db_site.add(*SEVEN, *SEVEN)
    db_site.add(*reversed(SEVEN))
    assert db_site.edges() == SEVEN
    assert count(db_site) == 7
    assert reads(db_site)

    for number, edge in enumerate(SEVEN, 1):
        assert db_site.remove(edge, edge) == 1
        assert db_site.remove(edge) == 0
        assert db_site.edges() == SEVEN[number:]
    assert count(db_site) == 0


def test_rows_are_in_the_layout_of_ignis(db_site):
    db_site.add(*SEVEN)
    ids = dict(db_site.sql("SELECT code, id FROM authz_permission"))
    rows = db_site.sql(
        "SELECT variant, subject_type, subject_id, target_type, target_id, action, effect, domain "
        "FROM authz_policy_definition"
    )
    nothing = (None, None, None)
    assert set(map(tuple, rows)) == {
        ("grant", "Role", "2", "Permission", ids["Sales"], "manage", "allow", "ANY_MEMBER"),
        ("assign_role", "User", "1", "Role", "1", None, None, "Merchant_1"),
        ("role_inherits", "Role", "1", "Role", "2", *nothing),
        ("join_domain", "User", "1", "Merchant", "1", *nothing),
        ("domain_inherits", "Merchant", "1", "Organizer", "1", *nothing),
        ("resource_inherits", "Permission", ids["Order"], "Permission", ids["Sales"], *nothing),
        ("action_inherits", "Action", "read", "Action", "manage", *nothing),
    }


def test_filters_select_by_an_edges_own_arguments(db_site):
    grant, assignment, role_link, membership, domain_link, resource_link, action_link = SEVEN
    db_site.add(*SEVEN)
    for filters, expected in [
        ({"variant": "role_inherits"}, [role_link]),
        ({"user": "User_1"}, [assignment, membership]),
        ({"domain": "Merchant_1"}, [assignment, membership]),
        ({"domain": ANY_MEMBER, "effect": "allow", "action": "manage"}, [grant]),
        ({"resource": type("Sales", (), {})}, [grant]),
        ({"child": "Order"}, [resource_link]),
        ({"parent": "manage"}, [action_link]),
        ({"parent": "Organizer_1"}, [domain_link]),
        ({"user": "User_1", "role": "Role_2"}, []),
        ({"effect": "deny"}, []),
        ({"user": "user_1"}, []),
        ({"user": "User_1 "}, []),
        ({"child": "\0"}, []),
    ]:
        assert db_site.edges(**filters) == expected, filters


@pytest.mark.parametrize("filters", [{"usr": "User_1"}, {"user": None}, {"variant": "grants"}])
def test_a_wrong_filter_is_an_error_and_not_every_edge(site, filters):
    with pytest.raises(PolicyError, match=r"filter|variant"):
        site.edges(**filters)


def test_adding_again_sets_the_expiry(db_site):
    in_tokyo = FUTURE.astimezone(timezone(timedelta(hours=9)))
    latest = datetime(9999, 12, 30, tzinfo=timezone.utc)
    for moment, counts in [(in_tokyo, True), (PAST, False), (latest, True), (None, True)]:
        db_site.add(replace(READ, expires_at=moment))
        assert [edge.expires_at for edge in db_site.edges()] == [moment]
        assert reads(db_site) is counts
    assert db_site.remove(replace(READ, expires_at=PAST)) == 1


def test_conditions_are_part_of_an_edge_and_keep_their_types(db_site):
    values = [1, 1.0, True, "1", None, 10**30, "a'\"\\ \N{GRINNING FACE}"]
    grants = [replace(READ, conditions={"b": value, "a": 0}) for value in values]
    db_site.add(*grants)
    db_site.add(replace(READ, conditions={"a": 0, "b": 1}))
    assert count(db_site) == len(values)
    assert set(db_site.edges()) == set(grants)

    assert db_site.remove(READ) == 0
    assert db_site.remove(grants[2]) == 1
    assert reads(db_site, conditions={"a": 0, "b": 1})
    assert not reads(db_site, conditions={"a": 0, "b": True})


def test_remove_takes_every_row_that_is_the_edge(db_site):
    db_site.add(AssignRole("User_1", "Role_1", domain="*"))
    db_site.sql(
        "INSERT INTO authz_policy_definition (id, variant, subject_type, subject_id, target_type, "
        "target_id) VALUES ('twin', 'assign_role', 'User', '1', 'Role', '1')"
    )
    assert db_site.edges() == [AssignRole("User_1", "Role_1", domain="*")]
    assert db_site.remove(*db_site.edges()) == 2


def test_a_row_edited_by_plain_sql_is_not_taken_for_the_edge_it_was(db_site):
    db_site.add(READ)
    db_site.sql("UPDATE authz_policy_definition SET subject_id = '2'")
    db_site.sql("UPDATE authz_permission SET code = 'Invoice'")
    db_site.add(READ)
    assert db_site.edges() == [READ, replace(READ, subject="User_2", resource="Invoice")]


def test_a_renamed_and_deleted_permission_does_not_come_back_with_its_grants(
    make_site, database_url
):
    site = make_site(database_url, schema=Schema(soft_delete="deleted_at"))
    site.add(READ)
    site.sql("UPDATE authz_permission SET code = 'Old', deleted_at = '2020-01-01 00:00:00'")
    site.add(replace(READ, subject="User_2"))
    assert reads(site, "User_2")
    assert not reads(site, "User_1")


def test_more_edges_than_one_statement_holds(db_site):
    edges = [AssignRole(f"User_{n}", "Role_1", domain=f"Merchant_{n % 40}") for n in range(1100)]
    edges += [Grant("Role_1", "read", f"R{n}", domain=SYSTEM_WIDE) for n in range(600)]
    db_site.add(*edges[::2])
    db_site.add(*(replace(edge, expires_at=FUTURE) for edge in edges))
    assert [edge.expires_at for edge in db_site.edges()] == [FUTURE] * 1700
    assert db_site.remove(*edges[1:], AssignRole("User_\0", "Role_1", domain="*")) == 1699
    assert db_site.edges() == edges[:1]


def test_forget_removes_all_that_names_a_user_role_or_domain(db_site):
    others = [replace(READ, subject="User_10", domain="Merchant_10"), JoinDomain("Key_1", "Shop_1")]
    _, assignment, role_link, membership, domain_link, *_ = SEVEN
    for name, gone in {
        "User_1": {READ, assignment, membership},
        "Role_1": {assignment, role_link},
        "Merchant_1": {READ, assignment, membership, domain_link},
        "User_404": set(),
    }.items():
        db_site.add(READ, *SEVEN, *others)
        with db_site.transaction() as policy:
            assert policy.forget(name) == len(gone)
        assert set(db_site.edges()) == {READ, *SEVEN, *others} - gone


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Role_2", "others inherit from it: 'Role_1'"),
        ("Organizer_1", "others inherit from it: 'Merchant_1'"),
        (ANY_MEMBER, "no user, role or domain"),
        ("Order", "no user, role or domain"),
    ],
)
def test_forget_is_refused_where_it_would_take_too_much(site, name, message):
    site.add(*SEVEN)
    with site.transaction() as policy, pytest.raises(PolicyError, match=message):
        policy.forget(name)
    assert site.edges() == SEVEN


def test_cycles_that_are_already_stored_are_harmless(db_site):
    db_site.add(*SEVEN)
    db_site.sql(
        "INSERT INTO authz_policy_definition (id, variant, subject_type, subject_id, target_type, "
        "target_id) SELECT variant, variant, target_type, target_id, subject_type, subject_id "
        "FROM authz_policy_definition WHERE variant LIKE '%inherits'"
    )
    assert reads(db_site)
    assert not reads(db_site, domain="Merchant_2")

    db_site.add(RoleInherits("Role_3", "Role_1"), ResourceInherits("Sales", "Business"), *SEVEN)
    assert db_site.remove(DomainInherits("Organizer_1", "Merchant_1")) == 1
