import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone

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
    PolicyError,
    ResourceInherits,
    RoleInherits,
)

READ = Grant("Role_reader", "read", "Repo", domain=SYSTEM_WIDE)
PUSH = Grant("Role_writer", "push", "Repo", domain=SYSTEM_WIDE)
PARENT = RoleInherits("Role_writer", "Role_reader")
DEFINED = {READ, PUSH, PARENT}
NOT_SHARED = {
    AssignRole("User_1", "Role_writer", domain="*"),
    AssignRole("User_2", "Role_gone", domain="Org_1"),
    AssignRole(AUTHENTICATED, "Role_reader", domain="Org_1"),
    Grant("User_1", "read", "Repo", domain=SYSTEM_WIDE),
    Grant("Role_reader", "push", "Repo", domain="Org_1"),
    Grant("Role_tenants", "push", "Repo", domain="Org_1"),
    RoleInherits("Role_tenants", "Role_reader"),
    DomainInherits("Repo_1", "Org_1"),
}


def define(site):
    site.authz.role("writer", inherits="reader", can={"Repo": "push"})
    site.authz.role("reader", can={"Repo": "read"})


def sync(site, **options):
    with site.transaction() as policy:
        return policy.sync(**options)


def history(site):
    return site.sql("SELECT batch FROM authz_policy_definition_history ORDER BY id")


def run(site, *options):
    return site.app.test_cli_runner().invoke(args=["authz", "sync", *options])


def test_sync_makes_the_shared_policy_equal_and_touches_nothing_else(db_site):
    extra = [
        Grant("Role_reader", "delete", "Repo", domain=ANY_MEMBER),
        RoleInherits("Role_reader", "Role_other"),
    ]
    ending = datetime(2001, 1, 1, tzinfo=timezone.utc)
    expired = Grant("Role_reader", "read", "Repo", domain=SYSTEM_WIDE, expires_at=ending)
    db_site.add(*NOT_SHARED, *extra, expired)
    define(db_site)
    before = len(history(db_site))

    foreseen = sync(db_site, dry_run=True)
    assert len(history(db_site)) == before
    done = sync(db_site)
    assert (done.added, done.removed, done.updated) == ([PUSH, PARENT], extra, [READ])
    assert str(foreseen) == str(done)
    assert set(db_site.edges()) == DEFINED | NOT_SHARED
    assert db_site.can("User_1", "read", "Repo", "Org_2")

    again = sync(db_site)
    assert (bool(again), again.unchanged) == (False, 3)
    recorded = history(db_site)[before:]
    assert (len(recorded), len(set(recorded))) == (5, 1)


def test_what_is_not_defined_goes_only_with_prune(site):
    stray = {
        Grant("Role_gone", "read", "Repo", domain=SYSTEM_WIDE),
        RoleInherits("Role_gone", "Role_reader"),
        Grant(AUTHENTICATED, "read", "Repo", domain=ANY_MEMBER, effect="deny"),
        ActionInherits("read", "manage"),
        ResourceInherits("Issue", "Repo"),
    }
    site.add(*NOT_SHARED, *stray)
    with pytest.raises(PolicyError, match="Nothing is defined"):
        sync(site, prune=True)
    define(site)
    with site.transaction() as policy, pytest.raises(PolicyError) as refusal:
        policy.sync()
    listed = [line.strip() for line in str(refusal.value).splitlines()[1:]]
    assert listed == [AUTHENTICATED, "Role_gone", "g4, Issue, Repo", "g5, read, manage"]
    assert set(site.edges()) == NOT_SHARED | stray

    assert set(sync(site, prune=True).removed) == stray
    assert set(site.edges()) == NOT_SHARED | DEFINED


def test_sync_joins_the_transaction(db_site):
    define(db_site)
    with db_site.app.app_context():
        assert db_site.authz.policy.sync()
        db_site.db.session.rollback()
    assert db_site.edges() == []


def test_a_dry_run_refuses_anyone_as_the_real_one_does(site):
    site.authz.role(ANYONE, can={"Repo": "read"})
    with pytest.raises(PolicyError, match="AUTHZ_ALLOW_ANONYMOUS"):
        sync(site, dry_run=True)


@pytest.mark.parametrize("level", [None, "SERIALIZABLE", "AUTOCOMMIT"])
def test_of_several_workers_one_makes_the_change(make_site, database_url, level):
    options = {"isolation_level": level} if level else {}
    site = make_site(database_url, SQLALCHEMY_ENGINE_OPTIONS=options)
    define(site)
    ready = threading.Barrier(4)

    def work(_):
        ready.wait()
        return len(sync(site).added)

    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(work, range(4))) == [0, 0, 0, 3]
    assert set(site.edges()) == DEFINED
    assert len(history(site)) == 3


def test_the_command(site):
    assert run(site, "--check").exit_code == 2
    define(site)
    lines = (
        "+ p, Role_reader, SYSTEM_WIDE, Repo, read, allow\n"
        "+ p, Role_writer, SYSTEM_WIDE, Repo, push, allow\n"
        "+ g, Role_writer, Role_reader, *\n"
    )
    summary = ": 3 added, 0 removed, 0 with a new expiry, 0 unchanged.\n"
    for options, status, outcome in [
        (["--check"], 1, "Not in sync"),
        (["--dry-run"], 0, "Dry run"),
        ([], 0, "Synced"),
    ]:
        result = run(site, *options)
        assert (result.exit_code, result.output) == (status, lines + outcome + summary)
    assert run(site, "--check").exit_code == 0

    site.add(ActionInherits("read", "manage"))
    assert run(site, "--check").exit_code == 1
    refused = run(site)
    assert (refused.exit_code, "g5, read, manage" in refused.output) == (2, True)
    assert json.loads(run(site, "--prune", "--json").output)["removed"] == ["g5, read, manage"]
    assert set(site.edges()) == DEFINED
