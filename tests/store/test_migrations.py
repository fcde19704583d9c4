"""Flask-Migrate generates a working migration, and an empty one the second time."""

import logging.config

import flask_migrate
import pytest
import sqlalchemy as sa

from flask_ignis_authz import Schema

from ..support.sizes import spread
from .edges import READ, SEVEN, reads
from .ignis import Ignis

# Flask-Migrate's template for env.py calls it.
pytestmark = pytest.mark.filterwarnings("ignore:'get_engine' is deprecated")


@pytest.fixture(autouse=True)
def _keep_loggers(monkeypatch):
    """That env.py would switch off every logger, for the tests that follow too."""
    monkeypatch.setattr(logging.config, "fileConfig", lambda *_: None)


@pytest.mark.parametrize("schema", [Schema(), Schema(soft_delete="deleted_at")], ids=["", "soft"])
@spread
def test_one_migration_makes_the_tables(make_site, database_url, schema, tmp_path):
    site = make_site(database_url, schema=schema, create=False)
    flask_migrate.Migrate(site.app, site.db, directory=str(tmp_path / "migrations"))
    with site.app.app_context():
        flask_migrate.init()
        flask_migrate.migrate()
        flask_migrate.upgrade()
        flask_migrate.migrate()
    (script,) = tmp_path.glob("migrations/versions/*.py")
    assert "flask_ignis_authz" not in script.read_text()

    site.add(*SEVEN, READ)
    assert reads(site)
    assert site.sql("SELECT code FROM authz_permission WHERE code = 'order'") == []

    with site.app.app_context():
        flask_migrate.downgrade()
    assert sa.inspect(site.engine).get_table_names() == ["alembic_version"]


def test_an_owners_tables_are_kept_out_of_migrations_by_name(make_site, tmp_path):
    ignis = Ignis(make_site, f"sqlite:///{tmp_path}/shop.db")
    owned = (ignis.schema.policy_table, ignis.schema.permission_table)
    flask_migrate.Migrate(
        ignis.site.app,
        ignis.site.db,
        directory=str(tmp_path / "migrations"),
        include_name=lambda name, type_, parent_names: type_ != "table" or name not in owned,
    )
    with ignis.site.app.app_context():
        flask_migrate.init()
        flask_migrate.migrate()
    assert not list(tmp_path.glob("migrations/versions/*.py"))
