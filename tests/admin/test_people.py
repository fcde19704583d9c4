"""People: who has access to a domain, and adding, changing and removing somebody."""

import html
import re
from dataclasses import replace
from datetime import datetime, timezone

import pytest

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, DomainInherits, Grant, JoinDomain, JoinGroup
from flask_ignis_authz.admin import access

from ..support.model import PAST
from .client import AdminClient, admin_grants, mount, text_of
from .company import ANN, BOSS, NEWCOMER, RIVAL, ROOT, SCHEMA, company, insert

BAKERY, HARBOUR = "Merchant_1", "Merchant_3"
CLERK = AssignRole(f"User_{ANN}", "Role_clerk", domain=BAKERY)
FRIDAY = datetime(2101, 2, 4, 23, 59, 59, tzinfo=timezone.utc)
ADD, CHANGE = f"users/add?domain={BAKERY}", f"users/change?name=User_{ANN}&domain={BAKERY}"


@pytest.fixture
def site(make_site):
    return company(make_site(schema=SCHEMA))


@pytest.fixture
def root(site):
    return AdminClient(site, ROOT)


@pytest.fixture
def boss(site):
    return AdminClient(site, BOSS)


def rows_of(page):
    """Each row's text, by its person's name and address."""
    assert page.status_code == 200
    rows = re.findall(r'(?s)<div>\s*(<a class="name".*?)</div>(.*?)<span class="actions', page.text)
    texts = ([" ".join(html.unescape(re.sub("<[^>]*>", "", t)).split()) for t in r] for r in rows)
    return dict(texts)


def changed(client, **fields):
    """Send the form for Ann's roles as it is shown, but for ``fields``."""
    sent = dict(re.findall(r'name="(held-[\w-]+)" value="([^"]*)"', client.open(CHANGE).text))
    for name, value in list(sent.items()):
        sent[name.replace("held-until", "until").replace("held", "role")] = value
    return client.submit(CHANGE, sent | {n.replace("_", "-"): v for n, v in fields.items()})


def test_it_tells_each_way_in_and_to_a_tenant_only_their_part(make_site, database_url):
    site = company(make_site(database_url, schema=SCHEMA))
    site.add(
        DomainInherits(BAKERY, HARBOUR),
        AssignRole(f"User_{RIVAL}", "Role_manager", domain=HARBOUR),
        AssignRole(f"User_{BOSS}", "Role_manager", domain=HARBOUR),
        AssignRole("Team_1", "Role_manager", domain=BAKERY),
        JoinGroup(f"User_{NEWCOMER}", "Team_1", expires_at=FRIDAY),
        JoinGroup(f"User_{ANN}", "Team_1"),
        JoinGroup("User_6", "Team_1", expires_at=PAST),
        replace(CLERK, expires_at=FRIDAY),
    )
    until = "until 4 Feb 2101, 23:59 UTC"
    assert rows_of(AdminClient(site, ROOT).open("users?domain=corner bakery")) == {
        "Ann Lee ann@bakery.example": f"clerk {until} manager through Night shift",
        "Bo Boss bo@bakery.example": "owner manager from Harbour",
        "Nia Newcomer nia_n@bakery.example": f"manager through Night shift {until}",
        "Night shift A group": "manager",
        "Rita Root rita@harbour.example": "single permissions everywhere",
        "Zoë Ávila zoe@rival.example": "manager from Harbour",
    }
    first_page = AdminClient(site, BOSS).open("")
    assert rows_of(first_page) == {
        "Ann Lee ann@bakery.example": f"clerk {until} manager through a group",
        "Bo Boss bo@bakery.example": "owner manager from a parent",
        "Night shift Everyone in this group": "manager",
    }
    assert "People from a parent Its administrators can say who manager" in text_of(first_page)
    assert "Harbour" not in first_page.text


def test_a_tenant_is_told_of_access_from_a_parent_but_not_of_its_own_roles(site, boss):
    held = AssignRole(f"User_{RIVAL}", f"Role_secret@{HARBOUR}", domain=HARBOUR)
    site.add(DomainInherits(BAKERY, HARBOUR), replace(held, expires_at=PAST))
    assert "from a parent" not in boss.open("").text
    site.add(held, replace(held, user=f"User_{ANN}"))
    page = boss.open("")
    assert "can say who access from outside your merchants" in text_of(page)
    assert not re.search("secret|Zo|Harbour", page.text)


