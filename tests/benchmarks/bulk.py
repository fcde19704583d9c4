"""Import and export."""

import os
import tracemalloc
from functools import partial
from pathlib import Path
from uuid import uuid4

from flask_ignis_authz.core.records import Record
from flask_ignis_authz.policy_files.lines import format_line

from .measure import seconds, table
from .stage import DATABASES
from .workload import other_tenants


def run(stage):
    small, large = stage.scales
    files = {lines: Path(stage.folder, f"{lines}.csv") for lines in stage.scales}
    for lines, path in files.items():
        path.write_text("".join(f"{format_line(Record.of(e))}\n" for e in other_tenants(lines)))
    rows = []
    for database in DATABASES:
        sites = {lines: stage.site(stage.empty(database)) for lines in stage.scales}
        took = {small: seconds(partial(_import, sites[small], files[small]))}
        plain = _plain_insert(stage, database, sites[small])
        took[large] = seconds(partial(_import, sites[large], files[large]))
        peaks = [_export_peak(site) for site in sites.values()]
        rows.append([database, *(f"{value:.1f}" for value in (plain, *took.values(), *peaks))])
        work = f"Importing {small:,} lines, to a bulk insert, {database}"
        stage.targets.at_most(work, took[small] / plain, 5)
        work = f"Importing {large:,} lines, to {small:,}, {database}"
        stage.targets.at_most(work, took[large] / took[small], 12)
    head = ["", f"Insert {small:,} rows, s", *(f"Import {lines:,}, s" for lines in stage.scales)]
    table("Policy files", head + [f"Export {lines:,}, peak MiB" for lines in stage.scales], rows)


def _import(site, path):
    with site.transaction() as policy:
        policy.import_file(path)


def _plain_insert(stage, database, imported):
    """The same rows into the same table, under ids that are as ready as the rest."""
    name = "authz_policy_definition"
    with imported.engine.connect() as connection:
        found = connection.execute(imported.db.metadata.tables[name].select()).mappings()
        rows = [{**row, "id": uuid4().hex} for row in found]
    site = stage.site(stage.empty(database))

    def insert():
        with site.transaction():
            site.db.session.execute(site.db.metadata.tables[name].insert(), rows)

    return seconds(insert)


def _export_peak(site):
    with site.transaction() as policy, open(os.devnull, "w") as nowhere:
        tracemalloc.start()
        policy.export(nowhere)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return peak / 2**20
