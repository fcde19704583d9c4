"""Who gets into the admin at all."""

import subprocess
import sys
from importlib.util import module_from_spec
from types import SimpleNamespace

import pytest
from flask import Blueprint

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    Authz,
    AuthzError,
    ConfigurationError,
    DomainInherits,
    Grant,
    JoinDomain,
    Schema,
    protect,
)
from flask_ignis_authz.admin import admin_blueprint, labels
from flask_ignis_authz.core.decision import Mapped
from flask_ignis_authz.core.edges import KINDS
from flask_ignis_authz.rights import administrators, escalation
from flask_ignis_authz.rights.held import Rights
from flask_ignis_authz.rights.view import PolicyView

from ..support.model import PAST
from .client import AdminClient, admin_grants, mount

CLERK = AssignRole("User_7", "Role_clerk", domain="Merchant_1")


def statuses(site, user):
    """What every method of every view answers."""
    values = {"id": 1, "batch": "b", "variant": "grant", "kind": "role"}
    found = set()
    for rule in site.app.url_map.iter_rules():
        if rule.endpoint.startswith("authz_admin.") and not rule.endpoint.endswith(".static"):
            path = rule.build({name: values[name] for name in rule.arguments})[1]
            found |= {site.status(path, user, method) for method in rule.methods - {"OPTIONS"}}
    return found


def test_every_view_refuses_nobody_and_a_stranger(admin_site):
    assert statuses(admin_site, None) == {401}
    assert statuses(admin_site, "stranger") == {403}


def test_the_default_decision_does_not_open_it(make_site):
    assert statuses(mount(make_site(AUTHZ_DEFAULT_DECISION="allow")), 7) == {403}


def test_the_skip_flag_does_not_open_it(admin_site):
    admin_site.app.before_request(admin_site.authz.skip)
    assert statuses(admin_site, None) == {401}
    assert statuses(admin_site, 7) == {403}


def test_another_default_enforcer_does_not_open_it(admin_site, root):
    class Lenient:
        def build_rules(self, user, domain):
            return None

        def evaluate(self, rules, request):
            return request.subject != "User_root"

    admin_site.authz.add_enforcer("lenient", Lenient(), default=True)
    assert statuses(admin_site, 7) == {403}
    assert root.add(CLERK).status_code == 201


def test_the_domain_resolver_does_not_widen_a_tenants_administrator(admin_site, boss):
    admin_site.authz.domain_resolver(lambda: "Merchant_1")
    assert {edge["domain"] for edge in boss.edges()} == {"Merchant_1"}
    assert boss.add(AssignRole("User_7", "Role_clerk", domain="*")).status_code == 403


def test_a_protected_parent_blueprint_neither_opens_nor_closes_it(site):
    parent = Blueprint("staff", __name__)
    protect(parent, "Staff", domain="Merchant_1")
    parent.register_blueprint(admin_blueprint(site.authz), url_prefix="/authz")
    site.app.register_blueprint(parent)
    site.add(*admin_grants("User_root"), Grant("User_7", "read", "Staff", domain=SYSTEM_WIDE))
    assert site.status("/authz/rules", 7) == 403
    assert site.status("/authz/rules", "root") == 200


def test_an_always_allowed_role_administers_everything(make_site):
    site = mount(make_site(AUTHZ_ALWAYS_ALLOW_ROLES=["owner"]))
    owner = AdminClient(site, {"id": 1, "roles": ["owner"]})
    assert owner.add(ActionInherits("read", "manage")).status_code == 201


@pytest.mark.parametrize(
    ("edges", "domains"),
    [
        ([Grant("User_x", "read", "*", domain="Merchant_2")], {"Merchant_2"}),
        ([Grant("User_x", "manage", "Authz", domain="Organizer_1")], {"Merchant_1", "Merchant_2"}),
        (
            [
                Grant("User_x", "read", "Authz", domain="Organizer_1"),
                Grant("User_x", "manage", "*", domain="Merchant_2", effect="deny"),
            ],
            {"Merchant_1"},
        ),
        (
            [*admin_grants("Role_admin"), AssignRole("User_x", "Role_admin", domain="Merchant_3")],
            {"Merchant_3"},
        ),
        (
            [
                *admin_grants("Role_admin", "Organizer_1"),
                AssignRole("User_x", "Role_admin", domain="*"),
            ],
            {"Merchant_1", "Merchant_2"},
        ),
        ([*admin_grants("User_x", ANY_MEMBER), JoinDomain("User_x", "Merchant_3")], {"Merchant_3"}),
        (admin_grants("User_x", "Merchant_1", expires_at=PAST), set()),
        (admin_grants("User_x", "Merchant_1", conditions={"mfa": True}), set()),
    ],
)
def test_an_administrators_domains_are_those_in_which_the_check_passes(admin_site, edges, domains):
    merchants = [f"Merchant_{n}" for n in (1, 2, 3)]
    admin_site.add(
        *edges,
        ActionInherits("read", "manage"),
        *(DomainInherits(merchant, "Organizer_1") for merchant in merchants[:2]),
        *(JoinDomain("User_7", merchant) for merchant in merchants),
    )
    assert {m for m in merchants if admin_site.can("User_x", "read", "Authz", m)} == domains
    response = AdminClient(admin_site, "x").open("api/edges?user=User_7")
    assert response.status_code == (200 if domains else 403)
    assert {edge["domain"] for edge in response.json.get("edges", ())} == domains


