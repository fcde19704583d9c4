"""What is built and installed is whole, and the manual's reference is complete."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from dataclasses import fields
from pathlib import Path

import pytest

from flask_ignis_authz.core.config import Settings

ROOT = Path(__file__).parent.parent
PACKAGE = {
    path.relative_to(ROOT).as_posix()
    for path in (ROOT / "flask_ignis_authz").rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
}

APP = """
import sys
from flask import Flask
from flask_sqlalchemy import SQLAlchemy
import flask_ignis_authz
from flask_ignis_authz import Authz, Grant, authorize, from_path

app = Flask(__name__)
app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
db = SQLAlchemy(app)
authz = Authz(app, db=db)
authz.user_loader(lambda: {"id": 1})
guard = authorize("read", "Order", domain=from_path("id", "Merchant"))
app.get("/<id>")(guard(lambda id: "orders"))
with app.app_context():
    db.create_all()
    authz.policy.add(Grant("User_1", "read", "Order", domain="Merchant_1"))
    db.session.commit()
print(flask_ignis_authz.__file__)
print([app.test_client().get(path).status_code for path in ("/1", "/2")])
print([name for name in sys.modules if name.startswith("flask_ignis_authz.admin")])
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The sdist, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(command, check=True, capture_output=True)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


def test_the_sdist_and_the_wheel_carry_every_file_of_the_package(built):
    assert {Path(name).suffix for name in PACKAGE} >= {".conf", ".lua", ".html", ".css", ".typed"}
    with tarfile.open(built[0]) as sdist, zipfile.ZipFile(built[1]) as wheel:
        assert {name.partition("/")[2] for name in sdist.getnames()} >= PACKAGE
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == PACKAGE


def test_the_wheel_guards_a_view_outside_the_checkout_and_leaves_the_admin_alone(built, tmp_path):
    shutil.unpack_archive(built[1], tmp_path / "site", "zip")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", APP], cwd=tmp_path, env=environment)
    location, statuses, admin_modules = output.decode().splitlines()
    assert location.startswith(str(tmp_path))
    assert (statuses, admin_modules) == ("[200, 403]", "[]")


def test_the_manual_has_every_config_key():
    keys = re.findall(r"^\| `AUTHZ_(\w+)`", (ROOT / "docs/config.md").read_text(), re.MULTILINE)
    assert {key.lower() for key in keys} == {field.name for field in fields(Settings)}


def test_the_import_contract_names_every_module_of_the_admin_but_its_service():
    named = re.findall(r'"flask_ignis_authz\.admin\.(\w+)"', (ROOT / "pyproject.toml").read_text())
    modules = {path.stem for path in (ROOT / "flask_ignis_authz/admin").glob("*.py")}
    assert set(named) == modules - {"__init__", "service"} | {"pages"}
