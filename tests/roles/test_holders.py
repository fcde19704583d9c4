import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from uuid import UUID

import pytest
import sqlalchemy as sa
from werkzeug.exceptions import Forbidden

from flask_ignis_authz import (
    SYSTEM_WIDE,
    AssignRole,
    ConfigurationError,
    Grant,
    JoinDomain,
    JoinGroup,
    PolicyError,
    RoleInherits,
    Schema,
)

PAST, SOON, LATER = (datetime(year, 1, 1, tzinfo=timezone.utc) for year in (2001, 2998, 2999))
KEY = UUID("abcdef00-0000-4000-8000-000000000001")


def held(user, role, domain="Org_1", until=None):
    return AssignRole(user, f"Role_{role}", domain=domain, expires_at=until)


def set_roles(site, *arguments, domain="Org_1", **options):
    with site.transaction() as policy:
        policy.set_roles(*arguments, domain=domain, **options)


def expiries(site, user="User_1"):
    return {edge.role: edge.expires_at for edge in site.edges(user=user, domain="Org_1")}


def define(site):
    site.authz.role("reader", can={"Repo": "read"})
    site.authz.role("maintainer", inherits="reader", can={"Repo": "push"})
    site.authz.role("owner", inherits="maintainer", can={"Repo": "delete"})
    with site.transaction() as policy:
        policy.sync()


def test_set_roles_replaces_the_assignments_in_exactly_one_domain(db_site):
    others = {held("User_1", "a", "*"), held("User_1", "a", "Org_1 "), held("User_2", "a")}
    others.add(JoinDomain("User_1", "Org_2"))
    db_site.add(*others, held("User_1", "a"), held("User_1", "b", until=SOON))
    db_site.add(held("User_1", "over", until=PAST))

    set_roles(db_site, "User_1", ["b", "Role_c", "c", "over"])
    assert expiries(db_site) == {"Role_b": SOON, "Role_c": None, "Role_over": None}
    set_roles(db_site, {"id": 1}, ("b", "c"), expires_at=LATER)
    assert expiries(db_site) == {"Role_b": LATER, "Role_c": LATER}
    set_roles(db_site, "User_1", "b", expires_at=None)
    assert expiries(db_site) == {"Role_b": None}
    set_roles(db_site, "User_1", [])
    assert set(db_site.edges()) == others


@pytest.mark.parametrize(
    ("user", "roles", "options", "field"),
    [
        (None, [], {}, "user"),
        (1, "reader", {}, "user"),
        ("Role_owner", [], {}, "user"),
        ("User_1", None, {}, "role"),
        ("User_1", ["reader", ""], {}, "role"),
        ("User_1", ["reader", "maintaner"], {}, "role"),
        ("User_1", [], {"domain": None}, "domain"),
        ("User_1", [], {"domain": SYSTEM_WIDE}, "domain"),
        ("User_1", [], {"domain": {"id": 1}}, "domain"),
        ("User_1", "reader", {"expires_at": datetime(2999, 1, 1)}, "expires_at"),
    ],
)
def test_a_refused_call_changes_nothing(site, user, roles, options, field):
    define(site)
    site.add(held("User_1", "owner"))
    with site.transaction() as policy, pytest.raises(PolicyError) as refusal:
        policy.set_roles(user, roles, **{"domain": "Org_1", **options})
    assert refusal.value.field == field
    assert expiries(site) == {"Role_owner": None}


def test_once_roles_are_defined_an_unknown_one_is_refused(site):
    site.add(held("User_1", "stale"), RoleInherits("Role_heir", "Role_reader"))
    define(site)
    hint = "There is no role 'Maintaner'. Did you mean 'maintainer'?"
    for assign in (
        lambda: set_roles(site, "User_1", "Maintaner"),
        lambda: site.add(held("User_1", "Maintaner")),
    ):
        with pytest.raises(PolicyError) as refusal:
            assign()
        assert str(refusal.value) == hint
    line = "g, User_1, Role_Maintaner, Org_1"
    assert hint in site.app.test_cli_runner().invoke(args=["authz", "add", line]).output

    site.add(held("User_2", "local"), Grant("Role_local", "read", "Repo", domain="Org_1"))
    set_roles(site, "User_1", ["local", "heir", "stale"])
    assert len(expiries(site)) == 3