def test_a_tenants_preview_names_the_groups_whose_members_it_does_not_count(site, boss):
    site.add(replace(CLERK, user="Team_1"), JoinGroup(f"User_{NEWCOMER}", "Team_1"))
    site.add(replace(CLERK, user="Team_2", domain="*"))
    removal = boss.open(f"users/remove?name=Team_1&domain={BAKERY}")
    grant = {"subject": "Role_clerk", "action": "create", "resource": "Refund", "domain": BAKERY}
    for page in (removal, boss.submit("rules/new/grant", grant, effect="allow")):
        assert "It reaches everyone in this group Night shift" in text_of(page)
        assert not re.search("Nobody|Nia|Auditors|Team_2", page.text)


def test_a_long_list_is_paged_by_name_and_a_large_group_is_searched(site, root, monkeypatch):
    monkeypatch.setattr(access, "_MAX_INDIRECT", 3)
    insert(site, "user", [{"id": n, "name": f"Hand {199 - n}"} for n in range(10, 80)])
    site.add(*(JoinDomain(f"User_{n}", BAKERY) for n in range(10, 70)))
    site.add(
        replace(CLERK, user="Team_1"), *(JoinGroup(f"User_{n}", "Team_1") for n in range(70, 80))
    )
    first, second = (root.open(f"users?domain={BAKERY}&after={n}") for n in (0, 50))
    names = [*rows_of(first), *rows_of(second)]
    assert names.pop().startswith("Rita Root")  # who is no member, and comes last
    assert (names, len(names)) == (sorted(set(names)), 63)
    assert "More have access from above or through a group" in text_of(first)
    site.add(replace(CLERK, user="Team_2"), JoinGroup(f"User_{NEWCOMER}", "Team_2"))
    assert "Nia Newcomer" in root.open(f"users?domain={BAKERY}&after=50").text
    for n in (120, 129):
        found = rows_of(root.open(f"users?domain={BAKERY}&q=hand+{n}"))
        assert found == {f"Hand {n}": "clerk through Night shift"}


def test_a_tenant_is_offered_the_roles_that_they_may_give(site, boss):
    site.add(
        Grant("Role_cashier", "read", "Order.total", domain=SYSTEM_WIDE),
        Grant("Role_treasurer", "read", "Ledger", domain=SYSTEM_WIDE),
        Grant("Role_baker@Merchant_2", "read", "Order", domain="Merchant_2"),
        Grant("Role_chief", "read", "Ledger", domain=BAKERY),
    )
    offered = re.findall(r'<option value="Role_(\w+)', boss.open("").text)
    assert offered == ["cashier", "clerk", "manager", "owner"]
    for role in ("Role_treasurer", "Role_clrek", "Role_baker@Merchant_2", ""):
        assert boss.submit(ADD, user="Ann Lee", role=role).status_code == 422
    assert "beyond what you may do" in boss.submit(ADD, user="Ann Lee", role="Role_chief").text
    assert boss.submit(ADD, user="ann lee", role="Role_cashier", until="2101-02-04").location
    assert site.edges(role="Role_cashier") == [
        replace(CLERK, role="Role_cashier", expires_at=FRIDAY)
    ]


def test_the_offer_follows_their_denies_but_not_their_expiry(site, boss):
    site.add(AssignRole(f"User_{BOSS}", "Role_owner", domain=BAKERY, expires_at=FRIDAY))
    site.add(Grant(f"User_{BOSS}", "create", "Refund", domain=BAKERY, effect="deny"))
    assert re.findall(r'<option value="Role_(\w+)', boss.open("").text) == ["clerk"]


@pytest.mark.parametrize(
    "until", ["2001-01-01", "4/2/2101", "2101-02-30", "9999-12-31T23:59-12:00"]
)
def test_a_bad_date_is_refused_and_what_was_typed_is_kept(site, boss, until):
    page = boss.submit(ADD, user="nia_n@bakery.example", role="Role_clerk", until=until)
    assert page.status_code == 422
    assert 'value="nia_n@bakery.example"' in page.text
    assert not site.edges(user=f"User_{NEWCOMER}")


