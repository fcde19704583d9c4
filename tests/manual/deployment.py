from flask import g, request

from flask_ignis_authz import SYSTEM_WIDE, Grant, authorize

from . import new_app

TENANTS = ["north", "south"]


def around(page):
    url = page.fixture("postgresql").new_database()
    app = new_app(page, SQLALCHEMY_DATABASE_URI=url, AUTHZ_REDIS_URL=page.fixture("valkey").url)
    page.authz.user_loader(lambda: "User_7")
    app.before_request(lambda: setattr(g, "tenant", request.host.removesuffix(".localhost")))
    app.get("/")(authorize("read", "Order")(lambda: "orders"))
    with app.app_context(), page.db.engine.begin() as connection:
        for name in TENANTS:
            connection.exec_driver_sql(f"CREATE SCHEMA {name}; SET LOCAL search_path = {name}")
            page.db.metadata.create_all(connection)
    yield
    with app.app_context():
        g.tenant = "north"
        page.authz.policy.add(Grant("User_7", "read", "Order", domain=SYSTEM_WIDE))
        page.db.session.commit()
    answers = [app.test_client().get("/", f"http://{name}.localhost") for name in TENANTS * 2]
    assert [answer.status_code for answer in answers] == [200, 403, 200, 403]
