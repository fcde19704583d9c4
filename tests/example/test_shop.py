import re

import pytest

from example_app.extensions import db
from example_app.models import Merchant
from example_app.seed import ACCOUNTS
from flask_ignis_authz.testing import assert_all_routes_covered

# The merchants at which each account may read, take and refund orders, as the sign-in page says.
MAY = {
    "Clerk": ({1}, {1}, set()),
    "Manager": ({1, 2}, {1, 2}, {1}),
    "Organizer": ({1, 2}, {1, 2}, {1}),
    "Auditor": ({2, 3}, set(), set()),
    "Tenant administrator": ({1}, {1}, {1}),
    "System administrator": ({1, 2, 3, 4}, {1, 2, 3, 4}, {1, 2, 3, 4}),
    "Newcomer": (set(), set(), set()),
}
HUGE = "9" * 30


def test_a_clerk_gets_200_at_their_merchant_and_403_at_the_next(visit):
    clerk = visit("Clerk")
    assert clerk.status("/merchants/1/orders/") == 200
    refusal = clerk.client.get("/merchants/2/orders/")
    assert refusal.status_code == 403
    assert "Choose another account" in refusal.text


@pytest.mark.parametrize("account", ACCOUNTS)
def test_an_account_may_do_what_it_says_and_sees_only_those_buttons(visit, account):
    visitor = visit(account)
    reads, takes, refunds = MAY[account]
    for merchant in (1, 2, 3, 4):
        # Each merchant is seeded with three products and six orders.
        url, product, order = f"/merchants/{merchant}/orders/", 3 * merchant, 6 * merchant
        listing, detail = visitor.client.get(url), visitor.client.get(f"{url}{order}")
        # An order that one may not read looks like one that does not exist.
        expected, refusal = ((200, 200), 403) if merchant in reads else ((403, 404), 404)
        assert (listing.status_code, detail.status_code) == expected
        assert (f'href="{url}"' in visitor.text("/")) == (merchant in reads)
        assert (f'href="{url}"' in visitor.text(f"{url}menu")) == (merchant in reads)
        assert ("Take order" in listing.text) == (merchant in takes)
        assert (f"Refund order {order}" in listing.text) == (merchant in refunds)
        assert (f"Refund order {order}" in detail.text) == (merchant in refunds)

        taken = visitor.post(url, product_id=product, quantity=1)
        assert taken.status_code == (302 if merchant in takes else 403)
        refunded = visitor.post(f"{url}{order}/refund")
        assert refunded.status_code == (302 if merchant in refunds else refusal)


@pytest.mark.parametrize(
    ("account", "answers"),
    [
        ("Clerk", [302, 403, 404]),
        ("Manager", [302, 302, 403]),
        ("Organizer", [302, 302, 302]),
        ("Auditor", [404, 404, 403]),
    ],
)
def test_a_clerk_changes_only_their_own_orders_and_a_manager_any(visit, account, answers):
    visitor, witness = visit(account), visit("System administrator")
    # The clerk's order, the manager's, and somebody else's at the next merchant.
    for path, answer in zip(["1/orders/1", "1/orders/4", "2/orders/7"], answers, strict=True):
        url = f"/merchants/{path}"
        assert ("Change order" in visitor.client.get(url).text) == (answer == 302)
        assert visitor.post(url, quantity=42).status_code == answer
        assert ("<dd>42</dd>" in witness.text(url)) == (answer == 302)


def test_an_order_belongs_to_whoever_took_it_until_it_is_refunded(visit):
    clerk, url = visit("Clerk"), "/merchants/1/orders/25"
    clerk.post("/merchants/1/orders/", product_id=2, quantity=1)
    assert clerk.post(url, quantity=2).status_code == 302
    for quantity in (0, 100, '"><b>'):
        refusal = clerk.post(url, quantity=quantity)
        assert refusal.status_code == 422
        assert "from 1 to 99" in refusal.text
        assert "<b>" not in refusal.text
    visit("Manager").post(f"{url}/refund")
    assert clerk.post(url, quantity=3).status_code == 409
    assert "$6.50" in clerk.text(url)
    assert "Change order" not in clerk.text(url)


def test_an_organizers_role_follows_a_merchant_that_moves(shop, visit):
    organizer = visit("Organizer")

    def reached():
        return [id_ for id_ in (1, 2, 3) if organizer.status(f"/merchants/{id_}/orders/") == 200]

    assert reached() == [1, 2]
    with shop.app_context():
        db.session.get(Merchant, 2).organizer_id = 2
        db.session.get(Merchant, 3).organizer_id = 1
        db.session.commit()
    assert reached() == [1, 3]


