"""The commands that write."""

import json
from pathlib import Path

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, JoinDomain

from ..support.model import PAST
from .conftest import POLICY


@pytest.mark.parametrize(
    "line",
    [
        "'g, User_7, Role_clerk, Merchant_1'",
        "g, User_7, Role_clerk, Merchant_1",
        "G User_7 Role_clerk Merchant_1",
    ],
)
def test_add_and_remove_commit_one_line(site, run, line):
    assert run(f"add {line}").output == "Added: g, User_7, Role_clerk, Merchant_1\n"
    assert site.edges() == [AssignRole("User_7", "Role_clerk", domain="Merchant_1")]
    assert run(f"add {line}").output.startswith("Already stored")
    run(f"remove {line}")
    assert site.edges() == []
    assert "Nothing was removed" in run(f"remove {line}", 2).output


def test_cells_given_one_by_one_are_taken_as_they_are(site, run):
    run("""add g2 'User_a, "b" ' Merchant_1""")
    assert site.edges() == [JoinDomain('User_a, "b" ', "Merchant_1")]


def test_add_takes_conditions_and_an_expiry(site, run):
    line = """p User_1 M_1 Order read --conditions '{"own": true}'"""
    run(f"add {line}")
    output = run(f"add {line} --expires-at 2001-01-01T01:00+01:00").output
    assert "New expiry" in output
    assert "that time has passed" in output
    [grant] = site.edges()
    assert (grant.conditions, grant.expires_at) == ({"own": True}, PAST)
    run("remove p User_1 M_1 Order read", 2)
    run(f"remove {line}")


def test_remove_takes_a_stored_line_that_add_would_refuse(site, run):
    run("add g User_1 Role_a M_1")
    site.sql("UPDATE authz_policy_definition SET domain = 'M_*'")
    run("remove g User_1 Role_a M_*")
    assert site.edges() == []


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("add p User_1 * Order read", "use SYSTEM_WIDE"),
        ("add grant User_1", "begins with 'grant'"),
        ("add ''", "exactly one"),
        ("add 'g4, A, B\ng4, B, C'", "exactly one"),
        ("""add 'g4, "A, B'""", "not closed"),
        ("add g4 A A", "cycle"),
        ("add g2 User_1 M_1 --expires-at 2030-01-01T00:00", "time zone"),
        ("add g4 A B --expires-at 2030-01-01T00:00Z", "cannot have expires_at"),
        ("admin 7", "lacks its type"),
        ("admin Role_a", "is a role"),
        ("invalidate 7", "lacks its type"),
        ("import absent.csv", "No such file"),
        ("import policy.csv --encoding klingon", "not an encoding"),
        ("import - --replace", "would remove every edge"),
        ("export -o absent/policy.csv", "No such file"),
    ],
)
def test_bad_input_gets_its_cause_and_status_2(site, run, command, cause):
    assert cause in run(command, 2, input="").output
    assert site.edges() == []


def test_prune_commits_and_counts(site, run):
    site.add(JoinDomain("User_1", "M_1", expires_at=PAST))
    assert run("prune").output == "Removed 1 expired edge.\n"
    assert json.loads(run("prune --json").output) == {"removed": 0}


def test_admin_grants_the_three_actions_everywhere(site, run):
    run("admin User_1")
    assert set(site.edges()) == {
        Grant("User_1", action, "Authz", domain=SYSTEM_WIDE)
        for action in ("read", "create", "delete")
    }


def test_admin_tells_of_a_deny_that_still_holds(run):
    run("add p User_1 SYSTEM_WIDE * delete deny")
    assert "A deny still refuses delete" in run("admin User_1", 2).output


@pytest.mark.parametrize(("user", "still_cached"), [("User_7", True), ("", False)])
def test_invalidate_drops_what_redis_holds(make_site, tmp_path, valkey, run, user, still_cached):
    site = make_site(f"sqlite:///{tmp_path}/cached.db", AUTHZ_REDIS_URL=valkey.url)
    run("import policy.csv", app=site.app)

    def answers():
        return [site.can(name, "read", "Order", "Merchant_1") for name in ("User_7", "User_6")]

    run("add g User_6 Role_clerk Merchant_1", app=site.app)
    assert answers() == answers() == [True, True]
    site.sql("DELETE FROM authz_policy_definition")
    assert answers() == [True, True]
    run(f"invalidate {user}", app=site.app)
    assert answers() == [False, still_cached]


def test_import_commits_and_export_gives_the_file_back(run):
    assert "5 added" in run("import policy.csv").output
    assert "0 added, 0 removed, 0 with a new expiry, 5 unchanged" in run("import policy.csv").output
    assert "will not understand 1 of the lines" in run("export -o copy.csv").output
    assert Path("copy.csv").read_text() == POLICY
    assert POLICY in run("export").output


def test_a_dry_run_prints_the_difference(site, run):
    run("add g4 A B")
    output = run(
        "import - --replace --dry-run", input="Shop policy\ng4;A;C".encode("utf-16")
    ).output
    assert "line 1: Skipped as a title." in output
    assert "- g4, A, B\n+ g4, A, C\nDry run: 1 added, 1 removed" in output
    assert json.loads(run("import - --dry-run --json", input="g4, A, B\ng4, A, C").output) == {
        "dry_run": True,
        "added": ["g4, A, C"],
        "removed": [],
        "updated": [],
        "unchanged": 1,
        "notes": [],
    }
    assert len(site.edges()) == 1


def test_a_wrong_file_names_its_lines_and_stores_nothing(site, run):
    Path("wrong.csv").write_text(f"p, bob\n{POLICY}g4, A, A\n")
    lines = run("import wrong.csv", 2).output.splitlines()
    assert lines[0] == "Error: wrong.csv has 2 problems. Nothing was changed."
    assert [line[:7] for line in lines[1:]] == ["Line 1:", "Line 7:"]
    report, _ = json.JSONDecoder().raw_decode(run("import wrong.csv --json", 2).output)
    assert [problem["line"] for problem in report["problems"]] == [1, 7]
    assert site.edges() == []
