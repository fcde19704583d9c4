"""This version beside an earlier commit's, for an app that uses only what both have."""

import importlib.util
import subprocess
import sys
import tarfile
from functools import partial
from io import BytesIO
from pathlib import Path

import flask_ignis_authz

from . import apps, checks
from .measure import race, table
from .stage import DATABASES
from .workload import workload


def run(stage):
    packages = {"Now": flask_ignis_authz, stage.against: _import_commit(stage)}
    work, sqlite = workload(20), stage.filled("SQLite", stage.scales[0])
    set_ups = {"A warm request": (sqlite, {"AUTHZ_REDIS_URL": stage.valkey.url})}
    for database in DATABASES:
        url = stage.filled(database, stage.scales[0])
        set_ups[f"A request with no cache, {database}"] = url, {"in_transaction": True}

    rows = {"A check": _checks(packages, sqlite, work)}
    for name, (url, options) in set_ups.items():
        contenders = {}
        for version, package in packages.items():
            app = apps.guarded_app(url, package=package, **options)
            contenders[version] = partial(list, apps.calls(app, work, work.asks))
        rows[name] = race(contenders, rounds=20)

    title = "Beside an earlier commit: median / 99th percentile, in microseconds"
    table(title, ["", *packages], [[name, *times.values()] for name, times in rows.items()])
    for name, times in rows.items():
        ratio = times["Now"].median / times[stage.against].median
        stage.targets.at_most(f"{name}, to the same in {stage.against}", ratio, 1.1)


def _checks(packages, url, work):
    """Checks that were asked before, since the two versions forget answers in different ways."""

    def prepare(app, check):
        with app.test_request_context():
            for ask in work.asks:
                check(ask)
            yield from (partial(checks.compare, check, ask) for ask in 10 * work.asks)

    contenders = {}
    for version, package in packages.items():
        app = apps.guarded_app(url, package=package)
        check = partial(checks.can, app.authz, {"id": work.user_id})
        contenders[version] = partial(prepare, app, check)
    return race(contenders, rounds=30)


def _import_commit(stage):
    """The package as it was, under another name. Its imports of itself are all relative."""
    command = ["git", "archive", stage.against, "flask_ignis_authz"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(stage.folder, filter="data")
    path = f"{stage.folder}/flask_ignis_authz/__init__.py"
    spec = importlib.util.spec_from_file_location("earlier_authz", path)
    package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return package
