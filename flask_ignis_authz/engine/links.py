"""The links of one role definition, in place of pycasbin's role managers.

Those stop at 10 links, keep an object for every name and domain that they are asked about, and
take an error in a matching function for "no match".
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

from casbin import util

Match = Callable[[str, str], bool]

#: Each is called with the request's domain, then the stored one.
DOMAIN_MATCHING: Mapping[str, Match] = {
    "keyMatch": util.key_match,
    "keyMatch2": util.key_match2,
    "keyMatch3": util.key_match3,
    "keyMatch4": util.key_match4,
    "regexMatch": util.regex_match,
}


class Links:
    """Asking never changes it, so every pooled enforcer reads the same one."""

    def __init__(self, rules: Iterable[Sequence[str]], has_domains: bool, match: Match | None):
        self._has_domains = has_domains
        self._match = match
        self._roles: dict[str, dict[str, list[str]]] = {}
        for member, role, *rest in rules:
            domain = rest[0] if has_domains else ""
            self._roles.setdefault(member, {}).setdefault(domain, []).append(role)

    def roles_of(self, member: str, domain: str = "") -> set[str]:
        """``member``, and every role that they reach in ``domain``."""
        if not self._has_domains:
            domain = ""
        reached, pending = {member}, [member]
        while pending:
            for role in self._direct_roles(pending.pop(), domain):
                if role not in reached:
                    reached.add(role)
                    pending.append(role)
        return reached

    def _direct_roles(self, member: str, domain: str) -> Sequence[str]:
        by_domain = self._roles.get(member, {})
        if self._match is None:
            return by_domain.get(domain, ())
        return [
            role
            for stored, roles in by_domain.items()
            if stored == domain or self._match(domain, stored)
            for role in roles
        ]
