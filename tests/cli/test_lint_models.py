"""``flask authz lint`` in an app with declared models."""

from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from flask_ignis_authz import (
    AUTHENTICATED,
    AssignRole,
    JoinDomain,
    ResourceInherits,
    authorize,
    from_row,
)
from flask_ignis_authz.usage import checked_permissions

from .test_lint import findings, found, grant


def declare(site):
    db, authz = site.db, site.authz

    class Row(db.Model):
        __abstract__ = True
        id = sa.Column(sa.Integer, primary_key=True)

    class User(Row): ...

    class Org(Row): ...

    class Issue(Row):
        org_id = sa.Column(sa.ForeignKey(Org.id))
        org = sa.orm.relationship(Org)
        author_id = sa.Column(sa.Integer)
        kind = sa.Column(sa.String(9))
        __mapper_args__ = {"polymorphic_on": kind, "polymorphic_identity": "issue"}  # noqa: RUF012

    class Bug(Issue):
        __mapper_args__ = {"polymorphic_identity": "bug"}  # noqa: RUF012

    authz.model(User)
    authz.model(Org, is_domain=True)
    authz.model(Issue, parent=Issue.org, owner=Issue.author_id, facts={"kind": Issue.kind})
    with site.app.app_context():
        db.create_all()
        db.session.add_all([User(id=1), User(id=2), Org(id=1), Org(id=2)])
        db.session.commit()
    return SimpleNamespace(Org=Org, Issue=Issue, Bug=Bug)


@pytest.fixture
def models(site):
    return declare(site)


def route(site, action, resource, **options):
    view = authorize(action, resource, **options)(lambda id: "")
    site.app.add_url_rule(f"/<int:id>/{action}", action, view)


def test_rules_on_rows_take_their_facts_domains_and_subclasses(site, models):
    route(site, "close", models.Issue, row="id")
    route(site, "triage", models.Issue, row="id", conditions={"late": bool})
    route(site, "reopen", models.Bug, row="id")
    route(site, "refund", "Payment", row=from_row(models.Issue, "id"))
    site.add(
        grant("close", "Issue", domain="Org_1", conditions={"own": True, "kind": "bug"}),
        grant("triage", "Bug", conditions={"late": True}),
        grant("reopen", "Issue"),
        grant("refund", "Payment", conditions={"own": True}),
    )
    assert found(site) == []
    permissions = checked_permissions(site.app, site.app.extensions["authz"])
    assert {("read", "Org"), ("close", "Issue")} <= permissions


def test_a_row_of_another_model_gives_no_facts(site, models):
    route(site, "rename", models.Org, row=from_row(models.Issue, "id"))
    site.add(grant("rename", "Org", conditions={"own": True}))
    assert found(site) == [("no-grant", "rename"), ("unknown-fact", "own")]


@pytest.mark.parametrize(
    ("resource", "fact", "fix"),
    [
        ("Issue", "knid", "Did you mean 'kind'?"),
        ("Bug.title", "status", "authz.model(Bug) facts={'status': ...}"),
        ("Org", "own", "authz.model(Org) owner="),
    ],
)
def test_a_condition_on_a_fact_that_the_model_lacks(site, models, resource, fact, fix):
    site.add(grant("read", resource, effect="deny", conditions={fact: True}))
    [finding] = findings(site.app)
    assert (finding["kind"], finding["name"]) == ("unknown-fact", fact)
    assert fix in finding["fix"]


def test_a_fact_may_be_that_of_a_resource_below(site, models):
    site.add(ResourceInherits("Issue", "Org"), grant("read", "Org", conditions={"own": True}))
    assert found(site) == []


def test_a_declared_model_is_a_name_that_the_app_uses(site, models):
    site.add(grant("read", "Isuse"))
    assert found(site) == [("misspelt", "Isuse")]


def test_edges_of_rows_that_are_gone(db_site):
    declare(db_site)
    db_site.add(
        grant("read", "Issue", AUTHENTICATED),
        grant("read", "Issue", domain="Org_2"),
        *(AssignRole(f"User_{n}", "Role_author", domain=f"Org_{n}") for n in (1, 2)),
        JoinDomain("Service_9", "Shop_9"),
        JoinDomain("User_1", "Org_None"),
    )
    assert found(db_site) == [("no-id", "Org_None")]
    db_site.sql("DELETE FROM org WHERE id = 2")
    with db_site.transaction() as policy:
        policy.forget("Org_None")
        policy.add(JoinDomain("User_3", "Org_01"))
    assert [(each["kind"], each["name"], each["edges"]) for each in findings(db_site.app)] == [
        ("missing-row", "Org_01", 1),
        ("missing-row", "Org_2", 2),
        ("missing-row", "User_3", 1),
    ]
