import os

import pytest

from example_app import create_app
from example_app.extensions import db

from .visitor import Visitor


@pytest.fixture(autouse=True)
def _no_flask_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("FLASK_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def make_shop():
    apps = []

    def make(url="sqlite://", **config):
        defaults = {"TESTING": True, "SECRET_KEY": "test", "SQLALCHEMY_DATABASE_URI": url}
        apps.append(create_app(defaults | config))
        return apps[-1]

    yield make
    for app in apps:
        with app.app_context():
            db.engine.dispose()


@pytest.fixture
def shop(make_shop):
    return make_shop()


@pytest.fixture
def visit(shop):
    """Gives a visitor, signed in to the account of that name if there is one."""
    return lambda account=None: Visitor(shop.test_client(), account)
