import pytest

from flask_ignis_authz import AssignRole, ConfigurationError


def test_every_call_stays_on_the_given_connection(db_site):
    db_site.authz.role("reader", can={"Repo": "read"})
    for ends, count in (("rollback", 0), ("commit", 3)):
        with db_site.app.app_context(), db_site.engine.connect() as connection:
            policy = db_site.authz.policy.using(connection)
            assert policy.sync()
            policy.set_roles("User_1", "reader", domain="Org_1")
            policy.import_file(b"g, User_2, Role_reader, Org_1")
            policy.rename("User_2", "User_3")
            assert policy.roles_of("User_3", domain="Org_1") == {"User_3": ["reader"]}
            assert len(policy.edges(AssignRole)) == 2
            assert not db_site.db.session().in_transaction()
            getattr(connection, ends)()
        assert len(db_site.edges()) == count
    assert db_site.can("User_3", "read", "Repo", "Org_1")


def test_only_a_connection_will_do(site):
    with pytest.raises(ConfigurationError, match="got a Engine"):
        site.authz.policy.using(site.engine)
