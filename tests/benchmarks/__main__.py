"""Measure, and print the figures as Markdown."""

import argparse
import os
import platform
from importlib.metadata import version

from . import (
    authority,
    bulk,
    chart,
    checks,
    earlier,
    groups,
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
    parser.add_argument("--quick", action="store_true", help="a tenth of the edges")
    parser.add_argument("--chart", metavar="FILE", help="draw the checks' medians")
    parser.add_argument("--against", default="b701e3b", help="the earlier commit (0.1.0)")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}")

    print(f"Python {platform.python_version()}, {os.cpu_count()} cores,", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    with Stage(options.quick, options.against) as stage:
        for name in options.parts or PARTS:
            result = PARTS[name].run(stage)
            if name == "checks" and options.chart:
                chart.draw(result, options.chart)
        stage.targets.report()


if __name__ == "__main__":
    main()
