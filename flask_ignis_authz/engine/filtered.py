"""Adapters that load one user's lines, and their way through the cache."""

from __future__ import annotations

import secrets
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from ..core import tags
from ..core.errors import PolicyError
from ..core.protocols import Rows
from .cells import cells_of
from .rulebook import Grammar, Rulebook
from .sources import loading


class FilteredAdapter(ABC):
    """Loads only the lines that bear on one user, from wherever the app keeps them.

    With Redis the lines are cached, so call ``authz.invalidate`` when they change.
    """

    #: Enforcers that give the same name here share their lines in Redis, as the workers of one
    #: app may. It must differ between adapters that read different data. Without it, each
    #: enforcer in each process has entries of its own.
    cache_name: str | None = None

    @abstractmethod
    def load_lines(self, user: str, domain: str) -> Iterable[str | Sequence[Any]]:
        """The Casbin lines for ``user``, a name such as ``User_7``: as text, or as cells."""


class LinesLoader:
    """Turns an adapter's lines into a rulebook, in the steps of ``core.protocols.Loader``."""

    def __init__(self, adapter: FilteredAdapter, grammar: Grammar) -> None:
        self._adapter = adapter
        self._grammar = grammar
        self._label = type(adapter).__name__
        # Nothing else tells two adapters apart: one class may serve two tables, or two databases.
        self._name = adapter.cache_name or secrets.token_hex(16)

    def identity(self) -> str:
        return f"lines of {self._name}"

    def read(self, user: str, domain: str) -> Rows:
        with loading(self._label):
            lines = self._adapter.load_lines(user, domain)
            if lines is None or isinstance(lines, str):
                raise PolicyError(f"load_lines must give a list of lines; got {lines!r:.80}.")
            return [cells for cells in map(cells_of, lines) if cells]

    def compile(self, user: str, domain: str, rows: Rows) -> Rulebook:
        with loading(self._label):
            return self._grammar.compile(rows, is_whole=False)

    def tags(self, user: str, domain: str, rows: Rows) -> Collection[str]:
        roles = {row[2] for row in rows if row[0].startswith("g") and len(row) > 2}
        return {tags.EVERYTHING, user, *roles}