def test_nobody_gives_more_than_they_have(db_site):
    define(db_site)
    db_site.add(held("User_1", "maintainer"), held("User_3", "owner", until=SOON))
    set_roles(db_site, "User_2", "maintainer", by="User_1")
    set_roles(db_site, "User_2", "reader", by={"id": 1})
    before = db_site.edges()
    for user, roles, options in [
        ("User_1", "owner", {"by": "User_1"}),
        ("User_2", "reader", {"by": "User_1", "domain": "Org_2"}),
        ("User_2", "maintainer", {"by": {"id": 1, "is_authenticated": False}}),
        ("User_3", "owner", {"by": "User_3", "expires_at": None}),
    ]:
        with db_site.transaction() as policy, pytest.raises(Forbidden):
            policy.set_roles(user, roles, **{"domain": "Org_1", **options})
    assert list(map(repr, db_site.edges())) == list(map(repr, before))
    assert expiries(db_site, "User_2") == {"Role_reader": None}


@pytest.mark.parametrize("level", [None, "SERIALIZABLE", "AUTOCOMMIT"])
def test_of_calls_at_once_one_wins_whole(make_site, database_url, level):
    options = {"isolation_level": level} if level else {}
    site, ready = make_site(database_url, SQLALCHEMY_ENGINE_OPTIONS=options), threading.Barrier(3)

    def work(number):
        with site.app.app_context():
            site.db.session.execute(sa.text("SELECT 1"))  # so that each has an old snapshot
            ready.wait()
            site.authz.policy.set_roles("User_1", [f"a{number}", f"b{number}"], domain="Org_1")
            site.db.session.commit()

    with ThreadPoolExecutor(3) as threads:
        errors = [call.exception() for call in [threads.submit(work, n) for n in range(3)]]
    failures = list(filter(None, errors))
    assert all(level == "SERIALIZABLE" and "serialize" in str(error) for error in failures)
    winners = [[f"Role_a{n}", f"Role_b{n}"] for n, error in enumerate(errors) if error is None]
    assert list(expiries(site)) in winners


def test_a_call_sees_what_was_committed_after_its_snapshot(make_site, mariadb):
    site = make_site(mariadb.new_database())
    with site.transaction() as policy:
        assert policy.edges() == []
        set_roles(site, "User_1", "first")
        policy.set_roles("User_1", "second", domain="Org_1")
    assert list(expiries(site)) == ["Role_second"]


def test_by_neither_waits_for_other_writers_nor_lifts_a_new_deny(make_site, mariadb):
    impatient = {"connect_args": {"init_command": "SET innodb_lock_wait_timeout = 1"}}
    site = make_site(mariadb.new_database(), SQLALCHEMY_ENGINE_OPTIONS=impatient)
    site.authz.role("banned", cannot={"Repo": "delete"})
    define(site)
    site.add(held("User_1", "maintainer", "*"), held("User_3", "owner"))
    with site.transaction() as policy:
        policy.add(JoinDomain("User_9", "Org_2"), held("User_9", "reader", "Org_2"))
        set_roles(site, "User_2", "reader", by="User_1")
    with site.transaction() as policy:
        assert policy.edges()
        set_roles(site, "User_3", ["owner", "banned"])
        with pytest.raises(Forbidden):
            policy.set_roles("User_3", "owner", domain="Org_1", by="User_1")


def test_roles_of_a_page_of_users_take_one_statement(db_site):
    db_site.add(
        *(held("User_1", role) for role in "ba"),
        held("User_1", "over", until=PAST),
        held("User_1", "elsewhere", "*"),
        held("User_2", "a", until=SOON),
        held("Bot_3", "a"),
        held("User_3", "a", "Org_10"),
    )
    users = [f"User_{number}" for number in range(1, 1200)]
    with db_site.transaction() as policy:
        with db_site.statements() as statements:
            found = policy.roles_of(iter(users), domain="Org_1")
        assert len(statements) == 1
        assert found == {user: [] for user in users} | {"User_1": ["a", "b"], "User_2": ["a"]}
        assert policy.roles_of({"id": 1}, domain="*") == {"User_1": ["elsewhere"]}
        assert policy.roles_of([], domain="*") == {}
        with pytest.raises(PolicyError, match="not a select"):
            policy.roles_of(sa.select(sa.column("id")), domain="*")


