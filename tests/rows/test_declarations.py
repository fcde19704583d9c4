"""What ``authz.model`` takes, and what it refuses."""

import pytest
import sqlalchemy as sa
from flask import Flask
from flask_sqlalchemy import SQLAlchemy
from sqlalchemy.orm import relationship

from flask_ignis_authz import (
    SYSTEM_WIDE,
    Authz,
    ConfigurationError,
    Schema,
    from_column,
)

from .hub import grant


class Models:
    def __init__(self, db):
        class Org(db.Model):
            id = sa.Column(sa.Integer, primary_key=True)
            code = sa.Column(sa.String(9, collation="NOCASE"), unique=True)
            main_id = sa.Column(sa.Integer)
            main = relationship(
                "Repo", primaryjoin="foreign(Org.main_id) == Repo.id", viewonly=True
            )

        class Repo(db.Model):
            id = sa.Column(sa.Integer, primary_key=True)
            kind = sa.Column(sa.String(9), default="repo")
            org_id = sa.Column(sa.ForeignKey(Org.id))
            org = relationship(Org, backref="repos")
            settings = sa.Column(sa.JSON)
            is_public = sa.Column(sa.Boolean, default=False)
            created = sa.Column(sa.DateTime, server_default=sa.func.now())
            odd = relationship(
                Org, primaryjoin="and_(Repo.org_id == Org.id, Repo.kind == 'x')", viewonly=True
            )
            __mapper_args__ = {"polymorphic_on": kind, "polymorphic_identity": "repo"}  # noqa: RUF012

        class Fork(Repo):
            __mapper_args__ = {"polymorphic_identity": "fork"}  # noqa: RUF012

        class Badge(db.Model):
            name = sa.Column(sa.String(9), primary_key=True)
            org_code = sa.Column(sa.String(9), sa.ForeignKey(Org.code), primary_key=True)
            org = relationship(Org)

        self.Org, self.Repo, self.Fork, self.Badge = Org, Repo, Fork, Badge


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda model, m: model(Models), "takes a mapped class"),
        (lambda model, m: model(m.Repo, is_domain="yes"), "True or False"),
        (lambda model, m: model(m.Repo, is_domain=True, type="a_b"), "no underscore"),
        (lambda model, m: model(m.Repo, is_domain=True, type="Role"), "type of roles"),
        (lambda model, m: model(m.Repo, is_domain=True, type="Box"), "to Schema.domain_types"),
        (lambda model, m: model(m.Badge, is_domain=True), "several columns"),
        (lambda model, m: model(m.Repo, parent=m.Repo.org), r"Add authz.model\(Org"),
        (lambda model, m: model(m.Repo, parent=m.Repo.org_id), r"from_column\(column"),
        (lambda model, m: model(m.Repo, parent=m.Badge.org), "relationship of Repo"),
        (lambda model, m: model(m.Repo, parent=from_column(m.Org.id, "Org")), "column of Repo"),
        (lambda model, m: model(m.Repo, owner=m.Repo.org), "not a relationship"),
        (lambda model, m: model(m.Repo, owner=m.Repo.created), "must hold ids"),
        (lambda model, m: model(m.Repo, facts=["kind"]), "maps names to columns"),
        (lambda model, m: model(m.Repo, facts={"own": m.Repo.kind}), "comes from owner="),
        (lambda model, m: model(m.Repo, facts={"a": "kind"}), "a column or a hybrid"),
        (
            lambda model, m: model(m.Repo, facts={"a": m.Repo.settings}),
            "a hybrid property that gives",
        ),
        (lambda model, m: (model(m.Org), model(m.Org, is_domain=True)), "already declared"),
        (lambda model, m: (model(m.Org), model(m.Repo, type="Org")), "both have the type"),
        (lambda model, m: (model(m.Org), model(m.Repo, parent=m.Repo.odd)), "more than a foreign"),
        (
            lambda model, m: (sa.orm.configure_mappers(), model(m.Org, parent=m.Org.repos)),
            "not many-to",
        ),
        (
            lambda model, m: (
                model(m.Org),
                model(m.Repo, parent=from_column(m.Repo.org_id, "Org")),
            ),
            "declared as none",
        ),
        (
            lambda model, m: (
                model(m.Org, is_domain=True),
                model(m.Repo, parent=from_column(m.Repo.kind, "Org")),
            ),
            "the same type",
        ),
        (
            lambda model, m: (model(m.Org, parent=m.Org.main), model(m.Repo, parent=m.Repo.org)),
            "go in a circle",
        ),
        (
            lambda model, m: (
                model(m.Org),
                model(m.Repo, is_domain=True),
                model(m.Fork, parent=m.Fork.org),
            ),
            "cannot have another parent=",
        ),
    ],
)
def test_a_mistake_stops_the_app_and_names_the_fix(make_site, declare, message):
    site = make_site(schema=Schema(domain_types=["Org", "Repo"]), create=False)
    models = Models(site.db)

    def start():
        declare(site.authz.model, models)
        site.open("/")

    with pytest.raises(ConfigurationError, match=message):
        start()


