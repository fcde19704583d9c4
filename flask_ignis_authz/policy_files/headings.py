"""Tell a title or a header row from a line that was meant to count and is misspelt."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..core.edges import KINDS
from ..core.errors import PolicyError

_MAX_TITLES = 5

# The words for the columns whose order matters, by the column's own name.
_SYNONYMS = {
    "subject": "subject sub user principal who",
    "domain": "domain dom tenant scope",
    "resource": "resource object obj",
    "action": "action act",
    "effect": "effect eft",
}
_COLUMNS = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_OTHER_COLUMN = re.compile(
    r"(p|policy|rule|line)?(type|kind)?|prefix|variant|sec(tion)?|role|child|parent|target|name"
    r"|permission|conditions?|expir(y|es|esat)|expect(ed)?|answer|result|decision|allowed"
    r"|(v|col|column|field|value|arg)\d+"
)
# One slip away from p or g2, or a word that somebody might write in their place.
_LIKE_A_PREFIX = re.compile(rf"[^\W\d]\d*|\d|[pg]\w|\w[pg]|\w?[pg]\w?\d\w*|{'|'.join(KINDS)}")
_EFFECTS = {"allow", "deny"}


def heading(
    cells: Sequence[str], order: Sequence[str], *, is_on_top: bool, seen: int
) -> str | None:
    """``"header"`` or ``"title"`` for a row that is surely one. ``order`` names the columns."""
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    known = [name in _COLUMNS or bool(name and _OTHER_COLUMN.fullmatch(name)) for name in names]
    others = [cell for cell, is_known in zip(cells, known, strict=True) if not is_known]
    words = re.findall(r"\w+", " ".join(others).lower())
    typed = sum("_" in word for word in words)
    if _EFFECTS.intersection(words) or (words and not known[0] and _is_like_prefix(cells[0])):
        return None
    if len(cells) > 1 and known[0] and not typed and sum(known) > len(others):
        _require_order(names, order)
        return "header"
    # Every line but g4 and g5 has two names like User_7, and those two have three cells.
    is_prose = len(cells) == 1 or " " in cells[0]
    return "title" if is_on_top and seen < _MAX_TITLES and is_prose and typed < 2 else None


def _is_like_prefix(cell: str) -> bool:
    first = re.search(r"\w+", cell.lower())
    return bool(first and _LIKE_A_PREFIX.fullmatch(first[0]))


def _require_order(names: Sequence[str], order: Sequence[str]) -> None:
    given = list(dict.fromkeys(_COLUMNS[name] for name in names if _COLUMNS.get(name) in order))
    if given != [name for name in order if name in given]:
        raise PolicyError(
            f"The header has the columns in the order {', '.join(given)}, but they are read by "
            f"their place: {', '.join(order)}. Move the columns."
        )
