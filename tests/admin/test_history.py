"""The history's filters, and what it offers to undo."""

from datetime import datetime, timezone

import pytest

from flask_ignis_authz import AssignRole, JoinDomain

from ..support.model import FUTURE
from .client import AdminClient, admin_grants, mount, text_of
from .company import BOSS, NEWCOMER, ROOT, SCHEMA, company


def test_the_api_filters_by_person_domain_and_day(db_site):
    db_site.add(*admin_grants("User_root"))
    root = AdminClient(mount(db_site), "root")
    odd = 'User_é"\\%'
    root.add(JoinDomain("User_a", "M_1"), JoinDomain(odd, "M_1"))
    db_site.add(JoinDomain("User_a", "M_2"), *(JoinDomain("User_A", f"M_{n}") for n in range(3, 8)))
    with db_site.engine.begin() as connection:
        table = db_site.authz._store().database.history
        late = datetime(2020, 1, 31, 23, 59, 59, 500_000, timezone.utc)
        moment = late if db_site.engine.name == "postgresql" else late.replace(tzinfo=None)
        connection.execute(table.update().where(table.c.domain == "M_2").values(changed_at=moment))

    def found(**query):
        return [(e["after"]["user"], e["after"]["domain"]) for e in root.history(**query)]

    assert found(person="User_a", limit=2) == [("User_a", "M_2"), ("User_a", "M_1")]
    assert found(person="User_a", domain="M_1") == [("User_a", "M_1")]
    assert found(person=odd) == [(odd, "M_1")]
    assert len(root.history(person="User_root")) == 5  # three about them, and two by them
    assert found(since="2020-01-31", until="2020-01-31") == [("User_a", "M_2")]
    assert found(until="2020-01-30") == found(since="2020-02-01", domain="M_2") == []
    assert root.open("api/history?since=01/02/2020").status_code == 422


def test_the_page_filters_by_the_names_that_the_administrator_knows(make_site):
    site = company(make_site(schema=SCHEMA))
    root, boss = AdminClient(site, ROOT), AdminClient(site, BOSS)
    root.add(AssignRole(f"User_{NEWCOMER}", "Role_clerk", domain="Merchant_3"))

    def page(client, **query):
        return text_of(client.open("history", query_string=query))

    assert "Zoë Ávila is a clerk" in page(root, domain="Rival Rolls")
    assert "Corner Bakery" not in page(root, domain="Rival Rolls")
    assert page(root, person="nia newcomer").count(" is a ") == 1
    assert "Did you mean" in page(root, person="Ann Lee")
    assert "Ann Lee is a clerk in Corner Bakery" in page(boss, person="Ann Lee")
    assert page(boss, person="zoe@rival.example") == page(boss, person="nobody@rival.example")
    assert page(boss, person="Zoë Ávila") == page(boss, person="No Body")
    assert "No change matches" in page(root, until="2020-01-01")


def test_an_undo_is_shown_first_and_is_then_no_longer_offered(admin_site, root):
    clerk = AssignRole("User_7", "Role_clerk", domain="Merchant_1")
    admin_site.add(*admin_grants("Role_clerk"), clerk)
    entry, path = root.history(person="User_7")[0]["id"], "history?person=User_7"
    offer = f'name="entry" value="{entry}"'
    assert offer in root.open(path).text

    question = root.submit(path, entry=entry)
    assert "1 person loses this User 7" in text_of(question)
    assert len(root.edges(user="User_7")) == 1
    assert root.agree(path, question).location.endswith(f"{path}&done=undone")
    assert root.edges(user="User_7") == []
    assert offer not in root.open(path).text
    assert "in Merchant 1 Undone" in text_of(root.open(path))


def test_an_entry_whose_edge_has_changed_since_says_so_on_any_page(admin_site, root):
    admin_site.add(JoinDomain("User_7", "M_1"))
    admin_site.add(JoinDomain("User_7", "M_1", expires_at=FUTURE))
    newest, oldest = (entry["id"] for entry in root.history(limit=2))
    for page in (root.open("history"), root.open(f"history?after={newest}")):
        assert text_of(page).count("Changed since") == 1
        assert f'name="entry" value="{oldest}"' not in page.text


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [("POST", "api/history/x/undo", 404), ("GET", "api/history/1/undo", 405), ("GET", "api/", 404)],
)
def test_an_unknown_url_or_method_under_api_is_answered_in_json(
    admin_site, root, method, path, status
):
    answer = root.open(path, method)
    assert (answer.status_code, answer.json["errors"]) == (status, {})
    assert not root.open("history/x").is_json
    assert not admin_site.open("/api/history/x/undo", "root", "POST").is_json
