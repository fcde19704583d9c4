from flask import Flask
from flask_login import FlaskLoginClient, LoginManager, UserMixin
from flask_sqlalchemy import SQLAlchemy


def around(page):
    app = page.app = Flask(page.__name__)
    app.config.update(SQLALCHEMY_DATABASE_URI="sqlite://", SECRET_KEY="test")
    app.test_client_class = FlaskLoginClient
    db = page.db = SQLAlchemy(app)

    class User(UserMixin, db.Model):
        id = db.Column(db.Integer, primary_key=True)

    class Org(db.Model):
        id = db.Column(db.Integer, primary_key=True)

    class Issue(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        org_id = db.Column(db.ForeignKey(Org.id))
        org = db.relationship(Org)
        creator_id = db.Column(db.ForeignKey(User.id))
        title = db.Column(db.String)
        closed = db.Column(db.Boolean)

    class Post(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        author_id = db.Column(db.ForeignKey(User.id))

    LoginManager(app).user_loader(lambda id_: db.session.get(User, int(id_)))
    page.User, page.Org, page.Issue, page.Post = User, Org, Issue, Post
    yield

    with app.app_context():
        db.create_all()
        assert app.test_cli_runner().invoke(args="authz sync").exit_code == 0
        users, ours, theirs = [User(), User()], Org(), Org()
        issues = [("own", ours, 1), ("a colleague's", ours, 2), ("foreign", theirs, 1)]
        db.session.add_all([*users, *(Post(author_id=author) for author in (1, 2, 1))])
        db.session.add_all(Issue(title=title, org=org, creator_id=by) for title, org, by in issues)
        page.authz.policy.set_roles(users[0], "reader", domain=ours)
        page.authz.policy.set_roles(users[1], "maintainer", domain=ours)
        page.promote(users[1])
        reader, chief = (app.test_client(user=user) for user in users)

    assert reader.get("/issues").json == ["own", "a colleague's"]
    assert [reader.post(f"/issues/{n}/close").status_code for n in (1, 2, 3)] == [204, 403, 404]
    assert [chief.post(f"/issues/{n}/close").status_code for n in (1, 2, 3)] == [204, 204, 404]
    assert app.test_client().delete("/posts/1").status_code == 401
    assert [reader.delete(f"/posts/{n}").status_code for n in (1, 2)] == [204, 403]
    assert chief.delete("/posts/3").status_code == 204
    assert app.test_cli_runner().invoke(args="authz lint").output == "No findings.\n"
    with app.app_context():
        db.session.delete(db.session.get(User, 2))
        db.session.commit()
        assert page.authz.policy.edges(user="User_2") == []
