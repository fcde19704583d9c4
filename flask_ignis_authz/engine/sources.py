"""A whole policy, from a file or a pycasbin adapter, kept until it may have changed."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..core.config import Settings
from ..core.errors import PolicyError, PolicyFileError, UnavailableError
from ..core.protocols import Host, Rows
from ..policy_files.streams import MAX_FILE_BYTES, text_lines
from .casbin_base import parse_model
from .cells import split_line
from .pool import Pool
from .rulebook import Grammar, Rulebook

_MAX_PROBLEMS = 20
# The coarsest clock among file systems, in seconds.
_CLOCK_TICK = 2


class Source(Protocol):
    def version(self) -> object:
        """A cheap value that differs once the lines should be read again."""

    def read(self) -> Rows: ...


class FileSource:
    def __init__(self, path: Path, grammar: Grammar) -> None:
        self._path = path
        self._grammar = grammar

    def __str__(self) -> str:
        return str(self._path)

    def version(self) -> object:
        stat = self._path.stat()
        # A second write within one tick of the clock can leave all of these as they were.
        is_fresh = abs(time.time() - stat.st_mtime) < _CLOCK_TICK
        content = hash(self._bytes()) if is_fresh else None
        return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, content

    def read(self) -> Rows:
        rows, problems = [], []
        for number, line in enumerate(text_lines(self._bytes(), None, []), 1):
            if cells := split_line(line):
                rows.append(cells)
                if problem := self._grammar.problem_with(cells):
                    problems.append((number, problem))
                if len(problems) == _MAX_PROBLEMS:
                    break
        if problems:
            raise PolicyFileError(problems)
        return rows

    def _bytes(self) -> bytes:
        with self._path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            return file.read(min(size, MAX_FILE_BYTES) + 1)


class AdapterSource:
    """An adapter cannot tell of a change. Redis tells of an ``invalidate``, and the TTL ends."""

    def __init__(self, adapter: Any, grammar: Grammar, host: Host, settings: Settings) -> None:
        self._adapter = adapter
        self._model_text = grammar.model_text
        self._edition = host.edition
        self._ttl = settings.cache_ttl
        self._born = time.monotonic()

    def __str__(self) -> str:
        return type(self._adapter).__name__

    def version(self) -> object:
        return self._edition(), (time.monotonic() - self._born) // self._ttl

    def read(self) -> Rows:
        model = parse_model(self._model_text)
        if self._adapter is not None:
            self._adapter.load_policy(model)
        definitions = {**model["p"], **(model["g"] or {})}
        return [[name, *rule] for name, line in definitions.items() for rule in line.policy]


class _Loaded(NamedTuple):
    version: object
    rows: Rows
    rulebook: Rulebook


class WholePolicy:
    """One rulebook for every user. After a reload that fails, the old one is not used."""

    def __init__(self, source: Source, grammar: Grammar, timeout: float) -> None:
        self._source = source
        self._grammar = grammar
        self._generation = object()
        self._loaded: _Loaded | None = None
        # A lock, but one with a timeout that also suits greenlets. It holds no enforcer.
        self._turn = Pool(object, 1, timeout)

    def invalidate(self) -> None:
        self._generation = object()

    def current(self) -> Rulebook:
        with loading(self._source):
            loaded = self._loaded
            if loaded is None or loaded.version != self._version():
                loaded = self._turn.run(self._reload)
            return loaded.rulebook

    def _version(self) -> object:
        return self._generation, self._source.version()

    def _reload(self, _: object) -> _Loaded:
        # The version comes first, so that a change during the read is not taken as seen.
        version, loaded = self._version(), self._loaded
        if loaded is None or loaded.version != version:
            rows = self._source.read()
            if loaded is None or loaded.rows != rows:
                loaded = _Loaded(version, rows, self._grammar.compile(rows, is_whole=True))
            loaded = self._loaded = loaded._replace(version=version)
        return loaded


@contextmanager
def loading(source: object) -> Iterator[None]:
    """Whatever keeps a policy from loading, nobody can tell the answer: 503, and a log entry."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, PolicyError) else repr(error)
        raise UnavailableError(f"The policy cannot be loaded from {source}: {cause}") from error
