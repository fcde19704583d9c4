"""The policy and the route that the cache's tests share."""

import re
from itertools import product
from pathlib import Path

import pytest
import sqlalchemy as sa

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, authorize, from_path

from ..support.servers import wait_until
from ..support.sizes import size

GRANT = Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE)
CLERK = AssignRole("User_1", "Role_clerk", domain="Merchant_1")
OTHER_CLERK = AssignRole("User_2", "Role_clerk", domain="Merchant_1")
VERSIONS = "authz_policy_definition_versions"

each_cache = pytest.mark.parametrize("cache", ["database", "redis"])
#: Each cache and each database. With ``THOROUGH``, each cache on each database.
each_set_up = pytest.mark.parametrize(
    ("cache", "database_url"),
    size(
        [("database", "postgresql"), ("database", "sqlite"), ("redis", "mariadb")],
        list(product(["database", "redis"], ["sqlite", "postgresql", "mariadb"])),
    ),
    indirect=["database_url"],
)


def open_shop(site):
    @site.app.get("/<merchant>")
    @authorize("read", "Order", domain=from_path("merchant", "Merchant"))
    def orders(merchant):
        return "orders"

    return site


def clerk_reads(site):
    return site.authz.can("read", "Order", domain="Merchant_1", user="User_1")


def read_snapshots(site):
    """Have each transaction read the tables as they were at its first read, as MariaDB's do."""
    if site.engine.name == "postgresql":
        site.engine.update_execution_options(isolation_level="REPEATABLE READ")
    elif site.engine.name == "sqlite":
        site.sql("PRAGMA journal_mode = WAL")
        sa.event.listen(site.engine, "begin", lambda c: c.connection.execute("BEGIN"))
    return site


def version_rows(site):
    return site.sql(f"SELECT count(*) FROM {VERSIONS}")[0][0]


def is_load(statement):
    return re.search(r"authz_policy_definition\b", statement) is not None


def documented_acl():
    """The rules that the manual gives for a Redis user."""
    page = (Path(__file__).parents[2] / "docs/cache.md").read_text("utf-8")
    return re.search(r"ACL SETUSER shop on >\S+ ([^`]+)", page)[1].split()


def is_warm(site, user=1, path="/1"):
    """Whether a request is answered with no SQL, but for one read of the versions."""
    with site.statements() as statements:
        assert site.status(path, user) in (200, 403)
    return not statements or (len(statements) == 1 and VERSIONS in statements[0])


def warm_up(site, user=1, path="/1"):
    """Ask until the answer comes from the cache, and give it."""
    wait_until(lambda: is_warm(site, user, path), "the cache to answer")
    return site.status(path, user)
