"""Edges as Casbin's CSV lines.

What plain Casbin would misread (conditions, an expiry, a name that has to be escaped) goes on a
*plus line*, such as ``p+``. Casbin's models define no such prefix, so it skips the line. Extra
cells on an ordinary line would not do: it ignores them, and would make the edge permanent.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from unicodedata import is_normalized

from ..core.conditions import conditions_fault, facts_fault
from ..core.config import Settings
from ..core.edges import (
    ACYCLIC,
    KINDS,
    AssignRole,
    Edge,
    Field,
    FieldType,
    Grant,
    JoinGroup,
    RoleInherits,
    require_all_kinds,
)
from ..core.errors import PolicyError, PolicyFileError
from ..core.graph import cycle_text, cycle_through
from ..core.names import EVERY, split_name
from ..core.records import Record, to_datetime
from ..core.schema import Schema, is_group, is_role
from ..core.validation import record_of, require_allowed, write_fault
from .columns import Header
from .csv import OPTION, STOP_CASBIN, Shape, escape, is_plain, join, rows, unescape
from .headers import heading, not_read
from .streams import Remark, text_lines

#: Wraps the lines of a file as they are read, to show progress.
Progress = Callable[[Iterable[str]], Iterable[str]]

# These share the prefix of an assignment, and are written as one that holds in every domain.
_LIKE_ASSIGNMENTS: Mapping[type[Edge], str] = {
    RoleInherits: "A role inherits from another in every domain: end it with *.",
    JoinGroup: (
        "A member is in a group in every domain: end it with *. To limit what the group may do, "
        "name a domain in the group's own grants and roles."
    ),
}
_PREFIXES = {kind.prefix: kind for kind in KINDS.values() if kind not in _LIKE_ASSIGNMENTS}
_GRANT_COLUMNS = [field.name for field in Grant.fields]
_ENDS_IN_EFFECT = re.compile(r"(?:^|[\s,;|])(?:allow|allowed|deny|denied)$", re.IGNORECASE)
_MAX_CYCLES = 20
_NO_TYPE = f"The line needs one of {', '.join(_PREFIXES)} in a column called type."

# What datetime.fromisoformat takes depends on the version of Python.
_EXPIRY = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(?:(:\d\d)(?:\.(\d{1,6}))?)? ?(?:(Z)|([+-]\d\d):?(\d\d)?)",
    re.IGNORECASE,
)


def format_line(record: Record, *, carries_deny: bool = False, plus: bool = False) -> str:
    """The line of an edge, with no line end.

    :param carries_deny: Some deny may depend on the edge.
    :param plus: Write a plus line even if an ordinary one would hold the edge.
    """
    kind = KINDS[record.variant]
    cells = [getattr(record, field.column) for field in kind.fields]
    if kind in _LIKE_ASSIGNMENTS:
        cells.append(EVERY)
    has_options = record.conditions is not None or record.expires is not None
    if not (plus or has_options) and all(map(is_plain, cells)):
        return join([kind.prefix, *cells])
    stop = [STOP_CASBIN] if carries_deny or record.effect == "deny" else []
    return join([f"{kind.prefix}+", *map(escape, [*cells, *_option_cells(record)]), *stop])


@dataclass
class PolicyFile:
    #: Each edge, and the number of its first line.
    lines: dict[Record, int] = field(default_factory=dict)
    problems: list[Remark] = field(default_factory=list)
    #: What was passed over or assumed, for the user to see.
    notes: list[Remark] = field(default_factory=list)
    #: By line number, the edges whose only problem is a name that may not be written.
    unwritable: dict[int, Record] = field(default_factory=dict)

    def refuse(self, more: Iterable[Remark] = ()) -> None:
        """Raise if there are problems, in the file itself or in ``more``."""
        if problems := sorted([*self.problems, *more]):
            raise PolicyFileError(problems) from None


def parse_policy(
    data: bytes, schema: Schema, *, encoding: str | None = None, progress: Progress = iter
) -> PolicyFile:
    """The edges of a file, and its problems. For cycles among the edges, call ``cycles``."""
    policy, read = PolicyFile(), LineReader(schema).read
    read_unchecked = LineReader(schema, checked=False).read
    lines, problems = policy.lines, policy.problems
    headings: dict[int, str] = {}
    columns, shape = None, Shape()
    for number, row in rows(progress(text_lines(data, encoding, policy.notes)), problems, shape):
        cells: Sequence[str] = ()
        try:
            cells = columns.line(row) if columns else row
            if cells and (record := read(cells)):
                lines.setdefault(record, number)
            elif what := heading(row, is_on_top=not lines, seen=len(headings)):
                headings[number] = what
                if what == "header":
                    columns = Header(row)
                    shape.notes, shape.is_prefix_first = columns.notes, columns.is_prefix_first
                    policy.notes += [(number, not_read(row[n])) for n in columns.unknown]
            else:
                raise unknown_prefix(row[0]) if shape.is_prefix_first else PolicyError(_NO_TYPE)
        except PolicyError as error:
            problems.append((number, str(error)))
            with suppress(PolicyError):
                if schema.existing and cells and (record := read_unchecked(cells)):
                    policy.unwritable[number] = record
    if not (lines or problems or "header" in headings.values()):
        problems += [(number, "This is no policy line, nor is any other.") for number in headings]
    policy.notes += [(number, f"Skipped as a {what}.") for number, what in headings.items()]
    if b'"' in data or not data.isascii():
        policy.notes += _lookalikes(lines)
    problems += _two_expiries(lines)
    return policy


def unknown_prefix(cell: str) -> PolicyError:
    return PolicyError(
        f"A line begins with one of {', '.join(_PREFIXES)} and a comma, or with # for a comment; "
        f"this one begins with {cell!r:.80}."
    )


class LineReader:
    """Makes records of cells. ``checked=False`` accepts any name, for removing a stored edge."""

    def __init__(self, schema: Schema, *, checked: bool = True) -> None:
        # A new kind with another's prefix would be read as that one, unless it is told apart below.
        require_all_kinds([kind.variant for kind in (*_LIKE_ASSIGNMENTS, *_PREFIXES.values())])
        self._schema = schema
        self._checked = checked
        # Names repeat, so each is checked once, and then shared by the records that hold it.
        self._valid: dict[FieldType, dict[str, str]] = {type_: {} for type_ in FieldType}

    def read(self, cells: Sequence[str]) -> Record | None:
        """The record of a line, or ``None`` if it does not begin as a policy line does."""
        prefix, *names = cells
        if kind := _PREFIXES.get(prefix.lower()):
            return self._record(kind, names)
        if not (kind := _PREFIXES.get(prefix.lower().removesuffix("+"))):
            return None
        if names[-1:] == [STOP_CASBIN]:
            names.pop()
        names = [unescape(name) for name in names]
        # A grant's effect may be left out, and so may the * after a group.
        is_to_group = kind is AssignRole and len(names) > 1 and is_group(names[1], self._schema)
        fewest = len(kind.fields) - (kind is Grant or is_to_group)
        end = next((n for n in range(fewest, len(names)) if OPTION.match(names[n])), len(names))
        options, names = names[end:], names[:end]
        while names and not names[-1]:
            names.pop()
        return with_options(self._record(kind, names), options)

    def _record(self, kind: type[Edge], names: list[str]) -> Record:
        if kind is Grant:
            _normalize_effect(names)
        elif kind is AssignRole and len(names) > 1:
            kind = self._kind_of_g(names[0], names[1])
            if kind is not AssignRole and len(names) == 3:
                if OPTION.match(names[2]):
                    raise _wrong_length(kind, names)
                if names.pop() != EVERY:
                    raise PolicyError(_LIKE_ASSIGNMENTS[kind])
        if len(names) != len(kind.fields):
            raise _wrong_length(kind, names)
        columns = {
            field.column: self._valid[field.type].get(name) or self._check(field, name)
            for field, name in zip(kind.fields, names, strict=True)
        }
        return Record(kind.variant.value, **columns)  # type: ignore[arg-type]

    def _kind_of_g(self, first: str, second: str) -> type[Edge]:
        schema = self._schema
        if is_group(second, schema):
            if is_role(first, schema):
                raise PolicyError(
                    f"The role {first!r:.80} cannot be in a group. To give the group that role, "
                    "put the group first."
                )
            return JoinGroup
        if is_role(first, schema):
            return RoleInherits
        if self._checked and all(split_name(second)) and not is_role(second, schema):
            types = ", ".join(schema.group_types) or "it is empty"
            raise PolicyError(
                f"{second!r:.80} is not a role, which is named like '{schema.role_type}_clerk'. "
                f"Nor is it a group, since its type is outside Schema.group_types: {types}.",
                field="role",
            )
        return AssignRole

    def _check(self, field: Field, name: str) -> str:
        is_checked = self._checked or field.type is FieldType.EFFECT
        if is_checked and (fault := write_fault(name, field.type, self._schema)):
            raise PolicyError(f"The {field.name} {name!r:.80} {fault}", field=field.name)
        self._valid[field.type][name] = name
        return name


def with_options(record: Record, cells: Sequence[str]) -> Record:
    """``record`` with the conditions and the expiry that ``cells`` give."""
    options = {
        name: _read_json(text, conditions_fault) if name == "conditions" else _read_expiry(text)
        for name, text in option_texts(cells, KINDS[record.variant].options)
    }
    return record_of(replace(record.edge(), **options)) if options else record  # type: ignore[type-var]


def _option_cells(record: Record) -> Iterator[str]:
    if record.conditions is not None:
        yield f"conditions={record.conditions}"
    if record.expires is not None:
        yield f"expires_at={to_datetime(record.expires).isoformat().replace('+00:00', 'Z')}"


def option_texts(cells: Iterable[str], allowed: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The name and text of each option, from cells such as ``expires_at=2030-01-31T18:00Z``."""
    seen: set[str] = set()
    for cell in filter(None, cells):
        if not (found := OPTION.fullmatch(cell)):
            raise PolicyError(f"{cell!r:.80} is neither conditions={{...}} nor expires_at=TIME.")
        name = found[1].lower()
        if name not in allowed:
            raise PolicyError(f"This kind of line cannot have {name}.")
        if name in seen:
            raise PolicyError(f"The line has {name} twice.")
        seen.add(name)
        yield name, found[2]


