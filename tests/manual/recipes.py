from concurrent.futures import ThreadPoolExecutor

import grpc
from flask import request, stream_with_context
from flask_admin import Admin, AdminIndexView
from flask_admin.contrib.sqla import ModelView
from flask_socketio import SocketIO, join_room

from flask_ignis_authz import SYSTEM_WIDE, Grant
from flask_ignis_authz.testing import acting_as

from . import add_orders, give, new_app, write

READER = Grant("User_8", "read", "Order", domain="Merchant_1")


def around(page):
    def new_orders(merchant_id):
        yield 1
        write(page, page.authz.policy.remove, READER)
        yield 2

    app = new_app(page, READER, SQLALCHEMY_DATABASE_URI="sqlite:///shop.db")
    page.authz.user_loader(lambda: {"Bearer 8": {"id": 8}}.get(request.headers["Authorization"]))
    add_orders(page, (11, 1, 1), (12, 1, 1))
    give(page, new_orders, stream_with_context, join_room, Admin, AdminIndexView, ModelView)
    give(page, grpc, ThreadPoolExecutor, socketio=SocketIO(app, async_mode="threading"))
    yield
    assert [page.may_export("User_8", f"Merchant_{n}") for n in (1, 2)] == [True, False]
    check_grpc(page.server)
    with acting_as(app, "User_8"):
        sockets = [page.socketio.test_client(app, query_string=f"merchant={n}") for n in (1, 2)]
        assert [socket.is_connected() for socket in sockets] == [True, False]
        assert app.test_client().get("/merchants/1/events").text == "data: 1\n\n"
    with acting_as(app, "User_9"):
        check_flask_admin(page, app.test_client())


def check_grpc(server):
    handler = grpc.unary_unary_rpc_method_handler(lambda message, context: b"")
    handlers = {"List": handler, "Refund": handler}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("shop.Orders", handlers)])
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            for method, merchant, code in [
                ("List", "1", "OK"),
                ("List", "2", "PERMISSION_DENIED"),
                ("Refund", "1", "PERMISSION_DENIED"),
            ]:
                metadata = [("authorization", "Bearer 8"), ("merchant-id", merchant)]
                call = channel.unary_unary(f"/shop.Orders/{method}")
                assert call.future(b"", metadata=metadata, timeout=30).code().name == code
    finally:
        server.stop(0).wait()


def check_flask_admin(page, client):
    def allow(*actions):
        grants = (Grant("User_9", action, "*", domain=SYSTEM_WIDE) for action in actions)
        write(page, page.authz.policy.add, *grants)

    posts = {
        "edit/?id=11": {"merchant_id": 1, "author_id": 2},
        "delete/": {"id": 11},
        "action/": {"action": "delete", "rowid": 12},
    }
    assert [client.get(path).status_code for path in ("/admin/", "/admin/order/")] == [403, 403]
    allow("read", "create")
    assert [client.get(path).status_code for path in ("/admin/", "/admin/order/")] == [200, 200]
    for path, data in [*posts.items(), ("ajax/update/", {})]:
        assert client.post(f"/admin/order/{path}", data=data).status_code == 403
    allow("update", "delete")
    for path, data in posts.items():
        assert client.post(f"/admin/order/{path}", data=data).status_code == 302
    with page.app.app_context():
        assert page.db.session.scalars(page.db.select(page.Order)).all() == []
