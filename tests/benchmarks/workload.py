"""The policies and the requests, the same for every contender."""

import random
from functools import cache
from itertools import count, islice
from typing import NamedTuple

from flask_ignis_authz import (
    ActionInherits,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    ResourceInherits,
    RoleInherits,
)

from ..support import model

#: A user's grants, and the tenants that they are spread over.
SIZES = {20: 2, 700: 30, 7000: 300}
ACTIONS = ["read", "create", "update", "delete"]
RESOURCES = [f"Thing{n}" for n in range(12)]
HIERARCHY = [
    *(ActionInherits(action, "manage") for action in ACTIONS),
    *(ResourceInherits(name, "Catalogue") for name in RESOURCES[:4]),
]


class Ask(NamedTuple):
    domain: str
    resource: str
    action: str
    allowed: bool


class Workload(NamedTuple):
    user_id: str
    edges: list
    asks: list

    @property
    def user(self):
        return f"User_{self.user_id}"


@cache
def workload(size):
    """In each tenant: a role that inherits another, and an organizer above. A tenth deny."""
    rng, user = random.Random(size), f"User_u{size}"
    edges, asks = [], []
    for tenant in range(SIZES[size]):
        name = f"{size}t{tenant}"
        domain, organizer = f"Merchant_{name}", f"Organizer_{size}t{tenant // 10}"
        roles = [f"Role_clerk{name}", f"Role_staff{name}"]
        own = [AssignRole(user, roles[0], domain=domain), RoleInherits(*roles)]
        own.append(DomainInherits(domain, organizer))
        pairs = [(a, r) for a in [*ACTIONS, "manage"] for r in [*RESOURCES, "Catalogue"]]
        for number, pair in enumerate(rng.sample(pairs, len(range(tenant, size, SIZES[size])))):
            where = organizer if number % 4 == 3 else domain
            effect = "deny" if number % 10 == 9 else "allow"
            own.append(Grant(rng.choice(roles), *pair, domain=where, effect=effect))
        edges += own
        if tenant < 30:
            for resource, action in ((r, a) for r in RESOURCES for a in ACTIONS):
                answer = model.allowed(own + HIERARCHY, user, action, resource, domain)
                asks.append(Ask(domain, resource, action, answer))
    # Half are allowed and half refused, at every size.
    rng.shuffle(asks)
    halves = ([ask for ask in asks if ask.allowed is answer][:24] for answer in (True, False))
    mixed = [ask for pair in zip(*halves, strict=False) for ask in pair]
    return Workload(f"u{size}", edges + HIERARCHY, mixed)


def other_tenants(edges):
    """That many edges of other people: each tenant has 2 roles, 24 grants and 12 users."""

    def tenants():
        for n in count():
            domain, roles = f"Merchant_{n}", [f"Role_clerk{n}", f"Role_staff{n}"]
            yield DomainInherits(domain, f"Organizer_{n // 10}")
            yield RoleInherits(*roles)
            for number, resource in enumerate(RESOURCES):
                yield Grant(roles[0], "update", resource, domain=domain)
                yield Grant(roles[1], "read", resource, domain=domain)
                yield AssignRole(f"User_{n * 12 + number}", roles[number % 2], domain=domain)
                yield JoinDomain(f"User_{n * 12 + number}", domain)

    return islice(tenants(), edges)
