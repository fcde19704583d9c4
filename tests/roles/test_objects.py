from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from werkzeug.exceptions import Forbidden
from werkzeug.local import LocalProxy

from flask_ignis_authz import (
    AssignRole,
    DomainInherits,
    Grant,
    IdentityError,
    JoinDomain,
    JoinGroup,
    PolicyError,
    Schema,
)

from .test_holders import define, model


@pytest.fixture
def app(make_site):
    site = make_site(schema=Schema(group_types=["Team"], domain_types=["Org"]))
    models = {name: model(site, name, sa.Integer) for name in ("User", "Team", "Org", "Invoice")}
    with site.transaction() as policy:
        site.db.create_all()
        yield SimpleNamespace(**models, authz=site.authz, policy=policy, session=site.db.session)


def test_objects_stand_for_their_names(app):
    user, team, org, other = rows = app.User(id=7), app.Team(id=2), app.Org(id=3), app.Org(id=4)
    app.session.add_all(rows)
    assert list(map(app.authz.name_of, rows)) == ["User_7", "Team_2", "Org_3", "Org_4"]
    assert app.authz.name_of({"id": "k", "principal_type": "Key"}) == "Key_k"
    app.policy.add(
        Grant(team, "read", app.Invoice, domain=org),
        AssignRole(LocalProxy(lambda: user), "Role_a", domain=org),
        JoinDomain(user, other),
        DomainInherits(other, org),
        JoinGroup(user, team),
    )
    grant, assignment, joined, link, in_team = app.policy.edges()
    assert (grant, link) == (
        Grant("Team_2", "read", "Invoice", domain="Org_3"),
        DomainInherits("Org_4", "Org_3"),
    )
    assert app.policy.edges(user=user) == [assignment, joined]
    assert app.policy.edges(AssignRole, user=user, role="a", domain=org) == [assignment]
    assert app.policy.edges(group=team) == [in_team]
    assert app.policy.edges(child=other) == [link]
    assert app.policy.roles_of([user, team], domain=org) == {user: ["a"], team: []}
    assert app.policy.remove(JoinDomain(user, other)) == 1
    assert [app.policy.forget(row) for row in (team, user, other)] == [2, 1, 1]


def test_a_row_with_no_id_is_flushed_or_refused(app):
    user, org = app.User(), app.Org()
    with pytest.raises(IdentityError, match="no id yet"):
        app.authz.name_of(org)
    app.session.add(user)
    with pytest.raises(PolicyError, match=r"db\.session\.add"):
        app.policy.set_roles(user, "owner", domain=org)
    app.session.add(org)
    app.policy.set_roles(user, "owner", domain=org)
    assert app.policy.edges() == [AssignRole("User_1", "Role_owner", domain="Org_1")]


def test_a_row_never_passes_for_another_sort(app):
    user, org, invoice = app.User(id=1), app.Org(id=1), app.Invoice(id=1)
    for call, message in [
        (lambda: app.policy.set_roles(org, "a", domain=org), "not known to be groups or users"),
        (lambda: app.policy.set_roles(user, "a", domain=invoice), "is_domain=True"),
        (lambda: app.policy.add(JoinGroup(user, invoice)), "group_types"),
        (lambda: app.policy.forget(invoice), "Invoice"),
        (lambda: app.policy.edges(domain=user), "domains"),
    ]:
        with pytest.raises(PolicyError, match=message):
            call()


@pytest.mark.parametrize(("cls", "category"), [("Team", "group"), ("Org", "domain")])
def test_a_group_or_a_domain_never_passes_for_the_user_with_its_id(app, cls, category):
    authz, row = app.authz, getattr(app, cls)(id=1)
    app.policy.add(Grant("User_1", "read", "Invoice", domain="Org_1"))
    assert authz.can("read", "Invoice", domain="Org_1", user=app.User(id=1))
    for call in [
        lambda: authz.can("read", "Invoice", domain="Org_1", user=row),
        lambda: authz.explain("read", "Invoice", domain="Org_1", user=LocalProxy(lambda: row)),
        lambda: authz.domains_for("read", "Invoice", user=row),
        lambda: authz.permissions_for(domain="Org_1", user=row),
        lambda: app.policy.set_roles("User_2", "a", domain="Org_1", by=row),
        lambda: authz.rebuild(row),
    ]:
        with pytest.raises(IdentityError, match=f"{cls} is a {category}, and not a user"):
            call()


def test_declared_models_are_named_by_their_type(site):
    account, org = model(site, "Account", sa.Integer), model(site, "Company", sa.Integer)
    repo = model(site, "Repo", sa.Integer, org_id=sa.Column(sa.ForeignKey(org.id)))
    repo.org = sa.orm.relationship(org)
    site.authz.model(account, type="User")
    site.authz.model(org, is_domain=True, type="Org")
    site.authz.model(repo, is_domain=True, parent=repo.org)
    define(site)
    with site.transaction() as policy:
        site.db.create_all()
        giver, taker, own, other = rows = account(), account(), repo(org=org()), repo(org=org())
        site.db.session.add_all(rows)
        policy.set_roles(giver, "maintainer", domain=own.org)
        policy.set_roles(taker, "maintainer", domain=own, by=giver)
        for role, domain in (("owner", own), ("reader", other)):
            with pytest.raises(Forbidden):
                policy.set_roles(taker, role, domain=domain, by=giver)
        assert policy.edges(AssignRole) == [
            AssignRole("User_1", "Role_maintainer", domain="Org_1"),
            AssignRole("User_2", "Role_maintainer", domain="Repo_1"),
        ]
        assert site.db.session.scalars(site.authz.members(account, domain=own)).all() == [taker]


def test_the_users_model_may_have_any_name(site):
    account = model(site, "Account", sa.Integer)
    with site.app.app_context():
        assert site.authz.name_of(account(id=7)) == "User_7"


@pytest.mark.parametrize(
    ("kind", "filters", "message"),
    [(dict, {}, "no kind"), ("grant", {}, "no kind"), (Grant, {"user": "User_1"}, "Use subject")],
)
def test_edges_refuses_a_wrong_kind_or_filter(app, kind, filters, message):
    with pytest.raises(PolicyError, match=message):
        app.policy.edges(kind, **filters)
