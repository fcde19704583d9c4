"""During a deploy, workers of 0.1.0 and of this version share one Redis."""

import zlib
from pathlib import Path

import pytest

from flask_ignis_authz import (
    ActionInherits,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
)

from .shop import CLERK, GRANT, is_warm, warm_up

SCRIPT = (Path(__file__).parents[1] / "data/cache-0.1/stamps.lua").read_text("utf-8")


@pytest.fixture
def old(valkey):
    """Runs the script of 0.1.0, with the arguments that its workers pass."""

    def run(operation, tag, *arguments):
        slot = f"{zlib.crc32(tag.encode()) % 2**18:x}"
        return valkey.call("EVAL", SCRIPT, 1, "authz:stamps", operation, 300_000, slot, *arguments)

    return run


def token_of(old):
    return old("confirm", "nobody", "").split()[1]


# Each edge, and the tag by which 0.1.0 looks for it.
@pytest.mark.parametrize(
    ("edge", "tag"),
    [
        (JoinDomain("User_1", "Merchant_1"), "User_1"),
        (RoleInherits("Role_clerk", "Role_staff"), "Role_clerk"),
        (Grant("Role_clerk", "update", "Order", domain="Merchant_1"), "Merchant_1"),
        (DomainInherits("Merchant_1", "Organizer_1"), "Merchant_1"),
        (ResourceInherits("Refund", "Order"), "everything"),
        (ActionInherits("list", "read"), "everything"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_write_reaches_old_workers(worker, old, edge, tag):
    token = token_of(old)
    worker().add(edge)
    assert old("reconfirm", tag, token).startswith("stale")
    assert old("reconfirm", "User_2", token).startswith("fresh")


@pytest.mark.parametrize("tag", ["User_1", "Role_clerk", "Merchant_1", "everything"])
def test_an_old_workers_write_arrives(worker, old, tag):
    site = worker()
    site.add(GRANT, CLERK)
    warm_up(site)
    old("mark", tag, "a1", 30_000)
    assert not is_warm(site)
    assert not is_warm(site)
    old("release", tag, "a1")
    assert not is_warm(site)
    assert warm_up(site) == 200


def test_each_respects_the_others_marks(worker, old):
    versions = worker().app.extensions["authz"]._versions
    versions.mark("b2", ["User_1"])
    old("release", "User_1", "a1")
    assert old("confirm", "User_1", token_of(old)).startswith("busy")
    old("mark", "User_1", "a1", 30_000)
    versions.release("b2", ["User_1"])
    assert not versions.confirm(versions.claim(["User_1"], versions.refresh()))
    old("release", "User_1", "a1")
    assert old("confirm", "User_1", token_of(old)).startswith("fresh")


def test_neither_makes_the_other_cold(worker, valkey, old):
    site = worker()
    warm_up(site)
    valkey.call("FLUSHALL")
    warm_up(site)  # this version makes the hash again
    token = token_of(old)
    assert is_warm(site)
    assert is_warm(worker())
    assert old("reconfirm", "User_1", token) == "fresh"
