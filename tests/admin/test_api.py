import io
import json
import sys

import pytest

from flask_ignis_authz import AssignRole, Grant, JoinDomain, RoleInherits, Schema
from flask_ignis_authz.admin.views import MAX_BODY

from ..support.model import FUTURE, PAST
from ..support.sizes import spread
from .client import AdminClient, admin_grants, mount

CLERK = {"variant": "assign_role", "user": "User_7", "role": "Role_clerk", "domain": "Merchant_1"}
GRANT = {
    "variant": "grant",
    "subject": "Role_clerk",
    "action": "read",
    "resource": "Order",
    "domain": "SYSTEM_WIDE",
    "effect": "allow",
}
EDGES = [
    CLERK,
    {**GRANT, "conditions": {"n": 1, "ok": True}, "expires_at": "2101-01-01T00:00:00+00:00"},
    {"variant": "join_domain", "user": "User_7", "domain": "Merchant_1"},
    {"variant": "role_inherits", "child": "Role_a", "parent": "Role_b"},
    {"variant": "domain_inherits", "child": "Merchant_1", "parent": "Organizer_1"},
    {"variant": "resource_inherits", "child": "Order", "parent": "Sales"},
    {"variant": "action_inherits", "child": "view", "parent": "manage"},
]


def post(client, body):
    return client.open("api/edges", "POST", json=body)


def test_each_kind_is_added_listed_and_removed(db_site):
    db_site.add(*admin_grants("User_root"))
    root = AdminClient(mount(db_site), "root")
    for edge in EDGES:
        added = post(root, edge)
        assert (added.status_code, added.json) == (201, {**edge, "id": added.json["id"]})
        assert added.json in root.edges(variant=edge["variant"])
        assert post(root, added.json).json == added.json
        path = f"api/edges/{added.json['id']}"
        assert [root.open(path, "DELETE").status_code for _ in range(2)] == [204, 404]
    assert len(db_site.edges()) == 3


def test_a_write_takes_effect_through_a_warm_cache(make_site, valkey, tmp_path):
    site = mount(make_site(f"sqlite:///{tmp_path}/policy.db", AUTHZ_REDIS_URL=valkey.url))
    site.add(*admin_grants("User_root"), *admin_grants("User_2"))
    second = AdminClient(site, 2)
    with site.statements() as cold:
        listed = second.edges()
    with site.statements() as warm:
        assert second.edges() == listed
    assert len(listed) == 6
    assert len(warm) == len(cold) - 1  # the cache saves the one statement that loads their edges
    assert AdminClient(site, "root").remove(admin_grants("User_2")[0]).status_code == 204
    assert second.open("api/edges").status_code == 403


def test_a_list_is_added_whole_or_not_at_all(admin_site, root):
    before = admin_site.edges()
    wrong = post(root, [CLERK, {**GRANT, "action": "*"}, 7])
    assert wrong.status_code == 422
    assert {at: list(errors) for at, errors in wrong.json["errors"].items()} == {
        "1": ["action"],
        "2": ["_schema"],
    }
    cycle = root.add(JoinDomain("User_7", "Merchant_1"), RoleInherits("Role_a", "Role_a"))
    assert (cycle.status_code, list(cycle.json["errors"])) == (422, ["parent"])
    assert admin_site.edges() == before
    added = post(root, EDGES)
    assert added.status_code == 201
    assert [edge["variant"] for edge in added.json["edges"]] == [e["variant"] for e in EDGES]


