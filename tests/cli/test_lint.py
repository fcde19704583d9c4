"""``flask authz lint``: each kind of finding, and the apps in which it must find nothing."""

import gc
import json
import subprocess

import pytest
import sqlalchemy as sa
from flask import Blueprint, Flask
from jinja2 import DictLoader

from example_app import create_app
from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    Authz,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
    Rule,
    authorize,
    from_path,
    protect,
)
from flask_ignis_authz.core.records import Record
from flask_ignis_authz.lint import findings as findings_module
from flask_ignis_authz.lint import lint
from flask_ignis_authz.store import scan
from flask_ignis_authz.usage import checked_permissions

from ..example.commands import ROOT, shell
from ..support.model import PAST

ORG = from_path("org", "Org")


def grant(action, resource, subject="Role_author", domain=SYSTEM_WIDE, **options):
    return Grant(subject, action, resource, domain=domain, **options)


def route(site, action, resource, name="view", **options):
    site.app.add_url_rule(
        f"/<org>/{name}", name, authorize(action, resource, **options)(lambda: "")
    )


def findings(app, *arguments):
    result = app.test_cli_runner().invoke(args=["authz", "lint", "--json", *arguments])
    assert result.exit_code in (0, 1), result.output
    found = json.loads(result.stdout)["findings"]
    assert result.exit_code == bool(found)
    return found


def found(site, *arguments):
    return [(finding["kind"], finding["name"]) for finding in findings(site.app, *arguments)]


@pytest.mark.parametrize(
    ("action", "resource", "fix"),
    [
        ("raed", "Post", "Did you mean 'read' on 'Post'"),
        ("read", "Psot", "Did you mean 'read' on 'Post'"),
        ("read", "posts.title", "Did you mean 'read' on 'Post'"),
        ("pubilsh", "Post", "Did you mean 'publish' on 'Post'"),
        ("Post", "read", "swapped"),
        ("delete", "Post", "Grant it to a role"),
        ("archive", "Post", "Grant it to a role"),
        ("update", "Post", "a condition on 'own'"),
        ("pin", "Post", "Give the rule domain="),
    ],
)
def test_a_rule_that_no_grant_can_satisfy(site, action, resource, fix):
    route(site, action, resource)
    site.add(
        grant("read", "Post"),
        grant("publish", "Post"),
        grant("delete", "Post", effect="deny"),
        grant("archive", "Post", expires_at=PAST),
        grant("update", "Post", conditions={"own": True}),
        grant("pin", "Post", domain="Org_1"),
    )
    [finding] = findings(site.app)
    assert (finding["kind"], finding["name"]) == ("no-grant", "view")
    assert fix in finding["fix"]


def test_a_wildcard_or_a_role_that_passes_hides_no_slip(site):
    route(site, "read", "Post", "right")
    route(site, "read", "Psot", "wrong")
    route(site, "raed", "Post", "staff", allowed_roles=["staff"])
    site.add(grant("read", "Post"), grant("read", "*", "Role_root"))
    assert found(site) == [("no-grant", "staff"), ("no-grant", "wrong")]


@pytest.mark.parametrize(
    ("edge", "name", "fix"),
    [
        (grant("raed", "Post"), "raed", "'read'"),
        (grant("read", "Posts", "User_1", "Org_1", effect="deny"), "Posts", "'Post'"),
        (grant("read", "Psot.title"), "Psot", "'Post'"),
        (grant("mnaage", "Post"), "mnaage", "'manage'"),
        (grant("Post", "read"), "Post", "Write 'read' on 'Post'"),
    ],
)
def test_a_misspelt_grant(site, edge, name, fix):
    route(site, "read", "Post")
    site.add(grant("read", "Post"), ActionInherits("read", "manage"), edge)
    [finding] = findings(site.app)
    assert (finding["kind"], finding["name"], finding["edges"]) == ("misspelt", name, 1)
    assert fix in finding["fix"]
    assert found(site, "--ignore", name) == found(site, "--ignore", "misspelt") == []


