"""Writers that add the same edges at once all succeed, and store each edge once."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import sqlalchemy as sa

from flask_ignis_authz import Schema

from ..support.servers import NEW_PROCESSES, wait_until
from ..support.site import Site
from ..support.sizes import size
from .edges import READ, SEVEN, count, reads
from .ignis import Ignis

ROUNDS = size(4, 20)
WAITING = {
    "postgresql": "pg_locks WHERE NOT granted",
    "mysql": "information_schema.processlist WHERE db = DATABASE() AND time_ms > 200 "
    "AND command = 'Query' AND id <> CONNECTION_ID()",
}


def edges_of(round_):
    return [replace(READ, resource=f"Order{round_}.{n}") for n in range(5)] + SEVEN


def add_in_step(url, schema, barrier, order):
    site = Site(url, schema=schema, create=False)
    try:
        for round_ in range(ROUNDS):
            barrier.wait(60)
            site.add(*edges_of(round_)[::order])
    except BaseException:
        barrier.abort()
        raise
    site.close()


@pytest.fixture(params=["own", "existing"])
def shared(request, make_site, database_url):
    """A site, its schema, and its policy table."""
    if request.param == "own":
        return make_site(database_url), Schema(), "authz_policy_definition"
    ignis = Ignis(make_site, database_url)
    name = ignis.site.engine.dialect.identifier_preparer.format_table(ignis.policy)
    return ignis.site, ignis.schema, name


def test_two_processes_add_the_same_edges_at_once(shared, database_url):
    site, schema, table = shared
    barrier = NEW_PROCESSES.Barrier(2)
    workers = [
        NEW_PROCESSES.Process(target=add_in_step, args=(database_url, schema, barrier, order))
        for order in (1, -1)
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0, 0]
    expected = {edge for round_ in range(ROUNDS) for edge in edges_of(round_)}
    assert set(site.edges()) == expected
    assert count(site, table) == len(expected)


@pytest.mark.parametrize("end", ["commit", "rollback"])
@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_the_second_waits_for_the_first_however_it_ends(shared, end):
    site, _, table = shared
    with ThreadPoolExecutor(1) as pool, site.app.app_context():
        site.authz.policy.add(*SEVEN)
        second = pool.submit(site.add, *SEVEN)
        wait_until(lambda: count(site, WAITING[site.engine.name]), "the second writer to wait")
        assert not second.done()
        getattr(site.db.session, end)()
        second.result()
    assert count(site, table) == 7
    assert reads(site)


@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_a_deadlock_of_the_apps_own_making_is_reported_as_one(db_site):
    barrier = threading.Barrier(2)

    def add_in_two_calls(first, second):
        with db_site.transaction() as policy:
            policy.add(first)
            barrier.wait(60)
            policy.add(second)

    edges = SEVEN[1], SEVEN[3]
    with ThreadPoolExecutor(2) as pool:
        writers = [pool.submit(add_in_two_calls, *edges[::order]) for order in (1, -1)]
    (error,) = filter(None, (writer.exception() for writer in writers))
    assert isinstance(error, sa.exc.OperationalError)
    assert "deadlock" in str(error.orig).lower()
    assert db_site.edges() == list(edges)
