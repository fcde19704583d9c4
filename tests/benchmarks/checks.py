"""One check, with the rules already loaded."""

from functools import partial
from itertools import cycle, islice

import redis

from flask_ignis_authz.guard.request_state import current_state
from flask_ignis_authz.state import AppState

from . import peers
from .measure import race, table
from .workload import SIZES, workload

FIRST, REPEATED = "flask-ignis-authz, first time", "flask-ignis-authz, repeated"
CEDAR, LOADED, RELOADED = "cedarpy, parsed", "pycasbin, loaded", "pycasbin, reloaded"
#: The part of a first check that no arrangement of our own code could leave out.
LEAST = "only its session's tables, the index and pycasbin"


def run(stage):
    site = stage.site(stage.filled("SQLite", stage.scales[0]))
    client = stage.enter_context(redis.Redis.from_url(stage.valkey.url))
    contenders = {}
    for size in SIZES:
        work = workload(size)
        ours = partial(can, site.authz, {"id": work.user_id})
        # Enough turns in a row that a quick contender is not timed on the processor caches that a
        # slow one has just emptied. Every answer that anyone gives is compared.
        many, few = 10 * len(work.asks), max(4, 10_000 // size)
        contenders[FIRST, size] = first_time(ours, work.asks)
        contenders[REPEATED, size] = _rounds(ours, work.asks, many)
        contenders[LEAST, size] = _rounds(_least(site, work), work.asks, many)
        contenders[CEDAR, size] = _rounds(peers.cedar(work), work.asks, few)
        contenders[LOADED, size] = _rounds(peers.loaded_pycasbin(work), work.asks, few)
        reloading = peers.reloading_pycasbin(work, client)
        contenders[RELOADED, size] = _rounds(reloading, work.asks, few)
    with site.app.test_request_context():
        times = race(contenders, rounds=8)

    names = [FIRST, REPEATED, CEDAR, LOADED, RELOADED]
    table(
        "One check: median / 99th percentile, in microseconds",
        ["", *(f"{size:,} grants" for size in SIZES)],
        [[name, *(times[name, size] for size in SIZES)] for name in [*names, LEAST]],
    )
    medians = {key: timing.median for key, timing in times.items()}
    for peer, size, target in ((CEDAR, 20, 5), (CEDAR, 7000, 300), (LOADED, 20, 15)):
        ratio = medians[peer, size] / medians[FIRST, size]
        stage.targets.at_least(f"{peer} to our first-time check, {size:,} grants", ratio, target)
    ratio = medians[FIRST, 7000] / medians[FIRST, 20]
    stage.targets.at_most("First-time check, 7,000 grants to 20", ratio, 1.3)
    return {name: {size: medians[name, size] for size in SIZES} for name in names}


def can(authz, user, ask):
    return authz.can(ask.action, ask.resource, domain=ask.domain, user=user)


def _least(site, work):
    with site.app.app_context():
        state = AppState.current()
        build = partial(state.enforcer(None).build_rules, {"id": work.user_id})
        rules = {domain: build(domain) for domain in {ask.domain for ask in work.asks}}

    def check(ask):
        state.cache_scope()
        engine, grants = rules[ask.domain]
        return engine._first_answer(grants, ask.resource, ask.action, {})

    return check


def compare(check, ask):
    assert check(ask) is ask.allowed, ask


def first_time(check, asks):
    return _rounds(check, asks, 10 * len(asks), _forget_answers)


def _forget_answers():
    for *_, (_, grants) in current_state()._loaded.values():
        grants.answers.clear()


def _rounds(check, asks, turns, before_each_pass=lambda: None):
    upcoming = cycle(asks)

    def prepare():
        for ask in islice(upcoming, turns):
            if ask is asks[0]:
                before_each_pass()
            yield partial(compare, check, ask)

    return prepare