def test_a_reasonable_app_has_no_findings(site):
    class Port(site.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)

    class Own:
        def build_rules(self, user, domain): ...
        def evaluate(self, rules, request): ...

    site.authz.add_enforcer("own", Own())
    site.app.jinja_loader = DictLoader({"a": "{% if can('exit', 'Cart') %}{% endif %}", "b": "{%"})
    rules = [
        ("read", "Post.title", {}),
        ("edit", "Card", {"domain": ORG}),
        ("update", "Post", {"conditions": {"own": bool}}),
        ("audit", "Ledger", {}),
        ("audit", "Port", {}),
        ("vote", "Poll", {"voters": [bool]}),
        ("wipe", "Disk", {"allowed_roles": ["root"]}),
        ("raed", "Psot", {"enforcer": "own"}),
    ]
    for number, (action, resource, options) in enumerate(rules):
        route(site, action, resource, f"view{number}", **options)
    site.add(
        ActionInherits("read", "view"),
        ActionInherits("view", "manage"),
        ResourceInherits("Post", "Content"),
        ResourceInherits("Debt", "Cord"),
        grant("manage", "Content"),
        grant("edit", "Card", domain=ANY_MEMBER),
        grant("update", "Post", conditions={"own": True}),
        grant("audit", "*"),
        grant("exit", "Cart"),
        *(grant("read", name) for name in ("Port", "Host", "Cord", "Post.body", "Comment")),
        RoleInherits("Role_chief", "Role_author"),
        AssignRole("User_1", "Role_chief", domain="Org_1"),
        AssignRole("User_Nonesuch", "Role_past", domain="Org_1", expires_at=PAST),
    )
    assert found(site) == []


APP = """
from enum import Enum
from flask import Flask
from flask_sqlalchemy import SQLAlchemy
from flask_ignis_authz import *

app = Flask(__name__)
app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
db = SQLAlchemy(app)
authz = Authz(app, db=db)
authz.user_loader(dict)
app.get("/")(authorize("edit", "Card")(lambda: ""))
import jobs

with app.app_context():
    db.create_all()
    for pair in "edit Card, exit Cart, emit Card, edit Cord, edit Carp, edti Card".split(","):
        authz.policy.add(Grant("Role_a", *pair.split(), domain=SYSTEM_WIDE))
    db.session.commit()
"""
JOBS = """
from enum import Enum
from flask import g
class Do(str, Enum):
    EMIT = "emit"
CORD = "Cord"
def job(authz, thing):
    authz.require("exit", resource="Cart")
    authz.can(Do.EMIT, thing), authz.can(g.action, g), authz.can_many([("edit", CORD)])
    authz.explain("edti", "Card")
"""


def test_names_that_only_the_apps_code_checks_are_no_slips(tmp_path):
    (tmp_path / "app.py").write_text(APP)
    (tmp_path / "jobs.py").write_text(JOBS)
    command = shell("flask authz lint --json", tmp_path, PYTHONPATH=str(ROOT))
    done = subprocess.run(**command, capture_output=True, text=True)
    assert done.returncode == 1, done
    assert [each["name"] for each in json.loads(done.stdout)["findings"]] == ["edti", "Carp"]


def test_the_example_app_has_no_findings():
    app = create_app({"SECRET_KEY": "test", "SQLALCHEMY_DATABASE_URI": "sqlite://"})
    assert findings(app) == []
    with app.app_context():
        app.extensions["sqlalchemy"].engine.dispose()


def test_roles_and_ids_across_batches(db_site, monkeypatch):
    monkeypatch.setattr(scan, "ROWS_PER_READ", 2)
    db_site.add(
        grant("read", "Post"),
        grant("read", "Post", "Role_muted", "Org_None", effect="deny"),
        RoleInherits("Role_heir", "Role_void"),
        *(AssignRole(f"User_{n}", "Role_Author", domain="Org_1") for n in range(5)),
        *(AssignRole("User_1", f"Role_{r}", domain="*") for r in ("author", "muted", "heir")),
        JoinDomain("User_None", "Org_1"),
        DomainInherits("Org_None", "Org_1"),
    )
    listed = findings(db_site.app)
    assert [(each["kind"], each["name"], each["edges"]) for each in listed] == [
        ("empty-role", "Role_Author", 5),
        ("empty-role", "Role_heir", 1),
        ("no-id", "Org_None", 2),
        ("no-id", "User_None", 1),
    ]
    assert "authz.policy.forget('Org_None')" in listed[2]["fix"]


