"""Real worker processes, threads and greenlets."""

import json
import os
import subprocess
import sys
import threading
import time
from bisect import bisect
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from itertools import count, cycle, islice, product

import pytest

from flask_ignis_authz import AssignRole, DomainInherits, JoinGroup

from ..support.gunicorn import ROOT, Gunicorn
from ..support.model import rich_app
from ..support.sizes import size
from .served import with_rows
from .shop import GRANT, read_snapshots, version_rows

WRITES = int(os.environ.get("SOAK_WRITES", size(12, 240)))
POOL = {"pool_size": 5, "max_overflow": 0, "pool_timeout": 120}

#: To read an order of a merchant in Region_1, User_1 needs each of these.
CHAIN = [
    JoinGroup("User_1", "Team_1"),
    AssignRole("Team_1", "Role_clerk", domain="Organizer_1"),
    DomainInherits("Region_1", "Organizer_1"),
    GRANT,
]
DATABASES = [
    ("sqlite", "newest"),
    ("sqlite", "snapshots"),
    ("postgresql", "newest"),
    ("postgresql", "snapshots"),
    ("mariadb", "snapshots"),
]
SOAKS = size(
    [
        ("database", *DATABASES[0], "sync", "preload"),
        ("database", *DATABASES[2], "gevent", "preload"),
        ("database", *DATABASES[3], "gthread", "preload"),
        ("database", *DATABASES[4], "gthread", "preload"),
        ("redis", *DATABASES[2], "gevent", "preload"),
    ],
    [
        (cache, *database, kind, start)
        for cache, database, kind, start in product(
            ["database", "redis"], DATABASES, ["sync", "gthread", "gevent"], ["fork", "preload"]
        )
    ],
)


def environment(site):
    """What makes ``served.py`` another worker of the same app."""
    config = {key: value for key, value in site.app.config.items() if key.startswith("AUTHZ_")}
    del config["AUTHZ_ALLOW_ANONYMOUS"]
    return {
        "DATABASE_URL": site.app.config["SQLALCHEMY_DATABASE_URI"],
        "SHOP_CONFIG": json.dumps({**config, "SQLALCHEMY_ENGINE_OPTIONS": POOL}),
    }


@pytest.mark.parametrize(("cache", "patched"), [("database", "before"), ("redis", "after")])
def test_many_greenlets_share_small_pools(worker, postgresql, cache, patched):
    site, many = worker(postgresql.new_database(), **rich_app(cascade=True)), size(120, 1000)
    clerks = [AssignRole(f"User_{n}", "Role_clerk", domain=f"Merchant_{n % 2}") for n in range(20)]
    site.add(GRANT, *clerks)
    done = subprocess.run(
        [sys.executable, "-m", f"{__package__}.greenlets", patched, str(many)],
        env={**os.environ, **environment(site)},
        cwd=ROOT,
        capture_output=True,
        timeout=100,
    )
    assert done.returncode == 0, done.stderr.decode()[-3000:]
    answers = json.loads(done.stdout)
    assert len(answers) == many
    assert all(status == (200 if user % 2 == shop else 403) for user, shop, status, _ in answers)
    assert sum(cached == "miss" for *_, cached in answers) == 60  # each user in each shop


@pytest.mark.parametrize(
    ("cache", "database_url", "reads", "kind", "start"), SOAKS, indirect=["database_url"]
)
def test_no_worker_gives_a_stale_answer_in_a_soak(worker, cache, database_url, reads, kind, start):
    writer = with_rows(worker(database_url, **rich_app(cascade=True)))
    writer.db.metadata.create_all(writer.engine)
    writer.sql("INSERT INTO merchant VALUES (1, 1), (2, 2)")
    writer.sql("INSERT INTO orders VALUES (1, 1)")
    writer.add(*CHAIN)
    variables = environment(writer)
    if reads == "snapshots":
        read_snapshots(writer)
        variables["SNAPSHOTS"] = "1"
    options = [f"--workers={size(2, 3)}", f"--worker-class={kind}"]
    options += ["--threads=4"] * (kind == "gthread") + ["--preload"] * (start == "preload")
    writes = [partial(write, edge) for edge in CHAIN for write in (writer.remove, writer.add)]
    for move in ("orders SET merchant_id", "merchant SET region_id"):
        writes += [partial(writer.sql, f"UPDATE {move} = {to} WHERE id = 1") for to in (2, 1)]
    answers, finished = [], threading.Event()

    def read(port):
        while not finished.is_set():
            with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                began = time.monotonic()
                connection.request("GET", "/orders/1", headers={"X-User": '{"id": 1}'})
                response = connection.getresponse()
                response.read()
                pid, cached = response.headers["X-Worker"], response.headers["X-Cache"]
                answers.append((began, time.monotonic(), response.status, pid, cached))

    def write_for_others():
        for turn in count():
            if finished.wait(0.05):
                return
            (writer.remove if turn % 2 else writer.add)(JoinGroup("User_2", "Team_2"))

    with (
        Gunicorn(f"{__package__}.served:create_app()", *options, **variables) as server,
        ThreadPoolExecutor(5) as threads,
    ):
        others = [threads.submit(read, server.port) for _ in range(4)]
        if (writer.engine.name, reads) != ("sqlite", "snapshots"):  # there a second writer fails
            others.append(threads.submit(write_for_others))
        # When each write began, and when its commit returned. Even ones revoke.
        starts, commits, most_rows = [], [], 0
        try:
            for write in islice(cycle(writes), WRITES):
                starts.append(time.monotonic())
                write()
                commits.append(time.monotonic())
                enough = len(answers) + 16
                if cache == "database":
                    most_rows = max(most_rows, version_rows(writer))
                while len(answers) < enough and not any(other.done() for other in others):
                    time.sleep(0.005)
        finally:
            finished.set()
        for other in others:
            other.result()

    # A request during which no write was under way has exactly one right answer.
    verdicts = Counter()
    for began, ended, status, _, cached in answers:
        assert status in (200, 404)
        if (written := bisect(commits, began)) == bisect(starts, ended):
            verdicts[cached if status == (404 if written % 2 else 200) else "stale"] += 1
    workers = len({pid for *_, pid, _ in answers})
    print(f"{workers} workers, {WRITES} writes, {most_rows} rows at most: {dict(verdicts)}")
    assert verdicts["stale"] == 0
    assert verdicts["hit"] >= WRITES
    assert workers > 1
    assert most_rows <= 7 * 5  # the writes touch seven slots
