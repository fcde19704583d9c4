import pytest

from example_app.admin import display_name
from example_app.seed import ACCOUNTS


def hire_the_newcomer(administrator, merchant):
    edge = {"variant": "assign_role", "user": "User_7", "role": "Role_clerk", "domain": merchant}
    headers = {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}
    return administrator.client.post("/authz/api/edges", json=edge, headers=headers).status_code


@pytest.mark.parametrize("account", ACCOUNTS)
def test_only_the_two_administrators_see_and_reach_the_admin(visit, account):
    visitor = visit(account)
    is_administrator = account in ("Tenant administrator", "System administrator")
    assert ('href="/authz/"' in visitor.text("/")) == is_administrator
    assert visitor.status("/authz/") == (200 if is_administrator else 403)


@pytest.mark.parametrize(
    ("account", "answers", "orders"),
    [
        ("Tenant administrator", [201, 403], [200, 403]),
        ("System administrator", [201, 201], [200, 200]),
    ],
)
def test_an_administrator_hires_where_they_administer(visit, account, answers, orders):
    administrator, newcomer = visit(account), visit("Newcomer")
    assert [hire_the_newcomer(administrator, f"Merchant_{id_}") for id_ in (1, 2)] == answers
    assert [newcomer.status(f"/merchants/{id_}/orders/") for id_ in (1, 2)] == orders


def test_only_the_exact_name_of_a_row_gets_its_display_name(shop):
    known = {"User_1": "Clerk", "Merchant_1": "Corner Bakery", "Organizer_2": "Night Bazaar"}
    unknown = ["User_01", "User_99", "User_x", "User_²", f"User_{'9' * 30}", "Role_clerk", "*"]
    with shop.app_context():
        assert {name: display_name(name) for name in known} == known
        assert {display_name(name) for name in unknown} == {None}
