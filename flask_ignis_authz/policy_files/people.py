"""A sheet of people, with a role in each row. Its header says which column holds what."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Final, NamedTuple
from unicodedata import normalize

from ..core.errors import PolicyError, PolicyFileError
from ..core.records import now, to_microseconds
from .dates import read_until
from .headers import MENTIONS_EXPIRY, UNTIL, column_of, not_read, title_of
from .streams import Remark, text_lines

MAX_ROWS: Final = 50_000
_MAX_TITLE_LINES = 20

_TITLES = {
    "email": r"(work|user|login)?e?mail(address)?",
    "user": r"user(name|id)?|login|account|subject|nameore?mail|e?mailorname",
    "name": r"(full|display|employee|member)?name|person|people|who|member|employee|staff",
    "first": r"(first|given|fore)name",
    "last": r"(last|family|sur)name",
    "role": r"roles?(name)?",
    "until": UNTIL.pattern,
}
_TENANTS = ("tenant", "domain", "organization", "organisation", "org", "company", "workspace")
_PERSON = ("email", "user", "name", "last")
_NO_END = {"never", "none", "no expiry", "permanent", "forever", "for good", "indefinite"}
_BLANK = {"-", "\u2013", "\u2014", "n/a", "null"}
_PREFIX = re.compile(r"[pg]\d?\+?", re.IGNORECASE)
_POLICY_LINE = re.compile(r'\s*"?[pg]\d?\+?"?\s*[,;\t]', re.IGNORECASE)
_INVISIBLE = re.compile(r"^[\s\u200b-\u200f\u202a-\u202e\ufeff]+|[\u200b-\u200f\u202a-\u202e\x1a]")
_ADDRESS = re.compile(r"(?:.*<|mailto:)([^<>\s]+@[^<>\s]+)>?")
_NO_HEADER = (
    "A sheet of people needs a first row that names its columns: name or e-mail, and role. It may "
    "also have tenant and until. The template has that row."
)


class SheetRow(NamedTuple):
    """The cells as they were typed, but for the expiry."""

    line: int
    person: str
    roles: str
    tenant: str
    expires: int | None
    #: Whether the cell says anything: a date, or that there is none.
    sets_expiry: bool


@dataclass
class Sheet:
    rows: list[SheetRow] = field(default_factory=list)
    problems: list[Remark] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)


def read_sheet(data: bytes, tenant_words: Collection[str] = ()) -> Sheet | None:
    """The rows of a sheet, or ``None`` for a file that is more likely a policy file.

    :param tenant_words: The app's own titles for the tenant's column, such as ``Merchant``.
    """
    sheet = Sheet()
    lines = text_lines(data, None, sheet.notes)
    tenants = "|".join(re.escape(title_of(word)) for word in (*tenant_words, *_TENANTS))
    titles = {**_TITLES, "tenant": f"({tenants})(name|id)?"}
    has_address = False
    for number, line in enumerate(islice(lines, _MAX_TITLE_LINES), 1):
        if _POLICY_LINE.match(line):
            return None
        delimiter, header = max(_splits(line), key=lambda split: _known(split[1], titles))
        if {"action", "v0"} & set(map(column_of, header)) and _known(header, titles) < 2:
            return None
        if _known(header, titles) > 1 and not line.startswith("#"):
            rows = _rows(lines, delimiter, number, sheet.problems)
            first = list(islice(rows, 1))
            if _is_policy(header, first[0][1] if first else [""]):
                return None
            _read(sheet, number, header, chain(first, rows), titles)
            return sheet
        has_address = has_address or ("@" in line and len(header) > 1 and line[0] != "#")
        if any(header):
            sheet.notes.append((number, "Skipped as a title."))
    if has_address:
        raise PolicyFileError([(1, _NO_HEADER)])
    return None


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """The line's cells by each separator, the commonest first."""
    for delimiter in sorted(",;\t|", key=line.count, reverse=True):
        cells: list[str] = []
        with suppress(csv.Error):
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
        yield delimiter, [_trimmed(cell) for cell in cells]


def _trimmed(cell: str) -> str:
    return _INVISIBLE.sub("", cell).strip()


def _meaning(cell: str, titles: dict[str, str]) -> str | None:
    title = title_of(cell)
    return next((name for name, words in titles.items() if re.fullmatch(words, title)), None)


