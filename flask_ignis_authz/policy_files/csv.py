"""From lines of CSV to cells, and back, as people and spreadsheets write them.

Neither ``csv`` nor pycasbin's parser will do. The first cannot trim around quotes while keeping
what is inside them, and lets a stray quote swallow the lines below it. The second has no quotes.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Final

from ..core.errors import PolicyError
from .streams import Remark

MAX_LINE_LENGTH: Final = 65_536
MAX_PROBLEMS: Final = 100_000
_MAX_CELLS = 32

#: The last cell of a plus line that must not be skipped, since a deny would go with it. Its lone
#: bracket makes pycasbin and node-casbin refuse the whole file.
STOP_CASBIN: Final = "stop-casbin)"
OPTION: Final = re.compile(r"(conditions|expires_at)\s*=\s*(.*)", re.IGNORECASE | re.DOTALL)

_CONTROLS = r"\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029"
_INVISIBLE = r"\xad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff"
_OTHER_QUOTES = r"'\u2018\u2019\u201c-\u201e"
_DELIMITERS = ",;\t"

# A line with none of these can simply be split.
_SPECIAL = {
    delimiter: re.compile(
        f'["#/{_DELIMITERS.replace(delimiter, "")}{_CONTROLS}{_INVISIBLE}{_OTHER_QUOTES}\ufffd]'
    )
    for delimiter in _DELIMITERS
}
_DELIMITER = re.compile(r'"?\w{0,3}\+?"?(?:[ \t]*([,;])| *(\t))')
_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"(?!")')
_LOOKS_LIKE_A_LINE = re.compile(r'\s*"?(p|g\d?|allow|deny)\+?"?\s*[,;\t]', re.IGNORECASE)
_OTHER_LINE_END = re.compile(r"[\x0b\x0c\x1c-\x1e\x85\u2028\u2029]")

# These are more likely mistakes than parts of a name, so they are accepted only in double quotes.
_SUSPECT_CELLS = {
    rf"[{_CONTROLS}]": "holds a control character",
    r"\ufffd": "holds a character that was lost when the file was converted",
    rf"^[{_INVISIBLE}]|[{_INVISIBLE}]$": "has an invisible character at one end",
    r"\t|[,;]$": "holds a second kind of separator",
    r"\s#(?!\d)|^#(\s|$)|\s//": "seems to hold a comment, which needs a line of its own",
    rf"^[{_OTHER_QUOTES}].*[{_OTHER_QUOTES}]$": "is in quotes that CSV does not know",
    r'^[^"]*"$': "ends in a quote that was never opened",
}
_SUSPECT_CELL = re.compile("|".join(_SUSPECT_CELLS))

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[=+\-@\uff1d\uff0b\uff0d\uff20]|(?=\D*\d)[\d\s.,:/%$()eE+-]+$|(?i:true|false)$"
)
_ESCAPED = re.compile(
    rf"(?<=\s)/(?=/)|[\t\r\n\ufffd{_CONTROLS}]|^[\s{_INVISIBLE}{_OTHER_QUOTES}]|[\s,;{_INVISIBLE}]\Z"
    r'|;(?=[\s"]*[=+\-@])'  # where semicolons separate, a formula would begin here
    r'|"(?=")|^"'  # node-casbin takes quotes off twice
    r"|(?<=\s)#(?!\d)|^#"
)
_ESCAPE = re.compile(r"\\u\{([0-9A-Fa-f]{1,4})\}")
_BRACKET = re.compile(r"[()\[\]]")
_BRACKET_PAIR = re.compile(r"\([^()\[\]]*\)|\[[^()\[\]]*\]")


@dataclass
class Shape:
    """What the caller of ``rows`` has learnt from a header, for the lines below it."""

    #: The columns that may hold any text.
    notes: Collection[int] = ()
    is_prefix_first: bool = True


def rows(
    lines: Iterable[str], problems: list[Remark], shape: Shape | None = None
) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is neither blank nor a comment.

    Cells are trimmed, and empty ones at the end are dropped. A line that cannot be split is added
    to ``problems``. Reading stops when that list is full, counting what the caller adds to it.
    """
    delimiter, is_special = ",", _SPECIAL[","].search
    numbered, shape = enumerate(lines, 1), shape or Shape()
    for number, line in numbered:
        if len(problems) >= MAX_PROBLEMS:
            problems.append((number, f"Reading stopped here, after {MAX_PROBLEMS:,} problems."))
            return
        if len(line) > MAX_LINE_LENGTH:
            problems.append((number, f"The line is over {MAX_LINE_LENGTH:,} characters long."))
            continue
        if not is_special(line):
            cells = [*map(str.strip, line.split(delimiter))]
        else:
            # Files that were joined have a byte-order mark in the middle; DOS ends one with ^Z.
            line = line.lstrip("\ufeff").removesuffix("\x1a")
            try:
                if not shape.is_prefix_first:
                    _refuse_row_like_a_comment(line, delimiter)
                if _is_comment(line):
                    continue
                # Where another cell comes first, that may be empty, or hold any separator.
                if shape.is_prefix_first or delimiter not in line:
                    delimiter, line = _delimiter(line), line.lstrip(" \t")
                    is_special = _SPECIAL[delimiter].search
                cells = _split(line, delimiter, numbered, shape.notes)
                if cells[0].startswith("#") and _is_comment(cells[0]):  # a spreadsheet quoted it
                    continue
                if _LOOKS_LIKE_A_LINE.match(cells[0]) and not any(cells[1:]):
                    # A spreadsheet that expected another separator kept the line in one cell.
                    cells = _split(cells[0], _delimiter(cells[0]), iter(()))
            except PolicyError as error:
                problems.append((number, str(error)))
                continue
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _is_comment(line: str) -> bool:
    if not line.lstrip().startswith("#"):
        return False
    if _OTHER_LINE_END.search(line.strip()):
        raise PolicyError("The comment holds a character that some programs take for a line end.")
    return True


