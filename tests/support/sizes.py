"""How much the random and the exhaustive tests do. ``THOROUGH=1`` gives the larger sizes."""

import os

THOROUGH = os.environ.get("THOROUGH", "") not in ("", "0")


def size(usual, thorough):
    return thorough if THOROUGH else usual
