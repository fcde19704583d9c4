"""The admin follows foreign keys: whoever administers an organization has its repositories."""

import csv
import io
from functools import partial
from itertools import product
from random import Random

import pytest
import sqlalchemy as sa
from werkzeug.exceptions import Forbidden

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, DomainInherits, Grant, JoinDomain, Schema
from flask_ignis_authz.admin.authority import Administrator
from flask_ignis_authz.admin.service import Caller, Service
from flask_ignis_authz.core.decision import EdgeIndex, Mapped
from flask_ignis_authz.rights import escalation

from ..support.model import rich_app
from ..support.sizes import size
from . import test_escalation as plain
from . import test_escalation_rich as rich
from .client import AdminClient, admin_grants, as_json, mount, text_of
from .company import insert


def declare_tree(site, top, nested, rows):
    """Two domains. Each of ``rows`` is the id of a nested one, of its parent, and of its top."""
    db = site.db
    above = type(top, (db.Model,), {"id": sa.Column(sa.Integer, primary_key=True)})
    id_ = sa.Column(sa.Integer, primary_key=True)
    columns = {
        "id": id_,
        "parent_id": sa.Column(sa.ForeignKey(f"{nested.lower()}.id"), index=True),
        "top_id": sa.Column(sa.ForeignKey(above.id), index=True),
        "parent": db.relationship(nested, remote_side=id_),
        "top": db.relationship(above),
    }
    below = type(nested, (db.Model,), columns)
    site.authz.model(above, is_domain=True)
    site.authz.model(below, is_domain=True, parent=[below.parent, below.top])
    with site.app.app_context():
        db.create_all()
    insert(site, top.lower(), [{"id": 1}, {"id": 2}])
    keys = ("id", "parent_id", "top_id")
    insert(site, nested.lower(), [dict(zip(keys, row, strict=True)) for row in rows])


def declare_tenants(site):
    """The random tests' domains as rows. No random grant or holding names ``Merchant_9``."""
    declare_tree(site, "Organizer", "Merchant", [(1, None, 1), (9, 1, None), (2, 9, None)])
    parents = {"Merchant_1": "Organizer_1", "Merchant_9": "Merchant_1", "Merchant_2": "Merchant_9"}
    return Mapped(parents)


def hub(site, repos=((1, None, 1), (2, 1, None), (3, None, 2))):
    """The boss owns ``Org_1``. In it lies ``Repo_1``, and in that ``Repo_2``."""
    declare_tree(site, "Org", "Repo", repos)
    site.add(
        *admin_grants("User_root"),
        *admin_grants("Role_owner"),
        *(
            Grant(role, "read", "Code", domain=SYSTEM_WIDE)
            for role in ("Role_owner", "Role_reader")
        ),
        AssignRole("User_boss", "Role_owner", domain="Org_1"),
    )
    return AdminClient(mount(site), "boss")


def reader(domain, user="User_7"):
    return AssignRole(user, "Role_reader", domain=domain)


def test_an_administrator_of_an_organization_has_its_repositories_until_they_move(db_site):
    boss = hub(db_site)
    db_site.add(reader("Repo_3", "User_8"))
    statuses = [boss.add(reader(f"Repo_{id_}")).status_code for id_ in (2, 3, 99, "02", "x")]
    assert statuses == [201, 403, 403, 403, 403]
    assert {edge["domain"] for edge in boss.edges()} == {"Org_1", "Repo_2"}
    assert boss.history()[0]["after"]["domain"] == "Repo_2"
    db_site.sql("UPDATE repo SET top_id = 2 WHERE id = 1")
    assert boss.remove(reader("Repo_2")).status_code == 404
    assert {edge["domain"] for edge in boss.edges()} == {"Org_1"}


