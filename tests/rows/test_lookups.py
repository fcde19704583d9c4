"""The statement that finds a row with its parents' keys, where every foreign key is required."""

from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import column_property, relationship

from flask_ignis_authz import AssignRole, authorize, from_column

from .hub import KEYS, grant, to


def tracker(site, keys="int", **loading):
    """Issue ``n`` is in project ``n`` of organization ``n``, where user ``n`` reads.

    Project 3 is missing. Each issue has two notes, and note ``n`` is on issue ``n``.
    """
    db, authz, (type_, key) = site.db, site.authz, KEYS[keys]

    def primary():
        return sa.Column(type_, primary_key=True, autoincrement=False)

    class Org(db.Model):
        id = primary()

    class Project(db.Model):
        id, org_id = primary(), sa.Column(type_, nullable=False)
        org = to("Org", "Project.org_id")

    class Issue(db.Model):
        id, project_id = primary(), sa.Column(type_, nullable=False)
        project = to("Project", "Issue.project_id", lazy=loading.get("project", "select"))
        join, lazy = "foreign(Note.issue_id) == Issue.id", loading.get("notes", "select")
        notes = relationship("Note", primaryjoin=join, viewonly=True, lazy=lazy)

    class Note(db.Model):
        id, issue_id = primary(), sa.Column(type_, nullable=False)
        issue = to("Issue", "Note.issue_id")

    authz.model(Org, is_domain=True)
    authz.model(Project, is_domain=True, parent=Project.org)
    authz.model(Issue, parent=Issue.project)
    authz.model(Note, parent=Note.issue)
    with site.app.app_context():
        db.create_all()
        for n in (1, 2):
            db.session.add_all([Org(id=key(n)), Project(id=key(n), org_id=key(n))])
        for n in (1, 2, 3):
            db.session.add(Issue(id=key(n), project_id=key(n)))
            db.session.add_all(Note(id=key(m), issue_id=key(n)) for m in (n, n + 3))
        db.session.commit()
    site.add(
        *(AssignRole(f"User_{n}", "Role_reader", domain=f"Org_{key(n)}") for n in (1, 2)),
        grant("Role_reader", "read", "*"),
    )
    for model in (Issue, Note):
        view = authorize("read", model, row="id")(lambda id: authz.domain)
        site.app.add_url_rule(f"/{model.__name__}/<id>", model.__name__, view)
    return SimpleNamespace(Project=Project, Issue=Issue, Note=Note, key=key)


@pytest.mark.parametrize("keys", ["int", "uuid"])
def test_each_row_is_checked_in_its_own_organization(make_site, database_url, keys):
    site = make_site(database_url, AUTHZ_CACHE="database")
    m = tracker(site, keys)
    for model in ("Issue", "Note"):
        statuses = [site.status(f"/{model}/{m.key(n)}", user) for user in (1, 2) for n in (1, 2, 3)]
        assert statuses == [200, 404, 404, 404, 200, 404]
        site.status(f"/{model}/{m.key(2)}", 2)
        with site.statements() as seen:
            assert site.open(f"/{model}/{m.key(2)}", 2).text == f"Project_{m.key(2)}"
        assert len(seen) == 2  # the row, and the cache's versions
        assert "JOIN project" not in seen[0]
    with site.app.app_context():
        notes = site.db.session.scalars(sa.select(m.Note)).all()
        answers = site.authz.can_many([("read", note) for note in notes], user="User_2")
        assert answers == [note.issue_id == m.key(2) for note in notes]


def test_a_missing_parent_is_not_remembered_as_one_with_no_organization(site):
    m = tracker(site)
    with site.app.test_request_context():
        session = site.db.session
        assert not site.authz.can("read", session.get(m.Note, 3), user="User_1")
        session.add(m.Project(id=3, org_id=1))
        assert site.authz.can("read", m.Issue(id=4, project_id=3), user="User_1")


def test_a_route_loads_a_row_whose_collection_is_joined(site):
    tracker(site, notes="joined")
    assert [site.status("/Issue/1", user) for user in (1, 2)] == [200, 404]


def test_a_route_refreshes_the_parent_that_it_loads_with_a_new_row(site):
    m = tracker(site, project="joined")
    with site.app.app_context():
        project = site.db.session.get(m.Project, 1)
        site.db.session.execute(sa.text("UPDATE project SET org_id = 2"))
        assert site.status("/Issue/1", 2) == 200
        assert project.org_id == 2


def test_a_foreign_key_that_is_a_subquery_leads_to_the_rows_own_parent(db_site):
    site, m = db_site, tracker(db_site)

    class Reply(site.db.Model):
        id, issue_id = sa.Column(sa.Integer, primary_key=True), sa.Column(sa.Integer)
        project_id = column_property(
            sa.select(m.Issue.project_id).where(m.Issue.id == issue_id).limit(1).scalar_subquery()
        )

    site.authz.model(Reply, parent=from_column(Reply.project_id, "Project"))
    site.app.add_url_rule("/<id>", "reply", authorize("read", Reply, row="id")(lambda id: ""))
    with site.app.app_context():
        site.db.create_all()
    site.sql("INSERT INTO reply (id, issue_id) VALUES (1, 1), (2, 2)")
    assert [site.status(f"/{n}", user) for user in (1, 2) for n in (1, 2)] == [200, 404, 404, 200]


def test_a_parent_may_be_a_view_that_repeats_its_rows(make_site, postgresql):
    site = make_site(postgresql.new_database())
    tracker(site)
    site.sql("ALTER TABLE project RENAME TO stored")
    site.sql("CREATE VIEW project AS SELECT * FROM stored UNION ALL SELECT * FROM stored")
    assert [site.status("/Issue/1", user) for user in (1, 2)] == [200, 404]


def test_a_route_sees_a_parent_that_moves_between_the_load_and_the_check(site):
    m = tracker(site)

    def move():
        site.db.session.execute(sa.text("UPDATE project SET org_id = 2"))

    rule = authorize("read", m.Issue, row="id", conditions={"moved": move})
    site.app.add_url_rule("/<id>", "moving", rule(lambda id: ""))
    assert [site.status("/1", user) for user in (1, 2)] == [404, 200]


def test_an_orphan_lies_in_the_domain_that_its_key_names_and_in_none_above(site):
    m = tracker(site)
    site.add(
        AssignRole("User_3", "Role_reader", domain="*"),
        grant("User_3", "read", "Issue", domain="Org_1", effect="deny"),
    )
    assert site.status("/Issue/1", 3) == 404
    site.sql("DELETE FROM project WHERE id = 1")
    assert (site.status("/Issue/1", 1), site.open("/Issue/1", 3).text) == (404, "Project_1")
    with site.app.app_context():
        listed = site.authz.select("read", m.Issue, user="User_3")
        assert {issue.id for issue in site.db.session.scalars(listed)} == {1, 2, 3}
