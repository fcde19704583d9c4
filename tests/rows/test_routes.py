"""``row=`` on routes and blueprints."""

import flask_smorest
import marshmallow
import pytest
import sqlalchemy as sa
from flask import Blueprint, request
from flask.views import MethodView

from flask_ignis_authz import (
    ANYONE,
    AssignRole,
    ConfigurationError,
    JoinGroup,
    Rule,
    authorize,
    from_path,
    from_row,
    protect,
)

from ..support.model import rich_app
from .hub import Hub, grant


def serve(hub, path, *arguments, methods=("GET",), **options):
    @hub.site.app.route(path, endpoint=path, methods=methods)
    @authorize(*arguments, **options)
    def view(**_):
        return f"{hub.authz.row.id} in {hub.authz.domain}"


def test_a_row_that_may_not_be_read_is_as_good_as_missing(hub):
    serve(hub, "/<int:id>", "edit", hub.Doc, row="id")
    site = hub.site
    assert site.open("/1", 1).text == "1 in Repo_1"
    assert site.status("/3", 1) == 403
    hidden, missing = site.open("/2", 1), site.open("/9", 1)
    assert hidden.status_code == 404
    assert (hidden.data, list(hidden.headers)) == (missing.data, list(missing.headers))
    with site.statements() as seen:
        assert [site.status(f"/{n}") for n in (1, 2, 9)] == [401] * 3
    assert seen == []


@pytest.mark.parametrize("shortcut", ["skip", "roles", "voters"])
def test_no_shortcut_reaches_a_row_that_is_missing_or_outside_the_domain(hub, shortcut):
    options = {"roles": {"allowed_roles": ["staff"]}, "voters": {"voters": [lambda access: True]}}
    if shortcut == "skip":
        hub.site.app.before_request(hub.authz.skip)
    domain = from_path("org", "Org")
    serve(hub, "/<org>/<id>", "edit", "Doc", row="id", domain=domain, **options.get(shortcut, {}))
    user = {"id": 7, "roles": ["staff"]}
    assert hub.site.open("/01/3", user).text == "3 in Repo_1"
    assert [hub.site.status(path, user) for path in ("/2/3", "/1/9", "/x/3")] == [404] * 3
    assert hub.site.status("/1/9") == 401
    assert hub.site.status("/1/3") == (200 if shortcut == "skip" else 401)


def test_a_voter_gets_the_row_and_its_facts(hub):
    asked = []
    serve(hub, "/<id>", "read", hub.Doc, row="id", voters=[asked.append], conditions={"a": 1})
    assert hub.site.status("/3", 1) == 200
    [access] = asked
    assert (access.row.id, access.domain, len(access)) == (3, "Repo_1", 6)
    assert access.conditions == {"a": 1, "own": False, "status": "open", "open": True}


@pytest.mark.parametrize("keys", ["int", "text", "uuid"])
def test_a_key_that_the_column_cannot_hold_is_a_404(db_site, keys):
    hub = Hub(db_site, keys).filled()
    serve(hub, "/docs/<id>", "read", hub.Doc, row="id")
    serve(hub, "/orgs/<slug>", "read", hub.Org, row=from_row(hub.Org, "slug", by=hub.Org.slug))
    assert db_site.status(f"/docs/{hub.key(1)}", 1) == db_site.status("/orgs/org-1", 1) == 200
    for odd in ("1abc", "1.0", "-1", "%00", "%F0%9F%98%80", "%D9%A1", 2**31, 2**63, "9" * 5000):
        assert db_site.status(f"/docs/{odd}", 1) == db_site.status(f"/orgs/{odd}", 1) == 404


