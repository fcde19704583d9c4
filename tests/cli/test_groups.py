"""Groups, cascade, everyone and comparisons on the command line."""

import json
from functools import partial
from itertools import product
from pathlib import Path

import pytest
from flask import Flask
from hypothesis import given, settings

from flask_ignis_authz import Authz, JoinGroup, Schema
from flask_ignis_authz.policy_files.csv import join

from ..support import model
from ..support.model import FUTURE, rich_app
from ..support.sizes import size

POLICY = """\
p, ANYONE, SYSTEM_WIDE, Menu, read
p, AUTHENTICATED, SYSTEM_WIDE, Review, create
p+, Role_owner, SYSTEM_WIDE, Refund, create, conditions={"total": {"le": 500}}
g, Team_leads, Role_owner, Organizer_1
g, Team_night, Team_leads, *
g, User_1, Team_night, *
g3, Merchant_1, Organizer_1
"""
REFUND = """create Refund -d Merchant_1 --conditions '{"total": 500}'"""


@pytest.fixture
def site(make_site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("policy.csv").write_text(POLICY)
    return make_site(f"sqlite:///{tmp_path}/policy.db", **rich_app(cascade=True))


@pytest.fixture(autouse=True)
def _policy(run):
    run("import policy.csv")


def test_a_member_is_added_renewed_pruned_and_removed(site, run):
    assert run("add g User_2 Team_leads").output == "Added: g, User_2, Team_leads, *\n"
    run(f"check User_2 {REFUND}")
    run("add g User_2 Team_leads --expires-at 2001-01-01T00:00Z")
    run(f"check User_2 {REFUND}", 1)
    assert run("prune").output == "Removed 1 expired edge.\n"
    run(f"add 'g+, User_2, Team_leads, *, expires_at={FUTURE.isoformat()}'")
    assert site.edges(member="User_2")[0].expires_at == FUTURE
    run("remove g User_2 Team_leads *")
    assert site.edges(group="Team_leads") == [JoinGroup("Team_night", "Team_leads")]


def test_a_comparison_is_removed_however_it_is_spelt(run):
    line = """p Team_night M_1 Order read --conditions '{"n": {"in": %s}}'"""
    run(f"add {line % [1, 2]}")
    run(f"remove {line % [1]}", 2)
    run(f"remove {line % [2, 1]}")


def test_the_questions_follow_groups_and_cascade(run):
    run(f"check User_1 {REFUND}")
    run(f"check User_1 {REFUND.replace('500', '500.01')}", 1)
    assert run(f"who-can {REFUND}").output == "User_1\n"
    assert "Team_night" in run(f"explain User_1 {REFUND}").output
    assert json.loads(run("who-can create Review --json").output) == ["AUTHENTICATED"]


def test_anyone_asks_about_nobody(run):
    assert json.loads(run("check ANYONE read Menu --json").output)["user"] == "ANYONE"
    run("check ANYONE create Review", 1)
    run("check User_9 create Review")
    assert json.loads(run("explain ANYONE read Menu --json").output)["allowed"]


def test_nobody_is_refused_where_the_app_has_not_asked_for_them(make_site, site, run):
    run = partial(run, app=make_site(site.engine.url, schema=Schema(group_types=["Team"])).app)
    run("check ANYONE read Menu", 1)
    assert "AUTHZ_ALLOW_ANONYMOUS" in run("add p ANYONE M_1 Menu update", 2).output
    cases = "ANYONE, M_1, Menu, read, deny"
    assert "Line 1: ANYONE" in run("test - --policy policy.csv", 2, input=cases).output
    Path("policy.csv").write_text("p, AUTHENTICATED, SYSTEM_WIDE, Menu, read")
    for against in ("", "--policy policy.csv"):
        run(f"test - {against}", input=cases)
        failed = run(f"test - {against}", 1, input=cases.replace("deny", "allow"))
        assert "Nobody is signed in" in failed.output
    run("remove p ANYONE SYSTEM_WIDE Menu read")


@pytest.mark.parametrize(
    ("user", "cause"),
    [("Team_night", "never a caller"), ("AUTHENTICATED", "no caller"), ("anyone", "write ANYONE")],
)
def test_only_a_user_or_nobody_can_ask(run, user, cause):
    for command in ("check", "explain"):
        assert cause in run(f"{command} {user} read Menu", 2).output
    for against in ("", "--policy policy.csv"):
        output = run(f"test - {against}", 2, input=f"{user}, M_1, Menu, read, deny").output
        assert "Line 1: " in output
        assert cause in output


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("add g Team_leads Team_night", "cycle"),
        ("add g User_2 Team_night M_1", "end it with *"),
        ("""add p User_2 M_1 Order read --conditions '{"n": {"in": []}}'""", "empty 'in'"),
        ("""check User_1 create Refund --conditions '{"total": {"le": 5}}'""", "must be a string"),
        ("test -", "must be a string"),
        ("admin Team_night", "is a group"),
        ("admin AUTHENTICATED", "callers in general"),
        ("invalidate authenticated", "Write AUTHENTICATED"),
    ],
)
def test_bad_input_gets_its_cause_and_changes_nothing(site, run, command, cause):
    before, case = site.edges(), 'User_1, M_1, Refund, create, deny, conditions={"n": {"le": 5}}'
    assert cause in run(command, 2, input=case).output
    assert site.edges() == before


@pytest.mark.parametrize(
    ("subject", "still_cached"),
    [("Team_leads", [False, True]), ("Role_owner", [False, True]), ("AUTHENTICATED", [False] * 2)],
)
def test_invalidate_takes_any_subject(make_site, site, valkey, run, subject, still_cached):
    site = make_site(site.engine.url, AUTHZ_REDIS_URL=valkey.url, **rich_app(cascade=True))

    def answers():
        return [
            site.can("User_1", "create", "Refund", "Merchant_1", conditions={"total": 1}),
            site.can("User_2", "create", "Review", "Merchant_1"),
        ]

    run("invalidate", app=site.app)
    assert answers() == answers() == [True, True]
    site.sql("DELETE FROM authz_policy_definition")
    assert answers() == [True, True]
    run(f"invalidate {subject}", app=site.app)
    assert answers() == still_cached


@pytest.mark.parametrize("cascade", [False, True])
def test_a_file_and_the_database_give_the_answers_of_the_model(make_site, run, cascade):
    options = rich_app(cascade)
    site, bare = make_site(**options), Flask("bare")
    bare.config["AUTHZ_ALLOW_ANONYMOUS"] = True
    Authz(bare, schema=options["schema"])

    @settings(max_examples=size(5, 30))
    @given(model.rich_policies, model.facts)
    def compare(edges, facts):
        site.remove(*site.edges())
        site.add(*edges)
        run("export -o policy.csv", app=site.app)
        cases = []
        for user, domain, resource, action in product(
            [*model.USERS, None], model.DOMAINS[:2], ["Order.items", "Sales.eu"], ["read", "write"]
        ):
            answer = model.allowed(edges, user, action, resource, domain, facts, cascade=cascade)
            cells = [user or "ANYONE", domain, resource, action, str(answer)]
            cases.append(join([*cells, f"conditions={json.dumps(facts)}"]))
        run("test -", app=site.app, input="\n".join(cases))
        run("test - --policy policy.csv", app=bare, input="\n".join(cases))

    compare()