class Guid(sa.TypeDecorator):
    impl, cache_ok = sa.String(32), True

    def process_bind_param(self, value, dialect):
        return UUID(str(value)).hex

    def process_result_value(self, value, dialect):
        return UUID(value)


def model(site, name, id_type, **attributes):
    id_ = sa.Column(id_type, primary_key=True)
    return type(name, (site.db.Model,), {"id": id_, "__module__": __name__, **attributes})


def members(site, cls, domain="Org_1", **options):
    with site.app.app_context():
        query = site.authz.members(cls, domain=domain, **options).order_by(cls.id)
        return [row.id for row in site.db.session.scalars(query)]


def fill(site, *rows):
    with site.transaction():
        site.db.create_all()
        site.db.session.add_all(rows)


@pytest.mark.parametrize("existing", [False, True])
def test_members_are_those_with_a_live_assignment_there(make_site, database_url, existing):
    make_site(database_url)
    site = make_site(database_url, schema=Schema(group_types=["Team"], existing=existing))
    user, team = model(site, "User", sa.Integer), model(site, "Team", sa.Integer)
    fill(site, *(user(id=number) for number in range(1, 9)), team(id=7), team(id=1))
    site.add(
        *(held("User_1", role) for role in "ab"),
        held("User_2", "b", until=SOON),
        held("User_2", "a "),
        held("User_3", "a", until=PAST),
        held("User_4", "a", "*"),
        held("User_5", "a", "Org_1 "),
        JoinDomain("User_6", "Org_1"),
        JoinGroup("User_6", "Team_7"),
        held("Team_7", "a"),
        *(held(f"User_{id_}", "a") for id_ in ("08", "8 dwarfs", 404, 2**40, 2**70)),
    )
    assert members(site, user) == [1, 2]
    assert members(site, user, role="a") == [1]
    assert members(site, user, role=["Role_b", "c"]) == [1, 2]
    assert members(site, user, role=[]) == []
    assert members(site, user, "*") == [4]
    assert members(site, team) == [7]


def test_members_with_ids_of_other_types(db_site):
    kinds = {"Text": sa.String(40), "Uuid": sa.Uuid, "Hex": sa.Uuid(native_uuid=False), "Own": Guid}
    classes = {n: model(db_site, n, type_, principal_type=n) for n, type_ in kinds.items()}
    other = UUID(int=KEY.int + 1)
    ids = dict.fromkeys(classes, (KEY, other)) | {"Text": ("o'Neil", "bo")}
    fill(db_site, *(cls(id=id_) for name, cls in classes.items() for id_ in ids[name]))
    db_site.add(*(held(f"{name}_{ids[name][0]}", "a") for name in classes))
    near = ["Text_BO", "Text_bo ", "Uuid_x", f"Uuid_{other.hex}", f"Hex_{str(other).upper()}"]
    db_site.add(*(held(name, "a") for name in (*near, f"Hex_{other.hex}")))
    for name, cls in classes.items():
        assert members(db_site, cls) == [ids[name][0]]


def test_members_are_not_listed_by_id_unless_they_are_in_another_database(make_site):
    site = make_site(SQLALCHEMY_BINDS={"people": "sqlite://"})
    user = model(site, "User", sa.Integer)
    bot = model(site, "Bot", sa.Integer, principal_type="Bot", __bind_key__="people")
    org = model(site, "Org", sa.Integer)
    fill(site, user(id=1), bot(id=1), bot(id=2))
    site.add(held("Bot_2", "a"))
    assert members(site, bot) == [2]
    with site.transaction() as policy:
        query = site.authz.members(user, domain="Org_1")
        policy.set_roles("User_1", "a", domain="Org_1")
        assert site.db.paginate(query, page=1, per_page=5).total == 1
        for wrong in (org, "User"):
            with pytest.raises(ConfigurationError):
                site.authz.members(wrong, domain="Org_1")
        site.db.engines["people"].dispose()
