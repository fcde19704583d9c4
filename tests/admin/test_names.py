"""``names=``: finding people, refusing names with no row, and what a tenant may learn."""

import uuid

import pytest
import sqlalchemy as sa
from flask_login import UserMixin

from flask_ignis_authz import AssignRole, ConfigurationError, DomainInherits, Grant, JoinGroup
from flask_ignis_authz.admin import admin_blueprint

from .client import AdminClient, admin_grants, as_json, mount, text_of
from .company import ANN, BOSS, NEWCOMER, OTHER_ANN, RIVAL, ROOT, SCHEMA, company, insert


@pytest.fixture
def site(make_site):
    return company(make_site(schema=SCHEMA))


@pytest.fixture
def root(site):
    return AdminClient(site, ROOT)


@pytest.fixture
def boss(site):
    return AdminClient(site, BOSS)


def clerk(user, domain="Merchant_1", role="Role_clerk"):
    return AssignRole(user, role, domain=domain)


def found(client, q, **more):
    response = client.open("api/names", query_string={"q": q, **more})
    return [name["name"] for name in response.json["names"]]


def test_search_and_lookup_on_each_database(make_site, database_url):
    site = company(make_site(database_url, schema=SCHEMA))
    root, boss = AdminClient(site, ROOT), AdminClient(site, BOSS)
    assert root.open("api/names?q=corner").json == {
        "names": [{"name": "Merchant_1", "label": "Corner Bakery"}]
    }
    assert found(root, "LEE ann") == [f"User_{ANN}", f"User_{OTHER_ANN}"]
    assert found(root, "ZOË") == found(root, "zoe@riv") == found(root, "User_4") == ["User_4"]
    assert found(root, "_") == [f"User_{NEWCOMER}"]
    assert found(root, "%") == found(root, "é*") == found(root, "night", kind="user") == []
    assert found(root, "night") == ["Team_1"]
    assert found(boss, "") == [f"User_{ANN}", f"User_{BOSS}", "Merchant_1"]
    assert found(boss, "rival") == found(boss, "User_4") == found(boss, "zoe@rival.example") == []

    for user in ("User_99", "User_03", f"User_{2**40}", f"User_{10**30}", "User_new@bakery.com"):
        assert root.add(clerk(user)).status_code == 422
    assert boss.add(clerk("ZOE@rival.example")).status_code == 422
    assert boss.add(clerk("nia_n@bakery.example")).json["user"] == f"User_{NEWCOMER}"


def test_a_tenant_finds_their_people_among_many_others(site, root, boss):
    rows = [{"id": n, "name": f"Joann {n}", "email": f"{n}@x.example"} for n in range(100, 300)]
    insert(site, "user", [*rows, {"id": 300, "name": "Joann", "email": None}])
    site.add(clerk("User_299"))
    assert found(boss, "joann") == ["User_299"]
    insert(site, "merchant", [{"id": n} for n in range(10, 40)])
    site.add(*(clerk(f"User_{BOSS}", f"Merchant_{n}", "Role_owner") for n in range(10, 40)))
    site.add(clerk("User_150", "Merchant_39"), clerk("User_151", "Merchant_2"))
    for limit in (2, 20):
        assert found(boss, "oann", limit=limit) == ["User_150", "User_299"]
    assert found(root, "joann")[0] == "User_300"
    assert root.open("api/names?q=a&kind=role").status_code == 422
    assert root.open("api/names?q=%00").status_code == 422


@pytest.mark.parametrize(
    ("edge", "field"),
    [
        (clerk("User_3", "Merchant_99999"), "domain"),
        (clerk("User_3", "Merchnt_1"), "domain"),
        (clerk("User_3", role="Role_clrek"), "role"),
        (clerk("Usr_3"), "user"),
        (clerk("Merchant_1"), "user"),
        (clerk("no_one@bakery.example"), "user"),
        (JoinGroup("User_3", "Team_9"), "group"),
        (DomainInherits("Merchant_1", "Merchant_9"), "parent"),
        (Grant("Team_9", "read", "Order", domain="Merchant_1"), "subject"),
    ],
)
def test_a_name_with_no_row_is_refused(site, root, edge, field):
    before = site.edges()
    refused = root.add(clerk("User_5"), edge)
    assert refused.status_code == 422
    assert list(refused.json["errors"]["1"]) == [field]
    assert site.edges() == before


def test_imports_and_undo_refuse_it_too_but_its_edges_can_be_removed(site, root):
    assert root.import_lines("g, User_99, Role_clerk, Merchant_1").status_code == 422
    site.sql("DELETE FROM user WHERE id = :id", id=ANN)
    assert root.remove(clerk(f"User_{ANN}")).status_code == 204
    assert root.undo(root.history()[0]).status_code == 422
    assert not site.edges(user=f"User_{ANN}")


def test_a_tenant_gets_one_refusal_for_the_unknown_and_the_unseen(boss):
    users = ("User_99", f"User_{RIVAL}", f"User_{NEWCOMER}", "Team_1", "Zoë Ávila", "no@x.example")
    answers = [boss.add(clerk(user)) for user in users]
    assert {(a.status_code, a.text) for a in answers} == {(422, answers[0].text)}
    for user in users:
        form = {"user": user, "role": "clerk", "domain": "Corner Bakery"}
        page = boss.submit("rules/new/assign_role", form)
        assert page.status_code == 422
        assert answers[0].json["message"] in text_of(page)
    previews = [boss.open("api/preview", "POST", json={"add": [as_json(clerk(u))]}) for u in users]
    assert {(p.status_code, p.text) for p in previews} == {(422, previews[0].text)}
    imports = [boss.import_lines(f"g, User_{id_}, Role_clerk, Merchant_1") for id_ in (RIVAL, 9)]
    assert [answer.status_code for answer in imports] == [422, 422]
    assert text_of(imports[0]).replace(f"User_{RIVAL}", "User_9") == text_of(imports[1])