def test_the_sign_in_page_lists_the_accounts_and_what_each_may_do(visit):
    page = visit().text("/login")
    for name in MAY:
        assert f"Sign in as {name}" in page
        assert ACCOUNTS[name] in page


def test_a_stranger_reads_the_menu_and_must_sign_in_for_the_orders(visit):
    stranger = visit()
    assert "Sourdough loaf" in stranger.text("/merchants/1/orders/menu")
    assert stranger.client.get("/merchants/1/orders/").location == "/login"
    assert stranger.sign_in("Clerk").location == "/merchants/1/orders/"
    stranger.post("/logout")
    assert stranger.status("/merchants/1/orders/") == 302


def test_a_link_cannot_choose_where_signing_in_leads(visit):
    assert visit().post("/login?next=//other.example/", user_id=1).location == "/"


@pytest.mark.parametrize("user_id", ["99", "", "x", HUGE])
def test_an_unknown_account_signs_nobody_in(visit, user_id):
    stranger = visit()
    assert stranger.post("/login", user_id=user_id).status_code == 422
    assert "Signed in as" not in stranger.text("/")


def test_an_order_is_taken_and_refunded(visit):
    manager = visit("Manager")
    manager.post("/merchants/1/orders/", product_id=2, quantity=3)
    page = manager.text("/merchants/1/orders/25")
    assert all(text in page for text in ("Cinnamon bun", "$9.75", "Paid"))
    manager.post("/merchants/1/orders/25/refund")
    page = manager.text("/merchants/1/orders/25")
    assert "Refunded" in page
    assert "Refund order" not in page


def test_another_merchants_order_is_not_reached_through_ones_own_url(visit):
    manager = visit("Manager")
    assert manager.status("/merchants/1/orders/7") == 404
    assert manager.post("/merchants/1/orders/7", quantity=2).status_code == 404
    assert manager.post("/merchants/1/orders/7/refund").status_code == 404
    assert "Paid" in manager.text("/merchants/2/orders/7")


@pytest.mark.parametrize(
    ("product", "quantity", "problem"),
    [
        (4, 1, "Choose an item"),  # the next merchant's
        ("x", 1, "Choose an item"),
        (1, 0, "from 1 to 99"),
        (1, 100, "from 1 to 99"),
        (1, '"><b>', "from 1 to 99"),
    ],
)
def test_a_bad_order_is_explained_and_not_stored(visit, product, quantity, problem):
    admin = visit("System administrator")
    response = admin.post("/merchants/1/orders/", product_id=product, quantity=quantity)
    assert response.status_code == 422
    assert problem in response.text
    assert "<b>" not in response.text
    assert admin.status("/merchants/1/orders/25") == admin.status("/merchants/2/orders/25") == 404


@pytest.mark.parametrize(
    "path", ["9/orders/", f"{HUGE}/orders/menu", f"1/orders/{HUGE}", f"1/orders/?page={HUGE}"]
)
def test_what_does_not_exist_is_a_404(visit, path):
    assert visit("System administrator").status(f"/merchants/{path}") == 404


@pytest.mark.parametrize(
    "path", ["/login", "/logout", "/merchants/1/orders/", "/merchants/1/orders/1/refund"]
)
def test_a_post_without_the_forms_token_changes_nothing(visit, path):
    manager = visit("Manager")
    before = manager.text("/merchants/1/orders/").count("Paid")
    form = {"user_id": 6, "product_id": 1, "quantity": 1}
    assert manager.client.post(path, data=form).status_code == 400
    page = manager.text("/merchants/1/orders/")
    assert page.count("Paid") == before == 6
    assert "<strong>Manager</strong>" in page


def test_every_route_has_a_rule(shop):
    assert_all_routes_covered(shop)


def test_a_route_that_was_forgotten_is_refused(shop, visit):
    shop.add_url_rule("/forgotten", "forgotten", lambda: "open")
    administrator = visit("System administrator")
    assert administrator.status("/forgotten") == 403
    assert administrator.status("/static/shop.css") == 200


@pytest.mark.parametrize("account", ACCOUNTS)
def test_all_my_orders_pages_through_exactly_those_that_may_be_read(visit, account):
    visitor = visit(account)
    readable = [order for order in range(24, 0, -1) if (order + 5) // 6 in MAY[account][0]]
    pages = [visitor.text("/orders")]
    while older := re.search(r'href="([^"]+)">Older', pages[-1]):
        pages.append(visitor.text(older[1]))
    assert [int(id_) for id_ in re.findall(r">#(\d+)<", "".join(pages))] == readable
    assert (f"of {len(readable)}<" if readable else "There are no orders") in pages[0]


def test_all_my_orders_needs_a_user(visit):
    assert visit().client.get("/orders").location == "/login"
