"""Turn what was typed into a form into what the API's schemas take."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from ..errors import Invalid

Result = TypeVar("Result")

_NO_ZONE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?")


def read_form(
    load: Callable[[dict[str, Any]], Result], typed: Mapping[str, str], names: Collection[str]
) -> Result:
    """Fields that were left empty are left out."""
    values: dict[str, Any] = {name: text for name in names if (text := typed.get(name, "").strip())}
    if _NO_ZONE.fullmatch(values.get("expires_at", "")):
        values["expires_at"] += "+00:00"  # as the field's label says
    errors: dict[str, Any] = {}
    if "conditions" in values:
        try:
            values["conditions"] = _conditions(values.pop("conditions"))
        except ValueError as error:
            errors["conditions"] = [str(error)]
    try:
        loaded = load(values)
    except Invalid as invalid:
        errors.update(invalid.errors)
    if errors:
        in_order = {name: errors[name] for name in names if name in errors} | errors
        raise Invalid("Some of that needs another look.", in_order)
    return loaded


def _conditions(text: str) -> dict[str, Any]:
    conditions = {}
    for line in filter(str.strip, text.split("\n")):
        key, equals, value = map(str.strip, line.partition("="))
        if not (key and equals and value) or key[-1] in "<>!" or value[0] == "=":
            raise ValueError(f"Write {line.strip()!r:.80} as name = value, such as status = open.")
        if key in conditions:
            raise ValueError(f"{key!r:.80} is there twice. A condition has one value.")
        try:
            conditions[key] = json.loads(value)
        except (ValueError, RecursionError):
            conditions[key] = value
    return conditions
