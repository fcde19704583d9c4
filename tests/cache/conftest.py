import pytest

from flask_ignis_authz.cache import connection

from ..support.servers import Redis, Valkey
from ..support.sizes import THOROUGH
from .shop import open_shop


def pytest_generate_tests(metafunc):
    """Run the Lua script's tests on Redis as well as Valkey. ``THOROUGH`` runs the rest too."""
    needs = set(metafunc.fixturenames)
    if "server_class" in needs and not needs & {"postgresql", "mariadb", "database_url"}:
        on_both = THOROUGH or metafunc.module.__name__.endswith(("test_races", "test_versions"))
        metafunc.parametrize("server_class", [Valkey, Redis] if on_both else [Valkey])


@pytest.fixture
def cache():
    """Where ``worker`` keeps the versions. ``each_cache`` runs a test with both."""
    return "redis"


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
def worker(make_site, cache, request, tmp_path):
    """Makes apps that share a database and a cache, as processes do. ``redis=None`` has none."""

    def make(url=f"sqlite:///{tmp_path}/policy.db", **options):
        if "redis" not in options and cache == "database":
            options["AUTHZ_CACHE"] = "database"
        elif not options.keys() & {"redis", "AUTHZ_REDIS_URL"}:
            options["AUTHZ_REDIS_URL"] = request.getfixturevalue("valkey").url
        # Tests of a hung server set their own. For the rest, a busy machine must not look like one.
        options.setdefault("AUTHZ_CACHE_TIMEOUT", 10)
        return open_shop(make_site(url, **options))

    return make
