"""A tenant's administrator learns nothing of the edges outside their domains."""

import pytest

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

from ..support.model import PAST
from .client import text_of

QUESTION = "action=read&resource=Order&domain=Merchant_1"
PAGES = [
    "",
    "rules",
    "rules?subject=User_7",
    "rules?q=secre",
    "rules/new",
    *(f"rules/new/{kind}" for kind in ("grant", "assign_role", "join_domain", "role_inherits")),
    "users",
    "users?name=User_7",
    "roles",
    "roles?name=Role_clerk",
    *(f"hierarchies/{kind}" for kind in ("role", "domain", "resource", "action")),
    *(f"{page}?user=User_{n}&{QUESTION}" for page in ("check", "api/explain") for n in (7, 8, 9)),
    f"who-can?{QUESTION}",
    "routes",
    "history",
    "import",
    "export",
    "api/edges",
    "api/edges?user=User_7",
    "api/history",
]


@pytest.fixture(autouse=True)
def _policy(admin_site):
    """Every name that only edges elsewhere hold has "secret" in it."""
    admin_site.app.add_url_rule("/secret", "secret", lambda: "")
    admin_site.add(
        AssignRole("User_7", "Role_clerk", domain="Merchant_1"),
        AssignRole("User_9", "Role_clerk", domain="Merchant_1"),
        Grant("Role_clerk", "read", "Order", domain="Merchant_1"),
        Grant("Role_base", "read", "Order", domain="Merchant_1"),
        RoleInherits("Role_clerk", "Role_secret"),
        RoleInherits("Role_secret", "Role_base"),
        DomainInherits("Merchant_1", "Organizer_secret"),
        ResourceInherits("Order", "Secret"),
        ActionInherits("read", "secretly"),
        Grant("Role_secret", "secretly", "Secret", domain=SYSTEM_WIDE),
        Grant("Role_clerk", "read", "Secret2", domain=ANY_MEMBER),
        Grant("User_9", "read", "Order", domain="Organizer_secret", effect="deny"),
        Grant("User_secret", "read", "Order", domain=SYSTEM_WIDE),
        AssignRole("User_7", "Role_secret2", domain="*"),
        AssignRole("User_8", "Role_secret", domain="Merchant_secret"),
        JoinDomain("User_7", "Merchant_secret"),
    )


def test_no_page_tells_of_edges_elsewhere(boss, root):
    responses = {page: boss.open(page) for page in PAGES}
    assert [page for page in PAGES if "secret" in responses[page].text.lower()] == []
    refused = [page for page in PAGES if responses[page].status_code != 200]
    assert refused == [page for page in PAGES if page.startswith(("hierarchies", "routes"))]
    # The same pages do show them to one who may see everything.
    silent = [page for page in PAGES if "secret" not in root.open(page).text.lower()]
    assert silent == ["rules?subject=User_7", "rules/new", "import"]


def test_asking_for_another_domain_gives_nothing(boss, root):
    assert boss.edges(domain="Merchant_secret") == boss.edges(domain="*") == []
    assert boss.edges(variant="role_inherits") == boss.history(domain="Merchant_secret") == []
    for domain in ("Merchant_secret", SYSTEM_WIDE):
        for page in ("check", "who-can", "users", "roles", "api/check", "api/explain"):
            name = {"users": "&name=User_7", "roles": "&name=Role_clerk"}.get(page, "")
            path = f"{page}?user=User_7&action=read&resource=Order&domain={domain}{name}"
            assert boss.open(path).status_code == 403
    newest = root.history()[0]
    assert boss.undo(newest).status_code == 404
    hidden = boss.id_of(JoinDomain("User_7", "Merchant_secret"))
    assert boss.open(f"rules/remove?id={hidden}").status_code == 404


def test_the_answer_is_true_even_where_its_cause_is_hidden(boss):
    explained = boss.open(f"api/explain?user=User_9&{QUESTION}").json
    assert not explained["allowed"]
    assert explained["reason"] == "A rule from outside your domains decides this."
    assert {match["grant"]["domain"] for match in explained["matches"]} == {"Merchant_1"}


def test_a_hidden_rule_is_traced_to_the_role_that_brings_it(boss):
    explained = boss.open("api/explain?user=User_7&action=read&resource=Secret&domain=Merchant_1")
    assert explained.json["reason"].endswith("It comes with the role clerk, held here.")


def test_refusals_and_previews_tell_nothing_either(boss):
    refusal = boss.add(AssignRole("User_boss", "Role_clerk", domain="Merchant_1"))
    assert refusal.status_code == 403
    preview = boss.submit("import", text="g2, User_1, Merchant_1", replace="on")
    assert "To be removed" in text_of(preview)
    assert "secret" not in (refusal.text + preview.text).lower()


def test_undoing_a_batch_undoes_only_their_part_of_it(admin_site, boss):
    admin_site.add(JoinDomain("User_1", "Merchant_1"), JoinDomain("User_1", "Merchant_2"))
    batch = boss.history()[0]["batch"]
    assert len(boss.open(f"api/history/batches/{batch}/undo", "POST").json["changes"]) == 1
    assert admin_site.edges(user="User_1") == [JoinDomain("User_1", "Merchant_2")]


def test_an_expired_assignment_elsewhere_is_hidden_and_an_expired_grant_here_is_not(
    admin_site, root, boss
):
    admin_site.add(
        AssignRole("User_6", "Role_temp", domain="*", expires_at=PAST),
        Grant("Role_temp", "void", "Bill", domain="Merchant_1"),
        Grant("User_6", "void", "Bill", domain="Merchant_1", expires_at=PAST),
    )

    def kinds(client):
        path = "api/explain?user=User_6&action=void&resource=Bill&domain=Merchant_1"
        misses = client.open(path).json["misses"]
        return {miss["grant"]["subject"]: miss["reasons"][0]["kind"] for miss in misses}

    assert kinds(root) == {"Role_temp": "expired", "User_6": "expired"}
    assert kinds(boss) == {"Role_temp": "role_not_held", "User_6": "expired"}


def test_a_near_spelling_tells_of_no_grant_elsewhere(admin_site, boss, root):
    admin_site.add(Grant("User_7", "read", "Ledger", domain="Merchant_1"))
    question = "api/explain?user=User_7&action=read&resource=Ledgr&domain=Merchant_1"
    before = boss.open(question).json
    assert [miss["reasons"][0]["kind"] for miss in before["misses"]] == ["spelling"]
    outside = ("Ledgar", "Ledgir", "Ledgor")
    admin_site.add(*(Grant("User_7", "read", name, domain=ANY_MEMBER) for name in outside))
    admin_site.add(*(Grant("User_7", "read", name, domain=SYSTEM_WIDE) for name in outside))
    assert "Ledgar" in root.open(question).text
    assert boss.open(question).json == before
