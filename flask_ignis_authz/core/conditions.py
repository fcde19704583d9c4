"""The conditions of a grant, and how a request meets them."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

MAX_CONDITIONS_LENGTH = 4000


class Conditions(Mapping[str, Any]):
    """A frozen mapping in which ``1``, ``1.0``, ``True`` and ``"1"`` all differ."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        # Building an edge never fails, so a value may be a list or something else with no hash.
        return hash(
            frozenset(
                (key, value if isinstance(value, (str, int, float)) else None)
                for key, value in self._values.items()
            )
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self._values == dict(other) and all(
            value_type(value) is value_type(other[key]) for key, value in self._values.items()
        )

    def __repr__(self) -> str:
        return repr(self._values)


def value_type(value: object) -> type:
    """The type that counts in a comparison: a ``str`` enum's member is a string."""
    for type_ in (str, bool, int, float):
        if isinstance(value, type_):
            return type_
    return type(value)


def dump_conditions(conditions: Mapping[str, Any]) -> str:
    """The one JSON spelling of ``conditions``, so that equal ones are equal text."""
    return json.dumps(dict(conditions), sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def conditions_hold(required: Mapping[str, Any], given: Mapping[str, Any], *, deny: bool) -> bool:
    """Whether a grant's conditions match a request's.

    What the request leaves out, or gives as another type, is in doubt. Doubt fails an allow and
    satisfies a deny, so a forgotten key never opens anything.
    """
    for key, wanted in required.items():
        if key in given and _comparable(wanted, given[key]):
            if wanted != given[key]:
                return False
        elif not deny:
            return False
    return True


def _comparable(wanted: object, value: object) -> bool:
    return wanted is None or value is None or value_type(wanted) is value_type(value)
