"""How much the random and the exhaustive tests do. ``THOROUGH=1`` gives the larger sizes."""

import os
from collections import defaultdict

import pytest

THOROUGH = os.environ.get("THOROUGH", "") not in ("", "0")
DATABASES = ["sqlite", "postgresql", "mariadb"]

#: ``@usually_on("sqlite")``: the other databases only if ``THOROUGH``.
usually_on = pytest.mark.usually_on
#: Unless ``THOROUGH``, the test's cases take turns on the databases. Each of both still runs.
spread = pytest.mark.spread


def size(usual, thorough):
    return thorough if THOROUGH else usual


def left_out(items):
    """The tests that the two marks keep for ``THOROUGH``."""
    cases = defaultdict(list)
    for item in () if THOROUGH else items:
        if "database_url" not in getattr(item, "fixturenames", ()):
            continue
        database = item.callspec.params["database_url"]
        if (mark := item.get_closest_marker("usually_on")) and database not in mark.args:
            yield item
        elif item.get_closest_marker("spread"):
            cases[item.function, DATABASES.index(database)].append(item)
    for (_, turn), group in cases.items():
        kept = group[turn :: len(DATABASES)] or [group[turn % len(group)]]
        yield from (item for item in group if item not in kept)