@pytest.mark.parametrize("keys", ["int", "text", "uuid"])
def test_another_spelling_of_a_key_meets_the_rows_denies(db_site, keys):
    hub = Hub(db_site, keys).filled()
    serve(hub, "/row/<id>", "read", hub.Repo, row="id")
    by_name = authorize("read", "Repo", domain=from_path("id", "Repo"))
    db_site.app.add_url_rule("/name/<id>", "by_name", by_name(lambda id: ""))
    db_site.add(*(grant(f"User_{n}", "read", "Repo") for n in (5, 6)))
    db_site.add(grant("User_5", "read", "Repo", domain=f"Org_{hub.key(1)}", effect="deny"))
    other = {"int": "01", "text": "K1", "uuid": str(hub.key(1)).upper().replace("-", "")}[keys]
    is_found = keys != "text" or db_site.engine.name in ("mysql", "mariadb")
    assert db_site.status(f"/row/{other}", 6) == (200 if is_found else 404)
    assert db_site.status(f"/row/{other}", 5) == 404
    assert db_site.status(f"/name/{other}", 5) == (403 if is_found else 200)
    if keys != "text":  # MariaDB would find the row 1 by "1abc"
        assert db_site.status("/name/1abc", 6) == 403


def test_text_that_the_character_set_lacks_is_a_404(make_site, mariadb):
    hub = Hub(make_site(mariadb.new_database())).filled()
    hub.site.sql("ALTER TABLE org MODIFY slug VARCHAR(20) CHARACTER SET latin1")
    serve(hub, "/<slug>", "read", hub.Org, row=from_row(hub.Org, "slug", by=hub.Org.slug))
    assert (hub.site.status("/ORG-1", 1), hub.site.status("/%F0%9F%98%80", 1)) == (200, 404)


def test_a_warm_route_takes_one_statement_and_sees_a_move_by_plain_sql(
    make_site, database_url, valkey
):
    hub = Hub(make_site(database_url, AUTHZ_REDIS_URL=valkey.url)).filled()
    hub.store(*(hub.Folder(id=n, above_id=n - 1 or None, repo_id=1) for n in (1, 2, 3)))
    hub.store(hub.Doc(id=4, folder_id=3), hub.Comment(id=1, doc_id=4))
    hub.store(hub.Comment(id=2, reply_to_id=1))
    serve(hub, "/<id>", "read", hub.Comment, row="id")
    site = hub.site
    for _ in range(3):
        with site.statements() as seen:
            assert site.open("/2", 1).text == "2 in Folder_3"
    assert len(seen) == 1
    assert site.status("/2", 2) == 404
    site.sql("UPDATE repo SET org_id = 2")
    assert (site.status("/2", 1), site.status("/2", 2)) == (404, 200)
    site.add(grant("Role_reader", "read", "Comment", domain="Folder_1", effect="deny"))
    assert site.status("/2", 2) == 404


def test_a_route_does_not_trust_what_a_long_session_loaded_earlier(hub):
    serve(hub, "/<id>", "read", hub.Doc, row="id")
    with hub.site.app.app_context():
        held = [hub.db.session.get(model, 1) for model in (hub.Doc, hub.Repo)]
        assert hub.site.status("/1", 1) == 200
        hub.db.session.execute(sa.text("UPDATE repo SET org_id = 2"))
        assert held[1].org_id == 1
        assert hub.site.status("/1", 1) == 404
        hub.db.session.execute(sa.text("UPDATE doc SET repo_id = NULL"))
        assert hub.site.status("/1", 2) == 404


def test_one_row_is_shared_with_a_user_a_group_or_anyone(make_site):
    hub = Hub(make_site(**rich_app(False))).filled()
    serve(hub, "/<id>", "read", hub.Doc, row="id")
    site = hub.site
    assert [site.status("/2", user) for user in (1, 5, None)] == [404, 404, 401]
    site.add(AssignRole("User_1", "Role_reader", domain="Repo_2"))
    site.add(JoinGroup("User_5", "Team_1"), grant("Team_1", "read", "Doc", domain="Repo_2"))
    assert [site.status("/2", user) for user in (1, 5, 6, None)] == [200, 200, 404, 401]
    site.add(AssignRole(ANYONE, "Role_reader", domain="Repo_2"))
    assert [site.status(f"/{n}") for n in (2, 1, 9)] == [200, 401, 401]