def test_models_need_a_database():
    with pytest.raises(ConfigurationError, match=r"Authz\(db=db\)"):
        Authz().model(Models(SQLAlchemy()).Org)


@pytest.fixture
def app():
    """Its models are declared before ``init_app``, and the children first."""
    db, app = SQLAlchemy(), Flask("app")
    authz, m = Authz(db=db), Models(db)
    authz.model(m.Badge, parent=m.Badge.org)
    facts = {"public": m.Repo.is_public, "created": m.Repo.created}
    for _ in range(2):  # as an app factory would
        authz.model(m.Repo, facts=facts)
    authz.model(m.Fork, parent=m.Fork.org)
    authz.model(m.Org, is_domain=True, type="Tenant")
    app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
    db.init_app(app)
    authz.init_app(app)
    with app.app_context():
        db.create_all()
        db.session.add_all([m.Org(id=1, code="one"), m.Org(id=2, code="two")])
        yield db, authz, m
        db.session.close()
        db.engine.dispose()


def test_a_foreign_key_may_refer_to_a_unique_column_by_its_collation(app):
    db, authz, m = app
    badges = [m.Badge(name="a", org_code=code) for code in ("ONE", "two", "gone")]
    db.session.add_all(badges)
    authz.policy.add(grant("User_1", "read", "Badge"))
    authz.policy.add(grant("User_1", "read", "Badge", domain="Tenant_1", effect="deny"))
    db.session.flush()
    assert [authz.can("read", badge, user="User_1") for badge in badges] == [False, True, False]
    assert db.session.scalars(authz.select("read", m.Badge, user="User_1")).all() == [badges[1]]


def test_a_subclass_may_have_a_place_of_its_own(app):
    db, authz, m = app
    rows = [m.Repo(org_id=2), m.Fork(org_id=1), m.Fork(org_id=2), m.Fork()]
    db.session.add_all(rows)
    authz.policy.add(grant("User_1", "read", "Repo"))
    authz.policy.add(grant("User_1", "read", "Repo", domain="Tenant_2", effect="deny"))
    db.session.flush()
    assert [authz.can("read", row, user="User_1") for row in rows] == [True, True, False, False]
    for domain, listed in (
        ({}, rows[:2]),
        ({"domain": "Tenant_1"}, rows[1:2]),
        ({"domain": SYSTEM_WIDE}, rows[:1]),
    ):
        query = authz.select("read", m.Repo, user="User_1", **domain).order_by(m.Repo.id)
        assert db.session.scalars(query).all() == listed


def test_an_unsaved_row_has_its_defaults_or_else_is_in_doubt(app):
    _, authz, m = app
    authz.policy.add(grant("User_1", "create", "Repo", conditions={"public": False}))
    assert authz.can("create", m.Repo(), user="User_1")
    assert not authz.can("create", m.Repo(is_public=True), user="User_1")
    deny = grant("User_1", "create", "Repo", effect="deny", conditions={"created": {"ne": None}})
    authz.policy.add(deny)
    assert not authz.can("create", m.Repo(), user="User_1")
