"""The policy and the small parts that the guard's tests share."""

from flask import Flask, request

from flask_ignis_authz import SYSTEM_WIDE, AssignRole, Authz, Grant, from_path

#: The clerk reads orders at merchant 1, the manager does everything to them there, and the
#: auditor reads them everywhere.
CLERK, MANAGER, AUDITOR, STRANGER = 1, 2, 3, 9

EDGES = [
    Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
    AssignRole("User_1", "Role_clerk", domain="Merchant_1"),
    *(
        Grant("User_2", action, "Order", domain="Merchant_1")
        for action in ("read", "create", "update", "delete")
    ),
    Grant("User_3", "read", "Order", domain=SYSTEM_WIDE),
]

merchant = from_path("merchant_id", "Merchant")


def new_view():
    def view(**_):
        return "served"

    return view


def add(scaffold, path, *decorators, name="view", **options):
    """Register a new view under ``decorators``, outermost first."""
    view = new_view()
    for decorator in reversed(decorators):
        view = decorator(view)
    scaffold.add_url_rule(path, name, view, **options)


def statuses(site, path, method="GET", users=(None, STRANGER, CLERK)):
    return [site.status(path, user, method) for user in users]


class Fixed:
    """An enforcer with one answer, which notes what it is asked."""

    def __init__(self, answer):
        self.answer = answer
        self.built = []
        self.asked = []

    def build_rules(self, user, domain):
        self.built.append((user, domain))
        return "rules"

    def evaluate(self, rules, request):
        assert rules == "rules"
        self.asked.append(request)
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


def plain_app(enforcer=None, **config):
    """An app with no database, whose user is the query parameter ``as``."""
    app = Flask("plain")
    app.config.update(config)
    authz = Authz(app)
    authz.user_loader(lambda: {"id": request.args["as"]} if "as" in request.args else None)
    if enforcer is not None:
        authz.add_enforcer("fixed", enforcer)
    return app, authz