@pytest.mark.parametrize("action", ["read", "create", "delete"])
def test_each_action_is_granted_by_itself(admin_site, action):
    other = JoinDomain("User_7", "Merchant_1")
    admin_site.add(*admin_grants("User_x", actions=[action]), other)
    client = AdminClient(admin_site, "x")
    responses = {
        "read": client.open("api/edges"),
        "create": client.add(CLERK),
        "delete": client.remove(other),
    }
    assert [name for name, response in responses.items() if response.status_code != 403] == [action]


def test_a_reader_changes_nothing_through_forms_or_undo(admin_site):
    admin_site.add(*admin_grants("User_x", actions=["read"]), CLERK)
    reader, before = AdminClient(admin_site, "x"), admin_site.edges()
    assert {
        reader.submit("rules/new/join_domain", user="User_7", domain="Merchant_1").status_code,
        reader.submit(f"rules/remove?id={reader.id_of(CLERK)}").status_code,
        reader.submit("roles?name=Role_clerk", {'["Order", "read", ""]': "allow"}).status_code,
        reader.submit("history", entry=reader.history()[0]["id"]).status_code,
        reader.undo(reader.history()[0]).status_code,
        reader.import_lines("g2, User_7, Merchant_1").status_code,
    } == {403}
    assert admin_site.edges() == before


def test_bringing_an_expiry_forward_takes_the_right_to_delete(admin_site):
    admin_site.add(*admin_grants("User_x", actions=["create"]), CLERK)
    ended = AssignRole("User_7", "Role_clerk", domain="Merchant_1", expires_at=PAST)
    assert AdminClient(admin_site, "x").add(ended).status_code == 403


def test_its_routes_count_as_covered(make_site):
    site = mount(make_site(AUTHZ_REQUIRE_RULES=True))
    site.add(*admin_grants("User_root"))
    assert site.status("/authz/", "root") == 200
    assert site.status("/authz/assets/admin.css") == 200
    assert site.app.test_cli_runner().invoke(args=["authz", "routes", "--strict"]).exit_code == 0


def test_the_command_makes_the_first_administrator(site):
    first = AdminClient(mount(site), 1)
    assert site.app.test_cli_runner().invoke(args=["authz", "admin", "User_1"]).exit_code == 0
    assert first.add(CLERK).status_code == 201
    assert first.remove(CLERK).status_code == 204


def test_a_refused_page_goes_to_the_apps_handler_and_the_api_answers_json(admin_site):
    admin_site.app.register_error_handler(403, lambda error: ("The app's own page", 403))
    stranger = AdminClient(admin_site, 7)
    assert stranger.open("").text == "The app's own page"
    assert stranger.open("api/edges").json["message"]


def test_a_wrong_set_up_is_named(site):
    with pytest.raises(ConfigurationError, match=r"Authz\(db=db\)"):
        admin_blueprint(Authz())
    with pytest.raises(ConfigurationError, match="takes the Authz object"):
        admin_blueprint(site.app)
    with pytest.raises(ConfigurationError, match="must be a function"):
        admin_blueprint(site.authz, display_name={"User_7": "Seven"})


def test_an_app_that_does_not_register_it_imports_none_of_it():
    script = """
import sys, flask, flask_ignis_authz
flask_ignis_authz.Authz(flask.Flask("app"))
assert not {"flask_ignis_authz.admin", "marshmallow"} & set(sys.modules)
import flask_ignis_authz.admin
assert "apispec" not in sys.modules
assert flask_ignis_authz.admin.__all__ == ["admin_blueprint"]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("module", [escalation, labels])
def test_a_module_that_lacks_a_kind_of_edge_does_not_load(monkeypatch, module):
    monkeypatch.setitem(KINDS, "join_club", JoinDomain)
    with pytest.raises(AuthzError, match="kind of edge 'join_club'"):
        module.__spec__.loader.exec_module(module_from_spec(module.__spec__))


@pytest.mark.parametrize(
    "work_out",
    [
        lambda policy: Rights.load(policy, ["User_7"], ["Merchant_1"]).index.records,
        lambda policy: administrators.candidate_domains(policy, "User_7"),
        administrators.possible_admins,
    ],
    ids=["rights", "domains", "administrators"],
)
def test_nothing_is_worked_out_without_every_kind_of_edge(monkeypatch, work_out):
    edges = SimpleNamespace(schema=Schema(), find=lambda *_, **__: [], walk=lambda *_: [])
    rows = SimpleNamespace(mapped=Mapped, chains=lambda names: {name: (name,) for name in names})
    empty = PolicyView(edges, rows)
    assert not work_out(empty)
    monkeypatch.setitem(KINDS, "join_club", JoinDomain)
    with pytest.raises(AuthzError, match="kind of edge 'join_club'"):
        work_out(empty)
