"""The policy and the route that the cache's tests share."""

import re
from pathlib import Path

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant, authorize, from_path

from ..support.servers import wait_until

GRANT = Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE)
CLERK = AssignRole("User_1", "Role_clerk", domain="Merchant_1")
OTHER_CLERK = AssignRole("User_2", "Role_clerk", domain="Merchant_1")


def open_shop(site):
    @site.app.get("/<merchant>")
    @authorize("read", "Order", domain=from_path("merchant", "Merchant"))
    def orders(merchant):
        return "orders"

    return site


def documented_acl():
    """The rules that the manual gives for a Redis user."""
    page = (Path(__file__).parents[2] / "docs/cache.md").read_text("utf-8")
    return re.search(r"ACL SETUSER shop on >\S+ ([^`]+)", page)[1].split()


def is_warm(site, user=1, path="/1"):
    """Whether a request is answered with no SQL."""
    with site.statements() as statements:
        assert site.status(path, user) in (200, 403)
    return not statements


def warm_up(site, user=1, path="/1"):
    """Ask until the answer comes from the cache, and give it."""
    wait_until(lambda: is_warm(site, user, path), "the cache to answer")
    return site.status(path, user)
