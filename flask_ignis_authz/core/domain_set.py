"""A set of domains that can also be "all but these"."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Final

from .errors import ConfigurationError


@dataclass(frozen=True, repr=False)
class DomainSet:
    """What ``authz.domains_for`` answers. ``in`` always works.

    The library does not know which domains exist. So a set that is ``everywhere`` has no length
    and cannot be iterated; ``excluded`` names its exceptions.
    """

    #: The members or, if ``everywhere``, the exceptions.
    _names: frozenset[str]
    #: Whether it holds every domain that is not ``excluded``.
    everywhere: bool = False

    @property
    def excluded(self) -> frozenset[str]:
        """The exceptions to ``everywhere``."""
        return self._names if self.everywhere else frozenset()

    def __contains__(self, domain: object) -> bool:
        is_name = isinstance(domain, str) and domain != ""
        return is_name and (domain in self._names) != self.everywhere

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._members()))

    def __len__(self) -> int:
        return len(self._members())

    def __bool__(self) -> bool:
        return self.everywhere or bool(self._names)

    def __invert__(self) -> DomainSet:
        return DomainSet(self._names, not self.everywhere)

    def __and__(self, other: DomainSet) -> DomainSet:
        return ~union([~self, ~other]) if isinstance(other, DomainSet) else NotImplemented

    def __repr__(self) -> str:
        if not self._names:
            return f"<DomainSet {'everywhere' if self.everywhere else 'nowhere'}>"
        names = sorted(self._names)
        more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
        kind = "everywhere but" if self.everywhere else "only"
        return f"<DomainSet {kind} {', '.join(map(repr, names[:10]))}{more}>"

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON."""
        key = "excluded" if self.everywhere else "domains"
        return {"everywhere": self.everywhere, key: sorted(self._names)}

    def _members(self) -> frozenset[str]:
        if self.everywhere:
            raise ConfigurationError(
                "These domains cannot be listed: they are all that there are, but those in "
                ".excluded. Test .everywhere first, use 'in', or filter with authz.where."
            )
        return self._names


EVERYWHERE: Final = DomainSet(frozenset(), everywhere=True)
NOWHERE: Final = DomainSet(frozenset())


def named_in(domains: DomainSet) -> frozenset[str]:
    """The members of a finite set, or the exceptions of another."""
    return domains._names


def union(sets: Iterable[DomainSet]) -> DomainSet:
    sets = [domains for domains in sets if domains]
    if len(sets) == 1:
        return sets[0]
    members = frozenset[str]().union(*(s._names for s in sets if not s.everywhere))
    if exceptions := [s._names for s in sets if s.everywhere]:
        return DomainSet(frozenset.intersection(*exceptions) - members, everywhere=True)
    return DomainSet(members)
