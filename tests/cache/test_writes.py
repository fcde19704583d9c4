"""Once a write's commit returns, no request anywhere is answered from before it."""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import scoped_session, sessionmaker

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
    UnavailableError,
)

from .shop import CLERK, GRANT, OTHER_CLERK, each_cache, each_set_up, is_warm, warm_up

CHAIN = [
    CLERK,
    RoleInherits("Role_clerk", "Role_staff"),
    RoleInherits("Role_staff", "Role_all"),
    DomainInherits("Merchant_1", "Region_1"),
    DomainInherits("Region_1", "Organizer_1"),
    ResourceInherits("Order", "Sales"),
    ActionInherits("read", "manage"),
    Grant("Role_all", "manage", "Sales", domain="Organizer_1"),
]
MEMBER = [JoinDomain("User_1", "Merchant_1"), Grant("User_1", "read", "Order", domain=ANY_MEMBER)]
EVERYWHERE = [AssignRole("User_1", "Role_clerk", domain="*"), GRANT]


@pytest.mark.parametrize("policy", [CHAIN, MEMBER, EVERYWHERE])
@each_cache
def test_every_kind_of_edge_counts_at_once_in_other_workers(worker, policy):
    writer, reader = worker(), worker()
    writer.add(*policy)
    for edge in policy:
        assert warm_up(reader) == 200, edge
        writer.remove(edge)
        assert reader.status("/1", 1) == warm_up(reader) == 403, edge
        writer.add(edge)
        assert reader.status("/1", 1) == 200, edge


@pytest.mark.parametrize("name", ["User_1", "Role_clerk", "Merchant_1"])
@each_cache
def test_forget_counts_at_once(worker, name):
    writer, reader = worker(), worker()
    writer.add(*CHAIN)
    assert warm_up(reader) == 200
    with writer.transaction() as policy:
        policy.forget(name)
    assert reader.status("/1", 1) == 403


@each_cache
def test_a_write_with_too_many_tags_outdates_everything(worker):
    writer, reader = worker(), worker()
    writer.add(GRANT)
    assert warm_up(reader) == 403
    writer.add(*(AssignRole(f"User_{n}", "Role_clerk", domain="*") for n in range(2001)))
    assert reader.status("/1", 1) == 200


@each_cache
def test_a_policy_with_very_many_tags_is_cached(worker):
    site, roles = worker(), [f"Role_{n}" for n in range(100)]
    site.add(*(AssignRole("User_1", role, domain="*") for role in roles))
    assert warm_up(site) == 403
    site.add(OTHER_CLERK)
    assert is_warm(site)
    worker().add(Grant(roles[-1], "read", "Order", domain=SYSTEM_WIDE))
    assert site.status("/1", 1) == 200


@each_cache
def test_other_users_and_new_tenants_leave_a_user_warm(worker):
    writer, reader = worker(), worker()
    writer.add(*CHAIN, OTHER_CLERK)
    warm_up(reader)
    writer.remove(OTHER_CLERK)
    writer.add(
        DomainInherits("Merchant_2", "Organizer_1"),
        Grant("Role_clerk", "create", "Refund", domain="Merchant_2"),
        AssignRole("User_3", "Role_clerk", domain="Merchant_2"),
        JoinDomain("User_3", "Merchant_2"),
    )
    assert is_warm(reader)


@each_set_up
def test_savepoints_count_only_if_they_are_kept(worker, database_url):
    writer, reader = worker(database_url), worker(database_url)
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert warm_up(reader, 1) == warm_up(reader, 2) == 200
    with writer.transaction() as policy:
        with writer.db.session.begin_nested():
            policy.remove(CLERK)
        savepoint = writer.db.session.begin_nested()
        policy.remove(OTHER_CLERK)
        savepoint.rollback()
    assert (reader.status("/1", 1), reader.status("/1", 2)) == (403, 200)
    assert warm_up(reader, 1) == 403


@each_set_up
def test_nobody_else_sees_an_uncommitted_or_rolled_back_write(worker, database_url):
    writer, reader = worker(database_url), worker(database_url)
    writer.add(GRANT)
    assert warm_up(writer) == 403
    with writer.app.test_request_context():
        writer.authz.policy.add(CLERK)
        assert writer.authz.can("read", "Order", domain="Merchant_1", user="User_1")
        assert reader.status("/1", 1) == 403
        with ThreadPoolExecutor() as same_process:
            assert same_process.submit(writer.status, "/1", 1).result() == 403
        writer.db.session.rollback()
        assert not writer.authz.can("read", "Order", domain="Merchant_1", user="User_1")
    assert warm_up(reader) == warm_up(writer) == 403


@each_cache
def test_a_write_from_the_commits_own_flush_is_marked_before_the_commit(worker):
    writer, reader = worker(), worker()

    class Dismissal(writer.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)

    sa.event.listen(writer.db.session, "after_flush", lambda *_: writer.authz.policy.remove(CLERK))
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == 200
    statuses = []
    # The database has committed by then, and Redis has not heard so.
    sa.event.listen(
        writer.db.session, "after_commit", lambda _: statuses.append(reader.status("/1", 1))
    )
    with writer.transaction():
        writer.db.create_all()
        writer.db.session.add(Dismissal())
    assert statuses == [403]


