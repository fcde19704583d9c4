"""An app that lacks ``init_app`` is stopped, also beside one that has it, in a new process."""

import pytest

from ..support.servers import NEW_PROCESSES

# The first app is set up rightly, and serves once the case has declared the second.
SCRIPT = """
import gc, logging
from flask import Blueprint, Flask
from flask.views import MethodView
from flask_ignis_authz import Authz, authorize, protect

logging.disable()
first, second, orders = Flask("first"), Flask("second"), Blueprint("orders", __name__)
authz = Authz(first)
authz.user_loader(lambda: None)
orders.add_url_rule("/orders", "index", lambda: "")

@first.get("/")
@authorize("read", "Order")
@authorize("read", "Menu")
def index(): ...

class Menu(MethodView):
    decorators = [authorize("read", "Menu")]

    @authorize("read", "Menu")
    def get(self): ...

first.add_url_rule("/menu", view_func=Menu.as_view("menu"))

def status(app, path):
    return app.test_client().get(path).status_code

{before}
gc.collect()
assert status(first, "/") == 401
{after}
assert [status(second, "/orders") for _ in range(2)] == [{expected}] * 2
"""

PROTECT, REGISTER = 'protect(orders, "Order");', "second.register_blueprint(orders);"
ABOVE_ROUTE = 'authorize("read", "Order")(second.get("/orders")(lambda: ""))'


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (PROTECT + REGISTER + "authz.init_app(second)", "", 401),
        (PROTECT, REGISTER + "authz.init_app(second)", 401),
        (
            REGISTER + "second.config['AUTHZ_REQUIRE_RULES'] = True; authz.init_app(second)",
            "",
            403,
        ),
        (PROTECT + REGISTER, "", 500),
        (PROTECT, REGISTER, 500),
        (REGISTER + PROTECT + "first.register_blueprint(orders)", "", 500),
        (ABOVE_ROUTE, "", 500),
    ],
)
def test_the_second_app_is_guarded_or_stopped(before, after, expected):
    script = SCRIPT.format(before=before, after=after, expected=expected)
    process = NEW_PROCESSES.Process(target=exec, args=(script, {"__name__": "script"}))
    process.start()
    process.join()
    assert process.exitcode == 0
