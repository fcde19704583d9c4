"""Memory, as the resident size of a process of its own, so that Rust's counts as Python's does."""

import gc

import psutil

from . import apps, peers
from .measure import apart, table
from .workload import SIZES, workload

STEPS = 5


def run(stage):
    url, redis_url, many = (
        stage.filled("SQLite", stage.scales[1]),
        stage.valkey.url,
        stage.scales[0],
    )
    rows = [
        [name, *(f"{apart(_policy, name, size, url, redis_url):.1f}" for size in SIZES)]
        for name in ("flask-ignis-authz, every tenant warm", "cedarpy", "pycasbin")
    ]
    table("One user's policy: MiB", ["", *(f"{size:,} grants" for size in SIZES)], rows)

    rows = []
    for name, kind, config in (
        ("Different users, with Redis", "users", {"AUTHZ_REDIS_URL": redis_url}),
        ("Unknown domains, with Redis", "domains", {"AUTHZ_REDIS_URL": redis_url}),
        ("Unknown domains, no cache", "domains", {}),
    ):
        sizes = apart(_growth, kind, many, url, config)
        rows.append([name, *(f"{size:.1f}" for size in sizes)])
        work = f"{name}: memory after {many:,}, to that after {many * 3 // STEPS:,}"
        stage.targets.at_most(work, sizes[-1] / sizes[3], 1.05)
    head = ["Requests", *(f"{many * step // STEPS:,}" for step in range(STEPS + 1))]
    table("One worker's size: MiB", head, rows)


def _resident():
    gc.collect()
    return psutil.Process().memory_info().rss / 2**20


def _policy(name, size, url, redis_url):
    work = workload(size)
    app = apps.guarded_app(url, AUTHZ_REDIS_URL=redis_url)
    apps.wsgi_call(app, "/0/Thing0", status=403)()
    peers.cedar(workload(20))(workload(20).asks[0])  # what any use at all costs is left out
    before = _resident()
    if name in ("cedarpy", "pycasbin"):
        check = (peers.cedar if name == "cedarpy" else peers.loaded_pycasbin)(work)
        check(work.asks[0])
    else:
        for tenant in range(SIZES[size]):
            app.test_client().get(f"/{size}t{tenant}/Thing0", headers={"X-User": work.user_id})
    return _resident() - before


def _growth(kind, many, url, config):
    app = apps.guarded_app(url, **config)
    apps.wsgi_call(app, "/0/Thing0", status=403)()
    sizes = [_resident()]
    for number in range(many):
        if kind == "users":
            apps.wsgi_call(app, f"/{number // 12}/Thing0", user=str(number))()
        else:
            apps.wsgi_call(app, f"/unknown{number}/Thing0", user="1", status=403)()
        if (number + 1) % (many // STEPS) == 0:
            sizes.append(_resident())
    return sizes