def _refuse_row_like_a_comment(line: str, delimiter: str) -> None:
    cells = line.split(delimiter)
    if cells[0].lstrip(' "').startswith("#") and sum(bool(cell.strip()) for cell in cells) > 3:
        raise PolicyError(
            "The line begins with #, but has cells as a policy line does. Delete the line or the #."
        )


def _delimiter(line: str) -> str:
    """What follows a prefix such as ``g2``. On a line with none, the commonest separator."""
    if found := _DELIMITER.match(line.lstrip()):
        return found[1] or found[2]
    return max(_DELIMITERS, key="".join(line.split('"')[::2]).count)


def _split(
    rest: str, delimiter: str, below: Iterator[tuple[int, str]], notes: Collection[int] = ()
) -> list[str]:
    cells: list[str] = []
    while len(cells) < _MAX_CELLS:
        cell, more, after = rest.partition(delimiter)
        if cell.lstrip().startswith('"'):
            cell, rest = _quoted(rest.lstrip(), below)
            stray, more, after = rest.partition(delimiter)
            if stray.strip():
                raise PolicyError(
                    f"{stray.strip()!r:.80} follows a closing quote. Inside quotes, write a "
                    "quote twice. A cell with a comma in it needs quotes around all of it."
                )
        elif _SUSPECT_CELL.search(cell := cell.strip()) and len(cells) not in notes:
            reason = next(
                words for pattern, words in _SUSPECT_CELLS.items() if re.search(pattern, cell)
            )
            raise PolicyError(f"{cell!r:.80} {reason}. If that is meant, put it in double quotes.")
        cells.append(cell)
        if not more:
            return cells
        rest = after
    if rest.strip(f'{delimiter}" \r\n'):  # a spreadsheet may pad a row with thousands
        raise PolicyError(f"The line has more than {_MAX_CELLS} cells.")
    return cells


def _quoted(text: str, below: Iterator[tuple[int, str]]) -> tuple[str, str]:
    """The quoted cell that ``text`` begins with, and what follows it."""
    while not (found := _QUOTED.match(text)):
        number, line = next(below, (0, ""))
        if not line or _LOOKS_LIKE_A_LINE.match(line) or len(text) > 1000:
            where = f"before line {number}" if line else "by the end of the file"
            raise PolicyError(f"A quote is opened, and not closed {where}.")
        text += line
    cell = found[1].replace('""', '"')
    # No name begins with a space, so a leading one is padding that a spreadsheet put in quotes.
    return cell.strip() if cell[:1].isspace() else cell, text[found.end() :]


def join(cells: Sequence[str]) -> str:
    line = ", ".join(cells)
    if '"' not in line and line.count(",") < len(cells):
        return line
    # A spreadsheet ignores a quote that follows a space, so this line has no spaces after commas.
    return ",".join(
        '"' + cell.replace('"', '""') + '"' if '"' in cell or "," in cell else cell
        for cell in cells
    )


def is_plain(text: str) -> bool:
    """Whether spreadsheets, Casbin and ``rows`` all read ``text`` as it stands."""
    return not (_NOT_TEXT.match(text) or _ESCAPED.search(text) or _has_lone_bracket(text))


def escape(text: str) -> str:
    """``text`` on one line, and in a form that a spreadsheet keeps as text."""
    text = _ESCAPED.sub(_code_point, re.sub(r"\\(?=u\{)", _code_point, text))
    if _has_lone_bracket(text):
        text = _BRACKET.sub(_code_point, text)
    if not _NOT_TEXT.match(text):
        return text
    return "'" + re.sub(f"[{_OTHER_QUOTES}]$", _code_point, text)  # must not look quoted


def as_cell(text: str) -> str:
    """Like ``escape``, for a sheet that only people read: the text stays as legible as it can."""
    text = " ".join(re.sub(f"[{_CONTROLS}]", " ", text).split())
    text = re.sub(r';(?=[\s"]*[=+\-@])', ";'", text)
    return f"'{text}" if _NOT_TEXT.match(text) else text


def unescape(cell: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), cell.removeprefix("'"))


def _code_point(found: re.Match[str]) -> str:
    return f"\\u{{{ord(found[0]):02X}}}"


def _has_lone_bracket(text: str) -> bool:
    """Casbin takes commas between brackets for text, and fails on a bracket with no partner."""
    while _BRACKET.search(text):
        text, pairs = _BRACKET_PAIR.subn("", text)
        if not pairs:
            return True
    return False
