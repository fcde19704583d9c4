"""An edge's conditions and expiry, as text in a file or on a command line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from ..core.errors import PolicyError
from ..core.records import Record, to_datetime
from ..core.validation import conditions_fault

OPTION = re.compile(r"(conditions|expires_at)\s*=\s*(.*)", re.IGNORECASE | re.DOTALL)

# What datetime.fromisoformat takes depends on the version of Python.
_MOMENT = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(?:(:\d\d)(?:\.(\d{1,6}))?)? ?(?:(Z)|([+-]\d\d):?(\d\d)?)",
    re.IGNORECASE,
)


def option_cells(record: Record) -> Iterator[str]:
    if record.conditions is not None:
        yield f"conditions={record.conditions}"
    if record.expires is not None:
        yield f"expires_at={to_datetime(record.expires).isoformat().replace('+00:00', 'Z')}"


def read_options(cells: Iterable[str], allowed: Iterable[str]) -> dict[str, Any]:
    """An edge's keyword arguments, from cells such as ``expires_at=2030-01-31T18:00Z``."""
    options: dict[str, Any] = {}
    for cell in filter(None, cells):
        if not (found := OPTION.fullmatch(cell)):
            raise PolicyError(f"{cell!r:.80} is neither conditions={{...}} nor expires_at=TIME.")
        name = found[1].lower()
        if name not in allowed:
            raise PolicyError(f"This kind of line cannot have {name}.")
        if name in options:
            raise PolicyError(f"The line has {name} twice.")
        options[name] = read_conditions(found[2]) if name == "conditions" else _moment(found[2])
    return options


def read_conditions(text: str) -> dict[str, Any]:
    try:
        conditions: dict[str, Any] = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        raise PolicyError(
            f'The conditions {text!r:.80} are not JSON, such as {{"status": "open"}}. In a file, '
            "a cell with a comma needs double quotes around it."
        ) from None
    if fault := conditions_fault(conditions):
        raise PolicyError(fault)
    return conditions


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) < len(pairs):
        raise PolicyError("The conditions have a key twice.")
    return values


def _moment(text: str) -> datetime:
    if not (found := _MOMENT.fullmatch(text)):
        raise PolicyError(
            f"The expiry {text!r:.80} is not a date and time with a time zone, such as "
            "2030-01-31T18:00:00Z or 2030-01-31T19:00:00+01:00."
        )
    start, seconds, fraction, _, hours, minutes = found.groups("")
    zone = f"{hours or '+00'}:{minutes or '00'}"
    try:
        return datetime.fromisoformat(f"{start}{seconds or ':00'}.{fraction:0<6}{zone}")
    except ValueError as error:
        raise PolicyError(f"The expiry {text!r} is no real time: {error}.") from None
