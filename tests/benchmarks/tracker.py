"""An issue tracker, as such apps are written: Flask-Login, organizations, projects and rows."""

from functools import partial

import sqlalchemy as sa
from flask import Flask
from flask_login import LoginManager, UserMixin, login_required
from flask_sqlalchemy import SQLAlchemy
from sqlalchemy.orm import relationship

from flask_ignis_authz import AssignRole, Authz, JoinGroup, Schema, authorize

from .apps import wsgi_call

#: For each organization. Ids count from 0, so user ``n`` is in organization ``n // USERS``.
USERS, PROJECTS, ISSUES = 10, 5, 250


def create_app(url, *, guarded=True, joined=False, extra=None, teams=False, **config):
    """With ``joined``, the unguarded view reads the organization's id together with the row.

    ``extra(app)`` gives a function that it calls too.
    """
    app = Flask("tracker")
    app.config.update(SECRET_KEY="bench", SQLALCHEMY_DATABASE_URI=url, **config)
    app.db = db = SQLAlchemy(app)

    class User(UserMixin, db.Model):
        __tablename__ = "account"
        id = sa.Column(sa.Integer, primary_key=True)
        name = sa.Column(sa.Text)

    class Org(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        name = sa.Column(sa.Text)

    class Project(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        org_id = sa.Column(sa.ForeignKey(Org.id), nullable=False, index=True)
        org = relationship(Org)

    class Issue(db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        project_id = sa.Column(sa.ForeignKey(Project.id), nullable=False, index=True)
        author_id = sa.Column(sa.ForeignKey(User.id))
        title = sa.Column(sa.Text)
        project = relationship(Project)

    LoginManager(app).user_loader(lambda id_: db.session.get(User, int(id_)))

    def show(issue):
        return {"id": issue.id, "title": issue.title}

    route = app.get("/issues/<int:issue_id>")
    if not guarded:
        also = extra(app) if extra else lambda: None
        org_id = sa.select(Project.org_id).where(Project.id == Issue.project_id).scalar_subquery()
        with_org = sa.select(Issue, org_id).where(Issue.id == sa.bindparam("id"))

        @route
        @login_required
        def read(issue_id):
            if joined:
                issue, _ = db.session.execute(with_org, {"id": issue_id}).one()
            else:
                issue = db.get_or_404(Issue, issue_id)
            also()
            return show(issue)

        return app

    app.authz = authz = Authz(app, db=db, schema=Schema(group_types=["Team"] * teams))
    authz.model(Org, is_domain=True)
    authz.model(Project, is_domain=True, parent=Project.org)
    authz.model(Issue, parent=Issue.project, owner=Issue.author_id)
    everything = ["read", "create", "update", "delete"]
    authz.role("reader", can={Org: "read", Project: "read", Issue: "read"})
    authz.role("member", inherits="reader", can={Issue: "create"}, can_own={Issue: everything})
    authz.role("admin", inherits="member", can={Project: everything, Issue: everything})
    route(authorize("read", Issue, row="issue_id")(lambda issue_id: show(authz.row)))
    return app


def fill(url, orgs):
    """Each user is a member of their organization, and in a team that runs one of its projects."""
    app = create_app(url, teams=True, AUTHZ_CACHE="database")
    tables = {
        "org": (1, "'Org ' || n"),
        "account": (USERS, "'User ' || n"),
        "project": (PROJECTS, f"n / {PROJECTS}"),
        "issue": (ISSUES, f"n / {ISSUES // PROJECTS}, n / {ISSUES // USERS}, 'Issue ' || n"),
    }
    with app.app_context():
        db, policy = app.db, app.authz.policy
        db.create_all()
        for table, (each, columns) in tables.items():
            rows = f"SELECT n, {columns} FROM generate_series(0, {orgs * each - 1}) n"
            db.session.execute(sa.text(f"INSERT INTO {table} {rows}"))
        policy.sync()
        users, projects = range(orgs * USERS), range(orgs * PROJECTS)
        edges = [AssignRole(f"User_{n}", "Role_member", domain=f"Org_{n // USERS}") for n in users]
        edges += [JoinGroup(f"User_{n}", f"Team_{n * PROJECTS // USERS}") for n in users]
        edges += [AssignRole(f"Team_{n}", "Role_admin", domain=f"Project_{n}") for n in projects]
        # In small writes, as an app makes them, so that the table of versions has its usual size.
        for start in range(0, len(edges), 1000):
            policy.add(*edges[start : start + 1000])
        db.session.commit()
        db.engine.dispose()


def visits(app, users):
    """A contender in which each user, signed in by a cookie, reads an issue of theirs."""
    cookies = app.session_interface.get_signing_serializer(app)

    def visit(user):
        cookie = f"session={cookies.dumps({'_user_id': str(user), '_fresh': False})}"
        return wsgi_call(app, f"/issues/{user * ISSUES // USERS}", headers={"Cookie": cookie})

    return partial(list, list(map(visit, users)))
