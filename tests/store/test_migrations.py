"""Flask-Migrate generates a working migration, and an empty one the second time."""

import logging.config

import flask_migrate
import pytest
import sqlalchemy as sa

from flask_ignis_authz import Schema

from .edges import READ, SEVEN, reads


@pytest.mark.parametrize("schema", [Schema(), Schema(soft_delete="deleted_at")], ids=["", "soft"])
# Flask-Migrate's template for env.py calls it.
@pytest.mark.filterwarnings("ignore:'get_engine' is deprecated")
def test_one_migration_makes_the_tables(make_site, database_url, schema, tmp_path, monkeypatch):
    # Its env.py would switch off every logger, for the tests that follow too.
    monkeypatch.setattr(logging.config, "fileConfig", lambda *_: None)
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