def test_changing_a_role_is_one_write_and_keeps_its_exact_expiry(site, boss):
    noon = FRIDAY.replace(hour=12)
    site.add(replace(CLERK, expires_at=noon))
    assert "done=nothing" in changed(boss).location
    assert changed(boss, role_0="Role_manager").status_code == 303
    assert site.edges(user=CLERK.user) == [replace(CLERK, role="Role_manager", expires_at=noon)]
    assert len({entry["batch"] for entry in boss.history(limit=2)}) == 1
    assert changed(boss, role_1="Role_manager").status_code == 422
    changed(boss, until_0="", role_1="Role_clerk", until_1="2101-02-04")
    assert set(site.edges(user=CLERK.user)) == {
        replace(CLERK, role="Role_manager"),
        replace(CLERK, expires_at=FRIDAY),
    }
    stale = {"held-0": "Role_clerk", "held-1": "", "role-0": "Role_owner"}
    assert boss.submit(CHANGE, stale).status_code == 409
    changed(boss, role_0="", role_1="")
    assert not site.edges(user=CLERK.user)


def test_removing_somebody_is_one_write_of_what_was_shown(site, root, boss):
    elsewhere = [replace(CLERK, domain="Merchant_2"), JoinGroup(CLERK.user, "Team_1")]
    site.add(*elsewhere, JoinDomain(CLERK.user, BAKERY), replace(CLERK, user="Team_1"))
    path = f"users/remove?name={CLERK.user}"
    shown = boss.open(path)
    assert "They keep what is not given to them here: clerk through a group" in text_of(shown)
    assert "Rival" not in shown.text
    site.add(Grant(CLERK.user, "read", "Order", domain=BAKERY))
    assert "Make these 3 changes?" in text_of(boss.agree(path, shown))
    assert boss.agree(path, boss.open(path)).status_code == 303
    assert len({entry["batch"] for entry in boss.history(limit=3)}) == 1
    assert {edge for edge in site.edges() if CLERK.user in repr(edge)} == set(elsewhere)
    assert root.agree(path, root.open(path)).status_code == 303
    assert not [edge for edge in site.edges() if CLERK.user in repr(edge)]


def test_a_tenant_does_none_of_this_elsewhere(site, boss):
    before, place = site.edges(), f"name=User_{RIVAL}&domain=Merchant_2"
    for page in ("users", "users/change", "users/remove"):
        assert boss.open(f"{page}?{place}").status_code == 403
    for page in ("users/add", "users/change", "users/remove"):
        assert boss.submit(f"{page}?{place}", user="Ann Lee", role="Role_clerk").status_code == 403
    assert boss.open("users?domain=Rival Rolls").status_code == 422
    for page in ("users", "users/remove", "users/change"):
        unseen, unknown = (boss.open(f"{page}?domain={BAKERY}&name=User_{n}") for n in (RIVAL, 9))
        assert re.sub(r"(User.)4", r"\g<1>9", text_of(unseen)) == text_of(unknown)
    for path in ("users?name", f"users/change?domain={BAKERY}&name", "history?person"):
        assert "Zo" not in boss.open(f"{path}=zoe@rival.example").text
    assert site.edges() == before


def test_anyone_is_found_without_a_script(site, root):
    assert root.open("users?name=ávila").location == f"/authz/users?name=User_{RIVAL}"
    assert root.open("groups?name=night").location == "/authz/groups?name=Team_1"
    several = text_of(root.open("users?name=lee"))
    assert "Ann Leeann@bakery.example Ann Leelee@rival.example" in several
    assert "Nobody goes by that" in text_of(root.open("users?name=xyz"))
    assert 'value="Rival Rolls (Merchant_2)"' in root.open("users?domain=roll").text
    insert(site, "user", [{"id": 30, "name": "Tom"}])
    site.add(replace(CLERK, user="User_30"))
    rules = text_of(root.open("rules?q=ann@bakery&domain=Corner Bakery"))
    assert ("Ann Lee is a clerk" in rules, "Tom" in rules) == (True, False)


