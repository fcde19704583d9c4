"""IGNIS's subset grants: one row that stands for a grant on each of several operations."""

import io
import json
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, ConfigurationError, Grant, PolicyError

from ..admin.client import AdminClient, admin_grants, mount
from ..support.model import FUTURE, PAST
from .edges import READ
from .ignis import Ignis

OPERATIONS = {"find": "read", "count": "read", "deleteById": "delete"}
FIND, COUNT, DELETE = (
    replace(READ, action=action, resource=f"Order.{op}") for op, action in OPERATIONS.items()
)


class Catalog(Ignis):
    """Today's tables, with the resource Order and its operations."""

    def __init__(self, *arguments, domains="pair", **options):
        super().__init__(*arguments, domains=domains, subsets=True, **options)
        self.order = self.resource(101, "Order", action="manage")
        for number, (op, action) in enumerate(OPERATIONS.items(), 102):
            self.resource(number, f"Order.{op}", action=action)

    def subset(self, *ops, subject="User_1", on=None, **values):
        here = {"domain_type": "Merchant", "domain_id": "1"}
        if "domain_type" not in self.policy.c:
            here = {"domain": "Merchant_1"}
        values = {"action": "custom", "metadata": {"ops": ops}, **here, **values}
        self.row("grant", subject, on or self.order, **values)

    def metadata(self):
        """Of each live subset grant."""
        c = self.policy.c
        rows = self.run(self.policy.select().where(c.deleted_at.is_(None), c.action == "custom"))
        return [row.metadata for row in rows]

    def allows(self, grant):
        return self.site.can(grant.subject, grant.action, grant.resource, grant.domain)


@pytest.fixture
def ignis(make_site, database_url):
    return Catalog(make_site, database_url)


@pytest.mark.parametrize(
    ("domains", "ids"), [("name", "integer text text"), ("pair", "integer integer integer")]
)
def test_allows_and_denies_count_in_checks_and_listings(make_site, database_url, domains, ids):
    ignis = Catalog(make_site, database_url, ids, domains=domains)
    site, authz = ignis.site, ignis.site.authz
    ignis.subset("find", "deleteById", "find", "unknown", subject="Role_1")
    ignis.subset("deleteById", subject="User_2", effect="deny")
    site.add(*(AssignRole(f"User_{n}", "Role_1", domain="*") for n in "12"))
    for grant, users in [(FIND, "12"), (COUNT, ""), (DELETE, "1"), (READ, "")]:
        users, request = [f"User_{n}" for n in users], (grant.action, grant.resource)
        with site.app.app_context():
            assert sorted(authz.who_can(*request, domain="Merchant_1")) == users
            for user in ("User_1", "User_2"):
                assert authz.can(*request, domain="Merchant_1", user=user) is (user in users)
                listed = set(authz.domains_for(*request, user=user))
                assert listed == ({"Merchant_1"} if user in users else set())
    assert not site.can("User_1", "custom", "Order", "Merchant_1")
    with site.statements() as seen:
        assert ignis.allows(FIND)
    assert len(seen) == 1

    deletes = [replace(DELETE, subject="Role_1"), replace(DELETE, subject="User_2", effect="deny")]
    assert site.edges(action="delete") == site.edges(resource="Order.deleteById") == deletes
    assert site.edges(resource="Order") == site.edges(action="custom") == []


def test_what_ignis_skips_is_no_grant(ignis):
    ignis.resource(1, "Order.gone", deleted_at=PAST)
    ignis.resource(2, "Order.blank", action="")
    ignis.resource(3, "Refund.list", subject="order")
    ignis.subset("gone", "blank", "list", "FIND")
    ignis.subset("find", on="Permission_103")
    ignis.subset("find", on=ignis.resource(4, "Old", subject="Order", deleted_at=PAST))
    ignis.subset("find", action="read")
    ignis.subset("find", action="read", effect="deny")
    for metadata in [None, {}, {"ops": []}, {"ops": "find"}, {"ops": ["find", 1]}, ["find"], "{"]:
        ignis.subset(metadata=metadata)
    assert ignis.site.edges() == []

    ignis.subset(action="read", metadata={"note": "the app's own"})
    ignis.subset(action="read", effect="deny", metadata={"ops": "find"})
    ignis.subset(metadata=json.dumps({"ops": ["count"]}))
    assert set(ignis.site.edges()) == {READ, replace(READ, effect="deny"), COUNT}


def test_an_op_with_two_permissions_denies_both_and_allows_neither(ignis):
    ignis.resource(1, "orders:count", subject="Order", method="count")
    ignis.subset("count")
    ignis.subset("count", effect="deny")
    denies = [replace(COUNT, effect="deny", resource=r) for r in ("Order.count", "orders:count")]
    assert ignis.site.edges() == denies
    assert ignis.site.remove(denies[0]) == 1
    assert ignis.site.edges() == denies[1:]


def test_a_remove_takes_one_op_and_keeps_the_rest(ignis):
    site = ignis.site
    ignis.subset(metadata={"ops": ["find", "count", "later"], "by": "ann"})
    ignis.subset("find", "deleteById")
    assert site.remove(FIND) == 2
    assert site.edges() == [COUNT, DELETE]
    assert site.remove(COUNT, DELETE) == 2
    assert ignis.metadata() == [{"ops": ["later"], "by": "ann"}]
    with site.transaction() as policy:
        policy.forget("User_1")
    assert ignis.metadata() == []

    ignis.subset("find", "count", "later")
    assert site.remove(replace(READ, action="custom")) == 2
    assert ignis.metadata() == []