def _known(header: Sequence[str], titles: dict[str, str]) -> int:
    return sum(bool(_meaning(cell, titles)) for cell in header[:100])


def _is_policy(header: Sequence[str], first: Sequence[str]) -> bool:
    names = [column_of(cell) for cell in header]
    types = [cell for name, cell in zip(names, first, strict=False) if name == "type"]
    return {"resource", "action"} <= set(names) or any(map(_PREFIX.fullmatch, [first[0], *types]))


def _rows(
    lines: Iterator[str], delimiter: str, above: int, problems: list[Remark]
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its first line."""
    # Spaces after a closing quote are harmless, but a strict reader would refuse them.
    padded = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|[\r\n]|$)')
    reader = csv.reader(
        (padded.sub("", line) for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    number = above + 1
    try:
        for row in reader:
            if any(cells := [_trimmed(cell) for cell in row]):
                yield number, cells
            number = above + reader.line_num + 1
    except csv.Error as error:
        cause = f"This is not CSV ({error}), so reading stopped here. Look for a stray quote."
        problems.append((number, cause))


def _read(
    sheet: Sheet,
    number: int,
    header: list[str],
    rows: Iterator[tuple[int, list[str]]],
    titles: dict[str, str],
) -> None:
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        if name := _meaning(cell, titles):
            if places.setdefault(name, place) != place:
                both = f"{header[places[name]]!r:.80} and {cell!r:.80}"
                raise PolicyFileError([(number, f"The columns {both} say the same. Keep one.")])
        elif MENTIONS_EXPIRY.search(title_of(cell)) or column_of(cell) in ("effect", "conditions"):
            cause = f"The column {cell!r:.80} may limit access, and cannot be read. "
            raise PolicyFileError([(number, f"{cause}Remove it or, for an end, call it until.")])
        elif cell and column_of(cell) != "notes":
            sheet.notes.append((number, not_read(cell)))
    if "role" not in places or places.keys().isdisjoint(_PERSON):
        raise PolicyFileError([(number, _NO_HEADER)])
    present = now()
    for count, (line, cells) in enumerate(rows):
        if count == MAX_ROWS:
            raise PolicyError(f"The sheet is over the limit of {MAX_ROWS:,} rows. Split it.")
        values = {name: cells[n] for name, n in places.items() if n < len(cells)}
        try:
            if _meaning(values.get("role", ""), titles) == "role":
                if any(_meaning(cell, titles) != name for name, cell in values.items()):
                    raise PolicyError("This header differs from the first. Import each part alone.")
            elif cells[0].startswith("#") and not any(cells[1:]):
                sheet.notes.append((line, "Skipped as a comment."))
            elif stray := [c for n, c in enumerate(cells) if c and not any(header[n : n + 1])]:
                raise PolicyError(
                    f"{stray[0]!r:.80} is in a column with no title. Give it one or, if a name has "
                    "a comma in it, put the name in double quotes."
                )
            else:
                sheet.rows.append(_row(line, values, present))
        except PolicyError as error:
            sheet.problems.append((line, str(error)))


def _plain(cell: str) -> str:
    """Accents and spaces as a database has them. A policy's name, like ``User_7``, is exact."""
    return cell if "_" in cell else normalize("NFC", cell).replace("\xa0", " ")


def _row(line: int, values: dict[str, str], present: int) -> SheetRow:
    values = {name: _plain(cell) for name, cell in values.items() if cell.lower() not in _BLANK}
    whole_name = f"{values.get('first', '')} {values.get('last', '')}".strip()
    person = next(filter(None, map(values.get, _PERSON[:3])), whole_name)
    if not person or not values.get("role"):
        raise PolicyError(f"The row has no {'role' if person else 'name or e-mail address'}.")
    until = values.get("until", "")
    expires = None if until.lower() in ("", *_NO_END) else to_microseconds(read_until(until))
    if expires is not None and expires <= present:
        raise PolicyError(f"The date {until!r:.80} has passed.")
    address = _ADDRESS.fullmatch(person[:1000])
    person = address[1] if address else person
    return SheetRow(line, person, values["role"], values.get("tenant", ""), expires, bool(until))
