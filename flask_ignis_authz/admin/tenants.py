"""The domains that a tenant's administrator has, worked out no further than a request needs.

Somebody may administer thousands, and most pages ask about a few.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cache, cached_property
from typing import NamedTuple

from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE, SCOPES, SYSTEM_WIDE
from ..rights.administrators import candidate_domains
from ..rights.held import Rights, distinct_rows
from ..rights.view import PolicyView
from .service import Service

_SAMPLED, _ENOUGH = 20, 5
# A caller who asks about one domain after another is better served by reading them all.
_MAX_READS = 25


class SomeDomains(NamedTuple):
    names: list[str]
    is_all: bool


class Tenants:
    """Where one user may do each of the admin's actions, other than system-wide."""

    def __init__(self, service: Service, user: str) -> None:
        self._service = service
        self._user = user
        self._evaluated: set[str] = set()
        self._allowed: dict[str, set[str]] = {action: set() for action in ADMIN_ACTIONS}
        self._is_complete = False
        self._reads = 0

    def all(self, action: str) -> Collection[str]:
        if not self._is_complete:
            with self._service.reading() as policy:
                candidates = candidate_domains(policy, self._user)
                candidates |= distinct_rows(policy, [self._user], candidates)
                self._evaluate(candidates, are_candidates=True)
                self._pass_down(policy, candidates)
            self._is_complete = True
        return self._allowed[action]

    def some(self, action: str) -> SomeDomains:
        """All of them or, if they are many, at least a handful."""
        found = self._sample & self._allowed[action]
        if self._is_complete or len(found) < _ENOUGH:
            return SomeDomains(sorted(self.all(action)), True)
        return SomeDomains(sorted(found), False)

    def has_any(self, action: str) -> bool:
        return bool(self._sample & self._allowed[action] or self.all(action))

    def among(self, domains: Collection[str | None], action: str) -> set[str]:
        names = {domain for domain in domains if domain and domain not in SCOPES}
        if self._sample and not self._is_complete and (new := names - self._evaluated):
            self._reads += 1
            if self._reads > _MAX_READS or not self._evaluate(new, are_candidates=False):
                self.all(action)
        return names & self._allowed[action]

    @cached_property
    def _sample(self) -> set[str]:
        with self._service.sampling(_SAMPLED) as policy:
            candidates = candidate_domains(policy, self._user)
            candidates |= policy.rows_below(candidates)
        self._evaluate(candidates, are_candidates=True)
        self._is_complete |= not policy.is_cut_short
        return candidates or set(self.all("read"))

    def _pass_down(self, policy: PolicyView, candidates: set[str]) -> None:
        """Give each row below a candidate the verdict of the nearest candidate above it."""
        for allowed in self._allowed.values():
            rows = policy.rows_below(candidates & allowed, fails_wide=False) - candidates
            # A row below both an allowed and a refused candidate is evaluated by its own chain.
            mixed = rows and rows & policy.rows_below(candidates - allowed)
            self._evaluate(set(mixed), are_candidates=True)
            allowed |= rows - mixed

    def _evaluate(self, domains: set[str], *, are_candidates: bool) -> bool:
        """Record what the user may do in ``domains``. False if ``all`` must be asked instead."""
        if not (domains := domains - self._evaluated):
            return True
        with self._service.reading() as policy:
            wide = set() if are_candidates else {SYSTEM_WIDE}
            rights = Rights.load(policy, [self._user], domains | wide)
        if wide:
            # A system-wide allow matches in every domain. If it did not make them a system-wide
            # administrator, it must count only in the candidates.
            matching = rights.matcher(rights.personal(self._user, SYSTEM_WIDE))
            if any(r.effect == "allow" for a in ADMIN_ACTIONS for r in matching(a, ADMIN_RESOURCE)):
                return False
        actions = cache(rights.admin_actions)  # most of their domains have the same rights
        for domain in domains:
            for action, until in actions(rights.personal(self._user, domain)).items():
                if until:
                    self._allowed[action].add(domain)
        self._evaluated |= domains
        return True