@pytest.mark.parametrize("server", ["postgresql", "mariadb"])
def test_two_removes_from_one_row_both_hold(request, make_site, server):
    ignis = Catalog(make_site, request.getfixturevalue(server).new_database())
    ignis.subset(*OPERATIONS)
    with ThreadPoolExecutor() as pool, ignis.site.transaction() as policy:
        policy.remove(FIND)
        other = pool.submit(ignis.site.remove, COUNT)
        assert not wait([other], timeout=0.3).done
    assert other.result() == 1
    assert ignis.site.edges() == [DELETE]


def test_an_export_and_an_import_lose_none(ignis, make_site):
    site, file = ignis.site, io.BytesIO()
    ignis.subset("find", "count", "later")
    ignis.subset("deleteById", effect="deny")
    edges, before = site.edges(), ignis.run(ignis.policy.select())
    assert edges == [COUNT, replace(DELETE, effect="deny"), FIND]
    with site.transaction() as policy:
        assert policy.export(file) == 3
        policy.import_file(file.getvalue(), replace=True)
    assert ignis.run(ignis.policy.select()) == before

    with site.transaction() as policy:
        policy.import_file(b"p, User_1, Merchant_1, Order.find, read, allow", replace=True)
    assert ignis.metadata() == [{"ops": ["find", "later"]}]
    for target in (site, make_site()):
        with target.transaction() as policy:
            policy.import_file(file.getvalue())
        assert target.edges() == edges


def test_an_op_with_another_expiry_gets_a_row_of_its_own(make_site, database_url):
    ignis = Catalog(make_site, database_url, "text text text", sa.Column("expires_at", sa.DateTime))
    ignis.subset("find", "count", expires_at=FUTURE.replace(tzinfo=None))
    ignis.site.add(replace(FIND, expires_at=PAST))
    assert (ignis.allows(FIND), ignis.allows(COUNT)) == (False, True)
    with ignis.site.transaction() as policy:
        assert policy.prune() == 1
    assert ignis.site.edges() == [COUNT]


def test_the_admin_pages_through_the_ops_and_removes_one(make_site, database_url):
    ignis = Catalog(make_site, database_url, history=True)
    site = mount(ignis.site)
    site.add(*admin_grants("User_root"))
    ignis.subset(*OPERATIONS)
    ignis.subset(*OPERATIONS, effect="deny")
    root, found, query = AdminClient(site, "root"), [], {"subject": "User_1", "limit": 2}
    for _ in range(3):
        page = root.open("api/edges", query_string=query).json
        assert len(page["edges"]) == 2
        found += page["edges"]
        query["after"] = page["next"]
    assert page["next"] is None
    assert len({edge["id"] for edge in found}) == 6
    assert [edge["resource"] for edge in root.edges(q="deleteby")] == ["Order.deleteById"] * 2

    (edge,) = root.edges(resource="Order.find", effect="deny")
    assert edge["id"] in root.open("rules").text
    assert root.open(f"api/edges/{edge['id'].partition('~')[0]}", "DELETE").status_code == 404
    assert root.open(f"api/edges/{edge['id']}", "DELETE").status_code == 204
    assert [ignis.allows(grant) for grant in (FIND, COUNT, DELETE)] == [True, False, False]
    assert (
        root.open(f"api/history/{root.history()[0]['id']}/undo", "POST", json={}).status_code == 200
    )
    assert not ignis.allows(FIND)


def test_a_new_operation_reaches_cached_subset_grants(make_site, tmp_path, valkey):
    ignis = Catalog(make_site, f"sqlite:///{tmp_path}/policy.db", AUTHZ_REDIS_URL=valkey.url)
    ignis.subset("export", effect="deny")
    ignis.site.add(READ)
    export = replace(READ, resource="Order.export")
    assert all(ignis.allows(export) for _ in range(3))
    ignis.site.add(Grant("User_2", "read", "Order.export", domain=SYSTEM_WIDE))
    assert not ignis.allows(export)


def test_replacing_leaves_no_allow_that_its_new_operation_would_switch_on(ignis):
    ignis.subset("later", "unknown")
    ignis.subset("later", subject="User_3", effect="deny")
    with ignis.site.transaction() as policy:
        policy.import_file(b"p, User_2, Merchant_1, Order.later, read, allow", replace=True)
    left = [(edge.subject, edge.effect) for edge in ignis.site.edges()]
    assert left == [("User_2", "allow"), ("User_3", "deny")]
    assert {"ops": ["unknown"]} in ignis.metadata()


def test_writes_that_would_confuse_ignis_are_refused(ignis):
    with pytest.raises(PolicyError, match="mark a subset grant"):
        ignis.site.add(replace(READ, action="custom"))
    ignis.resource(1, "orders:export", subject="Order", method="export")
    with pytest.raises(
        PolicyError, match="already has a permission, with the code 'orders:export'"
    ):
        ignis.site.add(replace(READ, resource="Order.export"))


def test_mariadb_neither_garbles_nor_silently_cuts_the_operations(make_site, mariadb):
    ignis = Catalog(make_site, mariadb.new_database(), text=mysql.VARCHAR(60, charset="latin1"))
    ignis.resource(1, "Order.créer")
    ignis.subset("créer")
    assert ignis.allows(replace(READ, resource="Order.créer"))
    for length in range(4, 140, 3):
        with ignis.site.app.app_context():
            ignis.site.db.session.execute(sa.text(f"SET group_concat_max_len = {length}"))
            try:
                edges = ignis.site.authz.policy.edges()
            except ConfigurationError as error:
                edges = str(error)
        assert edges == [replace(READ, resource="Order.créer")] or "group_concat_max_len" in edges