@pytest.mark.parametrize(
    ("body", "fields"),
    [
        ({}, ["variant"]),
        ({"variant": ["grant"]}, ["variant"]),
        ({"variant": "assign_role"}, ["domain", "role", "user"]),
        ({**CLERK, "user": 7, "role": "clerk", "domain": None}, ["domain", "role", "user"]),
        ({**CLERK, "user": "User_\0", "role": "Role_\ud800"}, ["role", "user"]),
        ({**CLERK, "user": "User_" + "7" * 300}, ["user"]),
        ({**CLERK, "conditions": {"n": 1}}, ["conditions"]),
        ({**CLERK, "expires": "2101-01-01T00:00:00Z"}, ["expires"]),
        ({**CLERK, "expires_at": "2101-01-01T00:00:00"}, ["expires_at"]),
        ({**CLERK, "expires_at": "0001-01-01T00:00:00+14:00"}, ["expires_at"]),
        ({**GRANT, "effect": "Deny", "domain": "*"}, ["domain", "effect"]),
        ({**GRANT, "effect": None}, ["effect"]),
        ({**GRANT, "conditions": {"n": [1]}}, ["conditions"]),
        ({**GRANT, "conditions": {"n": float("nan")}}, ["conditions"]),
        ("grant", ["_schema"]),
    ],
)
def test_invalid_input_gets_messages_by_field(root, body, fields):
    response = post(root, body)
    assert (response.status_code, sorted(response.json["errors"])) == (422, fields)


@pytest.mark.parametrize(
    "data",
    [b"", b"{", b"\xff", b"[" * 100_000, json.dumps(GRANT)[:-1] + ', "effect": "deny"}'],
    ids=["empty", "cut", "bytes", "deep", "twice"],
)
def test_what_is_not_clear_json_is_refused(root, data):
    response = root.open("api/edges", "POST", data=data, content_type="application/json")
    assert (response.status_code, list(response.json["errors"])) == (422, ["_schema"])


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(("size", "status"), [(MAX_BODY, 201), (MAX_BODY + 1, 413)])
def test_a_body_past_the_limit_is_refused(root, size, status, chunked):
    options = {"input_stream": io.BytesIO(json.dumps(CLERK).ljust(size).encode())}
    if chunked:
        options["headers"] = {"Transfer-Encoding": "chunked"}
        options["environ_overrides"] = {"wsgi.input_terminated": True}
    response = root.open("api/edges", "POST", content_type="application/json", **options)
    assert response.status_code == status


@pytest.mark.parametrize(
    "query",
    ["usr=User_7", "variant=x", "limit=0", "limit=1001", "after=x", "after=WzAsWzFdXQ==", "q=%00"],
)
def test_a_wrong_query_is_refused_rather_than_passed_over(root, query):
    response = root.open(f"api/edges?{query}")
    assert (response.status_code, list(response.json["errors"])) == (422, [query.split("=")[0]])


def test_check_and_explain_answer_as_a_real_check_does(root):
    post(root, EDGES[:2])
    question = {"user": "User_7", "action": "read", "resource": "Order", "domain": "Merchant_1"}
    assert root.open("api/check", query_string=question).json == {"allowed": False}
    missed = root.open("api/explain", query_string=question).json
    assert missed["misses"][0]["reasons"][0]["kind"] == "conditions"
    question["conditions"] = {"n": 1, "ok": True}
    assert root.open("api/check", "POST", json=question).json == {"allowed": True}
    matched = root.open("api/explain", "POST", json=question).json
    assert matched["matches"][0]["roles"] == ["User_7", "Role_clerk"]
    wrong = root.open("api/check?user=Role_clerk&action=read&domain=*")
    assert sorted(wrong.json["errors"]) == ["domain", "resource", "user"]


def test_the_history_has_every_write_with_its_author(db_site):
    db_site.add(*admin_grants("User_root"))
    root, member = AdminClient(mount(db_site), "root"), JoinDomain("User_7", "Merchant_1")
    db_site.add(member)
    root.add(JoinDomain("User_7", "Merchant_1", expires_at=FUTURE))
    root.remove(member)
    first = root.open("api/history?limit=2").json
    entries = first["history"] + root.history(limit=1, after=first["next"])
    plain, dated = EDGES[2], {**EDGES[2], "expires_at": FUTURE.isoformat()}
    assert [(e["actor"], e["before"], e["after"]) for e in entries] == [
        ("User_root", dated, None),
        ("User_root", plain, dated),
        (None, None, plain),
    ]
    for entry, expiries in zip(entries, ([FUTURE], [None], []), strict=True):
        assert root.undo(entry).status_code == 200
        assert [edge.expires_at for edge in db_site.edges(user="User_7")] == expiries
    assert len(root.history()) == 9


