"""Deleting a row through the session forgets its edges."""

from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from flask_ignis_authz import (
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    PolicyError,
    Schema,
)

SCHEMA = Schema(group_types=["Team"])
READ = Grant("Role_reader", "read", "Repo", domain=SYSTEM_WIDE)


def reader(domain, user="User_1"):
    return AssignRole(user, "Role_reader", domain=domain)


def hub(site, repos=2):
    db, authz = site.db, site.authz

    class Keyed:
        id = sa.Column(sa.Integer, primary_key=True)

    class Org(Keyed, db.Model):
        repos = db.relationship("Repo", cascade="all, delete-orphan", back_populates="org")

    class Repo(Keyed, db.Model):
        org_id = sa.Column(sa.ForeignKey("org.id"))
        org = db.relationship(Org, back_populates="repos")

    class Account(Keyed, db.Model):
        pass

    class Team(Keyed, db.Model):
        pass

    class Note(Keyed, db.Model):
        pass

    authz.model(Org, is_domain=True)
    authz.model(Repo, is_domain=True, parent=Repo.org)
    authz.model(Account, type="User")
    authz.model(Team)
    authz.model(Note)
    with site.transaction() as policy:
        db.create_all()
        db.session.add(Org(id=1, repos=[Repo(id=n) for n in range(1, repos + 1)]))
        db.session.add_all([Org(id=2), Account(id=1), Team(id=1), Note(id=1)])
        db.session.commit()
        policy.add(READ)
    return SimpleNamespace(Org=Org, Repo=Repo, Account=Account, Team=Team, Note=Note)


def delete(site, model, id_=1):
    with site.transaction():
        site.db.session.delete(site.db.session.get(model, id_))


def test_domains_groups_and_users_are_forgotten_through_cascades_too(make_site, database_url):
    site = make_site(database_url, schema=SCHEMA)
    models = hub(site)
    named = {
        models.Note: [],
        models.Org: [
            reader("Org_1"),
            JoinDomain("User_2", "Repo_1"),
            Grant("Role_reader", "push", "Repo", domain="Repo_2"),
            DomainInherits("Repo_2", "Org_1"),
        ],
        models.Team: [JoinGroup("User_2", "Team_1"), reader("Org_2", "Team_1")],
        models.Account: [reader("Org_2")],
    }
    site.add(
        reader("Note_1", "Note_1"),
        reader("Org_2", "User_2"),
        *(e for n in named.values() for e in n),
    )
    for model, edges in named.items():
        before = set(site.edges())
        delete(site, model)
        assert before - set(site.edges()) == set(edges)


def test_an_orphan_and_a_replaced_row_are_forgotten(site):
    models, session = hub(site), site.db.session
    site.add(reader("Repo_1"), reader("Org_2"), reader("Repo_2"))
    with site.transaction():
        org = session.get(models.Org, 1)
        org.repos.remove(session.get(models.Repo, 1))
    with site.transaction():
        old = session.get(models.Org, 2)
        session.delete(old)
        session.add(models.Org(id=2))  # the flush makes one UPDATE of the two
    assert set(site.edges()) == {READ, reader("Repo_2")}


def test_the_edges_go_and_stay_with_the_row(db_site):
    models, session = hub(db_site), db_site.db.session
    db_site.add(reader("Repo_1"), DomainInherits("Vault_1", "Repo_2"))
    before = db_site.edges()
    with db_site.transaction() as policy:
        session.delete(session.get(models.Repo, 1))
        session.flush()
        assert not policy.edges(domain="Repo_1")
        session.rollback()
    with db_site.transaction():
        session.delete(session.get(models.Org, 1))
        with pytest.raises(PolicyError, match=r"'Repo_2' cannot be forgotten.*'Vault_1'"):
            session.commit()
        session.rollback()
    assert db_site.edges() == before
    assert len(db_site.sql("SELECT id FROM repo")) == 2


def test_a_warm_cache_hears_of_it(make_site, valkey, tmp_path):
    site = make_site(f"sqlite:///{tmp_path}/app.db", AUTHZ_REDIS_URL=valkey.url)
    models = hub(site)
    site.add(reader("Org_2"))
    site.app.add_url_rule("/", "can", lambda: [site.authz.can("read", "Repo", domain="Org_2")])
    assert site.open("/", 1).json == site.open("/", 1).json == [True]
    delete(site, models.Org, 2)
    assert site.open("/", 1).json == [False]


def test_many_rows_take_few_statements(site):
    models = hub(site, repos=1000)
    site.add(*(reader(f"Repo_{n}") for n in range(1, 1001)))
    with site.statements() as statements:
        delete(site, models.Org)
    assert site.edges() == [READ]
    assert len(statements) < 60


def test_a_user_is_forgotten_by_their_name_and_not_by_their_key(site):
    class User(site.db.Model):
        key = sa.Column(sa.Integer, primary_key=True)
        id = sa.Column(sa.String(20))

    site.authz.model(User)
    site.add(reader("Org_1", "User_ann"), reader("Org_1"))
    with site.transaction():
        site.db.create_all()
        site.db.session.add(ann := User(key=1, id="ann"))
        site.db.session.commit()
        site.db.session.delete(ann)
    assert site.edges() == [reader("Org_1")]


def test_a_bulk_delete_and_another_session_forget_nothing(site):
    models, session = hub(site), site.db.session
    site.add(reader("Repo_1"), reader("Repo_2"))
    with site.transaction():
        loaded = session.get(models.Repo, 1)
        session.execute(sa.delete(models.Repo).where(models.Repo.id == loaded.id))
        session.add(models.Note(id=2))
    with site.app.app_context(), Session(site.engine) as other, other.begin():
        other.delete(other.get(models.Repo, 2))
    assert len(site.edges()) == 3
