"""IGNIS's tables with ``domain_type`` and ``domain_id``, alone or beside ``domain``."""

from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from sqlalchemy.dialects import mysql

from flask_ignis_authz import (
    ANY_MEMBER,
    SYSTEM_WIDE,
    AssignRole,
    ConfigurationError,
    DomainInherits,
    Grant,
    JoinDomain,
    PolicyError,
)

from ..admin.client import AdminClient, admin_grants, mount
from ..support import model
from ..support.sizes import size, spread, usually_on
from .edges import READ, SEVEN, reads
from .ignis import PAIR_SHAPES, Ignis

MERCHANTS = ["Merchant_1", "Merchant_2", "Merchant_3"]


@pytest.fixture
def make_ignis(make_site, database_url):
    return partial(Ignis, make_site, database_url)


def pair(type_=None, id_=None, **values):
    return {"domain_type": type_, "domain_id": id_, **values}


def where_it_reads(site, user):
    """By single checks, which both listings must agree with."""
    found = [merchant for merchant in MERCHANTS if reads(site, user, merchant)]
    with site.app.app_context():
        listed = site.authz.domains_for("read", "Order", user=user)
        assert [merchant for merchant in MERCHANTS if merchant in listed] == found
        who_can = partial(site.authz.who_can, "read", "Order")
        assert [m for m in MERCHANTS if user in list(who_can(domain=m))] == found
    return "".join(merchant[-1] for merchant in found)


@pytest.mark.parametrize(("domains", "ids"), [("both", "text"), ("pair", "integer")])
@spread
def test_each_domain_is_written_in_a_shape_that_ignis_admits(make_ignis, domains, ids):
    ignis = make_ignis(f"{ids} text {ids}", sa.CheckConstraint(PAIR_SHAPES), domains=domains)
    site, c = ignis.site, ignis.policy.c
    spellings = [
        (READ, "Merchant", "1"),
        (replace(READ, domain=SYSTEM_WIDE), SYSTEM_WIDE, None),
        (replace(READ, domain=ANY_MEMBER), None, None),
        (AssignRole("User_1", "Role_1", domain="Organizer_2"), "Organizer", "2"),
        (AssignRole("User_1", "Role_1", domain="*"), None, None),
        (JoinDomain("User_1", "Merchant_1"), None, None),
    ]
    for edge, type_, id_ in spellings:
        site.add(edge)
        site.add(edge)
        (row,) = ignis.run(ignis.policy.select().where(c.deleted_at.is_(None)))
        assert (row.domain_type, row.domain_id and str(row.domain_id)) == (type_, id_)
        if domains == "both" and not isinstance(edge, JoinDomain):
            assert row.domain == edge.domain
        assert site.edges() == site.edges(domain=edge.domain) == [edge]
        assert site.remove(edge) == 1

    site.add(*SEVEN[:-1], replace(SEVEN[0], action="read"), READ)
    assert reads(site)
    assert not any(reads(site, domain=f"Merchant_{id_}") for id_ in ["01", "1x", "9" * 30, "\0"])
    if ids == "integer":
        with pytest.raises(PolicyError, match=r"does not fit the column .*domain_id") as refusal:
            site.add(replace(READ, domain="Merchant_x"))
        assert refusal.value.field == "domain"
    with site.transaction() as policy:
        assert policy.forget("Merchant_1") == 4


def test_the_pairs_id_may_be_a_uuid(make_site, postgresql):
    ignis = Ignis(make_site, postgresql.new_database(), "uuid uuid uuid", domains="pair")
    user, child, parent = (ignis.name(type_, 1) for type_ in ("User", "Merchant", "Organizer"))
    ignis.site.add(Grant(user, "read", "Order", domain=parent), DomainInherits(child, parent))
    assert reads(ignis.site, user, child)
    assert not reads(ignis.site, user, "Merchant_1")
    with ignis.site.app.app_context():
        assert set(ignis.site.authz.domains_for("read", "Order", user=user)) == {child, parent}


@pytest.mark.parametrize(("domains", "cascade"), [("both", False), ("pair", True)])
@spread
def test_random_policies_agree_with_the_plain_model(make_ignis, domains, cascade):
    times = sa.DateTime().with_variant(mysql.DATETIME(fsp=6), "mysql")
    columns = sa.Column("conditions", sa.Text), sa.Column("expires_at", times)
    options = {"group_types": ["Team"], "cascade": cascade, "AUTHZ_ALLOW_ANONYMOUS": True}
    exact = sa.String(60).with_variant(mysql.VARCHAR(60, collation="utf8mb4_bin"), "mysql")
    site = make_ignis(
        "text text text", *columns, text=exact, domains=domains, subsets=True, **options
    ).site
    authz, requests = site.authz, list(product(model.USERS, model.ACTIONS, model.RESOURCES))

    @settings(max_examples=size(6, 40))
    @given(model.rich_policies)
    def compare(edges):
        with site.app.test_request_context():
            authz.policy.add(*edges)
            assert set(authz.policy.edges()) == set(edges)
            for user, action, resource in requests:
                listed = authz.domains_for(action, resource, user=user)
                for domain in model.DOMAINS:
                    allowed = model.allowed(edges, user, action, resource, domain, cascade=cascade)
                    assert authz.can(action, resource, domain=domain, user=user) is allowed
                    assert (domain in listed) is allowed

    compare()


