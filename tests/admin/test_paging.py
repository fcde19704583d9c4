from itertools import product

import pytest
import sqlalchemy as sa

from flask_ignis_authz import ANY_MEMBER, SYSTEM_WIDE, AssignRole, Grant, JoinDomain, RoleInherits

from ..support.sizes import size
from .client import AdminClient, admin_grants, as_json, mount

DOMAINS = ["Merchant_1", "Merchant_a", "Merchant_A"]
USERS = ["User_1", "User_a", "User_A", "Robot_1"]
EDGES = [
    *admin_grants("User_root"),
    *(edge for domain in DOMAINS[:2] for edge in admin_grants("User_boss", domain)),
    *(
        Grant(subject, "read", resource, domain=domain, effect=effect)
        for subject, domain in product(["Role_a", "User_1"], [*DOMAINS, SYSTEM_WIDE, ANY_MEMBER])
        for resource, effect in (("Order", "allow"), ("100%_off", "deny"))
    ),
    *(AssignRole(u, "Role_a", domain=d) for u, d in product(USERS, [*DOMAINS, "*"])),
    *(JoinDomain(user, domain) for user, domain in product(USERS, DOMAINS)),
    RoleInherits("Role_a", "Role_b"),
]
FILTERS = [
    {},
    {"domain": "Merchant_a"},
    {"domain": ANY_MEMBER},
    {"domain": "*"},
    {"user": "User_a"},
    {"role": "Role_a"},
    {"resource": "Order"},
    {"effect": "deny", "subject": "Role_a"},
    {"resource": "Nothing"},
]


def every_page(client, **query):
    edges = []
    while True:
        page = client.open("api/edges", query_string=query).json
        edges += [{name: edge[name] for name in edge if name != "id"} for edge in page["edges"]]
        if page["next"] is None:
            return sorted(edges, key=lambda edge: sorted(edge.items()))
        assert len(page["edges"]) == query["limit"]
        query["after"] = page["next"]


def expected(filters, domains=None):
    edges = [edge for edge in map(as_json, EDGES) if filters.items() <= edge.items()]
    edges = [edge for edge in edges if domains is None or edge.get("domain") in domains]
    return sorted(edges, key=lambda edge: sorted(edge.items()))


def test_the_pages_hold_each_edge_exactly_once(db_site):
    mount(db_site).add(*EDGES)
    # As IGNIS writes them. The databases disagree on where NULL sorts.
    db_site.sql(
        "UPDATE authz_policy_definition SET domain = NULL "
        "WHERE domain IN ('*', 'ANY_MEMBER') AND (effect = 'deny' OR subject_id <> '1')"
    )
    root, boss = AdminClient(db_site, "root"), AdminClient(db_site, "boss")
    assert every_page(root, limit=1) == expected({})
    # The filters' SQL is the same on each database, so they take turns.
    turn = ["sqlite", "postgresql", "mysql"].index(db_site.engine.name)
    for filters in size(FILTERS[turn::3], FILTERS):
        assert every_page(root, limit=3, **filters) == expected(filters), filters
        assert every_page(boss, limit=7, **filters) == expected(filters, DOMAINS[:2]), filters
    assert every_page(root, limit=3, q="0%_OFF role") == expected(FILTERS[7])
    assert every_page(root, limit=3, q="O%r") == []


def test_removing_what_a_page_ended_on_skips_nothing(admin_site, root):
    admin_site.add(*(JoinDomain(f"User_{n}", "Merchant_1") for n in range(4)))
    first = root.open("api/edges?variant=join_domain&limit=2").json
    root.open(f"api/edges/{first['edges'][-1]['id']}", "DELETE")
    rest = root.edges(variant="join_domain", after=first["next"])
    assert [edge["user"] for edge in rest] == ["User_2", "User_3"]


@pytest.mark.parametrize("user", ["root", "boss"])
def test_the_databases_work_for_a_page_does_not_grow_with_the_policy(admin_site, user):
    """Counted in steps of SQLite's virtual machine, which no other load disturbs."""
    client, steps = AdminClient(admin_site, user), []
    queries = ["", "domain=Merchant_1", "role=Role_a", "user=User_11", "variant=join_domain"]
    queries += ["resource=Order", "subject=Role_a"]

    def grow(tenants):
        admin_site.add(
            *(
                edge
                for tenant, n in product(tenants, range(60))
                for domain in [f"Merchant_{tenant}"]
                for edge in (
                    AssignRole(f"User_{tenant}{n}", "Role_a", domain=domain),
                    JoinDomain(f"User_{tenant}{n}", domain),
                    Grant("Role_a", f"do{n}", "Order", domain=domain),
                )
            )
        )

    def work(query):
        cursor = client.open(f"api/edges?limit=5&{query}").json["next"] or ""
        steps.clear()
        for path in (f"rules?{query}", f"rules?{query}&after={cursor}"):
            assert client.open(path).status_code == 200
        return len(steps)

    @sa.event.listens_for(admin_site.engine, "checkout")
    def count(connection, *_):
        connection.set_progress_handler(lambda: steps.append(1), 10)

    grow(range(1, 3))
    small = list(map(work, queries))
    grow(range(3, 40))
    ratios = {query: work(query) / before for query, before in zip(queries, small, strict=True)}
    assert max(ratios.values()) < 1.3, ratios
