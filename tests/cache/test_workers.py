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
from http.client import HTTPConnection

import pytest

from flask_ignis_authz import AssignRole

from ..support.gunicorn import ROOT, Gunicorn
from .shop import CLERK, GRANT

WRITES = int(os.environ.get("SOAK_WRITES", "60"))


@pytest.mark.parametrize("patched", ["before", "after"])
def test_a_thousand_greenlets_share_small_pools(worker, valkey, postgresql, patched):
    url = postgresql.new_database()
    clerks = [AssignRole(f"User_{n}", "Role_clerk", domain=f"Merchant_{n % 2}") for n in range(100)]
    worker(url).add(GRANT, *clerks)
    done = subprocess.run(
        [sys.executable, "-m", f"{__package__}.greenlets", patched],
        env={**os.environ, "DATABASE_URL": url, "REDIS_URL": valkey.url},
        cwd=ROOT,
        capture_output=True,
        timeout=100,
    )
    assert done.returncode == 0, done.stderr.decode()[-3000:]
    answers = json.loads(done.stdout)
    assert len(answers) == 1000
    assert all(status == (200 if user % 2 == shop else 403) for user, shop, status in answers)
    assert valkey.call("DBSIZE") == 101


@pytest.mark.parametrize("preload", [[], ["--preload"]], ids=["fork", "preload"])
@pytest.mark.parametrize("kind", ["sync", "gthread", "gevent"])
def test_no_worker_gives_a_stale_answer_in_a_soak(worker, valkey, postgresql, kind, preload):
    url = postgresql.new_database()
    writer = worker(url)
    writer.add(GRANT)
    options = ["--workers=3", f"--worker-class={kind}", *preload]
    options += ["--threads=4"] if kind == "gthread" else []
    app = f"{__package__}.served:create_app()"
    answers, finished = [], threading.Event()

    def read(port):
        while not finished.is_set():
            with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                began = time.monotonic()
                connection.request("GET", "/1", headers={"X-User": '{"id": 1}'})
                response = connection.getresponse()
                response.read()
                answers.append(
                    (began, time.monotonic(), response.status, response.headers["X-Worker"])
                )

    with (
        Gunicorn(app, *options, DATABASE_URL=url, REDIS_URL=valkey.url) as server,
        ThreadPoolExecutor(4) as threads,
    ):
        readers = [threads.submit(read, server.port) for _ in range(4)]
        # When each write began, and when its commit returned. Even ones grant.
        starts, commits = [], []
        try:
            for turn in range(WRITES):
                starts.append(time.monotonic())
                (writer.remove if turn % 2 else writer.add)(CLERK)
                commits.append(time.monotonic())
                enough = len(answers) + 12
                while len(answers) < enough and not any(reader.done() for reader in readers):
                    time.sleep(0.002)
        finally:
            finished.set()
        for reader in readers:
            reader.result()

    # A request during which no write was under way has exactly one right answer.
    verdicts = Counter()
    for began, ended, status, _ in answers:
        assert status in (200, 403)
        if (written := bisect(commits, began)) == bisect(starts, ended):
            verdicts["right" if status == (200 if written % 2 else 403) else "stale"] += 1
    workers = len({pid for *_, pid in answers})
    print(f"{len(answers)} requests, {workers} workers, {WRITES} writes: {dict(verdicts)}")
    assert verdicts["stale"] == 0
    assert verdicts["right"] >= WRITES
    assert workers > 1
