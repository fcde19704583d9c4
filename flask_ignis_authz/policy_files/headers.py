"""The rows above a file's lines: titles, and the header that says which column holds what."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Final

from ..core.edges import KINDS
from ..core.errors import PolicyError
from ..core.names import EVERYONE

MAX_TITLES: Final = 5

#: A title that suggests an expiry. Ignoring its column could make access permanent.
MENTIONS_EXPIRY: Final = re.compile(
    r"until|expir|valid(?!at|from)|deadline|thr(ough|u)|lastday|^(end|till|to$|todate)|ends?$"
)
#: The titles of an expiry's column.
UNTIL: Final = re.compile(
    r"(access|role)?((valid|active)?(until|till|through|thru)|validto|expir(y|es|ation)|ends?)"
    r"(at|on|date)?(utc)?"
)
#: The titles of a column that only people read.
NOTES: Final = re.compile(r"(note|comment|remark)s?|description|reason|ticket|why|id|no|nr")

_SYNONYMS = {
    "subject": "subject sub user principal who member",
    "domain": "domain dom tenant scope",
    "resource": "resource object obj",
    "action": "action act",
    "effect": "effect eft",
    "role": "role group",
    "conditions": "conditions condition",
    "child": "child",
    "parent": "parent",
}
_COLUMNS = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_TYPE = re.compile(r"(p|policy|rule|line)?(type|kind)|policy|rule|prefix|variant|sec(tion)?")
_OTHER_COLUMN = re.compile(
    r"line|target|name|permission|expect(ed)?|answer|result|decision|allowed"
    r"|(v|col|column|field|value|arg)\d+"
)
# One typo away from p or g2, or a word that somebody might write in their place.
_LIKE_A_PREFIX = re.compile(rf"[^\W\d]\d*|\d|[pg]\w|\w[pg]|\w?[pg]\w?\d\w*|{'|'.join(KINDS)}")
_EFFECTS = {"allow", "deny"}


def title_of(cell: str) -> str:
    """A header's cell in small letters, with no spaces, punctuation or remark in brackets."""
    return re.sub(r"(?<=.)\([^()]*\)|[\W_]", "", cell.lower())


def column_of(cell: str) -> str | None:
    """What a header's cell says that its column holds, if it is a word that we know."""
    title = title_of(cell)
    patterns: Mapping[str, re.Pattern[str]] = {"type": _TYPE, "expires_at": UNTIL, "notes": NOTES}
    found = next((name for name, words in patterns.items() if words.fullmatch(title)), None)
    return _COLUMNS.get(title) or found or (title if _OTHER_COLUMN.fullmatch(title) else None)


def not_read(cell: str) -> str:
    return (
        f"The column {cell!r:.80} was not read." if cell else "A column with no title was not read."
    )


def heading(cells: Sequence[str], *, is_on_top: bool, seen: int) -> str | None:
    """``"header"`` or ``"title"`` for a row that is surely one, and not a misspelt policy line.

    :param is_on_top: No policy line has come yet.
    :param seen: How many rows have been skipped so far.
    """
    known = [bool(column_of(cell)) for cell in cells]
    others = [cell for cell, is_known in zip(cells, known, strict=True) if cell and not is_known]
    words = re.findall(r"\w+", " ".join(others))
    typed = sum("_" in word or word in EVERYONE for word in words)
    has_effect = not _EFFECTS.isdisjoint(map(str.lower, words))
    if has_effect or (words and not known[0] and _is_like_prefix(cells[0])):
        return None
    is_header = sum(known) > 3 or (known[0] and not typed and sum(known) > len(others))
    if len(cells) > 1 and is_header:
        return "header"
    # A policy line has two names like User_7 or ANYONE; g4 and g5 lines have three cells instead.
    is_prose = len(cells) == 1 or " " in cells[0]
    return "title" if is_on_top and seen < MAX_TITLES and is_prose and typed < 2 else None


def _is_like_prefix(cell: str) -> bool:
    first = re.search(r"\w+", cell.lower())
    return bool(first and _LIKE_A_PREFIX.fullmatch(first[0]))


def require_order(header: Sequence[str], order: Sequence[str]) -> None:
    """For a file whose columns are read by their place."""
    given = list(dict.fromkeys(str(name) for name in map(column_of, header) if name in order))
    if given != [name for name in order if name in given]:
        raise PolicyError(
            f"The header has the columns in the order {', '.join(given)}, but they are read by "
            f"their place: {', '.join(order)}. Move the columns."
        )
