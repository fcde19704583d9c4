"""Names are plain text, compared exactly."""

from dataclasses import replace
from urllib.parse import quote

from flask_ignis_authz import (
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    RoleInherits,
)

from .edges import READ, count, reads, serve_orders

IDS = [
    *("a", "A", "a ", " a", "á", "a\N{COMBINING ACUTE ACCENT}", "ß", "ss", "1", "01", "1.0"),
    *("a,b", "a'b", 'a"b', "a)b(", "[a]", "{a}", "a*b", "a%", "%s", "%(a)s", ":a", "?", "NULL"),
    *("a_", "a_b", "a b", "a\\", "a\nb", "店", "متجر", "\N{GRINNING FACE}", "\N{PILE OF POO}"),
    "\N{GRINNING FACE}" * 245,
]


def edges_of(id_):
    return [
        AssignRole(f"User_{id_}", f"Role_{id_}", domain=f"Merchant_{id_}"),
        RoleInherits(f"Role_{id_}", f"Role_+{id_}"),
        JoinDomain(f"User_{id_}", f"Merchant_{id_}"),
        DomainInherits(f"Merchant_{id_}", f"Organizer_{id_}"),
        Grant(f"Role_+{id_}", "read", "Order", domain=f"Organizer_{id_}"),
    ]


def test_odd_ids_are_stored_and_matched_as_plain_text(db_site):
    edges = [edge for id_ in IDS for edge in edges_of(id_)]
    db_site.add(*edges)
    assert set(db_site.edges()) == set(edges)
    for id_, neighbour in zip(IDS, IDS[1:] + IDS[:1], strict=True):
        assert reads(db_site, f"User_{id_}", f"Merchant_{id_}"), id_
        assert not reads(db_site, f"User_{id_}", f"Merchant_{neighbour}"), id_
        assert not reads(db_site, f"User_{neighbour}", f"Merchant_{id_}"), id_

    assert db_site.remove(*edges_of("a"), *edges_of("a%")) == 10
    assert count(db_site) == len(edges) - 10


def test_resources_and_actions_differ_by_case_and_accent(db_site):
    grants = [replace(READ, resource=name) for name in ("order", "Ördér", "ORDER")]
    db_site.add(*grants, replace(READ, action="Read"))
    assert not reads(db_site)
    assert all(db_site.can("User_1", "read", grant.resource, "Merchant_1") for grant in grants)


def test_one_id_under_two_types_is_two_names(db_site):
    db_site.add(
        Grant("Role_1", "read", "Order", domain=SYSTEM_WIDE),
        AssignRole("Key_1", "Role_1", domain="*"),
        Grant("User_2", "read", "Order", domain="ANY_MEMBER"),
        JoinDomain("User_2", "Shop_1"),
        JoinDomain("Key_2", "Merchant_1"),
    )
    assert reads(db_site, "Key_1")
    assert not reads(db_site, "User_1")
    assert reads(db_site, "User_2", "Shop_1")
    assert not reads(db_site, "User_2", "Merchant_1")


def test_an_id_that_no_row_can_hold_matches_nothing_that_is_stored(db_site):
    longest = "1" * 246
    serve_orders(db_site).add(
        READ,
        replace(READ, domain=f"Merchant_{longest}"),
        replace(READ, subject="User_everywhere", domain=SYSTEM_WIDE),
    )
    assert db_site.status(f"/{longest}/orders", 1) == 200
    for id_ in [longest + "1", "1" * 100_000, "1\0", "\0", "*", "%"]:
        assert db_site.status(f"/{quote(id_)}/orders", 1) == 403
        assert db_site.status(f"/{quote(id_)}/orders", "everywhere") == 200
        assert db_site.status("/1/orders", id_) == 403
    assert not reads(db_site, "User_1\ud800", "Merchant_1\ud800")
