import pytest

from flask_ignis_authz.cache import connection

from ..support.servers import Redis, Valkey
from .shop import open_shop


def pytest_generate_tests(metafunc):
    """Run on Valkey and on Redis, but for the slow tests that are about a database's server."""
    needs = set(metafunc.fixturenames)
    if "server_class" in needs and not needs & {"postgresql", "mariadb", "database_url"}:
        metafunc.parametrize("server_class", [Valkey, Redis], ids=["valkey", "redis"])


@pytest.fixture
def server_class():
    return Valkey


@pytest.fixture
def valkey(server_class):
    with server_class() as server:
        yield server


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(connection, "_SHORTEST_PAUSE", 0.01)


@pytest.fixture
def worker(make_site, valkey, tmp_path):
    """Makes apps that share a database and a Redis, and nothing else: as processes do."""

    def make(url=f"sqlite:///{tmp_path}/policy.db", **options):
        if "redis" not in options:
            options.setdefault("AUTHZ_REDIS_URL", valkey.url)
        # Tests of a hung server set their own. For the rest, a busy machine must not look like one.
        options.setdefault("AUTHZ_CACHE_TIMEOUT", 10)
        return open_shop(make_site(url, **options))

    return make