def read_facts(text: str) -> dict[str, Any]:
    """The conditions of a request, which are values and never comparisons."""
    return _read_json(text, facts_fault)


def _read_json(text: str, fault_of: Callable[[object], str | None]) -> dict[str, Any]:
    try:
        conditions: dict[str, Any] = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        raise PolicyError(
            f'The conditions {text!r:.80} are not JSON, such as {{"status": "open"}}. In a file, '
            "a cell with a comma needs double quotes around it."
        ) from None
    if fault := fault_of(conditions):
        raise PolicyError(fault)
    return conditions


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) < len(pairs):
        raise PolicyError("The conditions have a key twice.")
    return values


def _read_expiry(text: str) -> datetime:
    if not (found := _EXPIRY.fullmatch(text)):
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


def _normalize_effect(names: list[str]) -> None:
    if len(names) == len(Grant.fields):
        names[-1] = names[-1].lower()
    elif len(names) == len(Grant.fields) - 1:
        if _ENDS_IN_EFFECT.search(names[-1]) or OPTION.match(names[-1]):
            raise PolicyError(
                f"{names[-1]!r:.80} stands where the action belongs, so a cell seems to be "
                f"missing. Write: p, {', '.join(_GRANT_COLUMNS)}."
            )
        names.append("allow")


