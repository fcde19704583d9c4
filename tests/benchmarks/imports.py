"""An import's memory for each line: the peak resident size of a process of its own."""

import gc
from pathlib import Path

import psutil

from flask_ignis_authz.core.records import Record
from flask_ignis_authz.policy_files.lines import format_line

from ..support.site import Site
from .measure import apart, table
from .stage import DATABASES
from .workload import other_tenants

LINES = 100_000
# They run in this order on one database, so the last finds every line stored.
IMPORTS = {"A dry run": {"dry_run": True}, "New lines": {}, "Stored lines": {"replace": True}}


def run(stage):
    path = Path(stage.folder, "memory.csv")
    path.write_text("".join(f"{format_line(Record.of(e))}\n" for e in other_tenants(LINES)))
    rows = []
    for database in DATABASES:
        url = stage.empty(database)
        sizes = [apart(_growth, url, path, options) / LINES / 1000 for options in IMPORTS.values()]
        rows.append([database, *(f"{size:.2f}" for size in sizes)])
        stage.targets.at_most(f"An import's KB for each line, {database}", max(sizes), 0.7)
    table(f"Importing {LINES:,} lines: KB for each", ["", *IMPORTS], rows)


def _growth(url, path, options):
    site, process = Site(url), psutil.Process()

    def load(source, **options):
        with site.transaction() as policy:
            policy.import_file(source, **options)

    load(b"g4, A, B")  # what any import at all costs is left out
    gc.collect()
    before = process.memory_info().rss
    load(path, **options)
    return _peak() - before


def _peak():
    # getrusage will not do: a new process starts with its parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024