@each_cache
def test_an_edge_expires_in_a_warm_cache_with_nobody_writing(worker, monkeypatch):
    site = worker()
    end = datetime.now(timezone.utc) + timedelta(seconds=100)
    site.add(GRANT, AssignRole("User_1", "Role_clerk", domain="Merchant_1", expires_at=end))
    assert warm_up(site) == 200
    monkeypatch.setattr(time, "time", lambda: end.timestamp() + 0.001)
    assert is_warm(site)
    assert site.status("/1", 1) == worker().status("/1", 1) == 403


@pytest.mark.parametrize("user", ["User_1", {"id": 1}, None])
@each_cache
def test_invalidate_follows_plain_sql(worker, user):
    writer, reader = worker(), worker()
    writer.add(GRANT, CLERK, OTHER_CLERK)
    assert warm_up(reader, 1) == warm_up(reader, 2) == 200
    writer.sql("DELETE FROM authz_policy_definition WHERE subject_id = '1'")
    assert reader.status("/1", 1) == 200
    with writer.app.app_context():
        writer.authz.invalidate(user)
    assert reader.status("/1", 1) == 403
    assert is_warm(reader, 2) is (user is not None)


@each_cache
def test_invalidate_before_the_commit_counts_after_it(worker):
    writer, reader = worker(), worker()
    writer.add(GRANT, CLERK)
    with writer.transaction():
        writer.db.session.execute(sa.text("DELETE FROM authz_policy_definition"))
        writer.authz.invalidate("User_1")
        assert warm_up(reader) == 200
    assert reader.status("/1", 1) == 403


@each_cache
def test_rebuild_leaves_the_user_warm_with_the_new_rules(worker, cache):
    writer = worker()
    reader = worker() if cache == "redis" else writer  # only Redis passes a load on
    writer.add(Grant("User_1", "read", "Order", domain=SYSTEM_WIDE))
    assert warm_up(reader, path="/1") == warm_up(reader, path="/2") == 200
    writer.sql("DELETE FROM authz_policy_definition")
    with writer.app.app_context():
        writer.authz.rebuild("User_1")
    assert is_warm(reader, path="/1")
    assert is_warm(reader, path="/2")
    assert reader.status("/1", 1) == 403


@pytest.mark.parametrize("how", ["engine", "driver"])
def test_in_autocommit_a_write_is_announced_as_it_is_made(worker, valkey, database_url, how):
    by_driver = {"isolation_level": None} if "sqlite" in database_url else {"autocommit": True}
    options = {"connect_args": by_driver} if how == "driver" else {"isolation_level": "AUTOCOMMIT"}
    writer, reader = worker(database_url, SQLALCHEMY_ENGINE_OPTIONS=options), worker(database_url)
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == warm_up(writer) == 200
    with writer.app.app_context():
        writer.authz.policy.remove(CLERK)
        assert reader.status("/1", 1) == 403
        assert writer.authz.policy.export(io.StringIO()) == 1
        valkey.stop()
        with pytest.raises(UnavailableError):
            writer.authz.policy.add(CLERK)
    assert writer.edges() == [GRANT]


@pytest.mark.parametrize("kind", ["scoped", "plain", "begun"])
@each_cache
def test_a_write_through_a_replaced_session_is_announced(worker, kind):
    writer, reader = worker(), worker()
    writer.add(GRANT, CLERK)
    assert warm_up(reader) == warm_up(writer) == 200
    sessions = sessionmaker(bind=writer.engine)
    writer.db.session = scoped_session(sessions) if kind == "scoped" else sessions()
    writer.app.teardown_appcontext_funcs[:] = [lambda _: writer.db.session.close()]
    if kind == "begun":
        writer.db.session.execute(sa.text("SELECT 1"))
    writer.remove(CLERK)
    assert reader.status("/1", 1) == writer.status("/1", 1) == 403
    assert warm_up(writer) == 403


@pytest.mark.parametrize("end", ["commit", "rollback"])
@pytest.mark.parametrize(
    ("database_url", "mode"),
    [("postgresql", "create_savepoint"), ("mariadb", "rollback_only")],
    indirect=["database_url"],
)
@each_cache
def test_a_session_inside_the_apps_own_transaction_shares_nothing(worker, database_url, mode, end):
    joined, other = worker(database_url), worker(database_url)
    joined.add(GRANT, CLERK)
    assert warm_up(joined) == warm_up(other) == 200
    with joined.engine.connect() as connection:
        outer = connection.begin()
        joined.db.session = scoped_session(sessionmaker(connection, join_transaction_mode=mode))
        joined.remove(CLERK)
        joined.add(OTHER_CLERK)
        assert (warm_up(other, 1), warm_up(other, 2)) == (200, 403)
        assert (joined.status("/1", 1), joined.status("/1", 2)) == (403, 200)
        assert (other.status("/1", 1), other.status("/1", 2)) == (200, 403)
        getattr(outer, end)()
    expected = (403, 200) if end == "commit" else (200, 403)
    assert (other.status("/1", 1), other.status("/1", 2)) == expected