def _wrong_length(kind: type[Edge], names: Sequence[str]) -> PolicyError:
    form = ", ".join([kind.prefix, *(field.name for field in kind.fields)])
    if any(map(OPTION.match, names)):
        hint = f"For conditions or an expiry, begin with {kind.prefix}+ and put them last."
    elif len(names) > len(kind.fields):
        hint = "Remove the extra ones, or put a name that has a comma in double quotes."
    else:
        hint = "For every domain, write *." if kind is AssignRole else ""
    form += ", *" if kind in _LIKE_ASSIGNMENTS else ""
    return PolicyError(
        f"Expected '{form}', but the line has {len(names) + 1} cells. {hint}".strip()
    )


def _lookalikes(lines: Mapping[Record, int]) -> Iterator[Remark]:
    """A note on names that look the same as others but do not match them. They are kept as is."""
    texts = (("\0".join(filter(None, record[1:6])), number) for record, number in lines.items())
    if numbers := [
        n for text, n in texts if " \0" in f"{text}\0" or not is_normalized("NFC", text)
    ]:
        others = f" So do names on {len(numbers) - 1:,} more lines." if numbers[1:] else ""
        note = "A name ends in a space or has a detached accent, and matches only that spelling."
        yield numbers[0], note + others


def _two_expiries(lines: Mapping[Record, int]) -> Iterator[Remark]:
    first: dict[object, int] = {}
    for record, number in lines.items():
        if record.expires is not None:
            other = lines.get(record._replace(expires=None))
            other = other or first.setdefault(record.identity, number)
            if other != number:
                earlier, later = sorted((other, number))
                yield later, f"Line {earlier} has the same edge with another expiry. Keep one."


def refusals(lines: Mapping[Record, int], settings: Settings) -> Iterator[Remark]:
    """The lines that the app's config would not let an import store."""
    for record, number in lines.items():
        try:
            require_allowed(record, settings)
        except PolicyError as error:
            yield number, str(error)


def cycles(lines: Mapping[Record, int], stored: Set[Record] = frozenset()) -> Iterator[Remark]:
    """The new lines that close a cycle, among themselves or with ``stored`` edges."""
    graphs: dict[str, dict[str, set[str]]] = {variant: {} for variant in ACYCLIC}
    new = [record for record in lines if record.variant in ACYCLIC and record not in stored]
    for record in (*new, *stored):
        graphs[record.variant].setdefault(record.subject, set()).add(record.target)
    for variant, parents in graphs.items():
        links = {(r.subject, r.target): lines[r] for r in reversed(new) if r.variant == variant}
        for _ in range(_MAX_CYCLES):
            if not (cycle := cycle_through(parents, links)):
                break
            parents[cycle[0]].remove(cycle[1])
            first, second = (field.name for field in KINDS[variant].fields)
            yield (
                links.pop((cycle[0], cycle[1])),
                f"This closes a cycle: {cycle_text(cycle)}. The {first} comes first "
                f"and the {second} second.",
            )
