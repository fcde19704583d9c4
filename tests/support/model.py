"""The scoped decision, written to be obviously right, and random policies to compare it on."""

from dataclasses import replace
from datetime import datetime, timezone

from hypothesis import strategies as st

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    ResourceInherits,
    RoleInherits,
    Schema,
)

from . import comparisons


def allowed(edges, user, action, resource, domain, conditions=None, *, cascade=False, own=False):
    """``user`` is None for nobody. With ``own``, no allow counts that comes through everyone.

    For a row, ``domain`` is a list of its domains, and ``resource`` of the names of its classes.
    """
    request = (action, resource, domain, conditions, cascade)
    everyone = {ANYONE} if user is None else {AUTHENTICATED, ANYONE}
    effects = _effects(edges, {user} | everyone, *request)
    allows = "allow" in (_effects(edges, {user}, *request) if own else effects)
    return allows and "deny" not in effects


def _effects(edges, callers, action, resource, domain, conditions, cascade):
    now = datetime.now(timezone.utc)
    edges = {edge: edge for edge in edges}.values()  # the last expiry of an edge counts
    edges = [e for e in edges if not getattr(e, "expires_at", None) or e.expires_at > now]

    def of(kind):
        return [edge for edge in edges if isinstance(edge, kind)]

    def above(kind, names):
        more = names | {edge.parent for edge in of(kind) if edge.child in names}
        return names if more == names else above(kind, more)

    def with_groups(names):
        more = names | {edge.group for edge in of(JoinGroup) if edge.member in names}
        return names if more == names else with_groups(more)

    principals = with_groups(callers)
    chain = {domain} if isinstance(domain, str) else set(domain)
    here = above(DomainInherits, chain) if cascade else chain
    held = {e.role for e in of(AssignRole) if e.user in principals and e.domain in {*here, "*"}}
    subjects = principals | above(RoleInherits, held)
    domains = above(DomainInherits, chain) - {ANY_MEMBER} | ({SYSTEM_WIDE} if chain else set())
    if any(e.user in principals and e.domain in here for e in of(JoinDomain)):
        domains.add(ANY_MEMBER)
    names = [name.split(".") for name in ([resource] if isinstance(resource, str) else resource)]
    prefixes = {".".join(parts[: n + 1]) for parts in names for n in range(len(parts))}
    resources = above(ResourceInherits, prefixes | {"*"})
    actions = above(ActionInherits, {action})

    return {
        grant.effect
        for grant in of(Grant)
        if grant.subject in subjects
        and grant.domain in domains
        and grant.resource in resources
        and grant.action in actions
        and comparisons.holds(grant.conditions, conditions, deny=grant.effect == "deny")
    }


USERS = ["User_1", "User_a", "User_A"]
ROLES = ["Role_1", "Role_a", "Role_A", "Role_a "]
DOMAINS = ["Merchant_1", "Merchant_a", "Merchant_A", "Organizer_1"]
RESOURCES = ["Order.items", "OrderItem", "Order", "Sales.eu", "Sales"]
ACTIONS = ["read", "write", "manage"]

PAST = datetime(2001, 1, 1, tzinfo=timezone.utc)
FUTURE = datetime(2101, 1, 1, 0, 0, 0, 123456, tzinfo=timezone.utc)

pick = st.sampled_from
expiries = pick([None, None, None, PAST, FUTURE])
conditions = st.dictionaries(pick("ab"), pick([1, 2, True, "1", None]), max_size=2)


def _links(kind, names):
    """A parent always comes later in ``names``, so there is no cycle."""
    return pick([kind(child, parent) for n, child in enumerate(names) for parent in names[n + 1 :]])


def _grants(subjects, conditions):
    return st.builds(
        Grant,
        pick(subjects),
        pick(ACTIONS),
        pick([*RESOURCES, "*"]),
        domain=pick([*DOMAINS, SYSTEM_WIDE, ANY_MEMBER]),
        effect=pick(["allow", "allow", "allow", "deny"]),
        conditions=st.one_of(st.none(), st.none(), conditions),
        expires_at=expiries,
    )


def _holdings(holders, members):
    places = pick([*DOMAINS, "*"])
    return st.one_of(
        st.builds(AssignRole, pick(holders), pick(ROLES), domain=places, expires_at=expiries),
        st.builds(JoinDomain, pick(members), pick(DOMAINS), expires_at=expiries),
    )


def _policies(*parts):
    return st.builds(lambda *lists: [edge for edges in lists for edge in edges], *parts)


grants = _grants(USERS + ROLES, conditions)
holdings = _holdings(USERS, USERS)
links = st.one_of(
    _links(RoleInherits, ROLES),
    _links(DomainInherits, DOMAINS),
    _links(ResourceInherits, RESOURCES),
    _links(ActionInherits, ACTIONS),
)
policies = _policies(
    st.lists(grants, min_size=4, max_size=16),
    st.lists(holdings, min_size=2, max_size=10),
    st.lists(links, max_size=10),
)

# The same with groups, everyone and comparisons, for an app made with ``rich_app(cascade)``.

facts = comparisons.json_facts
GROUPS = ["Team_1", "Team_a", "Team_A"]
EVERYONE = [AUTHENTICATED, ANYONE]


def rich_app(cascade, **schema):
    """The options of a ``Site`` that can hold ``rich_policies``."""
    schema = Schema(group_types=["Team"], cascade=cascade, **schema)
    return {"schema": schema, "AUTHZ_ALLOW_ANONYMOUS": True}


rich_grants = _grants(USERS + GROUPS + ROLES * 2 + EVERYONE, comparisons.conditions)
rich_holdings = _holdings(USERS + GROUPS + EVERYONE, USERS + GROUPS)
group_links = st.builds(
    lambda link, expires_at: replace(link, expires_at=expires_at),
    _links(JoinGroup, USERS + GROUPS).filter(lambda link: link.group in GROUPS),
    expiries,
)
rich_policies = _policies(
    st.lists(rich_grants, min_size=6, max_size=18),
    st.lists(rich_holdings, min_size=3, max_size=10),
    st.lists(group_links, min_size=1, max_size=7),
    st.lists(_links(DomainInherits, DOMAINS), min_size=1, max_size=3),
    st.lists(links, max_size=10),
)
