"""What groups and cascade cost."""

from dataclasses import replace
from functools import partial

from flask_ignis_authz import AssignRole, Grant, JoinGroup, Schema

from . import apps, checks
from .measure import race, table
from .stage import DATABASES
from .workload import workload

SCHEMA = Schema(group_types=["Team"], cascade=True, history=False)
#: Users in each of the user's groups, and other groups, before and after they grow tenfold.
CROWDS = (50, 500)


def run(stage):
    _checks(stage)
    for database in DATABASES:
        _uncached(stage, database)


def _in_groups(work, user, count):
    """Edges that give ``user`` the workload's roles through groups, nested five deep."""
    teams = [f"Team_{user}-{n}" for n in range(count)]
    for n, team in enumerate(teams):
        yield JoinGroup(teams[n - 1] if n % 5 else f"User_{user}", team)
        yield Grant(team, "read", f"Notes{n}", domain="SYSTEM_WIDE")
    assignments = [edge for edge in work.edges if isinstance(edge, AssignRole)]
    yield from (replace(edge, user=teams[-1 - n]) for n, edge in enumerate(assignments))


def _crowd(user, numbers):
    for n in numbers:
        yield from (JoinGroup(f"User_x{n}", f"Team_{user}-{team}") for team in range(5))
        yield from (JoinGroup(f"User_x{n}", f"Team_{n}"), JoinGroup(f"Team_{n}", f"Team_{user}-0"))
        yield AssignRole(f"Team_{n}", "Role_clerk20t0", domain="Merchant_20t0")


def _checks(stage):
    work, site = workload(20), stage.site(stage.empty("SQLite"), schema=SCHEMA)
    site.add(*work.edges, *_in_groups(work, "many", 100))
    contenders = {
        name: checks.first_time(partial(checks.can, site.authz, {"id": id_}), work.asks)
        for name, id_ in (("In no group", work.user_id), ("In 100 groups", "many"))
    }
    with site.app.test_request_context():
        times = race(contenders, rounds=30)
    title = "A first-time check: median / 99th percentile, in microseconds"
    table(title, list(times), [times.values()])
    ratio = times["In 100 groups"].median / times["In no group"].median
    stage.targets.at_most("First-time check, in 100 groups to in none", ratio, 1.3)


def _uncached(stage, database):
    work = workload(20)
    asks, contenders = [ask for ask in work.asks if ask.allowed], {}

    def add(name, url, work, **options):
        calls = apps.calls(apps.guarded_app(url, **options), work, asks)
        contenders[name] = lambda: calls

    for crowd in CROWDS:
        url = stage.empty(database)
        site = stage.site(url, schema=SCHEMA)
        site.add(*work.edges, *_in_groups(work, "few", 5), *_in_groups(work, "many", 100))
        site.add(*_crowd("few", range(10 * crowd)))
        stage.settle(site)
        name = f"In 5 groups of {10 * crowd:,}, beside as many others"
        add(name, url, work._replace(user_id="few"), schema=SCHEMA)
    add("In 100 groups", url, work._replace(user_id="many"), schema=SCHEMA)
    add("In no group", url, work, schema=SCHEMA)
    add("Groups and cascade off", url, work)
    times = race(contenders, rounds=12)
    title = f"A request with no cache, on {database}: median / 99th percentile, in microseconds"
    table(title, ["The user", "Time"], times.items())
    small, large, *_ = (timing.median for timing in times.values())
    stage.targets.at_most(f"Ten times the members and groups, {database}", large / small, 1.2)
