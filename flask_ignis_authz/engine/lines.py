"""The cells of a general model's policy line, from text or from an adapter's row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from ..core.errors import PolicyError
from ..core.names import id_text

_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*(?=,|\Z)')
_PUNCTUATION = re.compile(r"[,\[\]()]")


def split_line(line: str) -> list[str]:
    """The cells of a line; none for a comment. A comma in quotes or in brackets is text.

    ``policy_files.csv`` will not do here, since the lines of other models hold expressions.
    """
    # Files that were joined together have a byte-order mark in the middle.
    line = line.lstrip("\ufeff").strip()
    if not line or line.startswith("#"):
        return []
    cells, start, closers = [], 0, _closers(line)
    while start <= len(line):
        if quoted := _QUOTED.match(line, start):
            cells.append(quoted[1].replace('""', '"'))
            end = quoted.end()
        else:
            end = _cell_end(line, start, closers)
            cells.append(line[start:end].strip())
        start = end + 1
    return cells


def cells_of(line: object) -> list[str]:
    """The cells of a line that an adapter gave: text, or a sequence such as a database's row."""
    if isinstance(line, str):
        return split_line(line)
    if isinstance(line, (bytes, Mapping, set, frozenset)) or not isinstance(line, Iterable):
        raise PolicyError(f"A line is a string or a sequence of cells; got {line!r:.80}.")
    values = list(line)
    while values and values[-1] is None:  # the unused columns of a table like casbin_rule
        values.pop()
    for value in values:
        if value != "" and id_text(value) is None:
            raise PolicyError(
                f"A cell is a string, an integer or a UUID; got {value!r:.80} in {values!r:.200}."
            )
    return [id_text(value) or "" for value in values]


def _closers(line: str) -> dict[int, int]:
    """Where each bracket closes. One that has no partner is text like any other."""
    closers, opened = {}, []
    for mark in _PUNCTUATION.finditer(line):
        if mark[0] in "[(":
            opened.append(mark.start())
        elif mark[0] != "," and opened:
            closers[opened.pop()] = mark.start()
    return closers


def _cell_end(line: str, position: int, closers: Mapping[int, int]) -> int:
    while mark := _PUNCTUATION.search(line, position):
        if mark[0] == ",":
            return mark.start()
        position = closers.get(mark.start(), mark.start()) + 1
    return len(line)
