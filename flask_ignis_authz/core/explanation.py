"""What ``authz.explain`` answers: values that print for people and convert to JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, ClassVar, NamedTuple

from .conditions import describe
from .edges import Grant, require_all_kinds
from .names import ANY_MEMBER, EVERY, SYSTEM_WIDE

#: The paths of a ``Match``, in the order shown, each with the kinds of edge that it follows.
PATHS = {
    "roles": ("join_group", "assign_role", "role_inherits"),
    "cascade": ("domain_inherits",),
    "domains": ("domain_inherits", "join_domain"),
    "members": ("join_group", "join_domain"),
    "resources": ("resource_inherits",),
    "actions": ("action_inherits",),
}
require_all_kinds(chain(["grant"], *PATHS.values()))


class Reason(NamedTuple):
    """One thing that keeps a grant from matching."""

    #: For programs: ``role_elsewhere``, ``role_not_held``, ``not_joined``, ``not_in_group``,
    #: ``not_signed_in``, ``other_domain``, ``other_action``, ``spelling``, ``conditions``,
    #: ``expired`` or ``stale_cache``.
    kind: str
    #: For people.
    text: str


class RevealingReason(Reason):
    """A reason that may reveal edges from outside the request's domain."""

    __slots__ = ()

    #: What to say in its place to someone who may see only that domain.
    redacted: ClassVar[Reason]


class AssignmentReason(RevealingReason):
    """Reveals role assignments, which may be in other domains or a group's."""

    __slots__ = ()
    redacted = Reason("role_not_held", "the user does not hold this role here")


class MembershipReason(RevealingReason):
    """Reveals the membership of a group, or in a domain above."""

    __slots__ = ()
    redacted = Reason("not_joined", "the user has not joined this domain")


class GroupReason(RevealingReason):
    """Reveals the user's groups, which belong to no domain."""

    __slots__ = ()
    redacted = Reason("not_in_group", "the user is not in this group")


@dataclass(frozen=True)
class Match:
    """A grant that matches. Each path leads from the request's name to the grant's."""

    grant: Grant
    #: The user, then each group (or ``AUTHENTICATED`` or ``ANYONE``) and each role on the way.
    roles: tuple[str, ...]
    #: Where the first of those roles is held: a domain, or ``*``.
    assigned_in: str | None
    domains: tuple[str, ...]
    resources: tuple[str, ...]
    actions: tuple[str, ...]
    #: If the role is held in a domain above the request's, the path up to that domain.
    cascade: tuple[str, ...] = field(default=(), kw_only=True)
    #: If ``ANY_MEMBER`` counts by a group's membership: the user, each group, and what it joined.
    members: tuple[str, ...] = field(default=(), kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON. ``cascade`` and ``members`` are left out if they are empty."""
        grant = self.grant
        return {
            "grant": {
                **{each.name: getattr(grant, each.name) for each in grant.fields},
                "conditions": grant.conditions and dict(grant.conditions),
                "expires_at": grant.expires_at and grant.expires_at.isoformat(),
            },
            "assigned_in": self.assigned_in,
            **{name: list(path) for name, path in self._paths().items()},
        }

    def __str__(self) -> str:
        return "\n".join(map(_printable, self._lines()))

    def _paths(self) -> dict[str, tuple[str, ...]]:
        return {
            name: getattr(self, name)
            for name in PATHS
            if getattr(self, name) or name not in ("cascade", "members")
        }

    def _lines(self) -> Iterator[str]:
        grant = self.grant
        verb = "may" if grant.effect == "allow" else "may not"
        conditions = grant.conditions or {}
        compares = any(isinstance(value, Mapping) for value in conditions.values())
        when = f" if {describe(conditions) if compares else conditions}" if conditions else ""
        until = f" until {grant.expires_at.isoformat(' ', 'seconds')}" if grant.expires_at else ""
        where = _PLACES.get(grant.domain, f"in {grant.domain}")
        yield f"{grant.subject} {verb} {grant.action} {grant.resource} {where}{when}{until}"
        for name, path in self._paths().items():
            if len(path) > 1:
                yield f"  {name + ':':10} {' -> '.join(path)}{self._remark(name)}"

    def _remark(self, path: str) -> str:
        if path != "roles" or self.assigned_in is None:
            return ""
        return f" (assigned in {'every domain' if self.assigned_in == EVERY else self.assigned_in})"


@dataclass(frozen=True)
class Miss(Match):
    """An allow that came close. A path is empty where no edges lead to the grant."""

    reasons: tuple[Reason, ...]

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON."""
        return {**super().to_dict(), "reasons": [reason._asdict() for reason in self.reasons]}

    def _lines(self) -> Iterator[str]:
        yield from super()._lines()
        yield from (f"  {'but:':10} {reason.text}" for reason in self.reasons)


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """A decision and its grounds. It reveals the policy, so show it only to those who may know."""

    allowed: bool
    #: What decided: ``skip``, ``user``, ``roles``, ``enforcer`` or ``default``.
    step: str
    #: One sentence on why.
    reason: str
    action: str
    resource: str
    #: The user's name and the domain, unless the decision was made before they were known.
    user: str | None = None
    domain: str | None = None
    #: The grants that matched, denies first.
    matches: tuple[Match, ...] = ()
    #: If none did, the allows that came closest.
    misses: tuple[Miss, ...] = ()

    def __bool__(self) -> bool:
        # An object is true by default, so "if authz.explain(...)" would let everyone in.
        return self.allowed

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON."""
        return {
            **vars(self),
            "matches": [match.to_dict() for match in self.matches],
            "misses": [miss.to_dict() for miss in self.misses],
        }

    def __str__(self) -> str:
        return "\n".join(map(_printable, self._lines()))

    def _lines(self) -> Iterator[str]:
        outcome, verb = ("Allowed", "may") if self.allowed else ("Denied", "may not")
        where = f" in {self.domain}" if self.domain else ""
        yield f"{outcome}: {self.user or 'the caller'} {verb} {self.action} {self.resource}{where}."
        yield f"Decided at the step '{self.step}'. {self.reason}"
        for title, entries in (("Matching grants", self.matches), ("Nearest misses", self.misses)):
            if entries:
                yield f"{title}:"
                yield from (f"  {line}" for entry in entries for line in entry._lines())


_PLACES = {SYSTEM_WIDE: "everywhere", ANY_MEMBER: "in domains that the user has joined"}


def _printable(line: str) -> str:
    """A name from a URL must not forge a line of a log, nor steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
