import pytest

from example_app.seed import ACCOUNTS


def assign(administrator, merchant, user="newcomer@example.com", role="Role_clerk"):
    edge = {"variant": "assign_role", "user": user, "role": role, "domain": merchant}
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
    assert [assign(administrator, f"Merchant_{id_}") for id_ in (1, 2)] == answers
    assert [newcomer.status(f"/merchants/{id_}/orders/") for id_ in (1, 2)] == orders


def test_a_clerk_who_is_made_a_manager_gets_the_refund_buttons(visit):
    clerk = visit("Clerk")
    assert "Refund order" not in clerk.text("/merchants/1/orders/")
    assert assign(visit("Tenant administrator"), "Merchant_1", "User_1", "Role_manager") == 201
    assert "Refund order" in clerk.text("/merchants/1/orders/")


def test_a_tenants_administrator_learns_only_the_names_of_their_own_users(visit):
    def named(account):
        visitor = visit(account)
        pages = {name: visitor.text(f"/authz/users?name={n}") for n, name in enumerate(ACCOUNTS, 1)}
        return [name for name, page in pages.items() if f"<h1>{name}</h1>" in page]

    assert named("Tenant administrator") == ["Clerk", "Manager", "Tenant administrator"]
    assert named("System administrator") == list(ACCOUNTS)


def test_a_tenants_administrator_cannot_hire_a_stranger_by_guessing_an_id(visit):
    administrator = visit("Tenant administrator")
    assert [assign(administrator, "Merchant_1", f"User_{id_}") for id_ in (7, 99)] == [422, 422]
    assert visit("Newcomer").status("/merchants/1/orders/") == 403
