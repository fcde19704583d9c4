"""Turn what was typed into a form into what the API's schemas take."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from ..errors import Invalid

Result = TypeVar("Result")

_NO_ZONE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?")
_WORDS = {"true": "true", "false": "false", "null": "null", "none": "null"}


def read_form(
    load: Callable[[dict[str, Any]], Result],
    typed: Mapping[str, str],
    names: Collection[str],
    faults: Mapping[str, list[str]] | None = None,
) -> Result:
    """Fields that were left empty are left out. ``faults`` are errors that were found already."""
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
    errors.update(faults or {})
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
            conditions[key] = _text(key, value)
    return conditions


def _text(key: str, value: str) -> str:
    """Python's spelling of a value would be stored as text, and never match."""
    likely = _WORDS.get(value.lower())
    if len(value) > 1 and value[0] == value[-1] == "'":
        likely = json.dumps(value[1:-1], ensure_ascii=False)
    if likely:
        raise ValueError(
            f"Did you mean {key:.80} = {likely:.80}? "
            f"For the text {value:.80}, put it in double quotes."
        )
    return value
