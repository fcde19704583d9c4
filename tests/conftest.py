import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from .support.servers import MariaDB, PostgreSQL, Valkey
from .support.site import Site
from .support.sizes import DATABASES, left_out

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# With the default threshold, collecting garbage takes a sixth of the tests' time.
gc.set_threshold(50_000, 5, 10)

# Container images often switch bytecode off. Each process that a test starts would then compile
# the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


@pytest.hookimpl(tryfirst=True)  # before -k has chosen
def pytest_collection_modifyitems(config, items):
    unwanted = set(left_out(items))
    config.hook.pytest_deselected(items=list(unwanted))
    items[:] = [item for item in items if item not in unwanted]


def pytest_collection_finish():
    """What is imported by now stays, so the garbage collector need not look at it again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSQL() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    with MariaDB() as server:
        yield server


@pytest.fixture
def valkey():
    """A new server for each test, which may do with it what it likes."""
    with Valkey() as server:
        yield server


@pytest.fixture(params=DATABASES)
def database_url(request, tmp_path):
    """An empty database, on each of the three in turn."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/policy.db"
    return request.getfixturevalue(request.param).new_database()


@pytest.fixture
def make_site():
    sites = []

    def make(*arguments, **options):
        sites.append(Site(*arguments, **options))
        return sites[-1]

    yield make
    for site in sites:
        site.close()


@pytest.fixture
def site(make_site):
    """On SQLite, in memory."""
    return make_site()


@pytest.fixture
def db_site(make_site, database_url):
    """On each of the three databases in turn."""
    return make_site(database_url)
