"""A database that does not answer gives 503, and one without the tables says how to make them."""

import io

import pytest

from flask_ignis_authz import ConfigurationError, Schema, UnavailableError

from ..support.servers import free_port
from .edges import READ, serve_orders


@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("driver", ["sqlite", "postgresql+psycopg", "mysql+pymysql"])
def test_a_database_that_cannot_be_reached(make_site, tmp_path, driver, existing):
    place = f"/{tmp_path}/gone" if driver == "sqlite" else f"root@127.0.0.1:{free_port()}"
    site = make_site(f"{driver}://{place}/shop", schema=Schema(existing=existing), create=False)
    response = serve_orders(site).open("/1/orders", 1)
    assert response.status_code == 503
    assert "127.0.0.1" not in response.text
    with pytest.raises(UnavailableError):
        site.add(READ)
    with pytest.raises(UnavailableError):
        site.edges()


@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_a_lost_connection_costs_at_most_one_request(make_site, database_url):
    site, outside = serve_orders(make_site(database_url)), make_site(database_url)

    def drop_connection():
        if site.engine.name == "mysql":
            outside.sql(f"KILL {site.sql('SELECT CONNECTION_ID()')[0][0]}")
        else:
            (pid,) = site.sql("SELECT pg_backend_pid()")[0]
            outside.sql(f"SELECT pg_terminate_backend({pid}, 10000)")

    drop_connection()
    with pytest.raises(UnavailableError):
        site.add(READ)
    site.add(READ)

    drop_connection()
    assert [site.status("/1/orders", 1) for _ in range(2)] == [503, 200]


@pytest.mark.parametrize(
    "call",
    [
        lambda policy: policy.add(READ),
        lambda policy: policy.remove(READ),
        lambda policy: policy.edges(),
        lambda policy: policy.forget("User_1"),
        lambda policy: policy.prune(),
        lambda policy: policy.import_file(b"g, User_1, Role_1, *"),
        lambda policy: policy.import_file(b"g, User_1, Role_1, *", dry_run=True),
        lambda policy: policy.export(io.StringIO()),
    ],
)
def test_an_outage_in_any_call_of_a_view_is_a_503(make_site, tmp_path, call):
    site = make_site(f"sqlite:///{tmp_path}/gone/shop", create=False)
    site.app.get("/")(lambda: str(call(site.authz.policy)))
    assert site.status("/") == 503


@pytest.mark.parametrize(
    ("database_url", "setting"),
    [
        ("postgresql", "SET TRANSACTION READ ONLY"),
        ("mariadb", "START TRANSACTION READ ONLY"),
    ],
    indirect=["database_url"],
)
def test_a_write_to_a_demoted_primary_is_an_outage(db_site, setting):
    with db_site.app.app_context():
        db_site.db.session.connection().exec_driver_sql(setting)
        with pytest.raises(UnavailableError, match=r"(?i)read.only"):
            db_site.authz.policy.add(READ)


def test_a_pool_with_no_connection_to_spare(make_site, tmp_path):
    options = {"pool_size": 1, "max_overflow": 0, "pool_timeout": 0.01}
    site = make_site(f"sqlite:///{tmp_path}/shop.db", SQLALCHEMY_ENGINE_OPTIONS=options)
    serve_orders(site).add(READ)
    with site.engine.connect():
        assert site.status("/1/orders", 1) == 503
    assert site.status("/1/orders", 1) == 200


def test_missing_tables_say_how_to_create_them(make_site, database_url):
    site = serve_orders(make_site(database_url, create=False))
    for call in (lambda: site.open("/1/orders", 1), lambda: site.add(READ), site.edges):
        with pytest.raises(ConfigurationError, match=r"db\.create_all\(\).*flask db upgrade"):
            call()
    with site.app.app_context():
        site.db.create_all()
    assert site.status("/1/orders", 1) == 403