def test_a_blueprint_checks_its_row_under_every_rule(hub):
    docs = Blueprint("docs", __name__, url_prefix="/<int:repo_id>")
    routes = {"archive": Rule("edit", "Doc.state")}
    protect(docs, hub.Doc, row="id", domain=from_path("repo_id", "Repo"), routes=routes)
    docs.add_url_rule("/", "index", lambda **_: repr(hub.authz.row), methods=["GET", "POST"])
    docs.add_url_rule("/<id>/archive", "archive", lambda **_: "", methods=["POST"])

    class Item(MethodView):
        def get(self, **_):
            return str(hub.authz.row.id)

        @authorize("edit", "Doc")
        def put(self, **_):
            return ""

    docs.add_url_rule("/<id>", view_func=Item.as_view("item"))
    site = hub.site
    site.app.register_blueprint(docs)
    assert (site.open("/1/", 1, "POST").text, site.status("/2/", 1)) == ("None", 403)
    assert (site.open("/1/3", 1).text, site.status("/1/2", 1)) == ("3", 404)
    assert [site.status(f"/1/{n}", 1, "PUT") for n in (1, 3, 2)] == [200, 403, 404]
    assert [site.status(f"/1/{n}/archive", 1, "POST") for n in (1, 3, 2)] == [200, 403, 404]
    table = site.app.test_cli_runner().invoke(args=["authz", "routes"]).output
    assert "edit Doc in from_path('repo_id', 'Repo') on from_row(Doc, 'id')" in table


def test_flask_smorest_checks_the_row_before_the_body(hub):
    site = hub.site
    site.app.config.update(API_TITLE="Hub", API_VERSION="1", OPENAPI_VERSION="3.0.3")
    docs = flask_smorest.Blueprint("docs", __name__)
    protect(docs, hub.Doc, row="id")
    body = marshmallow.Schema.from_dict({"status": marshmallow.fields.String(required=True)})

    @docs.route("/<int:id>")
    class Item(MethodView):
        @docs.response(200, body)
        def get(self, id):
            return hub.authz.row

        @authorize("edit", hub.Doc)
        @docs.arguments(body)
        def put(self, changes, id):
            return request.json

    flask_smorest.Api(site.app).register_blueprint(docs)
    assert site.open("/1", 1).json == {"status": "open"}
    assert [site.status(f"/{n}", 1, "PUT", json={}) for n in (1, 3, 2)] == [422, 403, 404]


@pytest.mark.parametrize(
    ("path", "method", "message"),
    [
        ("/<id>/close", "POST", "acts on a row, so it is no 'create'"),
        ("/<doc_id>/raw", "GET", "<doc_id> could name anybody's row"),
    ],
)
def test_a_route_that_a_blueprints_row_cannot_guard_stops_the_app(hub, path, method, message):
    docs = Blueprint("docs", __name__)
    protect(docs, hub.Doc, row="id")
    docs.add_url_rule(path, "view", lambda **_: "", methods=[method])
    hub.site.app.register_blueprint(docs)
    with pytest.raises(ConfigurationError, match=message):
        hub.site.open("/anything", 1)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda hub: ("Doc", {"row": "doc_id"}), "from <doc_id>, which its URL"),
        (lambda hub: ("Refund", {"row": "id"}), r"row=from_row\(Model, 'id'\)"),
        (lambda hub: ("Doc", {"row": "id", "conditions": {"own": True}}), "replace 'own'"),
        (lambda hub: ("Doc", {"row": from_row(hub.Doc, "id", by=hub.Doc.status)}), "no unique"),
        (lambda hub: ("Doc", {"row": from_row(hub.Doc, "id", by=hub.Org.slug)}), "by= takes"),
        (lambda hub: ("Doc", {"row": from_row("Doc", "id")}), "takes a model class"),
        (lambda hub: ("Doc", {"row": hub.Doc()}), "one fixed row"),
        (lambda hub: ("Doc", {"row": 1}), "row= takes"),
    ],
)
def test_a_wrong_rule_stops_the_app(hub, rule, message):
    def start():
        resource, options = rule(hub)
        serve(hub, "/<id>", "read", resource, **options)
        hub.site.open("/any/thing")

    with pytest.raises(ConfigurationError, match=message):
        start()


def test_an_outage_is_a_503(make_site, tmp_path):
    folder = tmp_path / "gone"
    folder.mkdir()
    hub = Hub(make_site(f"sqlite:///{folder}/hub.db")).filled()
    serve(hub, "/<id>", "read", hub.Doc, row="id")
    hub.site.engine.dispose()
    folder.rename(tmp_path / "elsewhere")
    assert hub.site.status("/1", 1) == 503
