import pytest
from flask import Flask
from flask_sqlalchemy import SQLAlchemy

from flask_ignis_authz import (
    ANY_MEMBER,
    AUTHENTICATED,
    SYSTEM_WIDE,
    Action,
    ActionInherits,
    AssignRole,
    Authz,
    ConfigurationError,
    DomainInherits,
    Grant,
    RoleInherits,
    Schema,
)


class Issue:
    pass


def synced(site):
    with site.transaction() as policy:
        policy.sync()
    return set(site.edges())


def test_what_a_definition_becomes(site):
    site.authz.role("Role_lead", inherits="team_member", cannot={"Issue.secret": Action.READ})
    site.authz.role("team_member", can={Issue: ["read", "create"]}, description="Files issues")
    site.authz.role(AUTHENTICATED, can_own={Issue: "close"})
    others = ActionInherits("read", "manage"), Grant("Role_guest", "read", "*", domain=ANY_MEMBER)
    site.authz.define(*others)

    assert synced(site) == {
        RoleInherits("Role_lead", "Role_team_member"),
        Grant("Role_lead", "read", "Issue.secret", domain=SYSTEM_WIDE, effect="deny"),
        Grant("Role_team_member", "read", "Issue", domain=SYSTEM_WIDE),
        Grant("Role_team_member", "create", "Issue", domain=SYSTEM_WIDE),
        Grant(AUTHENTICATED, "close", "Issue", domain=SYSTEM_WIDE, conditions={"own": True}),
        *others,
    }
    assert site.app.extensions["authz"].definitions.roles == {
        "Role_lead": None,
        "Role_team_member": "Files issues",
        AUTHENTICATED: None,
        "Role_guest": None,
    }


def test_roles_are_defined_in_any_order_before_and_after_init_app():
    app, db = Flask("site"), SQLAlchemy()
    app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
    authz = Authz(db=db, schema=Schema(role_type="Job"))
    authz.role("lead", inherits=["Job_clerk"])
    db.init_app(app)
    authz.init_app(app)
    authz.role("clerk")

    assert app.test_client().get("/").status_code == 404
    with app.app_context():
        db.create_all()
        assert authz.policy.sync().added == [RoleInherits("Job_lead", "Job_clerk")]
        db.session.close()
        db.engine.dispose()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Role_clerk", {}, "defined twice"),
        (7, {}, "A role is a string"),
        (["a"], {}, "A role is a string"),
        ("", {}, "is empty"),
        ("a ", {}, "space at one end"),
        ("a" * 300, {}, "the limit is 255"),
        ("a", {"can": ["read"]}, "can maps a resource"),
        ("a", {"cannot": {"Issue": {"read": True}}}, "cannot maps a resource"),
        ("a", {"can": {"read": Issue}}, "The action must be a string"),
        ("a", {"can": {Issue: None}}, "The action must be a string"),
        ("a", {"can_own": {Issue(): "read"}}, "The resource must be a string"),
        ("a", {"can": {Issue: "*"}}, "action hierarchy"),
        ("a", {"can": {Issue: "read, close"}}, r"Write \['read', 'close'\]"),
        ("a", {"inherits": [3]}, "A role is a string"),
        ("a", {"inherits": AUTHENTICATED}, "is no role"),
        ("a", {"description": 3}, "description must be a string"),
        (AUTHENTICATED, {"inherits": "clerk"}, "cannot inherit"),
    ],
)
def test_a_wrong_definition_is_refused_whole(name, options, message):
    authz = Authz(db=SQLAlchemy())
    authz.role("clerk")
    with pytest.raises(ConfigurationError, match=message):
        authz.role(name, **{"can": {"Menu": "read"}, **options})
    assert authz._store().definitions.records == []
    assert list(authz._store().definitions.roles) == ["Role_clerk"]


@pytest.mark.parametrize(
    "edge",
    [
        AssignRole("User_1", "Role_clerk", domain="*"),
        Grant("User_1", "read", "Issue", domain=SYSTEM_WIDE),
        Grant("Role_clerk", "read", "Issue", domain="Org_1"),
        DomainInherits("Repo_1", "Org_1"),
    ],
)
def test_only_the_shared_policy_can_be_defined(edge):
    with pytest.raises(ConfigurationError, match=r"authz\.policy\.add"):
        Authz(db=SQLAlchemy()).define(edge)


@pytest.mark.parametrize(
    ("define", "message"),
    [
        (lambda authz: authz.role("lead", inherits="clrek"), "not defined. Did you mean 'clerk'"),
        (lambda authz: authz.role("lead", inherits="lead"), "cycle: 'Role_lead' -> 'Role_lead'"),
        (lambda authz: authz.define(ActionInherits("a", "b"), ActionInherits("b", "a")), "cycle"),
    ],
)
def test_an_unknown_parent_or_a_cycle_stops_the_app_and_sync(site, define, message):
    site.authz.role("clerk")
    assert site.status("/") == 404
    define(site.authz)
    with pytest.raises(ConfigurationError, match=message):
        site.status("/")
    with pytest.raises(ConfigurationError, match=message):
        synced(site)
