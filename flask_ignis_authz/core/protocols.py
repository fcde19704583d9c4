"""How the parts speak to each other without importing each other."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

from .config import Settings
from .decision import Chain, Mapped, UserGrants
from .records import Record
from .schema import Schema

#: A policy in the form that an engine evaluates.
Compiled = TypeVar("Compiled")
Compiled_co = TypeVar("Compiled_co", covariant=True)

#: Plain data that survives a trip through JSON.
PolicyRows = Sequence[Sequence[Any]]


class AccessRequest(NamedTuple):
    """What voters and enforcers are asked."""

    #: The app's own user object.
    user: Any
    action: str
    resource: str
    domain: str
    conditions: Mapping[str, Any]
    #: The user's name in the policy, such as ``User_7``.
    subject: str

    @property
    def row(self) -> Any:
        """The row that is being checked, or ``None``."""
        return getattr(self, "_row", None)


class RowRequest(AccessRequest):
    """A request about a row. It is still six values, since voters may unpack it."""

    _row: Any
    chain: Chain


class Enforcer(Protocol):
    """Decides what the role shortcuts and voters left open.

    It may also have ``configure(app)``, which is called once for each app that it serves.
    """

    def build_rules(self, user: Any, domain: str) -> Any:
        """Load what ``evaluate`` needs. Called once for each request, user and domain."""

    def evaluate(self, rules: Any, request: AccessRequest) -> object:
        """Answer with a ``Decision``, or with anything else that a voter may."""


class Everywhere(Enum):
    """What a load for all domains must be enough for."""

    DOMAINS = "domains"
    #: Any chain. A role that is held in one domain may then use its grants in any other.
    CHAINS = "chains"


@runtime_checkable
class EdgeSource(Protocol):
    """The store, as the scoped enforcer sees it."""

    schema: Schema

    def read(self, user: str, domain: str | Chain | Everywhere) -> list[Record]:
        """At least the edges that bear on ``user`` in one domain, in a chain, or everywhere."""

    def identity(self) -> str:
        """Text that differs between two sets of tables in one database."""


class Loader(Protocol[Compiled_co]):
    """One way from a user and a domain to a compiled policy, in the steps that a cache needs."""

    def identity(self) -> str:
        """Text that differs between loaders that would read different rows."""

    def read(self, user: str, domain: str) -> PolicyRows: ...

    def compile(self, user: str, domain: str, rows: PolicyRows) -> Compiled_co: ...

    def tags(self, user: str, domain: str, rows: PolicyRows) -> Collection[str]:
        """What the rows depend on: see ``core.tags``."""


class Load(Protocol[Compiled_co]):
    def __call__(self, user: Any, name: str, domain: str, scope: Hashable = None) -> Compiled_co:
        """A user's policy in a domain. ``scope`` is what ``Host.cache_scope`` gives right now."""


class Host(Protocol):
    """``app.extensions["authz"]``, as an enforcer sees it."""

    settings: Settings
    schema: Schema

    @staticmethod
    def current() -> Host:
        """The host of the app that is being served."""

    def mapped(self) -> Mapped:
        """The bases of the declared models. It is the same object until they change."""

    def grants_in_row(self, engine: Any, user: Any, domain: str) -> UserGrants | None:
        """The user's grants in the chain of ``domain``, if that names a declared model's row."""

    def load_with(self, loader: Loader[Compiled], settings: Settings) -> Load[Compiled]:
        """A function that gives the loader's policy, from the cache if the app has one."""

    def cache_scope(self) -> Hashable:
        """Tells apart the policies of an app that chooses its tables for each request."""

    def policy_version(self) -> object:
        """A value that changes when any process calls ``invalidate()``. ``None`` if uncached."""


#: The slots' versions in the database cache, as pairs of a slot and one of its numbers.
SlotVersions = frozenset[tuple[int, ...]]


class VersionStore(Protocol):
    """The table in which the database cache keeps its versions."""

    def read(self, slots: Sequence[int]) -> SlotVersions:
        """What this request's transaction sees, at one moment."""

    def write(self, connection: Any, slots: Collection[int]) -> None:
        """Give ``slots`` a new version, as part of a write on ``connection``."""

    def outdate(self, slots: Collection[int]) -> None:
        """The same after the app's own SQL, whether or not its transaction commits."""


class WriteObserver(Protocol):
    """The app and its cache, as a writer sees them. ``writer`` names one transaction."""

    settings: Settings

    def actor(self) -> str | None:
        """Who is writing, for the history."""

    def policy_changed(self) -> None:
        """Called when this request's view of the policy may have changed."""

    def write_versions(self, connection: Any, tags: Collection[str]) -> None:
        """With a write, on its connection: change any versions that the database keeps."""

    def mark(self, writer: str, tags: Collection[str]) -> None:
        """Before a commit: let nothing cached under ``tags`` be used. Raises to refuse it."""

    def release(self, writer: str, tags: Collection[str]) -> None:
        """After it: outdate what was cached, and take this writer's marks off. Never raises."""
