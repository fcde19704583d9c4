"""A request to the tracker on PostgreSQL, with each cache, against the same request unguarded."""

import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, cycle

import redis
import sqlalchemy as sa

from ..cache.shop import is_load
from . import tracker
from .measure import race, race_apart, table

UNGUARDED, DATABASE, REDIS, UNCACHED = "Unguarded", "Database cache", "Redis", "No cache"
#: The least that a guard can cost: it must read which organization the row is in, and ask a server
#: whether its copy of the policy is still true.
JOINED = "Unguarded, also reading the row's organization"
ONE_READ, ONE_GET = "That, and one more small read", "That, and one Redis GET"
#: These users make the requests. The writes are for others.
VISITORS = range(0, 700, 7)
WRITES_A_SECOND, SECONDS = 10, 5


def run(stage):
    small, large = (edges // 200 for edges in stage.scales)
    urls = {orgs: _filled(stage, orgs) for orgs in (small, large)}
    caches = {
        DATABASE: {"AUTHZ_CACHE": "database"},
        REDIS: {"AUTHZ_REDIS_URL": stage.valkey.url},
        UNCACHED: {},
    }
    _against_unguarded(stage, urls[small], caches)
    _tenfold(stage, urls, caches)
    shares = {name: _warm_share(urls[large], caches[name]) for name in (DATABASE, REDIS)}
    table(
        f"With {WRITES_A_SECOND} writes a second for other users: requests that stay warm",
        list(shares),
        [[f"{share:.2%}" for share in shares.values()]],
    )
    for name, share in shares.items():
        stage.targets.at_least(f"Percent of requests warm during writes, {name}", 100 * share, 95)
    _redis_time(stage, urls[large], caches[REDIS])


def _filled(stage, orgs):
    tracker.fill(url := stage.empty("PostgreSQL"), orgs)
    stage.settle(stage.site(url, create=False))
    return url


def _contender(url, visitors=VISITORS[:30], **options):
    return tracker.visits(tracker.create_app(url, **options), visitors)


def _one_read(app):
    org = app.db.metadata.tables["org"]
    query = sa.select(org.c.id).where(org.c.id == sa.bindparam("id"))
    return lambda: app.db.session.connection().execute(query, {"id": 0}).all()


def _one_get(url, app):
    return partial(redis.Redis.from_url(url).get, "key")


def _against_unguarded(stage, url, caches):
    joined = {"guarded": False, "joined": True}
    options = {
        UNGUARDED: {"guarded": False},
        JOINED: joined,
        ONE_READ: {**joined, "extra": _one_read},
        ONE_GET: {**joined, "extra": partial(_one_get, stage.valkey.url)},
        **caches,
    }
    makers = {
        name: partial(_contender, url, VISITORS[:15], **each) for name, each in options.items()
    }
    times = race_apart(makers, rounds=40)
    ratios = {name: timing.median / times[UNGUARDED].median for name, timing in times.items()}
    table(
        "A signed-in user reads a row, on PostgreSQL: median / 99th percentile, in microseconds",
        ["", "Time", "To unguarded"],
        [[name, times[name], f"{ratio:.2f}"] for name, ratio in ratios.items()],
    )
    for name, limit in ((DATABASE, 1.4), (REDIS, 1.35), (UNCACHED, 2.5)):
        stage.targets.at_most(f"The tracker's request, to unguarded, {name}", ratios[name], limit)


def _tenfold(stage, urls, caches):
    contenders = {
        (name, orgs): _contender(url, teams=True, **config)
        for name, config in caches.items()
        for orgs, url in urls.items()
    }
    times = race(contenders, rounds=8)
    table(
        f"The same with teams. Each organization has {tracker.USERS} users, {tracker.PROJECTS} "
        f"teams and projects, and {tracker.ISSUES} rows: median / 99th percentile, in microseconds",
        ["", *(f"{orgs:,} organizations" for orgs in urls)],
        [[name, *(times[name, orgs] for orgs in urls)] for name in caches],
    )
    for name in caches:
        few, many = (times[name, orgs].median for orgs in urls)
        stage.targets.at_most(f"Ten times the edges, users, groups, rows, {name}", many / few, 1.2)


def _warm_share(url, config):
    """The writer is another app, which shares only the servers with the one that is measured."""
    reader, writer = (tracker.create_app(url, **config) for _ in range(2))
    calls, loads, finished = tracker.visits(reader, VISITORS)(), [], threading.Event()
    for call in 2 * calls:
        call()
    with reader.app_context():
        sa.event.listen(
            reader.db.engine,
            "before_cursor_execute",
            lambda _, cursor, sql, *rest: is_load(sql) and loads.append(sql),
        )

    def write():
        for number in count():
            if finished.wait(began + number / WRITES_A_SECOND - time.monotonic()):
                return number
            user = 7 * number + 1  # a colleague of the visitors
            with writer.app_context():
                domain, policy = f"Org_{user // tracker.USERS}", writer.authz.policy
                (held,) = policy.roles_of([f"User_{user}"], domain=domain).values()
                role = "member" if held == ["admin"] else "admin"
                policy.set_roles(f"User_{user}", role, domain=domain)
                writer.db.session.commit()
        return None

    began, requests, upcoming = time.monotonic(), 0, cycle(calls)
    with ThreadPoolExecutor(1) as thread:
        writes = thread.submit(write)
        try:
            while time.monotonic() - began < SECONDS:
                next(upcoming)()
                requests += 1
        finally:
            finished.set()
    assert writes.result() >= 0.9 * WRITES_A_SECOND * SECONDS, "the writer fell behind"
    return 1 - len(loads) / requests


def _redis_time(stage, url, config):
    """By the server's own count. Each GET follows a request too, so the server is as idle."""
    client = stage.enter_context(redis.Redis.from_url(stage.valkey.url))
    client.set("key", "value")
    guarded, unguarded = _contender(url, **config)(), _contender(url, guarded=False)()
    writer = tracker.create_app(url, **config)
    with_get = [lambda visit=visit: (visit(), client.get("key")) for visit in unguarded]

    def spent(calls):
        client.config_resetstat()
        for call in calls:
            call()
        commands = client.info("commandstats")
        del commands["cmdstat_config|resetstat"]
        return sum(stats["usec"] for stats in commands.values()) / len(calls)

    def after_a_write():
        with writer.app_context():
            writer.authz.invalidate("User_nobody")
        return spent(guarded)

    def medians(calls):
        rounds = [(spent(with_get), calls()) for _ in range(12)][2:]
        return list(map(statistics.median, zip(*rounds, strict=True)))

    times = {"Just after a write": medians(after_a_write)}
    time.sleep(1)
    times["With no write for a second"] = medians(partial(spent, guarded))
    rows = [[when, *(f"{value:.1f}" for value in pair)] for when, pair in times.items()]
    table("Redis's own time, in microseconds", ["", "A GET", "A warm request"], rows)
    for when, (get, request) in times.items():
        stage.targets.at_most(f"Redis's time for a request, to a GET. {when}", request / get, 5)
