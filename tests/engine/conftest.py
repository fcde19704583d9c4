import pytest
from flask import Flask

from flask_ignis_authz import Authz, CasbinEnforcer, authorize


class Served:
    """An app with one enforcer and no database. Every request is by ``User_1``."""

    def __init__(self, enforcer, **config):
        self.app = Flask("served")
        self.app.config.update(TESTING=True, **config)
        self.authz = Authz(self.app)
        self.authz.user_loader(lambda: {"id": 1})
        self.authz.add_enforcer("own", enforcer)
        self.app.get("/")(authorize("read", "doc")(lambda: "ok"))

    def can(self, user="User_1", resource="doc", action="read", **options):
        with self.app.app_context():
            return self.authz.can(action, resource, user=user, **options)

    def status(self):
        return self.app.test_client().get("/").status_code

    def invalidate(self, user=None):
        with self.app.app_context():
            self.authz.invalidate(user)


@pytest.fixture
def policy_file(tmp_path):
    return tmp_path / "policy.csv"


@pytest.fixture
def serve(policy_file):
    """``policy`` is an adapter, or the content of the policy file."""

    def serve(model, policy, config=None, **options):
        if isinstance(policy, (str, bytes)):
            policy_file.write_bytes(policy.encode() if isinstance(policy, str) else policy)
            policy = policy_file
        return Served(CasbinEnforcer(model_text=model, adapter=policy, **options), **config or {})

    return serve
