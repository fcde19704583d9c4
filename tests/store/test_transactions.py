"""Writes are part of the app's transaction."""

from dataclasses import replace

import pytest
import sqlalchemy as sa

from flask_ignis_authz import PolicyError, RoleInherits

from .edges import READ, SEVEN, count, reads

OTHER = replace(READ, subject="User_2", resource="Invoice")


def sees(site):
    return site.authz.can("read", "Order", user="User_1", domain="Merchant_1")


def test_a_rollback_leaves_nothing(db_site):
    with db_site.app.app_context():
        db_site.authz.policy.add(*SEVEN)
        db_site.db.session.rollback()
        db_site.db.session.commit()
    with db_site.app.app_context():
        db_site.authz.policy.add(*SEVEN)  # and the request ends with no commit
    assert [count(db_site, table) for table in db_site.db.metadata.tables] == [0, 0, 0]

    db_site.add(*SEVEN)
    with db_site.app.app_context():
        db_site.authz.policy.forget("User_1")
    assert db_site.edges() == SEVEN


def test_a_check_sees_its_own_requests_writes_and_no_other_does(db_site):
    with db_site.app.test_request_context():
        assert not sees(db_site)
        db_site.authz.policy.add(READ)
        assert sees(db_site)
        assert count(db_site) == 0
        db_site.db.session.commit()

        db_site.authz.policy.remove(READ)
        assert not sees(db_site)
        db_site.db.session.rollback()
        assert sees(db_site)


def test_a_savepoint_undoes_only_its_own_writes(db_site):
    with db_site.app.test_request_context():
        db_site.authz.policy.add(OTHER)
        savepoint = db_site.db.session.begin_nested()
        db_site.authz.policy.add(READ)
        assert sees(db_site)
        savepoint.rollback()
        assert not sees(db_site)
        db_site.db.session.commit()
    assert db_site.edges() == [OTHER]

    with db_site.app.test_request_context():
        db_site.authz.policy.remove(OTHER)
        with db_site.db.session.begin_nested():
            db_site.authz.policy.add(READ)
        db_site.db.session.rollback()
    assert db_site.edges() == [OTHER]


def test_the_apps_own_rows_are_neither_flushed_nor_lost(db_site):
    class Shop(db_site.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)

    with db_site.app.app_context():
        db_site.db.create_all()
        session = db_site.db.session
        session.add(Shop(id=1))
        session.flush()
        session.add(Shop(id=2))
        db_site.authz.policy.add(READ)
        with pytest.raises(PolicyError):
            db_site.authz.policy.add(RoleInherits("Role_1", "Role_1"))
        assert sees(db_site)
        assert len(session.new) == 1
        session.commit()
    assert (count(db_site, "shop"), count(db_site)) == (2, 1)


def test_an_engine_that_commits_each_statement(make_site, database_url):
    site = make_site(database_url, SQLALCHEMY_ENGINE_OPTIONS={"isolation_level": "AUTOCOMMIT"})
    with site.app.app_context():
        site.authz.policy.add(*SEVEN)
    assert reads(site)


class TestRepeatableRead:
    """MariaDB's default, under which a transaction reads the tables as they were when it began."""

    @pytest.fixture(params=["OFF", "ON"], ids=["before 11.6", "snapshot isolation"])
    def site(self, make_site, mariadb, request):
        setting = {"init_command": f"SET innodb_snapshot_isolation = {request.param}"}
        options = {"connect_args": setting}
        site = make_site(mariadb.new_database(), SQLALCHEMY_ENGINE_OPTIONS=options)
        assert site.sql("SHOW VARIABLES LIKE '%_isolation'")[-1][1] == "REPEATABLE-READ"
        yield site
        for _ in range(2):  # each connection of the pool has its setting back
            assert site.sql("SHOW VARIABLES LIKE 'innodb_snapshot%'")[0][1] == request.param

    def test_a_revoke_takes_edges_that_are_newer_than_its_transaction(self, site):
        with site.transaction() as policy:
            assert policy.edges() == []
            site.add(READ, *SEVEN)
            assert policy.edges() == []
            assert policy.forget("User_1") == 3
            assert policy.remove(*SEVEN) == 5
        assert site.edges() == []

    def test_an_add_stores_an_edge_that_was_removed_meanwhile(self, site):
        site.add(READ)
        with site.transaction() as policy:
            assert policy.edges() == [READ]
            site.remove(READ)
            policy.add(READ)
        assert site.edges() == [READ]

    @pytest.mark.parametrize("subject", ["User_1", "User_2"], ids=["edge", "resource"])
    def test_a_check_sees_a_write_of_what_another_added_meanwhile(self, site, subject):
        with site.transaction() as policy:
            assert not sees(site)
            site.add(replace(READ, subject=subject))
            policy.add(READ)
            assert sees(site)
        assert set(site.edges()) == {READ, replace(READ, subject=subject)}
        assert count(site, "authz_permission") == 1
