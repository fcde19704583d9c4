"""A file of requests and the answers that they should get."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..core.edges import FieldType
from ..core.errors import PolicyError, PolicyFileError
from ..core.names import ANYONE, EVERYONE, SYSTEM_WIDE
from ..core.schema import Schema, is_group
from ..core.validation import name_fault
from .csv import rows
from .headers import heading, require_order
from .lines import option_texts, read_facts
from .streams import Remark, text_lines

_COLUMNS = ("subject", "domain", "resource", "action")
_ANSWERS = {
    **dict.fromkeys(("allow", "allowed", "true", "yes"), True),
    **dict.fromkeys(("deny", "denied", "refused", "false", "no"), False),
}


class Expectation(NamedTuple):
    line: int
    user: str
    domain: str
    resource: str
    action: str
    allowed: bool
    conditions: Mapping[str, Any]


def read_expectations(
    data: bytes, schema: Schema, encoding: str | None, notes: list[Remark]
) -> list[Expectation]:
    """Each line is ``user, domain, resource, action, answer``, and may end in ``conditions=``."""
    found: list[Expectation] = []
    problems: list[Remark] = []
    for number, cells in rows(text_lines(data, encoding, notes), problems):
        try:
            try:
                found.append(_expectation(number, cells, schema))
            except PolicyError:
                what = heading(cells, is_on_top=not found, seen=len(notes))
                if what is None or (what == "title" and cells[-1].lower() in _ANSWERS):
                    raise
                if what == "header":
                    require_order(cells, _COLUMNS)
                notes.append((number, f"Skipped as a {what}."))
        except PolicyError as error:
            problems.append((number, str(error)))
    if problems or not found:
        raise PolicyFileError(problems or [(1, "The file has no expected answers.")])
    return found


def caller_fault(name: str, schema: Schema) -> str | None:
    """Why ``name`` is neither a user's nor ``ANYONE``, which stands for nobody signed in."""
    if name == ANYONE:
        return None
    if name.upper() in EVERYONE:
        return (
            f"is no caller. Name a user, such as '{schema.user_type}_7', or write {ANYONE} for "
            "someone who is not signed in."
        )
    if is_group(name, schema):
        return "is a group, and a group is never a caller. Name one of its members."
    return name_fault(name, FieldType.USER, schema)


def _expectation(number: int, cells: Sequence[str], schema: Schema) -> Expectation:
    if len(cells) < 5 or not all(cells[:5]):
        raise PolicyError("Expected five cells: user, domain, resource, action, allow or deny.")
    user, domain, resource, action, answer = cells[:5]
    # A malformed name is always denied, so a line that expects a deny would pass by accident.
    if fault := caller_fault(user, schema):
        raise PolicyError(f"The user {user!r:.80} {fault}")
    if domain != SYSTEM_WIDE and (fault := name_fault(domain, FieldType.DOMAIN, schema)):
        raise PolicyError(f"The domain {domain!r:.80} {fault}")
    if answer.lower() not in _ANSWERS:
        raise PolicyError(f"The answer {answer!r:.80} must be 'allow' or 'deny'.")
    options = {name: read_facts(text) for name, text in option_texts(cells[5:], ["conditions"])}
    conditions = options.get("conditions", {})
    return Expectation(number, user, domain, resource, action, _ANSWERS[answer.lower()], conditions)
