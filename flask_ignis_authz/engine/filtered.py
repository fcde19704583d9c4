"""The base of adapters that load one user's lines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence


class FilteredAdapter(ABC):
    """Loads only the lines that bear on one user, from wherever the app keeps them."""

    @abstractmethod
    def load_lines(self, user: str, domain: str) -> Iterable[str | Sequence[str]]:
        """The Casbin lines for ``user``, a name such as ``User_7``: as text, or as cells."""
