from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant
from flask_ignis_authz.testing import acting_as

from . import new_app


def around(page):
    app = new_app(
        page,
        Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
        Grant("Role_clerk", "create", "Refund", domain=SYSTEM_WIDE),
        AssignRole("User_7", "Role_clerk", domain="Merchant_1"),
    )
    page.authz.user_loader(lambda: None)
    yield
    page.orders.add_url_rule("/", "index", lambda merchant_id: "", methods=["GET", "DELETE"])
    page.orders.add_url_rule("/export", "export", lambda merchant_id: "")
    app.register_blueprint(page.orders)
    page.test_a_clerk_refunds_only_at_their_merchant(app)

    client = app.test_client()
    assert client.post("/merchants/1/refunds").status_code == 401
    assert client.get("/merchants/1/menu").status_code == 200
    with acting_as(app, {"id": 7}):
        assert client.post("/merchants/1/refunds").json == {"checked_in": "Merchant_1"}
        for method, path, status in [
            ("POST", "/merchants/1/menu", 403),
            ("PUT", "/users/7", 200),
            ("PUT", "/users/8", 403),
            ("GET", "/merchants/1/orders/", 200),
            ("DELETE", "/merchants/1/orders/", 403),
            ("GET", "/merchants/1/orders/export", 403),
        ]:
            assert client.open(path, method=method).status_code == status, path
