"""Put the cells of a policy file that has a header into the order of Casbin's lines."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..core.edges import HIERARCHIES, require_all_kinds
from ..core.errors import PolicyError
from ..core.names import split_name
from .csv import OPTION, STOP_CASBIN, escape
from .dates import read_until
from .headers import MENTIONS_EXPIRY, column_of, require_order, title_of

# For each cell of a line, the columns that may hold it.
_CELLS = {
    "p": (("subject", "role"), ("domain",), ("resource",), ("action",)),
    "g": (("subject", "child"), ("role", "parent"), ("domain",)),
    "g2": (("subject",), ("domain",)),
    **dict.fromkeys(("g3", "g4", "g5"), (("child",), ("parent",))),
}
require_all_kinds({"grant", "assign_role", "join_domain", "join_group", *HIERARCHIES})
_PREFIX = re.compile(rf"({'|'.join(_CELLS)})\+?", re.IGNORECASE)
_OPTIONS = ("conditions", "expires_at")
_GRANT = ("subject", "domain", "resource", "action", "effect")
_PLACES = {"role": 0} | {name: n for n, name in enumerate(_GRANT)} | {f"v{n}": n for n in range(9)}
_REFUSING = re.compile(r"deny|denied|false", re.IGNORECASE)


class Header:
    """A header. A line whose cells it does not name is read as Casbin's ``v0``, ``v1``, and so on.

    So ``g2, User_7, Merchant_1`` may stand under ``type, subject, domain, resource, action``.
    """

    def __init__(self, header: Sequence[str]) -> None:
        self._header = header
        names = [column_of(cell) for cell in header]
        self._named = set(names)
        is_complete = self._names_all("p") or {"v0", "v1"} <= self._named
        #: The columns that we have no word for, in a header that needs no more.
        self.unknown = [n for n, name in enumerate(names) if name is None and is_complete]
        for cell in (header[n] for n in self.unknown):
            if MENTIONS_EXPIRY.search(title_of(cell)):
                raise PolicyError(
                    f"If the column {cell!r:.80} holds expiries, call it expires_at. If not, call "
                    "it notes."
                )
        #: The columns that are not read.
        self.notes = {*self.unknown, *(n for n, name in enumerate(names) if name == "notes")}
        self._names = names
        self._type = names.index("type") if "type" in names else None
        self.is_prefix_first = self._type == 0

    def line(self, cells: Sequence[str]) -> list[str]:
        """A row as the cells of a policy line. It has none if it is no such line."""
        if found := self._split(cells):
            prefix, values, options = found
            if options and not prefix.endswith("+"):
                return [f"{prefix}+", *map(escape, [*values, *options])]
            return [prefix, *values, *options]
        return []

    def _split(self, cells: Sequence[str]) -> tuple[str, list[str], list[str]] | None:
        type_at = self._type
        if type_at is None and _PREFIX.fullmatch(cells[0]):
            # The header may leave the prefix out, or have a word for it that we do not know.
            if self._names[0] in _PLACES:
                return self._cells(cells[0], dict(enumerate(cells[1:])))
            type_at = 0
        row = dict(enumerate(cells))
        prefix = self._prefix_for(row) if type_at is None else row.pop(type_at, "")
        return self._cells(prefix, row) if _PREFIX.fullmatch(prefix) else None

    def _prefix_for(self, row: dict[int, str]) -> str:
        """The kind of a line in a file that has no column for it."""
        filled = {self._name(n): cell for n, cell in row.items() if cell}
        if column_of(filled.get("subject") or filled.get("role", "")):
            return ""  # the header again
        if filled.keys() & {"resource", "action", "effect"}:
            return "p"
        return "g" if "role" in filled else ""

    def _name(self, place: int) -> str | None:
        return self._names[place] if place < len(self._names) else None

    def _cells(self, prefix: str, row: dict[int, str]) -> tuple[str, list[str], list[str]]:
        options, values = [], {}
        for place, cell in row.items():
            name = self._name(place)
            is_aside = place in self.notes or name in _OPTIONS or place >= len(self._names)
            if is_aside and (OPTION.match(cell) or cell == STOP_CASBIN):
                options.append(cell)
            elif name in _OPTIONS:
                options += [_option(name, cell)] if cell else []
            elif place not in self.notes or self._is_effect(place, cell):
                values[place] = cell
        kind = prefix.lower().removesuffix("+")
        cells = self._by_name(kind, values) or self._by_place(kind, values)
        if kind == "p" and not any(cells[4:5]):
            self._refuse_stray_effect(row)
        return prefix, _trimmed(cells), sorted(options, key=STOP_CASBIN.__eq__)

    def _is_effect(self, place: int, cell: str) -> bool:
        is_possible = place in self.unknown and "effect" not in self._named
        return is_possible and cell.lower() in ("allow", "deny")

    def _names_all(self, kind: str) -> bool:
        return not any(map(self._named.isdisjoint, _CELLS[kind]))

    def _by_name(self, kind: str, values: dict[int, str]) -> list[str] | None:
        if not self._names_all(kind):
            return None
        rest, cells = {place: cell for place, cell in values.items() if cell}, []
        for names in (*_CELLS[kind], *([("effect",)] if kind == "p" else [])):
            place = next((place for place in rest if self._name(place) in names), None)
            cells.append("" if place is None else rest.pop(place))
        if kind != "p":
            return None if rest else cells
        for place, cell in rest.items():
            if self._name(place) in _PLACES or self._name(place) in ("child", "parent"):
                raise PolicyError(
                    f"A p line has one subject, domain, resource and action, so {cell!r:.80} in "
                    f"the column {self._header[place]!r:.80} is too much."
                )
        # An effect may stand past the header's end, or under a word such as "decision".
        return [*cells[:4], *filter(None, cells[4:]), *rest.values()]

    def _by_place(self, kind: str, values: dict[int, str]) -> list[str]:
        """The cells in the order that the columns had before somebody moved them."""
        places = [n for n, name in enumerate(self._names) if name in _PLACES]
        ranks = {_PLACES[str(self._names[place])]: place for place in places}
        written = _trimmed(list(values.values()))
        is_ranked = all(n in places or n >= len(self._names) for n in values)
        if not is_ranked or sorted(ranks) != list(range(len(places))):
            if (
                kind == "p"
                and is_ranked
                and len(values) <= len(places)
                and {"resource", "action"} <= self._named
            ):
                missing = next(names[0] for names in _CELLS[kind] if self._named.isdisjoint(names))
                raise PolicyError(
                    f"A p line needs a column called {missing}, which the header lacks."
                )
            if kind == "p":
                require_order(self._header, _GRANT)
            return written
        beyond = [cell for place, cell in values.items() if place >= len(self._names)]
        moved = _trimmed([*(values.get(ranks[rank], "") for rank in sorted(ranks)), *beyond])
        if "v0" in self._named or not all(written):
            return moved
        if not all(moved):
            return written
        is_link = kind > "g2" or len({split_name(name)[0] for name in moved[:2]}) == 1
        if is_link and moved != written:
            raise PolicyError(
                "Under this header, either name could be the child. Put the subject's column "
                "first, or add columns called child and parent."
            )
        return moved

    def _refuse_stray_effect(self, row: dict[int, str]) -> None:
        for place in self.notes:
            if _REFUSING.fullmatch(row.get(place, "")):
                raise PolicyError(
                    f"{row[place]!r} stands in the column {self._header[place]!r:.80}, which is "
                    "not read, so the line would allow. Give it a column called effect."
                )


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _option(name: str, cell: str) -> str:
    return f"{name}={read_until(cell).isoformat() if name == 'expires_at' else cell}"
