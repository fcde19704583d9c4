from flask import Flask
from flask_migrate import Migrate
from flask_sqlalchemy import SQLAlchemy

from . import give


def around(page):
    app = Flask("app")
    app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
    give(page, Migrate, app=app, db=SQLAlchemy(app))
    yield
    assert not page.db.metadata.tables
    assert [page.include_name(name, "table", {}) for name in ("Permission", "own")] == [False, True]