def test_a_change_to_a_group_and_a_deny_are_asked_about_first(site, root):
    site.add(replace(CLERK, user="Team_1", role="Role_manager"))
    path = "rules/new/join_group"
    asked = root.submit(path, member="Nia Newcomer", group="night shift")
    assert "1 person gains this Nia Newcomer" in text_of(asked)
    assert root.agree(path, asked).status_code == 303
    group = text_of(root.open("groups?name=Team_1"))
    assert "Nia Newcomer is in the group Night shift" in group
    assert "Night shift is a manager in Corner Bakery" in group
    assert "Night shift1 member" in text_of(root.open("groups"))
    assert "1 person loses this" in text_of(root.open("users/remove?name=Team_1"))
    deny = {"effect": "deny", "action": "read", "resource": "Order", "domain": "Corner Bakery"}
    assert "lose this" in text_of(root.submit("rules/new/grant", deny, subject="clerk"))


def test_the_pages_use_the_apps_word_for_a_domain(root, boss):
    forms = (f"rules/new/{kind}" for kind in ("grant", "assign_role", "domain_inherits"))
    for path in ("", "users", f"users?name=User_{ANN}", "groups", "rules", "rules/new", *forms):
        for client in (root, boss):
            assert "domain" not in text_of(client.open(path)).lower(), path
    assert "Put a merchant under another" in text_of(root.open("rules/new"))


def test_it_works_without_tables_of_names(make_site):
    site = mount(make_site())
    site.add(*admin_grants("User_1", BAKERY), CLERK)
    boss = AdminClient(site, 1)
    assert boss.submit(ADD, user="User_8", role="Role_clerk").status_code == 303
    assert rows_of(boss.open("")) == {
        "User 1": "single permissions",
        "User 3": "clerk",
        "User 8": "clerk",
    }


def test_a_persons_page_says_what_it_leaves_out(site, root):
    site.add(*(Grant("Role_clerk", "read", f"Thing{n}", domain=SYSTEM_WIDE) for n in range(160)))
    assert "11 more resources do not fit here" in text_of(root.open(f"users?name=User_{ANN}"))


def test_a_persons_page_opens_where_their_group_has_access(site, root):
    site.add(replace(CLERK, user="Team_1"), JoinGroup(f"User_{NEWCOMER}", "Team_1"))
    assert "What they may do in Corner Bakery" in text_of(root.open(f"users?name=User_{NEWCOMER}"))


def test_a_tenant_filters_the_history_by_somebody_whom_they_removed(boss):
    assert boss.remove(CLERK).status_code == 204
    assert text_of(boss.open("history?person=Ann Lee")).count("Ann Lee is a clerk") == 2
    stranger = boss.open("history?person=zoe@rival.example")
    assert (stranger.status_code, "bring in" in stranger.text) == (422, False)


def test_it_follows_declared_models(make_site):
    site = make_site()
    db = site.db

    class Account(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        login = db.Column(db.String(20), unique=True)

    class Company(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        name = db.Column(db.String(20))

    class Repo(db.Model):
        id = db.Column(db.Integer, primary_key=True)
        company_id = db.Column(db.ForeignKey(Company.id))
        company = db.relationship(Company)

    site.authz.model(Account, type="User")
    site.authz.model(Company, is_domain=True, type="Org")
    site.authz.model(Repo, is_domain=True, parent=Repo.company)
    with site.transaction():
        db.create_all()
        db.session.add_all([Account(id=1, login="bo"), Account(id=2, login="ann")])
        db.session.add(Repo(id=1, company=Company(id=1, name="Acme")))
    site.add(*admin_grants("User_root"), *admin_grants("Role_owner"))
    site.add(AssignRole("User_1", "Role_owner", domain="Org_1"))
    boss = AdminClient(mount(site, names={Account: [Account.login], Company: [Company.name]}), 1)
    assert "People of Acme" in text_of(boss.open(""))
    assert boss.submit("users/add?domain=Repo_1", user="ann", role="Role_owner").status_code == 303
    assert rows_of(boss.open("users?domain=Repo_1")) == {"ann": "owner", "bo": "owner from Acme"}
    assert "Open an org or repo" in text_of(boss.open("users"))
    root = AdminClient(site, "root")
    added = (root.add(JoinDomain("User_2", repo)) for repo in ("Repo_1", "Repo_2", "Repo_01"))
    assert [answer.status_code for answer in added] == [201, 422, 422]
