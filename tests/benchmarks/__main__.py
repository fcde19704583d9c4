"""Measure, and print the figures as Markdown."""

import argparse
import os
import platform
import sys
import time
from importlib.metadata import version

from . import (
    authority,
    bulk,
    chart,
    checks,
    earlier,
    groups,
    headline,
    imports,
    listings,
    memory,
    people,
    previews,
    rows,
    throughput,
    whole_requests,
)
from .stage import Stage

PARTS = {
    "headline": headline,
    "checks": checks,
    "requests": whole_requests,
    "groups": groups,
    "rows": rows,
    "earlier": earlier,
    "throughput": throughput,
    "listings": listings,
    "memory": memory,
    "bulk": bulk,
    "people": people,
    "imports": imports,
    "previews": previews,
    "authority": authority,
}
PACKAGES = ["flask", "sqlalchemy", "psycopg", "redis", "pycasbin", "cedarpy", "oso", "flask-authz"]


def main():
    parser = argparse.ArgumentParser(prog="tox -e bench --", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--full", action="store_true", help="five times the edges and rows")
    parser.add_argument("--chart", metavar="FILE", help="draw the checks' medians")
    parser.add_argument("--against", default="b701e3b", help="the earlier commit (0.1.0)")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}")

    print(f"Python {platform.python_version()}, {os.cpu_count()} cores,", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    with Stage(options.full, options.against) as stage:
        for name in options.parts or PARTS:
            began = time.monotonic()
            result = PARTS[name].run(stage)
            print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
            if name == "checks" and options.chart:
                chart.draw(result, options.chart)
        stage.targets.report()


if __name__ == "__main__":
    main()