def test_it_prints_each_finding_with_an_edge_and_its_fix(site, run):
    assert run("lint").output == "No findings.\n"
    site.add(grant("read", "Post"), AssignRole("User_1", "Role_auhtor", domain="*"))
    assert run("lint", 1).output.splitlines() == [
        "empty-role: 'Role_auhtor' is held, and neither it nor a role above it has a grant.",
        "  Edge: g, User_1, Role_auhtor, *",
        "  Fix: Did you mean 'Role_author'? Assign that in its place.",
        "1 finding.",
    ]


@pytest.mark.parametrize(
    ("path", "options", "is_found"),
    [
        ("/<int:order_id>/delete", {}, True),
        ("/<int:order_id>", {}, True),
        ("/<id>/", {}, True),
        ("/", {}, False),
        ("/for/<int:customer_id>", {}, False),
        ("/<id>", {"domain": from_path("id", "Org")}, False),
        ("/<int:order_id>/delete", {"action": "manage"}, False),
        ("/<int:order_id>", {"routes": {"view": Rule("create", "Order")}}, False),
    ],
)
def test_a_post_that_takes_create_even_with_no_database(path, options, is_found):
    app, orders = Flask("app"), Blueprint("orders", __name__)
    Authz(app).user_loader(dict)
    orders.add_url_rule(path, "view", lambda: "", methods=["POST"])
    protect(orders, "Order", **options)
    app.register_blueprint(orders)
    assert [each["kind"] for each in findings(app)] == ["post-creates"] * is_found


def test_definitions(site, run):
    route(site, "publish", "Post")
    site.authz.role("author", can={"Post": ["publish", "close"], "*": "audit"})
    site.authz.role("guest")
    assert found(site) == [("unsynced", "definitions")]
    assert checked_permissions(site.app, site.app.extensions["authz"]) == {
        ("publish", "Post"),
        ("close", "Post"),
    }
    run("sync")
    site.add(AssignRole("User_1", "Role_guest", domain="*"))
    assert found(site) == []
    site.authz.role("editor", can={"Post": "pubish"})
    run("sync")
    site.add(grant("clsoe", "Post", "User_1"))
    stored, defined = findings(site.app)
    assert (stored["name"], defined["name"], defined["edges"]) == ("clsoe", "pubish", 1)
    assert "Correct the definition" in defined["fix"]


def test_a_missing_table_is_an_error_and_no_finding(make_site, run):
    assert "Error" in run("lint", 2, app=make_site(create=False).app).output


def test_it_holds_one_batch_of_edges_and_few_findings(site, run, monkeypatch):
    monkeypatch.setattr(scan, "ROWS_PER_READ", 100)
    monkeypatch.setattr(findings_module, "MAX_PER_KIND", 10)
    route(site, "read", "Post")
    site.add(*(grant("read", f"Psot.{n}", "User_many") for n in range(300)))
    site.add(*(AssignRole("User_many", f"Role_{n}", domain="*") for n in range(300)))

    def then_count(batches):
        yield from batches
        gc.collect()
        held.extend(o for o in gc.get_objects() if type(o) is Record and o.subject == "User_many")

    held = []
    with site.app.app_context():
        lint(site.app, site.app.extensions["authz"], watch=then_count)
    assert len(held) <= 100
    output = run("lint", 1).output
    assert "(and 299 more)" in output
    assert "empty-role: 290 more left out" in output


def test_a_misspelt_role_in_a_defined_edge(site):
    site.authz.role("reader")
    site.authz.role("leader")
    site.authz.define(*(grant("read", "Post", f"Role_{role}") for role in ("raeder", "guest")))
    [finding] = findings(site.app, "--ignore", "unsynced")
    assert (finding["kind"], finding["name"]) == ("misspelt", "Role_raeder")
    assert "Did you mean 'Role_reader'?" in finding["fix"]
