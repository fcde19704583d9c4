"""The cache's promise covers groups, cascade and everyone."""

import time
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from itertools import product

import pytest
import sqlalchemy as sa

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    IdentityError,
    JoinDomain,
    JoinGroup,
)

from ..support.model import rich_app
from .shop import CLERK, GRANT, each_cache, is_warm, warm_up

pytestmark = each_cache

NESTED = [
    JoinGroup("User_1", "Team_1"),
    JoinGroup("Team_1", "Team_2"),
    JoinGroup("Team_2", "Team_3"),
]
TREE = [DomainInherits("Merchant_1", "Region_1"), DomainInherits("Region_1", "Organizer_1")]
POLICIES = [
    [*NESTED, *TREE, AssignRole("Team_3", "Role_clerk", domain="Organizer_1"), GRANT],
    [*NESTED, Grant("Team_3", "read", "Order", domain="Merchant_1")],
    [
        *NESTED,
        *TREE,
        JoinDomain("Team_3", "Organizer_1"),
        Grant(AUTHENTICATED, "read", "Order", domain=ANY_MEMBER),
    ],
    [*TREE, AssignRole(ANYONE, "Role_clerk", domain="Organizer_1"), GRANT],
    [AssignRole(AUTHENTICATED, "Role_clerk", domain="*"), GRANT],
    [*TREE, Grant(ANYONE, "read", "Order", domain="Organizer_1")],
]


@pytest.fixture
def workers(worker):
    return worker(**rich_app(cascade=True)), worker(**rich_app(cascade=True))


def is_listed(site):
    with site.app.app_context():
        return "Merchant_1" in site.authz.domains_for("read", "Order", user="User_1")


def test_each_edge_on_the_way_counts_at_once_in_other_workers(workers):
    writer, reader = workers
    for policy in POLICIES:
        writer.add(*policy)
        for edge in policy:
            assert (warm_up(reader), is_listed(reader)) == (200, True), edge
            writer.remove(edge)
            assert (reader.status("/1", 1), is_listed(reader)) == (403, False), edge
            assert warm_up(reader) == 403
            writer.add(edge)
            assert (reader.status("/1", 1), is_listed(reader)) == (200, True), edge
        writer.remove(*policy)


def test_a_new_deny_counts_at_once(workers):
    writer, reader = workers
    writer.add(*NESTED, *TREE, GRANT, CLERK)
    for subject, domain in product(["Team_3", AUTHENTICATED, ANYONE], ["Organizer_1", SYSTEM_WIDE]):
        assert (warm_up(reader), is_listed(reader)) == (200, True)
        writer.add(deny := Grant(subject, "read", "Order", domain=domain, effect="deny"))
        assert (reader.status("/1", 1), is_listed(reader)) == (403, False), deny
        writer.remove(deny)


def test_a_domain_that_is_moved_takes_its_new_parents_roles(workers):
    writer, reader = workers
    writer.add(*POLICIES[0], AssignRole("User_2", "Role_clerk", domain="Organizer_2"))
    assert (warm_up(reader, 1), warm_up(reader, 2)) == (200, 403)
    with writer.transaction() as policy:
        policy.remove(TREE[1])
        policy.add(DomainInherits("Region_1", "Organizer_2"))
    assert (reader.status("/1", 1), reader.status("/1", 2)) == (403, 200)


def test_other_groups_other_members_and_other_public_domains_leave_a_user_warm(workers):
    writer, reader = workers
    writer.add(*POLICIES[0])
    warm_up(reader)
    writer.add(
        JoinGroup("User_2", "Team_1"),
        JoinGroup("Team_9", "Team_3"),
        AssignRole("Team_9", "Role_clerk", domain="Merchant_1"),
        Grant("Team_9", "read", "Order", domain="Merchant_1", effect="deny"),
        AssignRole(ANYONE, "Role_clerk", domain="Merchant_2"),
    )
    assert is_warm(reader)


def test_a_groups_membership_expires_in_a_warm_cache(workers, monkeypatch):
    site, end = workers[0], datetime.now(timezone.utc) + timedelta(seconds=100)
    site.add(*POLICIES[0], replace(NESTED[1], expires_at=end))
    assert (warm_up(site), is_listed(site)) == (200, True)
    monkeypatch.setattr(time, "time", lambda: end.timestamp() + 0.001)
    assert (site.status("/1", 1), is_listed(site)) == (403, False)


@pytest.mark.parametrize("name", ["Team_2", AUTHENTICATED])
def test_invalidate_takes_a_groups_name(workers, name):
    writer, reader = workers
    writer.add(*POLICIES[0])
    assert warm_up(reader) == 200
    writer.sql("DELETE FROM authz_policy_definition WHERE subject_id = '2'")
    with writer.app.app_context():
        writer.authz.invalidate(name)
    assert reader.status("/1", 1) == 403


def test_invalidate_takes_a_groups_row_and_refuses_a_domains(workers):
    writer, reader = workers

    class Team(writer.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)

    class Merchant(writer.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)

    writer.authz.model(Merchant, is_domain=True)
    writer.add(*POLICIES[0])
    assert warm_up(reader) == 200
    writer.sql("DELETE FROM authz_policy_definition WHERE subject_id = '2'")
    with writer.app.app_context():
        writer.authz.invalidate(Team(id=2))
        with pytest.raises(IdentityError, match="is a domain"):
            writer.authz.invalidate(Merchant(id=1))
    assert reader.status("/1", 1) == 403
