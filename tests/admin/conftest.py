import pytest

from .desk import Person, mount, office


@pytest.fixture
def desk(site):
    """``User_root`` administers everything, and ``User_boss`` the domain ``Merchant_1``."""
    site.add(*office("User_root"), *office("User_boss", "Merchant_1"))
    return mount(site)


@pytest.fixture
def root(desk):
    return Person(desk, "root")


@pytest.fixture
def boss(desk):
    return Person(desk, "boss")
