import pytest
from flask import Blueprint

from flask_ignis_authz import decision_made

from .shop import EDGES


@pytest.fixture
def make_shop(make_site):
    def make(**config):
        site = make_site(**config)
        site.add(*EDGES)
        return site

    return make


@pytest.fixture
def shop(make_shop):
    return make_shop()


@pytest.fixture
def orders():
    return Blueprint("orders", __name__, url_prefix="/m/<merchant_id>")


@pytest.fixture
def decisions():
    """What the signal tells of, as it happens."""
    seen = []

    def note(app, **decision):
        seen.append(decision)

    with decision_made.connected_to(note):
        yield seen