def test_what_has_changed_since_is_not_undone(admin_site, root):
    root.add(JoinDomain("User_7", "Merchant_1"), JoinDomain("User_8", "Merchant_1"))
    batch = root.history()[0]["batch"]
    root.add(JoinDomain("User_7", "Merchant_1", expires_at=PAST))
    refusal = root.open(f"api/history/batches/{batch}/undo", "POST")
    assert refusal.status_code == 409
    assert "User 7 is a member of Merchant 1" in refusal.json["message"]
    assert len(admin_site.edges(variant="join_domain")) == 2
    for path in (f"{10**30}/undo", "999/undo", "batches/%00/undo"):
        assert root.open(f"api/history/{path}", "POST").status_code == 404


@pytest.mark.parametrize("history", [None, True])
@spread
def test_it_works_on_existing_tables_where_the_history_is_opt_in(make_site, database_url, history):
    schema = Schema(policy_table="edge", permission_table="code", existing=True, history=history)
    site = mount(make_site(database_url, schema=schema))
    key = "INTEGER" if database_url.startswith("sqlite") else "SERIAL"
    site.sql(f"CREATE TABLE code (id {key} PRIMARY KEY, code VARCHAR(99) UNIQUE)")
    texts = ["variant", "subject_type", "target_type", "action", "effect", "domain"]
    columns = ", ".join(f"{name} VARCHAR(99)" for name in texts)
    site.sql(f"CREATE TABLE edge (id {key} PRIMARY KEY, subject_id INT, target_id INT, {columns})")
    site.add(*admin_grants("User_1"), *admin_grants("User_2", "Merchant_1"))
    root, boss = AdminClient(site, 1), AdminClient(site, 2)

    added = boss.add(AssignRole("User_7", "Role_1", domain="Merchant_1"))
    assert added.json in boss.edges()
    assert boss.add(Grant("User_7", "read", "Order", domain="Merchant_1")).status_code == 403
    assert list(post(root, CLERK).json["errors"]) == ["role"]
    dated = root.add(JoinDomain("User_7", "Merchant_1", expires_at=FUTURE))
    assert list(dated.json["errors"]) == ["expires_at"]
    assert "expires_at" not in root.open("rules/new/grant").text
    assert root.open("api/edges/x", "DELETE").status_code == 404
    assert boss.open(f"api/edges/{added.json['id']}", "DELETE").status_code == 204
    assert root.open("api/history").status_code == (200 if history else 404)
    for page in (
        "",
        "rules?q=7",
        "rules?resource=Authz",
        "users?name=User_x",
        "roles?name=1",
        "export",
    ):
        assert root.open(page).status_code == boss.open(page).status_code == 200


def test_the_openapi_document_describes_every_operation(admin_site, root):
    document = root.open("api/openapi.json").json
    described = {(m.upper(), path) for path, item in document["paths"].items() for m in item}
    served = {
        (method, rule.build(dict.fromkeys(rule.arguments, 0))[1].removeprefix("/authz"))
        for rule in admin_site.app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if "/api/" in rule.rule and not rule.rule.endswith(".json")
    }
    assert {(method, path.format(id=0, batch=0)) for method, path in described} == served
    assert document["servers"] == [{"url": "/authz"}]
    schemas = document["components"]["schemas"]
    assert len(schemas["Edge"]["oneOf"]) == 7
    assert set(schemas["AssignRole"]["required"]) == set(CLERK)
    assert set(schemas["Grant"]["properties"]) == {"id", *EDGES[1]}
    references = {part.split('"')[0] for part in json.dumps(document).split("/schemas/")[1:]}
    assert references <= set(schemas)


def test_only_the_document_needs_apispec(root, monkeypatch):
    monkeypatch.setitem(sys.modules, "apispec", None)
    response = root.open("api/openapi.json")
    assert response.status_code == 501
    assert "pip install apispec" in response.json["message"]
    assert post(root, CLERK).status_code == 201
