from pathlib import Path

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Grant

from . import add_orders, new_app


def around(page):
    app = new_app(
        page,
        Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
        Grant("Role_clerk", "update", "Order", domain=SYSTEM_WIDE, conditions={"own": True}),
        AssignRole("User_7", "Role_clerk", domain="Merchant_1"),
        AssignRole("User_9", "Role_clerk", domain="*"),
        Grant("User_9", "read", "Order", domain="Merchant_2", effect="deny"),
    )
    add_orders(page, (1, 1, 7), (2, 1, 8), (3, 2, 7))
    with app.app_context():
        yield
    text = (Path(__file__).parents[2] / "docs/questions.md").read_text("utf-8")
    assert f"text\n{page.why}\n`" in text
