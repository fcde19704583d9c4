"""What a release stored opens, whole, in every later one. See ``tests/data/README.md``."""

import json
from datetime import datetime
from pathlib import Path

import pytest

from flask_ignis_authz import JoinDomain, Schema
from flask_ignis_authz.admin import admin_blueprint

from ..support.sizes import spread

FOLDERS = sorted(Path(__file__).parent.parent.glob("data/stored-*"))
ROOT = {"id": 1, "roles": ["root"]}


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


def options_of(folder):
    """Those of the app that wrote the folder. The first release's had the default ``Schema``."""
    options, file = {"AUTHZ_ALWAYS_ALLOW_ROLES": "root"}, folder / "schema.json"
    if file.exists():
        options |= {"schema": Schema(**json.loads(file.read_text())), "AUTHZ_ALLOW_ANONYMOUS": True}
    if (file := folder / "config.json").exists():
        options |= json.loads(file.read_text())
    return options


@pytest.fixture
def old_site(make_site, database_url, folder):
    """On the release's tables. ``released`` is what that release answered about them."""
    site = make_site(database_url, create=False, **options_of(folder))
    site.app.register_blueprint(admin_blueprint(site.authz))
    name = site.engine.name.replace("mysql", "mariadb")
    with site.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        for statement in (folder / f"{name}.sql").read_text("utf-8").split(";\n")[:-1]:
            connection.exec_driver_sql(statement)
    site.released = json.loads((folder / f"{name}.json").read_text("utf-8"))
    return site


def assert_has(found, released):
    """A later release may add keys, and may spell a moment in another way."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key.endswith("_at") and value:
                assert moment(found[key]) == moment(value)
            else:
                assert_has(found[key], value)
    elif isinstance(released, list):
        for pair in zip(found, released, strict=True):
            assert_has(*pair)
    else:
        assert found == released


def moment(text):
    return datetime.fromisoformat(text.replace("Z", "+00:00"))


def listed(site, what):
    found = site.open(f"/api/{what}", ROOT).json[what]
    return sorted(found, key=lambda entry: entry["id"])


def released(site, what):
    return sorted(site.released[what], key=lambda entry: entry["id"])


def test_the_tables_give_the_same_edges_answers_history_and_export(old_site, folder, tmp_path):
    for what in ("edges", "history"):
        assert_has(listed(old_site, what), released(old_site, what))
    checks = old_site.released["checks"]
    assert [[*request, old_site.can(*request)] for *request, _ in checks] == checks
    assert {allowed for *_, allowed in checks} == {True, False}
    with old_site.transaction() as policy:
        policy.export(tmp_path / "policy.csv")
    assert (tmp_path / "policy.csv").read_bytes() == (folder / "policy.csv").read_bytes()


@spread
def test_the_tables_take_writes(old_site):
    edges, new = old_site.edges(), JoinDomain("User_new", "Merchant_new")
    old_site.add(*edges, new)
    *earlier, last = listed(old_site, "history")
    assert_has(earlier, released(old_site, "history"))
    assert last["after"]["user"] == "User_new"
    assert old_site.remove(*edges) == len(edges)
    assert old_site.edges() == [new]


@spread
def test_the_history_can_be_undone_back_to_nothing(old_site):
    history = old_site.released["history"]
    kinds = {(bool(entry["before"]), bool(entry["after"])) for entry in history}
    assert kinds == {(False, True), (True, True), (True, False)}
    for batch in dict.fromkeys(entry["batch"] for entry in history):
        assert old_site.status(f"/api/history/batches/{batch}/undo", ROOT, "POST") == 200
    assert old_site.edges() == []


def test_the_export_imports_as_the_edges_that_were_stored(folder, make_site):
    site = make_site(**options_of(folder))
    site.app.register_blueprint(admin_blueprint(site.authz))
    site.released = json.loads((folder / "sqlite.json").read_text("utf-8"))
    with site.transaction() as policy:
        policy.import_file(folder / "policy.csv")
    assert_has(listed(site, "edges"), released(site, "edges"))
