"""The scoped decision, written to be obviously right, and random policies to compare it on."""

from datetime import datetime, timezone

from hypothesis import strategies as st

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
)


def allowed(edges, user, action, resource, domain, conditions=None):
    now = datetime.now(timezone.utc)
    edges = {edge: edge for edge in edges}.values()  # the last expiry of an edge counts
    edges = [e for e in edges if not getattr(e, "expires_at", None) or e.expires_at > now]

    def of(kind):
        return [edge for edge in edges if isinstance(edge, kind)]

    def above(kind, names):
        more = names | {edge.parent for edge in of(kind) if edge.child in names}
        return names if more == names else above(kind, more)

    held = {e.role for e in of(AssignRole) if e.user == user and e.domain in (domain, "*")}
    subjects = {user} | above(RoleInherits, held)
    domains = above(DomainInherits, {domain}) - {ANY_MEMBER} | {SYSTEM_WIDE}
    if JoinDomain(user, domain) in edges:
        domains.add(ANY_MEMBER)
    parts = resource.split(".")
    prefixes = {".".join(parts[: n + 1]) for n in range(len(parts))}
    resources = above(ResourceInherits, prefixes | {"*"})
    actions = above(ActionInherits, {action})

    def holds(grant, key, wanted):
        given = (conditions or {}).get(key, ...)
        in_doubt = given is ... or (None not in (given, wanted) and type(given) is not type(wanted))
        return grant.effect == "deny" if in_doubt else given == wanted

    effects = {
        grant.effect
        for grant in of(Grant)
        if grant.subject in subjects
        and grant.domain in domains
        and grant.resource in resources
        and grant.action in actions
        and all(holds(grant, *item) for item in (grant.conditions or {}).items())
    }
    return effects == {"allow"}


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


grants = st.builds(
    Grant,
    pick(USERS + ROLES),
    pick(ACTIONS),
    pick([*RESOURCES, "*"]),
    domain=pick([*DOMAINS, SYSTEM_WIDE, ANY_MEMBER]),
    effect=pick(["allow", "allow", "allow", "deny"]),
    conditions=st.one_of(st.none(), st.none(), conditions),
    expires_at=expiries,
)
holdings = st.one_of(
    st.builds(
        AssignRole, pick(USERS), pick(ROLES), domain=pick([*DOMAINS, "*"]), expires_at=expiries
    ),
    st.builds(JoinDomain, pick(USERS), pick(DOMAINS), expires_at=expiries),
)
links = st.one_of(
    _links(RoleInherits, ROLES),
    _links(DomainInherits, DOMAINS),
    _links(ResourceInherits, RESOURCES),
    _links(ActionInherits, ACTIONS),
)
policies = st.builds(
    lambda *lists: [edge for edges in lists for edge in edges],
    st.lists(grants, min_size=4, max_size=16),
    st.lists(holdings, min_size=2, max_size=10),
    st.lists(links, max_size=10),
)
