import pytest

from flask_ignis_authz import (
    ANY_MEMBER,
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    AuthzError,
    ConfigurationError,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    RoleInherits,
)
from flask_ignis_authz.core.edges import KINDS
from flask_ignis_authz.store import who_can

from ..support.model import PAST, rich_app

CLERKS_READ = Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE)


def readers(site, domain="Merchant_1"):
    with site.app.app_context():
        return sorted(site.authz.who_can("read", "Order", domain=domain))


def clerks(users, domain="Merchant_1"):
    return [AssignRole(user, "Role_clerk", domain=domain) for user in users]


def test_holders_members_and_grantees_are_listed_once_and_the_denied_are_not(db_site):
    db_site.add(
        CLERKS_READ,
        RoleInherits("Role_boss", "Role_clerk"),
        *clerks(["User_1"]),
        AssignRole("User_1", "Role_boss", domain="*"),
        *clerks(["User_2"], "Merchant_2"),
        AssignRole("User_3", "Role_boss", domain="Merchant_1"),
        Grant("User_3", "read", "*", domain="Merchant_1", effect="deny"),
        Grant("Service_1", "read", "Order", domain=ANY_MEMBER),
        Grant("Service_2", "read", "Order", domain=ANY_MEMBER),
        JoinDomain("Service_1", "Merchant_1"),
    )
    assert readers(db_site) == ["Service_1", "User_1"]


def test_no_page_loses_or_repeats_names_that_a_collation_equates(db_site, monkeypatch):
    monkeypatch.setattr(who_can, "FIRST_PAGE", 2)
    monkeypatch.setattr(who_can, "LARGEST_PAGE", 3)
    users = [f"{type_}_{id_}" for type_ in ("User", "Bot") for id_ in ("a", "a ", "A", "b", "c")]
    own = [Grant(user, "read", "Order", domain="Merchant_1") for user in users[::2]]
    db_site.add(CLERKS_READ, *clerks(users), *clerks(users[::3], "*"), *own)
    assert readers(db_site) == sorted(users)


def test_users_are_read_as_the_caller_iterates_and_not_one_by_one(site):
    site.add(CLERKS_READ, *clerks(f"User_{n}" for n in range(3000)))
    with site.app.app_context(), site.statements() as statements:
        users = site.authz.who_can("read", "Order", domain="Merchant_1")
        assert statements == []
        next(users)
        for_the_first = len(statements)
        assert len(set(users)) == 2999
    assert for_the_first < len(statements) < 60


def test_the_loop_may_write_and_commit(db_site, monkeypatch):
    monkeypatch.setattr(who_can, "FIRST_PAGE", 2)
    db_site.add(CLERKS_READ, *clerks(f"User_{n}" for n in range(7)))
    with db_site.transaction() as policy:
        for user in db_site.authz.who_can("read", "Order", domain="Merchant_1"):
            policy.remove(*clerks([user]))
            db_site.db.session.commit()
    assert db_site.edges() == [CLERKS_READ]


def test_each_tenant_may_have_a_role_of_its_own(site):
    site.add(CLERKS_READ, *(RoleInherits(f"Role_{n}", "Role_clerk") for n in range(600)))
    site.add(*(AssignRole(f"User_{n}", f"Role_{n}", domain=f"Merchant_{n}") for n in (1, 2)))
    site.add(AssignRole("User_3", "Role_other", domain="Merchant_1"))
    assert readers(site) == ["User_1"]


def test_members_of_nested_groups_are_listed_once_and_groups_never(
    make_site, database_url, monkeypatch
):
    monkeypatch.setattr(who_can, "FIRST_PAGE", 2)
    site = make_site(database_url, **rich_app(cascade=True))
    users = [f"User_{id_}" for id_ in ("a", "a ", "A", "b", "c")]
    site.add(
        CLERKS_READ,
        DomainInherits("Merchant_1", "Organizer_1"),
        *clerks(["Team_0", "User_b"], "Organizer_1"),
        *(JoinGroup(f"Team_{n + 1}", f"Team_{n}") for n in range(3)),
        *(JoinGroup(user, f"Team_{n}") for user in [*users, "User_out"] for n in (2, 3)),
        JoinGroup("User_gone", "Team_0", expires_at=PAST),
        JoinGroup("User_out", "Team_banned"),
        Grant("Team_banned", "read", "*", domain=SYSTEM_WIDE, effect="deny"),
    )
    assert readers(site) == sorted(users)
    assert readers(site, "Merchant_2") == []


def test_the_groups_may_be_too_many_to_list_in_sql(make_site):
    site = make_site(**rich_app(cascade=False))
    site.add(CLERKS_READ, *clerks(f"Team_{n}" for n in range(600)))
    site.add(JoinGroup("User_1", "Team_599"), JoinGroup("User_2", "Team_other"))
    assert readers(site) == ["User_1"]


def test_everyone_is_listed_by_name_beside_the_users_with_an_allow_of_their_own(make_site):
    site = make_site(**rich_app(cascade=False))
    site.add(CLERKS_READ, *clerks([ANYONE, "User_1"]), JoinDomain("User_2", "Merchant_1"))
    site.add(Grant("User_3", "read", "Order", domain="Merchant_1", expires_at=PAST))
    assert readers(site) == [ANYONE, "User_1"]
    site.add(*clerks([AUTHENTICATED]))
    assert readers(site) == [ANYONE, AUTHENTICATED, "User_1"]
    site.add(Grant(AUTHENTICATED, "read", "Order", domain=SYSTEM_WIDE, effect="deny"))
    assert readers(site) == [ANYONE]


def test_anyone_is_only_the_signed_in_once_anonymous_callers_are_not_allowed(make_site, tmp_path):
    url = f"sqlite:///{tmp_path}/policy.db"
    make_site(url, AUTHZ_ALLOW_ANONYMOUS=True).add(CLERKS_READ, *clerks([ANYONE]))
    site = make_site(url)
    assert readers(site) == [AUTHENTICATED]
    site.add(Grant(AUTHENTICATED, "read", "Order", domain=SYSTEM_WIDE, effect="deny"))
    assert readers(site) == []


def test_a_kind_of_edge_that_is_not_read_is_an_error(site, monkeypatch):
    site.add(CLERKS_READ, *clerks(["User_1"]))
    assert readers(site) == ["User_1"]
    monkeypatch.setitem(KINDS, "befriend", JoinDomain)
    with pytest.raises(AuthzError, match="does not know the kind of edge 'befriend'"):
        readers(site)


def test_a_wrong_call_fails_before_anyone_iterates(site):
    with site.app.app_context(), pytest.raises(ConfigurationError, match="domain is None"):
        site.authz.who_can("read", "Order", domain=None)