def test_a_text_key_in_another_letter_case_gives_no_authority(db_site):
    class Org(db_site.db.Model):
        id = sa.Column(sa.String(20), primary_key=True)

    class Repo(db_site.db.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        org_id = sa.Column(sa.ForeignKey(Org.id))
        org = db_site.db.relationship(Org)

    db_site.authz.model(Org, is_domain=True)
    db_site.authz.model(Repo, is_domain=True, parent=Repo.org)
    with db_site.transaction() as policy:
        db_site.db.create_all()
        db_site.db.session.add(Repo(id=1, org=Org(id="acme")))
        policy.add(*admin_grants("User_acme", "Org_acme"), *admin_grants("User_ACME", "Org_ACME"))
        policy.add(JoinDomain("User_7", "Repo_1"))
    mount(db_site)
    seen = [len(AdminClient(db_site, id_).edges(variant="join_domain")) for id_ in ("acme", "ACME")]
    assert seen == [1, 0]


def test_a_preview_knows_the_parents_of_a_row_that_no_edge_will_name(site):
    hub(site)
    site.add(reader("Org_1"), reader("Repo_2"))
    anywhere = Grant("Role_unheld", "read", "Code", domain=SYSTEM_WIDE)
    write = {"add": [as_json(anywhere)], "remove": [as_json(reader("Repo_2"))]}
    assert (
        AdminClient(site, "root").open("api/preview", "POST", json=write).json["lose"]["count"] == 0
    )


def test_the_people_of_a_repository_include_those_of_its_organization(site):
    boss = hub(site)
    site.add(reader("Org_1"), reader("Repo_2", "User_8"), reader("Repo_3", "User_9"))
    for path, users in (("", {"7"}), ("users?domain=Repo_2", {"7", "8"})):
        page = text_of(boss.open(path, follow_redirects=True))
        assert {user for user in "789" if f"User {user}" in page} == users


def test_checks_reports_and_previews_by_name_agree_with_the_row(site):
    boss, root = hub(site), AdminClient(site, "root")
    site.add(reader("Org_1"), reader("Repo_2", "User_8"), reader("Repo_3", "User_9"))

    def reported(client, domain):
        rows = csv.reader(io.StringIO(client.open(f"api/report?domain={domain}").text))
        return {row[0] for row in rows if row[2] == "Code"}

    readers = {"User_boss", "User_7", "User_8"}
    assert reported(boss, "Repo_2") == reported(root, "Repo_02") == readers
    assert not reported(root, "Repo_x")
    for user in (*readers, "User_9"):
        answer = boss.open(f"api/check?user={user}&action=read&resource=Code&domain=Repo_2")
        assert answer.json == {"allowed": user in readers}
    for client, domain, count in ((boss, "Org_1", 2), (boss, "Repo_1", 2), (root, "Repo_01", 0)):
        deny = Grant("Role_reader", "read", "Code", domain=domain, effect="deny")
        answer = client.open("api/preview", "POST", json={"add": [as_json(deny)]})
        assert answer.json["lose"]["count"] == count


@pytest.mark.parametrize(
    "limit",
    [
        [Grant("User_boss", "read", "Code", domain="Repo_2", effect="deny")],
        [Grant("Role_reader", "delete", "Code", domain="Repo_2")],
        [
            DomainInherits("Repo_1", "Vault_1"),
            Grant("User_boss", "read", "Code", domain="Vault_1", effect="deny"),
        ],
    ],
)
def test_a_role_in_an_organization_is_judged_in_each_repository(site, limit):
    boss = hub(site)
    with site.transaction() as policy:
        policy.set_roles("User_8", "reader", domain="Repo_2", by="User_boss")
    site.add(*limit)
    assert boss.add(reader("Org_1")).status_code == 403
    harmless = [JoinDomain("User_9", f"Repo_{id_}") for id_ in (1, 2)]
    assert boss.add(reader("Org_1"), *harmless).status_code == 403
    with pytest.raises(Forbidden), site.transaction() as policy:
        policy.set_roles("User_7", "reader", domain="Org_1", by="User_boss")


def test_the_rows_of_an_organization_are_not_looked_at_singly(site, monkeypatch):
    boss = hub(site, [(n, None, 1) for n in range(1, 3001)])
    monkeypatch.setattr(escalation, "MAX_REACH", 5)
    with site.statements() as statements:
        assert boss.add(reader("Org_1"), reader("Repo_1200", "User_8")).status_code == 201
    assert len(statements) < 100
    deny = Grant("User_boss", "read", "Code", domain="Vault_1", effect="deny")
    site.add(DomainInherits("Repo_2999", "Vault_1"), deny)
    assert boss.add(reader("Org_1", "User_9")).status_code == 403


@pytest.mark.parametrize("cascade", [True, False])
def test_their_domains_are_those_in_which_a_single_check_allows_them(make_site, cascade):
    site, random = make_site(schema=Schema(cascade=cascade)), Random(1)
    rows = [(n, random.choice([None, *range(1, n)]), random.choice([1, 2])) for n in range(1, 30)]
    declare_tree(site, "Org", "Repo", rows)
    domains = ["Org_1", "Org_2", "Vault_1", *(f"Repo_{n}" for n in range(1, 31))]
    sizes = set()
    for _ in range(size(6, 100)):
        place = partial(random.choice, domains[:12])
        site.remove(*site.edges())
        site.add(
            *(AssignRole("User_1", f"Role_{n}", domain=place()) for n in range(3)),
            DomainInherits(random.choice(domains[3:]), random.choice(domains[:3])),
            *(
                Grant(subject, "read", "Authz", domain=domain, effect=effect)
                for subject, effect in product(["User_1", "Role_0", "Role_1"], ["allow", "deny"])
                for domain in [
                    place() if subject == "User_1" else random.choice([place(), SYSTEM_WIDE])
                ]
            ),
        )
        expected = {domain for domain in domains if site.can({"id": 1}, "read", "Authz", domain)}
        with site.app.test_request_context():
            service, caller = Service(site.authz), Caller(site.authz._state(), {"id": 1})
            assert Administrator(service, caller, None).domains() == expected
            assert Administrator(service, caller, None).among(domains) == expected
        sizes.add(len(expected))
    assert len(sizes) > 3


def search(make_site, monkeypatch, seeds, cascade):
    """The search for an escalation, where foreign keys link the tenants."""
    options = rich_app(cascade)
    site = make_site(**options)
    mapped = declare_tenants(site)
    for module in (plain, rich):
        monkeypatch.setattr(module, "EdgeIndex", partial(EdgeIndex, mapped=mapped))

    def policy(random):
        def is_kept(edge):
            if isinstance(edge, DomainInherits):
                return edge.parent != "Organizer_1"
            is_own = getattr(edge, "resource", "") == "Authz" and edge.subject == plain.BOSS
            return not is_own or edge.domain == "Organizer_1"

        return list(filter(is_kept, rich.random_policy(random)))

    return plain.search(site, seeds, policy, rich.new_edge, partial(rich.judge, options["schema"]))


@pytest.mark.parametrize("cascade", [True, False])
def test_no_write_gives_anybody_what_the_administrator_lacks(make_site, monkeypatch, cascade):
    found, outcomes = search(make_site, monkeypatch, range(size(2, 30)), cascade)
    assert found is None
    assert min(outcomes["add", "made"], outcomes["add", "refused"]) > 0


def test_the_search_finds_an_escalation_when_the_check_overlooks_the_rows(make_site, monkeypatch):
    monkeypatch.setattr(escalation, "distinct_rows", lambda *_: set())
    found, _ = search(make_site, monkeypatch, [0], cascade=False)
    assert found
