"""Loads the policy of a general model: one user's lines, or all from a file or pycasbin adapter."""

from __future__ import annotations

import os
import secrets
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..core import tags
from ..core.config import Settings
from ..core.errors import PolicyError, PolicyFileError, UnavailableError
from ..core.protocols import Host, PolicyRows
from ..policy_files.streams import MAX_FILE_BYTES, text_lines
from .lines import cells_of, split_line
from .model import CasbinModel, IndexedPolicy, parse_model

_MAX_PROBLEMS = 20
# The coarsest clock among file systems, in seconds.
_CLOCK_TICK = 2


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


class FilteredLoader:
    """The ``Loader`` of a ``FilteredAdapter``, through which its lines are cached."""

    def __init__(self, adapter: FilteredAdapter, model: CasbinModel) -> None:
        self._adapter = adapter
        self._model = model
        self._label = type(adapter).__name__
        # The class's name will not do, since one class may serve two tables or two databases.
        self._name = adapter.cache_name or secrets.token_hex(16)

    def identity(self) -> str:
        return f"lines of {self._name}"

    def read(self, user: str, domain: str) -> PolicyRows:
        with _loading(self._label):
            lines = self._adapter.load_lines(user, domain)
            if lines is None or isinstance(lines, str):
                raise PolicyError(f"load_lines must give a list of lines; got {lines!r:.80}.")
            return [cells for cells in map(cells_of, lines) if cells]

    def compile(self, user: str, domain: str, rows: PolicyRows) -> IndexedPolicy:
        with _loading(self._label):
            return self._model.compile(rows)

    def tags(self, user: str, domain: str, rows: PolicyRows) -> Collection[str]:
        roles = {row[2] for row in rows if row[0].startswith("g") and len(row) > 2}
        return {tags.EVERYTHING, user, *roles}


class _LoadedPolicy(NamedTuple):
    version: object
    rows: PolicyRows
    policy: IndexedPolicy


class WholePolicy(ABC):
    """A policy for every user, kept in the process. After a failed reload, none is used."""

    def __init__(self, label: str, model: CasbinModel, settings: Settings) -> None:
        self._label = label
        self._model = model
        self._settings = settings
        self._generation = object()
        #: By cache scope, in the order of loading.
        self._loaded: dict[Hashable, _LoadedPolicy] = {}
        self._locks: dict[int, threading.Lock] = {}

    @abstractmethod
    def _version(self) -> object:
        """A cheap value that differs once the lines should be read again."""

    @abstractmethod
    def _read(self) -> PolicyRows: ...

    def _scope(self) -> Hashable:
        return None

    def invalidate(self) -> None:
        self._generation = object()

    def current(self) -> IndexedPolicy:
        scope = self._scope()
        with _loading(self._label):
            loaded = self._loaded.get(scope)
            if loaded is None or loaded.version != (self._generation, self._version()):
                with self._lock():
                    loaded = self._reload(scope)
            return loaded.policy

    def _reload(self, scope: Hashable) -> _LoadedPolicy:
        # The version is taken first, so that a change during the read causes another reload.
        version, loaded = (self._generation, self._version()), self._loaded.get(scope)
        if loaded is not None and loaded.version == version:
            return loaded
        rows = self._read()
        policy = loaded.policy if loaded and loaded.rows == rows else self._model.compile(rows)
        self._loaded.pop(scope, None)
        if len(self._loaded) >= self._settings.cache_size:
            del self._loaded[next(iter(self._loaded))]
        loaded = self._loaded[scope] = _LoadedPolicy(version, rows, policy)
        return loaded

    @contextmanager
    def _lock(self) -> Iterator[None]:
        # Each process makes its own at first use, so that it is gevent's in a patched worker.
        lock = self._locks.setdefault(os.getpid(), threading.Lock())
        if not lock.acquire(timeout=self._settings.pool_timeout):
            raise TimeoutError("Another request has been loading it for over AUTHZ_POOL_TIMEOUT.")
        try:
            yield
        finally:
            lock.release()


class FilePolicy(WholePolicy):
    """Read again when the file changes."""

    def __init__(self, path: Path, model: CasbinModel, settings: Settings) -> None:
        super().__init__(str(path), model, settings)
        self._path = path

    def _version(self) -> object:
        stat = self._path.stat()
        # A second write within one tick of the clock can leave all of these as they were.
        is_fresh = abs(time.time() - stat.st_mtime) < _CLOCK_TICK
        content = hash(self._bytes()) if is_fresh else None
        return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, content

    def _read(self) -> PolicyRows:
        rows, problems = [], []
        for number, line in enumerate(text_lines(self._bytes(), None, []), 1):
            if cells := split_line(line):
                rows.append(cells)
                if problem := self._model.problem_with(cells):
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


class AdapterPolicy(WholePolicy):
    """Read again after an ``invalidate`` or the TTL, since an adapter reports no changes."""

    def __init__(self, adapter: Any, model: CasbinModel, settings: Settings, host: Host) -> None:
        super().__init__(type(adapter).__name__, model, settings)
        self._adapter = adapter
        self._host = host
        self._started = time.monotonic()

    def _scope(self) -> Hashable:
        return self._host.cache_scope()

    def _version(self) -> object:
        ttls_passed = (time.monotonic() - self._started) // self._settings.cache_ttl
        return self._host.policy_version(), ttls_passed

    def _read(self) -> PolicyRows:
        model = parse_model(self._model.text)
        if self._adapter is not None:
            self._adapter.load_policy(model)
        definitions = {**model["p"], **(model["g"] or {})}
        return [[name, *line] for name, lines in definitions.items() for line in lines.policy]


@contextmanager
def _loading(source: str) -> Iterator[None]:
    """Turn any failure to load into an ``UnavailableError``, which is logged and answers 503."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, PolicyError) else repr(error)
        raise UnavailableError(f"The policy cannot be loaded from {source}: {cause}") from error
