"""The commands that only ask."""

import json
from pathlib import Path

import pytest
from flask import Blueprint, Flask

from flask_ignis_authz import Authz, JoinDomain, authorize, from_path, protect, public

CASES = """\
user, domain, resource, action, expected
User_7, Merchant_1, Order, read, allow
User_7, Merchant_2, Order, read, deny
User_8, Merchant_1, Order, read, FALSE
User_9, Merchant_1, Order, update, allow, conditions={"own": true}
User_9, Merchant_1, Order, update, deny
User_Smith, J.;SYSTEM_WIDE;Order;read;deny
"""


@pytest.fixture(autouse=True)
def _policy(run):
    run("import policy.csv")


def test_check_answers_with_its_status(run):
    assert run("check User_7 read Order --domain Merchant_1").output == "allowed\n"
    assert run("check User_7 read Order", 1).output == "denied\n"
    run("""check User_9 update Order -d Merchant_1 --conditions '{"own": true}'""")
    assert json.loads(run("check User_8 read Order -d Merchant_1 --json", 1).output) == {
        "allowed": False,
        "user": "User_8",
        "action": "read",
        "resource": "Order",
        "domain": "Merchant_1",
    }


class Broken:
    def build_rules(self, user, domain):
        raise RuntimeError("out of order")

    def evaluate(self, rules, request):
        return True


@pytest.mark.parametrize("command", ["check", "explain"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("7 read Order", "User_7"),
        ("User_7 read", "Missing argument"),
        ("User_7 read Order -d ''", "A domain is a name"),
        ("User_7 read Order --conditions own", "not JSON"),
        ("User_7 read Order --enforcer absent", "no enforcer named"),
        ("User_7 read Order --enforcer broken", "RuntimeError: out of order"),
    ],
)
def test_an_error_is_never_taken_for_a_refusal(site, run, command, arguments, cause):
    site.authz.add_enforcer("broken", Broken())
    assert cause in run(f"{command} {arguments}", 2).output


@pytest.mark.parametrize(
    "command",
    ["check User_7 read Order", "who-can read Order", "export", "import policy.csv", "prune"],
)
@pytest.mark.parametrize(
    ("url", "cause"),
    [("sqlite://", "db.create_all()"), ("sqlite:////absent/policy.db", "unable to open")],
)
def test_a_database_that_fails_gives_one_line(make_site, run, command, url, cause):
    [line] = run(command, 2, app=make_site(url, create=False).app).output.splitlines()
    assert cause in line


def test_explain_says_why(run):
    assert "only in Merchant_1" in run("explain User_7 read Order -d Merchant_2").output
    found = json.loads(run("explain User_8 read Order -d Merchant_1 --json").output)
    assert (found["allowed"], found["matches"][0]["grant"]["effect"]) == (False, "deny")


def test_who_can_gives_each_user_one_line(site, run):
    run("add g 'User_a\nUser_b' Role_clerk Merchant_2")
    lines = run("who-can read Order -d Merchant_2").output.splitlines()
    assert sorted(lines) == ["User_8", "User_a\\u{0A}User_b"]
    names = json.loads(run("who-can read Order -d Merchant_2 --json").output)
    assert sorted(names) == ["User_8", "User_a\nUser_b"]
    assert json.loads(run("who-can delete Order --json").output) == []


@pytest.mark.parametrize("against", ["", "--policy policy.csv"])
def test_expected_answers_pass_or_fail_with_an_explanation(run, against):
    Path("cases.csv").write_text(CASES, "utf-16")
    assert "6 passed, 0 failed." in run(f"test cases.csv {against}").output
    wrong = "User_7, Merchant_1, Order, read, allow\nUser_7, Merchant_2, Order, read, allow"
    output = run(f"test - {against}", 1, input=wrong).output
    assert "Line 2 expects allow." in output
    assert "only in Merchant_1" in output
    report = json.loads(run(f"test - {against} --json", 1, input=wrong).output)
    assert (report["passed"], report["failed"], report["failures"][0]["line"]) == (1, 1, 2)


def test_a_policy_file_is_tested_with_no_database(site, run):
    Authz(app := Flask("bare"))
    assert "6 passed" in run("test - --policy policy.csv", app=app, input=CASES).output
    assert "Authz(db=db)" in run("test -", 2, app=app, input=CASES).output
    site.add(JoinDomain("User_1", "M_1"))
    Path("policy.csv").write_text("g4, A, A")
    assert "policy.csv has 1 problem" in run("test - --policy policy.csv", 2, input=CASES).output


def test_a_policy_file_gives_the_answers_of_node_casbin(run):
    for text in (
        (Path(__file__).parents[1] / "data/decisions.jsonl").read_text("utf-8").splitlines()
    ):
        case = json.loads(text)
        Path("policy.csv").write_text("\n".join(case["policy"]))
        checks = [check for check in case["checks"] if check[1] not in ("*", "ANY_MEMBER")]
        lines = "\n".join(",".join(map(str, check)) for check in checks)
        assert f"{len(checks)} passed" in run("test - --policy policy.csv", input=lines).output


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no expected answers"),
        ("User_7, Merchant_1, Order, read", "Expected five cells"),
        ("User_7, Merchant_1, Order, read, maybe", "must be 'allow' or 'deny'"),
        ("User_7, read, Order, Merchant_1, deny", "The domain 'read'"),
        ("Ann Lee, Merchant_1, Order, read, no", "The user 'Ann Lee'"),
        ("user, domain, action, resource, answer", "Move the columns"),
    ],
)
def test_a_wrong_file_of_answers_is_an_error_and_no_pass(run, text, cause):
    assert cause in run("test -", 2, input=text).output


@pytest.fixture
def shop(site):
    def owner(request):
        return None

    orders = Blueprint("orders", __name__)
    orders.add_url_rule("/<shop>/orders", "index", lambda shop: "", methods=["POST", "TRACE"])
    protect(orders, "Order", domain=from_path("shop", "Merchant"))
    site.app.register_blueprint(orders)
    site.app.post("/open", endpoint="open")(public(lambda: ""))
    guard = authorize("delete", "Order", domain=lambda: None, voters=[owner], allowed_roles=["a"])
    site.app.delete("/all", endpoint="all")(guard(lambda: ""))
    return site.app


def test_routes_prints_each_rule_and_where_it_came_from(shop, run):
    lines = [" ".join(line.split()) for line in run("routes --strict").output.splitlines()]
    assert lines[2:6] == [
        "POST /<shop>/orders orders.index create Order in from_path('shop', 'Merchant') "
        "default of orders",
        "TRACE /<shop>/orders orders.index refused: no action for this method default of orders",
        "DELETE /all all delete Order in <lambda>() (allowed_roles: a; voters: owner()) decorator",
        "POST /open open public decorator",
    ]


def test_strict_names_the_routes_with_no_rule(shop, run):
    shop.post("/forgotten", endpoint="forgotten")(lambda: "")
    assert "NO RULE" in run("routes").output
    assert "POST /forgotten (forgotten)" in run("routes --strict", 1).output
    routes = json.loads(run("routes --json").output)
    assert [route["path"] for route in routes if not route["covered"]] == ["/forgotten"]
    assert routes[0]["rules"][0]["action"] == "create"


def test_routes_reports_a_wrong_set_up(site, run):
    site.app.get("/x")(authorize("read", "Order", enforcer="absent")(lambda: ""))
    assert "no enforcer named 'absent'" in run("routes", 2).output
