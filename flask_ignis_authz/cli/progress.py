"""A progress bar that appears once work proves long, and only on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import count
from typing import Any, TypeVar

import click

Item = TypeVar("Item")

_MANY_STEPS = 10_000
_LONG_SECONDS = 1.0
_REDRAW_SECONDS = 0.1


class Progress(ExitStack):
    """A context manager.

    :param length: The number of steps, if that is known.
    :param beside_output: The work prints as it goes, which on a terminal is progress enough.
    """

    def __init__(
        self, label: str, length: int | None = None, *, beside_output: bool = False
    ) -> None:
        super().__init__()
        self.is_shown = sys.stderr.isatty() and not (beside_output and sys.stdout.isatty())
        self._label, self._length = label, length
        self._bar: Any = None
        self._done = 0
        self._next_draw = time.monotonic() + _LONG_SECONDS
        self.advance(0)

    def watch(self, items: Iterable[Item]) -> Iterable[Item]:
        return self._counted(items) if self.is_shown else items

    def _counted(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            yield item
            self.advance(1)

    def advance(self, steps: int) -> None:
        self._done += steps
        is_due = self._bar is None and (self._length or self._done) >= _MANY_STEPS
        if self.is_shown and (is_due or time.monotonic() >= self._next_draw):
            self._draw(min(self._done, self._length or self._done))

    def _draw(self, position: int) -> None:
        if self._bar is None:
            bar = click.progressbar(
                count(), self._length, self._label, show_pos=not self._length, file=sys.stderr
            )
            self._bar = self.enter_context(bar)
        self._bar.update(position - self._bar.pos)
        self._next_draw = time.monotonic() + _REDRAW_SECONDS

    def __exit__(self, *details: Any) -> None:
        if self._bar is not None and details[0] is None:
            self._draw(self._length or self._done)
        super().__exit__(*details)
