import pytest

from .hub import Hub


@pytest.fixture
def hub(site):
    return Hub(site).filled()


@pytest.fixture
def db_hub(db_site):
    return Hub(db_site).filled()
