"""Find privilege escalation: somebody giving a request that they could not make themselves.

A write can give somebody a new request in three ways:

- It changes a user's own assignments, memberships or denies. Then all their rights before and
  after are compared, so a role that carries a deny can be taken away if that allows nothing new.
- It changes an allow, or what a role or a group is denied, or a group's roles. More people may come
  to be among them, so the change is judged alone: the giver must have all that it allows,
  or no longer denies.
- It changes a group's membership of a domain. That switches grants on or off which its members have
  from elsewhere, so the group and each member are also compared as a user is.

A new assignment is also judged alone. Otherwise a right that the user has from elsewhere could be
copied, and the copy would outlast its revocation.

A tenant writes no edge of everyone, but the stored ones count among each user's rights. Access to
the admin is judged a second time, without the allows that come through them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from typing import NamedTuple

from ..core.decision import EdgeIndex, expiry
from ..core.edges import REQUEST_HIERARCHIES, require_all_kinds
from ..core.errors import PolicyError
from ..core.graph import graph_of, reach
from ..core.names import ANYONE, AUTHENTICATED, EVERY, EVERYONE
from ..core.records import Change, Record, now
from ..core.schema import is_group, is_role, is_user
from .gains import Gain, find_admin_gain, find_gain
from .held import Rights, as_right, distinct_rows, end_of, named_domains
from .view import PolicyView, group_links

#: How many changes one write may hold, each counted once for every domain that it reaches,
#: and a group's membership once for every member too.
MAX_REACH = 200_000

#: The kinds that this module can judge, each with how adding one gives more than it seems to.
CAUSES = {
    "grant": "A permission also covers all that lies below what it names.",
    "assign_role": "A role brings all that it allows, also by rules made elsewhere.",
    "join_domain": "A membership switches on the rights that they were given elsewhere for "
    "wherever they are a member.",
}
# The other kinds belong to no domain, so a tenant cannot write them.
require_all_kinds({*CAUSES, *REQUEST_HIERARCHIES, "role_inherits", "domain_inherits", "join_group"})

#: Somebody's rights before a change, and after it.
_BeforeAndAfter = tuple[frozenset[Record], frozenset[Record]]
#: ``Rights.of_user`` or ``Rights.personal``.
_RightsOf = Callable[[Rights, str, str], frozenset[Record]]


class TooMuchToCheck(PolicyError):
    """The changes reach more domains and users than can be judged in one request."""


class Escalation(NamedTuple):
    change: Change
    domain: str
    gain: Gain


def find_escalation(
    giver: str, before: PolicyView, after: PolicyView, changes: Collection[Change]
) -> Escalation | None:
    """The first of ``changes`` that gives more than ``giver`` has.

    Each belongs to one domain, or is an assignment in ``*``.
    """
    changes = [change for change in changes if _may_allow_more(change)]
    if not changes:
        return None
    members = _members(before, changes)
    reached = _with_domains(before, changes, members, giver)
    subjects = {change.record.subject for change in changes}
    held_as_roles = _held_as_roles(before, {s for s in subjects if not is_role(s, before.schema)})
    subjects = subjects.union(*members.values())
    domains = {domain for _, domain in reached}
    old = Rights.load(before, {giver, *subjects}, domains)
    new = Rights.load(after, subjects, domains)
    for rights_of, find in _searches(old, new):
        # Most tenants below a parent, and most holders of a role, have the very same rights.
        search = cache(partial(find, old))
        own_rights = cache(partial(rights_of, old, giver))
        for change, domain in reached:
            own, record = own_rights(domain), change.record
            comparisons = list(_comparisons(change, domain, old, new, own, rights_of, members))
            if record.variant == "grant" and record.subject in held_as_roles:
                comparisons.insert(0, _grant_alone(change))
            for had, has in comparisons:
                if gain := search(had, has, own):
                    return Escalation(change, domain, gain)
    return None


def _searches(old: Rights, new: Rights) -> Iterator[tuple[_RightsOf, Callable[..., Gain | None]]]:
    """Which rights to compare, and how to look for a gain in them."""
    yield Rights.of_user, find_gain
    if any(edge.subject in EVERYONE for rights in (old, new) for edge in rights.index.records):
        yield Rights.personal, find_admin_gain


def _may_allow_more(change: Change) -> bool:
    present = now()
    old_end, new_end = (max(present, end_of(record)) for record in change)
    if change.record.variant != "grant":
        return old_end != new_end  # adding one can bring an allow, and removing one can lift a deny
    return new_end < old_end if change.record.effect == "deny" else new_end > old_end


def _members(policy: PolicyView, changes: Collection[Change]) -> dict[str, list[str]]:
    """For each group whose memberships change, the users and groups in it, to any depth."""
    joining = {change.record.subject for change in changes if _is_membership(change.record)}
    groups = {name for name in joining if is_group(name, policy.schema)}
    inside = graph_of((link.target, link.subject) for link in group_links(policy, groups, "target"))
    return {group: sorted(reach(inside, [group]) - {group}) for group in groups}


def _with_domains(
    policy: PolicyView,
    changes: Collection[Change],
    members: Mapping[str, Collection[str]],
    giver: str,
) -> list[tuple[Change, str]]:
    """Each change with each domain that it bears on, but for rows that behave as their parents."""
    schema = policy.schema
    roots = {str(c.record.scope) for c in changes if schema.cascade or c.record.variant == "grant"}
    links = policy.walk("domain_inherits", roots, "target")
    tops = {*(str(c.record.scope) for c in changes), *(link.subject for link in links)} - {EVERY}
    subjects = {giver, *(c.record.subject for c in changes)}.union(*members.values())
    # A role that is given or taken may have grants of its own in some row.
    subjects.update(c.record.target for c in changes if c.record.variant == "assign_role")
    mapped = policy.mapped(tops | distinct_rows(policy, subjects, tops))
    tree = EdgeIndex(links, schema, mapped=mapped)
    reached: list[tuple[Change, str]] = []
    size = 0
    for change in changes:
        record, root = change.record, str(change.record.scope)
        domains = (tree.descendants if record.variant == "grant" else tree.holding_reach)([root])
        if root == EVERY:
            # The domains that none of their edges reaches all have the same rights as *.
            index = Rights.load(policy, [giver, record.subject, record.target], None).index
            domains |= index.descendants(named_domains(index.records))
        reached += [(change, domain) for domain in [root, *sorted(domains - {root})]]
        others = members.get(record.subject, ()) if _is_membership(record) else ()
        size += len(domains) * (1 + len(others))
        if size > MAX_REACH:
            each = "domain and every member of a group" if members else "domain"
            raise TooMuchToCheck(
                f"That is too much to check at once: the limit is {MAX_REACH:,} changes, each "
                f"counted once for every {each} that it reaches. Make it in smaller parts."
            )
    return reached


def _comparisons(
    change: Change,
    domain: str,
    old: Rights,
    new: Rights,
    own: frozenset[Record],
    rights_of: _RightsOf,
    members: Mapping[str, Collection[str]],
) -> Iterator[_BeforeAndAfter]:
    """Pairs of rights that between them show all that ``change`` newly allows."""
    record, subject = change.record, change.record.subject
    schema = new.index.schema
    is_one = is_user(subject, schema)
    if record.variant == "grant" and (record.effect == "allow" or not is_one):
        had, has = _grant_alone(change)
        yield had, has | _shared_denies(own, new, subject, domain)
        return
    affected = [subject, *(members.get(subject, ()) if _is_membership(record) else ())]
    if is_one or _is_membership(record):
        for name in affected:
            yield rights_of(old, name, domain), rights_of(new, name, domain)
    is_extended = end_of(change.after) > end_of(change.before)
    for elsewhere in [[]] if is_one else _possible_memberships(domain):
        if is_extended and record.variant == "assign_role":
            joined = [*filter(_is_membership, new.index.holdings(subject, domain)), *elsewhere]
            had, has = (new.through([*joined, *filter(None, [held])], domain) for held in change)
            yield had, has | _shared_denies(own, new, AUTHENTICATED if is_one else subject, domain)
        elif not is_extended:
            for group in (name for name in affected if not is_user(name, schema)):
                yield _lifted_denies(old, new, group, domain, elsewhere)


def _is_membership(edge: Record) -> bool:
    return edge.variant == "join_domain"


def _possible_memberships(domain: str) -> list[list[Record]]:
    """Of those in a group, some may be members of the domain and some not."""
    return [[], [Record("join_domain", "", domain)]]


def _shared_denies(own: frozenset[Record], new: Rights, subject: str, domain: str) -> set[Record]:
    """The giver's denies that also apply to everybody who gets ``subject``'s rights.

    A right that is partly denied to the giver can go to a receiver with the same denies.
    """
    denies = {right.identity for right in own if right.effect == "deny"}
    if not denies:
        return set()
    if is_role(subject, new.index.schema):
        # The denies of AUTHENTICATED do not stop a holder who is not signed in.
        is_public = subject in new.index.subjects(ANYONE, new.index.holdings(ANYONE, domain))
        everyone = new.of_user(ANYONE if is_public else AUTHENTICATED, domain)
        rights = new.of_role(subject, domain) | everyone
    else:
        rights = new.of_user(subject, domain)
    return {right for right in rights if right.identity in denies}


def _lifted_denies(
    old: Rights, new: Rights, group: str, domain: str, memberships: list[Record]
) -> _BeforeAndAfter:
    """The worst case of lifting a group's denies: a member with an allow for all they stopped."""

    def denies(rights: Rights) -> frozenset[Record]:
        holdings = [*rights.index.holdings(group, domain), *memberships]
        return frozenset(r for r in rights.through(holdings, domain, group) if r.effect == "deny")

    had, has = denies(old), denies(new)
    stopped = set(map(_as_allow, had - has))
    return had | stopped, has | stopped


def _held_as_roles(policy: PolicyView, users: Collection[str]) -> set[str]:
    """Those of ``users`` that another program has assigned as roles, such as ``Group_1``."""
    variants = ("assign_role", "role_inherits")
    return {link.target for variant in variants for link in policy.find(variant, target=users)}


def _grant_alone(change: Change) -> _BeforeAndAfter:
    """A changed grant as the only right there is. Lifting a deny counts as adding an allow."""
    had, has = (
        frozenset([_as_allow(grant)] if grant else [])
        for grant in (change if change.record.effect == "allow" else reversed(change))
    )
    return had, has


def _as_allow(grant: Record) -> Record:
    if grant.effect == "deny":  # it also stopped the requests that leave its conditions out
        grant = grant._replace(effect="allow", conditions=None)
    return as_right(grant, expiry(grant))
