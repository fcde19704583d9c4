"""An administrator of many domains gets the same answers, though few of them are read."""

from random import Random

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, DomainInherits, Grant, JoinGroup
from flask_ignis_authz.admin import tenants
from flask_ignis_authz.admin.service import Service
from flask_ignis_authz.core.names import ADMIN_ACTIONS

from ..support.model import PAST, rich_app
from ..support.sizes import size
from .client import admin_grants

DOMAINS = [f"Merchant_{n}" for n in range(14)]


def random_edges(random):
    yield from admin_grants("Role_owner")
    yield from admin_grants("Role_viewer", actions=["read"])
    yield Grant("Role_barred", "read", "Authz", domain=SYSTEM_WIDE, effect="deny")
    yield JoinGroup("User_1", "Team_1")
    for n in range(1, len(DOMAINS)):
        if random.random() < 0.6:
            yield DomainInherits(DOMAINS[n], random.choice(DOMAINS[:n]))
    for domain in random.sample(DOMAINS, 8):
        subject, expires = random.choice(["User_1", "Team_1"]), random.choice([None] * 4 + [PAST])
        role = random.choice(["Role_owner", "Role_owner", "Role_viewer", "Role_barred", "Role_a"])
        yield AssignRole(subject, role, domain=domain, expires_at=expires)
    yield from admin_grants("User_1", random.choice(DOMAINS), actions=["create"])


@pytest.mark.parametrize("cascade", [False, True])
def test_asking_about_some_domains_agrees_with_checks(make_site, monkeypatch, cascade):
    monkeypatch.setattr(tenants, "_SAMPLED", 2)
    monkeypatch.setattr(tenants, "_ENOUGH", 1)
    site, partial = make_site(**rich_app(cascade=cascade)), 0
    for seed in range(size(4, 40)):
        site.remove(*site.edges())
        site.add(*random_edges(Random(seed)))
        with site.app.test_request_context():
            for action in ADMIN_ACTIONS:
                allowed = {
                    d for d in DOMAINS if site.authz.can(action, "Authz", domain=d, user="User_1")
                }
                theirs = tenants.Tenants(Service(site.authz), "User_1")
                some = theirs.some(action)
                partial += not some.is_all
                assert set(some.names) == allowed if some.is_all else set(some.names) <= allowed
                assert theirs.has_any(action) == bool(allowed)
                assert theirs.among([*DOMAINS, "*", SYSTEM_WIDE, None], action) == allowed
                assert set(theirs.all(action)) == allowed
    assert partial > 5


def test_a_system_wide_allow_that_was_refused_opens_no_other_domain(site, monkeypatch):
    monkeypatch.setattr(tenants, "_SAMPLED", 2)
    site.add(*admin_grants("User_1"), *(AssignRole("User_1", "Role_a", domain=d) for d in DOMAINS))
    with site.app.test_request_context():
        theirs = tenants.Tenants(Service(site.authz), "User_1")
        assert theirs.among([*DOMAINS, "Merchant_other"], "read") == set(DOMAINS)
