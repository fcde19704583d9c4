"""Two administrators write at the same moment, on real databases."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy

import pytest
import sqlalchemy as sa

from flask_ignis_authz import AssignRole, JoinDomain
from flask_ignis_authz.admin.service import Service

from ..support.sizes import size, spread
from .client import AdminClient, admin_grants, mount

ADMINS = {n: AssignRole(f"User_{n}", "Role_admin", domain="*") for n in (1, 2)}
SETTINGS = {
    "sqlite": {},
    "postgresql, read committed": {},
    "postgresql, repeatable read": {"isolation_level": "REPEATABLE READ"},
    "postgresql, serializable": {"isolation_level": "SERIALIZABLE"},
    **{
        f"mariadb, repeatable read, snapshot isolation {switch}": {
            "isolation_level": "REPEATABLE READ",
            "connect_args": {"init_command": f"SET innodb_snapshot_isolation = {switch}"},
        }
        for switch in ("OFF", "ON")
    },
}


@pytest.fixture(params=SETTINGS)
def shared_site(request, make_site, tmp_path):
    server = request.param.partition(",")[0]
    url = f"sqlite:///{tmp_path}/policy.db"
    if server != "sqlite":
        url = request.getfixturevalue(server).new_database()
    return with_two_admins(make_site(url, SQLALCHEMY_ENGINE_OPTIONS=SETTINGS[request.param]))


def with_two_admins(site):
    mount(site).add(*admin_grants("Role_admin"), *ADMINS.values())
    return site


def at_once(site, monkeypatch, write, patience=0.3):
    """Both are admitted, and so have a snapshot, before either asks for the lock."""
    admitted, approved = threading.Barrier(2), threading.Barrier(2)
    exclusively, apply = Service.exclusively, Service.apply

    def start_together(*arguments):
        admitted.wait(30)
        return exclusively(*arguments)

    def apply_together(*arguments):
        with suppress(threading.BrokenBarrierError):  # under the lock, the other never comes
            approved.wait(patience)
        apply(*arguments)

    def send(number):
        own = copy(site)
        own.client = site.app.test_client()
        return write(AdminClient(own, number)).status_code

    monkeypatch.setattr(Service, "exclusively", start_together)
    monkeypatch.setattr(Service, "apply", apply_together)
    with ThreadPoolExecutor(2) as pool:
        return sorted(pool.map(send, ADMINS))


def join(client):
    return client.add(JoinDomain(f"User_{client.user}", "Merchant_1"))


def resign(client):
    return client.remove(ADMINS[client.user])


def remove_the_other(client):
    return client.remove(ADMINS[3 - client.user])


@spread
def test_both_writes_are_stored_once(shared_site, monkeypatch):
    assert at_once(shared_site, monkeypatch, join) == [201, 201]
    history = AdminClient(shared_site, 1).history(domain="Merchant_1")
    written = sorted((entry["actor"], entry["after"]["user"]) for entry in history)
    assert written == [("User_1", "User_1"), ("User_2", "User_2")]
    assert len(shared_site.edges(variant="join_domain")) == 2


@pytest.mark.parametrize("write", [resign, remove_the_other])
def test_one_of_the_last_two_administrators_stays(shared_site, monkeypatch, write):
    assert at_once(shared_site, monkeypatch, write) == [204, 409]
    assert len(shared_site.edges(role="Role_admin")) == 1


def test_without_the_lock_both_would_go(db_site, monkeypatch):
    def unlocked(service, work):
        result = work()
        db_site.db.session.commit()
        return result

    monkeypatch.setattr(Service, "exclusively", unlocked)
    assert at_once(with_two_admins(db_site), monkeypatch, resign, patience=30) == [204, 204]
    assert db_site.edges(role="Role_admin") == []


WRITES = {
    "api": (join, 201),
    "form": (lambda c: c.submit("rules/new/join_domain", user="User_1", domain="Merchant_1"), 303),
    "import": (lambda client: client.import_lines("g2, User_1, Merchant_1"), 303),
    "undo": (lambda client: client.undo(client.history()[0]), 200),
}


@pytest.mark.parametrize("way", WRITES)
@pytest.mark.parametrize(
    ("code", "conflicts"),
    [
        ("serialization_failure", 1000),
        ("deadlock_detected", 2),
        *size([], [("serialization_failure", 2), ("deadlock_detected", 1000)]),
    ],
)
def test_a_conflict_is_retried_and_an_endless_one_gets_503(
    make_site, postgresql, monkeypatch, way, code, conflicts
):
    site = with_two_admins(make_site(postgresql.new_database()))
    member, attempts, apply = JoinDomain("User_1", "Merchant_1"), [], Service.apply
    site.add(member)
    site.remove(member)

    def apply_and_conflict(*arguments):
        apply(*arguments)
        attempts.append(arguments)
        if len(attempts) <= conflicts:
            site.db.session.execute(sa.text(f"DO $$ BEGIN RAISE {code}; END $$"))

    monkeypatch.setattr(Service, "apply", apply_and_conflict)
    client, (write, status) = AdminClient(site, 1), WRITES[way]
    is_stored = conflicts == 2
    assert write(client).status_code == (status if is_stored else 503)
    assert site.edges(variant="join_domain") == [member] * is_stored
    assert len(client.history(domain="Merchant_1")) == 2 + is_stored
