"""The commands that ask, with ``--row``."""

import json

import pytest
import sqlalchemy as sa

from flask_ignis_authz import AssignRole

from .test_lint import grant
from .test_lint_models import declare


@pytest.fixture(autouse=True)
def issues(site):
    models = declare(site)
    site.add(
        grant("close", "Issue", conditions={"own": True}),
        grant("close", "Bug", effect="deny"),
        *(AssignRole(user, "Role_author", domain="Org_1") for user in ("User_1", "User_2")),
    )
    with site.app.app_context():
        site.db.session.add(models.Issue(id=1, org_id=1, author_id=1))
        site.db.session.add(models.Issue(id=2, org_id=2, author_id=1))
        site.db.session.add(models.Bug(id=3, org_id=1, author_id=1))
        site.db.session.commit()


def test_a_row_gives_its_owner_domain_and_subclass(run):
    assert json.loads(run("check User_1 close Issue --row 1 --json").stdout)["domain"] == "Org_1"
    assert run("who-can close Issue.title --row 1").output == "User_1\n"
    assert "own must be True, and is False" in run("explain User_2 close Issue --row 1").output
    for refused in ("2", "3", "1 --domain Org_2"):
        assert run(f"check User_1 close Issue --row {refused}", 1).output == "denied\n"


def test_a_row_that_cannot_be_found_is_an_error(site, run):
    class Star(site.db.Model):
        user_id = sa.Column(sa.Integer, primary_key=True)
        issue_id = sa.Column(sa.Integer, primary_key=True)

    site.authz.model(Star)
    for arguments, message in [
        ("Issue --row 9", "No Issue has the primary key '9'"),
        ("Issue --row ''", "No Issue has the primary key ''"),
        ("Bug --row 1", "No Bug has"),
        ("Order --row 1", "'Order' is none"),
        ("Star --row 1", "a primary key of one column"),
    ]:
        assert message in run(f"check User_1 close {arguments}", 2, keep_stderr=True).stderr


def test_a_row_that_is_given_by_name_gets_a_hint(run):
    for arguments in ("Issue_1", "Issue --domain Issue_1"):
        result = run(f"check User_1 close {arguments}", 1, keep_stderr=True)
        assert "Issue and --row '1'" in result.stderr
    assert not run("check User_1 close Issue --domain Org_1", 1, keep_stderr=True).stderr