@usually_on("sqlite", "postgresql")
def test_where_the_two_forms_disagree_an_allow_is_narrow_and_a_deny_is_wide(make_ignis):
    ignis = make_ignis(domains="both")
    site, order = ignis.site, ignis.resource(1, "Order")
    # The user is a member of Merchant_3. Then come the merchants that are allowed, and denied.
    cases = [
        (pair("Merchant", "1"), "1", "1"),
        (pair(SYSTEM_WIDE), "123", "123"),
        (pair(), "3", "3"),
        (pair("Merchant", "1", domain="Merchant_2"), "", "12"),
        (pair("Merchant", "1", domain=SYSTEM_WIDE), "1", "123"),
        (pair(SYSTEM_WIDE, domain="Merchant_2"), "2", "123"),
        (pair(domain="Merchant_1"), "1", "13"),
        (pair(domain=SYSTEM_WIDE), "3", "123"),
        (pair(None, "1"), "", "3"),
        (pair(ANY_MEMBER), "", "3"),
        (pair(SYSTEM_WIDE, "1"), "", "123"),
    ]
    for number, (values, allowed, denied) in enumerate(cases):
        user = f"User_{number}"
        site.add(JoinDomain(user, "Merchant_3"))
        ignis.row("grant", user, order, action="read", **values)
        assert where_it_reads(site, user) == allowed, values
        site.add(Grant(user, "read", "Order", domain=SYSTEM_WIDE))
        ignis.row("grant", user, order, action="read", effect="deny", **values)
        assert set(where_it_reads(site, user)) == set("123") - set(denied), values
        with site.transaction() as policy:
            policy.forget(user)
        assert ignis.run(ignis.policy.select().where(ignis.policy.c.deleted_at.is_(None))) == []


def test_a_role_in_doubt_gives_nothing_and_loses_no_deny(make_ignis):
    ignis = make_ignis(domains="both")
    site = ignis.site
    site.add(Grant("Role_1", "read", "Order", domain=SYSTEM_WIDE))
    ignis.row("assign_role", "User_1", "Role_1", **pair("Merchant", "1", domain="Merchant_2"))
    ignis.row("assign_role", "User_2", "Role_1", **pair(domain="Merchant_2"))
    ignis.row("assign_role", "User_3", "Role_1", **pair("Merchant", "3", domain="*"))
    assert [where_it_reads(site, f"User_{n}") for n in "123"] == ["", "2", "3"]

    site.add(READ, Grant("Role_1", "read", "Order", domain=SYSTEM_WIDE, effect="deny"))
    with pytest.raises(ConfigurationError, match="'User_1' the role 'Role_1'"):
        reads(site)
    site.remove(AssignRole("User_1", "Role_1", domain="Merchant_1"))
    assert reads(site)


def test_a_write_settles_a_row_whose_forms_disagree(make_ignis):
    ignis = make_ignis(domains="both")
    site, c = ignis.site, ignis.policy.c
    live = sa.select(c.domain, c.domain_type, c.domain_id).where(c.deleted_at.is_(None))
    assignment = AssignRole("User_1", "Role_1", domain="Merchant_1")
    for write in (
        partial(site.add, assignment),
        partial(site.remove, replace(assignment, domain="*")),
    ):
        ignis.row("assign_role", "User_1", "Role_1", domain="Merchant_1")
        write()
        assert ignis.run(live) == [("Merchant_1", "Merchant", "1")]
        assert site.remove(assignment) == 1

    values = pair("Merchant", "1", domain="Merchant_2", action="read", effect="deny")
    ignis.row("grant", "User_1", ignis.resource(1, "Order"), **values)
    assert site.remove(replace(READ, effect="deny")) == 1
    assert ignis.run(live) == [("Merchant_2", "Merchant", "2")]


def test_the_manuals_statement_fills_the_pair(make_site, postgresql):
    ignis = Ignis(make_site, postgresql.new_database(), domains="both")
    scopes = ["Merchant_a_1", SYSTEM_WIDE, ANY_MEMBER]
    ignis.site.add(*(replace(READ, domain=scope) for scope in scopes))
    ignis.site.add(AssignRole("User_1", "Role_1", domain="*"))
    written = set(ignis.run(ignis.policy.select()))
    ignis.run(ignis.policy.update().values(pair()))
    manual = (Path(__file__).parents[2] / "docs/ignis.md").read_text()
    ignis.site.sql(manual.split("```sql")[-1].split("```")[0].replace("identity", '"Identity"'))
    assert set(ignis.run(ignis.policy.select())) == written


@pytest.mark.parametrize("domains", ["both", "pair"])
@spread
def test_the_admin_lists_each_edge_once(make_ignis, domains):
    site = mount(make_ignis(domains=domains).site)
    scopes = [*MERCHANTS, "Organizer_1", SYSTEM_WIDE, ANY_MEMBER]
    site.add(*(Grant(f"User_{n}", "read", "Order", domain=d) for n in "12" for d in scopes))
    site.add(*admin_grants("User_root"))
    site.add(*admin_grants("User_boss", "Merchant_1"), *admin_grants("User_boss", "Organizer_1"))

    def listed(user, **query):
        found, query = [], {"limit": 2, "resource": "Order", **query}
        while True:
            page = AdminClient(site, user).open("api/edges", query_string=query).json
            found += [edge["domain"] for edge in page["edges"]]
            if not page["next"]:
                return sorted(found)
            query["after"] = page["next"]

    assert listed("root") == sorted(scopes * 2)
    assert listed("root", subject="User_1") == sorted(scopes)
    assert listed("root", domain=ANY_MEMBER) == listed("root", q="any_mem") == [ANY_MEMBER] * 2
    assert listed("root", q="chant_2") == ["Merchant_2"] * 2
    assert listed("boss") == ["Merchant_1"] * 2 + ["Organizer_1"] * 2