def test_a_tenant_sees_no_label_of_a_name_that_they_guess(make_site):
    boss = AdminClient(company(make_site(schema=SCHEMA), display_name=lambda name: None), BOSS)
    question = "action=read&resource=Order&domain=Merchant_1"
    for path in ("users?name=", f"check?{question}&user=", "rules/new/assign_role?user="):
        assert "Ann Lee" in boss.open(f"{path}User_{ANN}").text
        assert "Zo" not in boss.open(f"{path}User_{RIVAL}").text
    assert "Rival" not in boss.open("rules/new/assign_role?domain=Merchant_2").text


@pytest.mark.parametrize("has_tables", [True, False])
def test_display_name_labels_nothing_of_another_tenant(make_site, has_tables):
    site = make_site(schema=SCHEMA)
    (company if has_tables else mount)(site, display_name="Label of {}".format)
    site.add(*admin_grants(f"User_{BOSS}", "Merchant_1"))
    site.add(*(Grant(f"Role_{n}", "read", "Order", domain=f"Merchant_{n}") for n in (1, 2)))
    boss = AdminClient(site, BOSS)
    assert "Label of Role_1" in boss.open("roles?name=Role_1").text
    for path in ("roles?name=Role_2", f"users?name=User_{RIVAL}", "rules?domain=Merchant_2"):
        assert f"Label of {path.partition('=')[2]}" not in boss.open(path).text


def test_a_role_for_many_domains_is_looked_up_once(site, root):
    insert(site, "merchant", [{"id": n, "name": "Stall"} for n in range(10, 110)])
    edges = [
        AssignRole(f"User_{ANN}", "Role_clerk", domain=f"Merchant_{n}") for n in range(10, 110)
    ]
    with site.statements() as statements:
        assert root.add(*edges).status_code == 201
    assert len(statements) < 100


def test_a_tenant_can_undo_the_removal_of_somebody(site, boss):
    assert boss.remove(clerk(f"User_{ANN}")).status_code == 204
    assert boss.add(clerk(f"User_{ANN}")).status_code == 422
    assert "Ann Lee" in text_of(boss.open("history"))
    assert boss.undo(boss.history()[0]).status_code == 200


def test_a_form_takes_names_and_offers_a_choice_where_they_are_unclear(site, root, boss):
    form = {"user": "ann lee", "role": "manager", "domain": "corner bakery"}
    unclear = root.submit("rules/new/assign_role", form)
    assert unclear.status_code == 422
    assert "Ann Leeann@bakery.example Ann Leelee@rival.example" in text_of(unclear)
    assert boss.submit("rules/new/assign_role", form).status_code == 303
    picked = root.submit("rules/new/assign_role", form, user=[f"Ann Lee (User_{OTHER_ANN})", "ann"])
    assert picked.status_code == 303
    assert {e.user for e in site.edges(role="Role_manager")} == {"User_3", "User_6"}


def test_labels_are_read_together(site, root):
    insert(site, "user", [{"id": n, "name": f"Hand {n}"} for n in range(10, 40)])
    site.add(*(clerk(f"User_{n}") for n in range(10, 40)))
    with site.statements() as statements:
        assert "Hand 39 is a clerk in Corner Bakery" in text_of(root.open("rules"))
    assert sum("FROM user" in statement for statement in statements) == 1


@pytest.mark.parametrize("key", [sa.Uuid(), sa.Uuid(as_uuid=False), sa.String(36)], ids=repr)
def test_the_user_model_may_have_another_name_and_any_key(make_site, key):
    site, id_ = make_site(), uuid.UUID(int=0xABC)

    class Account(UserMixin, site.db.Model):
        id = sa.Column(key, primary_key=True)
        login = sa.Column(sa.String(20), unique=True, index=True)

    with site.app.app_context():
        site.db.create_all()
    insert(site, "account", [{"id": key.python_type(str(id_)), "login": "ann"}])
    site.add(*admin_grants("User_1"))
    root = AdminClient(mount(site, names={Account: [Account.login]}), 1)
    assert found(root, "an", kind="user") == [f"User_{id_}"]
    users = ("ann", f"User_{id_}", f"User_{str(id_).upper()}", "User_x")
    grants = (Grant(user, "read", "Order", domain="Shop_1") for user in users)
    assert [root.add(grant).status_code for grant in grants] == [201, 201, 422, 422]


def test_without_tables_the_names_come_from_the_edges(make_site):
    site = mount(make_site(), display_name={"User_7": "Sam"}.get)
    site.add(*admin_grants("User_1", "Merchant_1"), clerk("User_7"), clerk("User_77", "Merchant_2"))
    boss = AdminClient(site, 1)
    assert found(boss, "sam") == found(boss, "7") == ["User_7"]
    assert found(boss, "merch") == ["Merchant_1"]


def test_a_mistake_in_names_is_reported_at_once(site):
    models = {mapper.class_.__name__: mapper.class_ for mapper in site.db.Model.registry.mappers}
    user, team = models["User"], models["Team"]
    for names in ([user], {"User": [user.name]}, {user: []}, {user: ["name"]}, {user: [team.name]}):
        with pytest.raises(ConfigurationError, match="names"):
            admin_blueprint(site.authz, names=names)
