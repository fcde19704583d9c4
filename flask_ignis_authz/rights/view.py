"""``PolicyView``: the stored edges and the rows' foreign keys, as this package looks them up."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from typing import NamedTuple, Protocol

from ..core.decision import Chain, EdgeIndex, Mapped
from ..core.edges import REQUEST_HIERARCHIES, FieldType, require_all_kinds
from ..core.names import NO_DOMAIN
from ..core.records import Change, Record
from ..core.schema import Schema

# Another kind of link between domains would be missing from the trees.
require_all_kinds({"domain_inherits", "join_domain"}, [FieldType.DOMAIN])


class EdgeReader(Protocol):
    """The store's reader."""

    schema: Schema
    is_cut_short: bool

    def find(self, variant: str, **wanted: Collection[str]) -> list[Record]: ...

    def walk(self, variant: str, names: Iterable[str], start: str = "subject") -> list[Record]: ...

    def after(self, changes: Collection[Change]) -> EdgeReader: ...


class DomainRows(Protocol):
    """The app's tables, as far as their rows are domains."""

    def mapped(self) -> Mapped: ...

    def chains(self, domains: Collection[str]) -> Mapping[str, Chain]: ...

    def below(self, domains: Iterable[str], limit: int | None, *, fails_wide: bool) -> set[str]: ...


class Region(NamedTuple):
    """Some domains, and perhaps the rows below them, which may be too many to look at singly."""

    domains: set[str]
    rows: frozenset[str]
    #: All that lies above ``domains``.
    tree: EdgeIndex

    def around(self, related: Callable[[str], Iterable[str]]) -> set[str]:
        """What a method of ``tree`` would give for all its domains and rows together."""
        return {name for domain in self.domains for name in related(domain)} | self.rows


class PolicyView:
    """The whole policy, to look edges up in. It remembers what it reads, so do not keep one.

    With ``limit``, at most that many rows are found below any domains.
    """

    def __init__(self, edges: EdgeReader, rows: DomainRows, limit: int | None = None) -> None:
        self.schema = edges.schema
        self._edges, self._rows, self._limit = edges, rows, limit
        self._chains: dict[str, Chain] = {}
        self._below: dict[object, frozenset[str]] = {}

    @property
    def is_cut_short(self) -> bool:
        """Whether a limit may have left an edge or a row out."""
        is_full = self._limit and any(len(rows) >= self._limit for rows in self._below.values())
        return self._edges.is_cut_short or bool(is_full)

    def find(self, variant: str, **wanted: Collection[str]) -> list[Record]:
        """The edges that have one of the given names in each of the given ``Record`` fields."""
        return self._edges.find(variant, **wanted)

    def walk(self, variant: str, names: Iterable[str], start: str = "subject") -> list[Record]:
        """The edges of a hierarchy above ``names`` or, with ``start="target"``, below them."""
        return self._edges.walk(variant, names, start)

    def after(self, changes: Collection[Change]) -> PolicyView:
        """The policy as ``changes`` would leave it."""
        changed = copy(self)
        changed._edges = self._edges.after(changes)
        return changed

    def mapped(self, domains: Collection[str]) -> Mapped:
        """The foreign keys that lead up from ``domains``."""
        if unknown := {domain for domain in domains if domain not in self._chains}:
            self._chains.update(self._rows.chains(unknown))
        return self._rows.mapped().with_chains(self._chains[domain] for domain in domains)

    def checked_as(self, domain: str) -> str:
        """The domain in which a check of this name is decided: ``Repo_1`` for ``Repo_01``."""
        if domain not in self._chains:
            self.mapped([domain])
        return next(iter(self._chains[domain]), NO_DOMAIN)

    def tree(self, domains: Collection[str]) -> EdgeIndex:
        """All that lies above ``domains``, by stored edges and by foreign keys."""
        mapped = self.mapped(domains)
        links = self.walk("domain_inherits", {*domains, *mapped.parents.values()})
        return EdgeIndex(links, self.schema, mapped=mapped)

    def stored_below(self, domains: Collection[str]) -> set[str]:
        """``domains``, and those that stored edges put below them."""
        links = self.walk("domain_inherits", domains, "target")
        return {*domains, *(link.subject for link in links)}

    def rows_below(self, domains: Iterable[str], *, fails_wide: bool = True) -> frozenset[str]:
        """The rows whose foreign keys lead to one of ``domains``, other than those themselves.

        If the database gives up on a deep tree, ``fails_wide`` gives too many, and else too few.
        """
        tops = frozenset(domains)
        if (key := (tops, fails_wide)) not in self._below:
            found = self._rows.below(tops, self._limit, fails_wide=fails_wide) if tops else ()
            self._below[key] = frozenset(found)
        return self._below[key] - tops

    def region(self, domains: Collection[str], *, with_rows: bool = False) -> Region:
        rows = self.rows_below(domains) if with_rows else frozenset()
        # A row with a stored parent has more above it than the domain that it lies in.
        linked = {link.subject for link in self.find("domain_inherits", subject=rows)}
        return Region({*domains, *linked}, rows, self.tree({*domains, *linked}))


def group_links(policy: PolicyView, names: Iterable[str], start: str = "subject") -> list[Record]:
    """The ways from ``names`` to their groups or, with ``start="target"``, to their members."""
    return policy.walk("join_group", names, start) if policy.schema.group_types else []


def request_hierarchies(policy: PolicyView) -> dict[str, list[Record]]:
    """The links by which a grant covers another resource or action, by variant."""
    return {variant: policy.find(variant) for variant in REQUEST_HIERARCHIES}
