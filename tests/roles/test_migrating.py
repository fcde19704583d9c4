"""The revision in docs/migrating.md, run by Flask-Migrate."""

import logging.config
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import flask_migrate
import pytest

from flask_ignis_authz import AssignRole, PolicyError

# Flask-Migrate's template for env.py calls it.
pytestmark = pytest.mark.filterwarnings("ignore:'get_engine' is deprecated")

PAGE = Path(__file__).parents[2] / "docs/migrating.md"


def test_the_revision_copies_all_or_nothing(make_site, database_url, tmp_path, monkeypatch):
    site = make_site(database_url, create=False)
    site.authz.role("owner", can={"Repo": "read"})
    monkeypatch.setitem(sys.modules, "app", SimpleNamespace(authz=site.authz))
    monkeypatch.setattr(logging.config, "fileConfig", lambda *_: None)
    flask_migrate.Migrate(site.app, site.db, directory=str(tmp_path / "migrations"))
    with site.app.app_context():
        flask_migrate.init()
        flask_migrate.migrate(rev_id="tables")
    revision = re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]
    heading = "revision, down_revision = 'holders', 'tables'\n"
    (tmp_path / "migrations/versions/holders.py").write_text(heading + revision)
    site.sql("CREATE TABLE membership (user_id INTEGER, org_id INTEGER, role TEXT)")
    site.sql("INSERT INTO membership VALUES (1, 0, 'owner'), (2, NULL, 'owner'), (3, 1, 'ownr')")

    with site.app.app_context():
        with pytest.raises(PolicyError, match="Did you mean 'owner'"):
            flask_migrate.upgrade()
        site.sql("DELETE FROM membership WHERE user_id = 3")
        flask_migrate.upgrade()
    assert site.edges() == [
        AssignRole("User_1", "Role_owner", domain="Org_0"),
        AssignRole("User_2", "Role_owner", domain="*"),
    ]
    assert site.app.test_cli_runner().invoke(args=["authz", "sync"]).exit_code == 0
    assert site.can("User_2", "read", "Repo", "Org_5")

    with site.app.app_context():
        flask_migrate.downgrade()
    assert site.edges(variant="assign_role") == []
