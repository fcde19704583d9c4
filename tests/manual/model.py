import pytest

from flask_ignis_authz import Grant, PolicyError, RoleInherits, Schema

from . import new_app


def around(page):
    with new_app(page, schema=Schema(group_types=["Team"])).app_context():
        page.db.create_all()
        yield
        authz, here = page.authz, {"domain": "Merchant_1"}
        assert len(authz.policy.edges(user="User_7", role="Role_manager")) == 1
        with pytest.raises(PolicyError, match="cycle"):
            authz.policy.add(RoleInherits("Role_clerk", "Role_manager"))

        authz.policy.add(
            Grant("User_9", "read", "A", conditions={"n": 1}, **here),
            Grant("User_9", "read", "B", **here),
            Grant("User_9", "read", "B", conditions={"n": 1}, effect="deny", **here),
        )
        for facts, allow_matches, deny_matches in [
            ({"n": 1}, True, True),
            ({"n": 2}, False, False),
            ({"n": None}, False, False),
            ({"n": "1"}, False, True),
            ({"n": True}, False, True),
            ({}, False, True),
        ]:
            a, b = (authz.can("read", r, user="User_9", conditions=facts, **here) for r in "AB")
            assert (a, not b) == (allow_matches, deny_matches)
