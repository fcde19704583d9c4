"""Whole requests, through WSGI with no server."""

from flask import request_started

from . import apps, peers
from .measure import apart, race, table
from .stage import DATABASES
from .workload import SIZES, workload

ROUNDS = 15


def run(stage):
    _no_rule(stage)
    _warm(stage)
    for database in DATABASES:
        _uncached(stage, database)


def _rounds(app, size, allowed=True, refused=403):
    work = workload(size)
    calls = apps.calls(app, work, [ask for ask in work.asks if ask.allowed is allowed], refused)
    return lambda: calls


def _by_size(title, times):
    names = dict.fromkeys(name for name, _ in times)
    table(
        f"{title}: median / 99th percentile, in microseconds",
        ["", *(f"{size:,} grants" for size in SIZES)],
        [[name, *(times[name, size] for size in SIZES)] for name in names],
    )


def _ratio(times, name, base):
    """The worst over the sizes."""
    return max(times[name, size].median / times[base, size].median for size in SIZES)


def _time_no_rule(url):
    bare, guarded = (
        apps.wsgi_call(make(url), "/open") for make in (apps.bare_app, apps.guarded_app)
    )
    guarded()
    assert not request_started.receivers  # so the bare app pays nothing for the extension
    return race({"bare": lambda: [bare] * 20, "ours": lambda: [guarded] * 20}, rounds=500)


def _no_rule(stage):
    # The stage's own apps never get a request, so in this process every request is still watched.
    times = apart(_time_no_rule, stage.filled("SQLite", stage.scales[0]))
    table(
        "A route with no rule: median / 99th percentile, in microseconds",
        ["Without the extension", "With it"],
        [times.values()],
    )
    ratio = times["ours"].median / times["bare"].median
    stage.targets.at_most("A route with no rule, to the same without the extension", ratio, 1.05)


def _warm(stage):
    urls = [stage.filled("SQLite", edges) for edges in stage.scales]
    get = apps.redis_app(urls[0], stage.valkey.url)
    guarded = [apps.guarded_app(url, AUTHZ_REDIS_URL=stage.valkey.url) for url in urls]
    small, large = (f"Guarded, {edges:,} edges" for edges in stage.scales)
    contenders = {}
    for size in SIZES:
        peer = peers.flask_authz_app(workload(size), stage.folder)
        contenders["Unguarded, one Redis GET", size] = _rounds(get, size)
        contenders[small, size] = _rounds(guarded[0], size)
        contenders[large, size] = _rounds(guarded[1], size)
        contenders["Guarded, refused", size] = _rounds(guarded[0], size, allowed=False)
        contenders["Flask-Authz", size] = _rounds(peer, size)
        contenders["Flask-Authz, refused", size] = _rounds(peer, size, allowed=False, refused=401)
    times = race(contenders, ROUNDS)
    _by_size("A warm request, with Redis", times)
    ratio = _ratio(times, small, "Unguarded, one Redis GET")
    stage.targets.at_most("A warm guarded request, to one that does a Redis GET", ratio, 1.3)
    stage.targets.at_most("Ten times the edges, warm", _ratio(times, large, small), 1.2)


def _uncached(stage, database):
    urls = [stage.filled(database, edges) for edges in stage.scales]
    row, guarded = apps.row_app(urls[0]), [apps.guarded_app(url) for url in urls]
    begun = apps.guarded_app(urls[0], in_transaction=True)
    base = "Unguarded, one row by primary key"
    small, large = (f"Guarded, {edges:,} edges" for edges in stage.scales)
    contenders = {}
    for size in SIZES:
        contenders[base, size] = _rounds(row, size)
        contenders[small, size] = _rounds(guarded[0], size)
        contenders[large, size] = _rounds(guarded[1], size)
        contenders["Guarded, refused", size] = _rounds(guarded[0], size, allowed=False)
        contenders["Guarded, inside the app's transaction", size] = _rounds(begun, size)
    times = race(contenders, ROUNDS)
    _by_size(f"A request with no cache, on {database}", times)
    work = f"A guarded request with no cache, to one that loads a row, {database}"
    stage.targets.at_most(work, _ratio(times, small, base), 2.5)
    ratio = _ratio(times, "Guarded, inside the app's transaction", base)
    stage.targets.at_most("The same, inside the app's transaction", ratio, 2.5)
    work = f"Ten times the edges, no cache, {database}"
    stage.targets.at_most(work, _ratio(times, large, small), 1.2)
