"""What all listings share with ``can``: who asks and where, the enforcer, the cache and time."""

import json
from datetime import datetime, timedelta, timezone
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from flask import Flask
from werkzeug.exceptions import ServiceUnavailable

from flask_ignis_authz import (
    ANY_MEMBER,
    SCOPED_MODEL,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    Authz,
    CasbinEnforcer,
    ConfigurationError,
    DomainInherits,
    Grant,
    IdentityError,
    JoinDomain,
    PolicyError,
    ResourceInherits,
    RoleInherits,
    Rule,
    Schema,
    ScopedAdapter,
    authorize,
    decision_made,
    from_column,
    from_path,
)
from flask_ignis_authz.core import records
from flask_ignis_authz.core.decision import EdgeIndex
from flask_ignis_authz.core.listings import UserDomains
from flask_ignis_authz.core.protocols import Everywhere

from ..support.sizes import spread
from .shop import Orders

HERE = "Merchant_1"
CLERK = [
    Grant("Role_clerk", "read", "Order", domain=SYSTEM_WIDE),
    AssignRole("User_1", "Role_clerk", domain=HERE),
]
A_ROW = from_column(sa.literal(1), "Merchant")


def read(domain=SYSTEM_WIDE, subject="User_1", **options):
    return Grant(subject, "read", "Order", domain=domain, **options)


def answer(site, **asking):
    """Whether the user may read orders in Merchant_1, by every call that takes a user."""
    authz, asked = site.authz, ("read", "Order")
    where = (authz.where(*asked, domain=domain, **asking) for domain in (A_ROW, HERE))
    answers = {
        authz.can(*asked, domain=HERE, **asking),
        authz.explain(*asked, domain=HERE, **asking).allowed,
        HERE in authz.domains_for(*asked, **asking),
        asked in authz.permissions_for(domain=HERE, **asking),
        authz.can_many([asked], domain=HERE, **asking)[0],
        authz.can_many([(*asked, HERE), (*asked, "Merchant_2")], **asking)[0],
        *(site.db.session.scalar(sa.select(1).where(allowed)) == 1 for allowed in where),
    }
    assert len(answers) == 1
    return answers.pop()


def answer_for(site, user="User_1", **asking):
    with site.app.test_request_context():
        return answer(site, user=user, **asking)


# Who asks, and where


def test_nobody_gets_nothing(site):
    site.add(*CLERK)
    with site.app.test_request_context():
        assert not answer(site)
        assert site.authz.roles_for(domain=HERE) == list(site.authz.permissions_for()) == []
    with site.app.test_request_context(headers={"X-User": '{"id": 1}'}):
        assert answer(site)
        assert not answer(site, user=None)


def test_the_skip_flag_speaks_for_the_current_user_alone(site):
    with site.app.test_request_context():
        site.authz.skip()
        assert answer(site)
        assert not answer(site, user="User_1")


def test_an_always_allowed_role_passes_even_a_deny(make_site):
    site = make_site(AUTHZ_ALWAYS_ALLOW_ROLES=["root"])
    site.add(read(effect="deny"))
    root = {"id": 1, "roles": ["root"]}
    assert answer_for(site, root)
    assert not answer_for(site, "User_1")
    with site.app.app_context():
        assert list(site.authz.permissions_for(user=root)) == [("*", "*")]
        with pytest.raises(IdentityError):
            site.authz.domains_for("read", "Order", user={"roles": ["root"]})


def test_the_default_decision_opens_no_listing(make_site):
    assert not answer_for(make_site(AUTHZ_DEFAULT_DECISION="allow"))


def test_the_domain_is_the_routes_else_the_resolvers_else_system_wide(site):
    site.add(*CLERK, Grant("User_1", "enter", "Shop", domain=SYSTEM_WIDE))
    authz = site.authz

    def ask(**_):
        return [
            authz.can("read", "Order"),
            *authz.can_many([("read", "Order")]),
            ("read", "Order") in authz.permissions_for(),
            authz.roles_for() == ["Role_clerk"],
            list(authz.who_can("read", "Order")) == ["User_1"],
            site.db.session.scalar(sa.select(1).where(authz.where("read", "Order"))) == 1,
        ]

    site.app.add_url_rule("/", "plain", ask)
    guarded = authorize("enter", "Shop", domain=from_path("id", "Merchant"))(lambda id: ask())
    site.app.add_url_rule("/<id>", "guarded", guarded)
    assert site.open("/", 1).json == [False] * 6
    assert site.open("/1", 1).json == [True] * 6
    authz.domain_resolver(lambda: HERE)
    assert site.open("/", 1).json == [True] * 6
    assert site.open("/2", 1).json == [False] * 6


# The enforcer


class Stricter(CasbinEnforcer):
    def evaluate(self, rules, request):
        return False


@pytest.mark.parametrize("kind", ["own", "matcher", "subclass"])
def test_listings_refuse_to_speak_for_an_enforcer_with_other_rules(site, kind):
    scoped = {"adapter": ScopedAdapter(site.db), "scoped": True}
    other = {
        "own": SimpleNamespace(build_rules=lambda *_: None, evaluate=lambda *_: False),
        "matcher": CasbinEnforcer(
            model_text=SCOPED_MODEL.replace("g5(r.act, p.act)", 'r.act == "x"'), **scoped
        ),
        "subclass": Stricter(model_text=SCOPED_MODEL, **scoped),
    }[kind]
    site.add(*CLERK)
    assert answer_for(site)
    authz = site.authz
    authz.add_enforcer("other", other, default=True)
    with site.app.app_context():
        for listing in (
            lambda: authz.where("read", "Order", domain=A_ROW, user="User_1"),
            lambda: authz.domains_for("read", "Order", user=None),
            lambda: authz.who_can("read", "Order"),
            lambda: authz.roles_for(user="User_1"),
            lambda: authz.permissions_for(user="User_1"),
        ):
            with pytest.raises(ConfigurationError, match="'other' decides by other rules"):
                listing()
        checks = [("read", "Order", HERE), ("read", "Order", "Merchant_2")]
        assert authz.can_many(checks, user="User_1") == [False, False]
    assert answer_for(site, enforcer="casbin")


def test_listings_need_a_stored_policy():
    app = Flask("bare")
    authz = Authz(app)
    with app.app_context(), pytest.raises(ConfigurationError, match="there is no enforcer"):
        authz.domains_for("read", "Order", user="User_1")


def test_an_outage_is_a_503_and_no_empty_list(site):
    def fail(*_):
        raise sa.exc.OperationalError("", {}, Exception("gone"))

    sa.event.listen(site.engine, "before_cursor_execute", fail)
    authz = site.authz
    with site.app.app_context():
        for listing in (
            lambda: authz.where("read", "Order", domain=A_ROW, user="User_1"),
            lambda: authz.roles_for(user="User_1"),
            lambda: list(authz.who_can("read", "Order")),
        ):
            with pytest.raises(ServiceUnavailable):
                listing()


@pytest.mark.parametrize("id_type", ["INTEGER", "UUID"])
@spread
def test_someone_elses_tables_give_the_same_answers(make_site, database_url, id_type):
    site = make_site(database_url, schema=Schema(existing=True), create=False)
    key, id_ = "VARCHAR(64) PRIMARY KEY", str
    if id_type == "UUID":
        id_ = "00000000-0000-4000-8000-{:012}".format
        id_type = "VARCHAR(36)" if site.engine.name == "sqlite" else id_type
    site.sql(f"CREATE TABLE authz_permission (id {id_type} PRIMARY KEY, code VARCHAR(64))")
    site.sql(
        f"CREATE TABLE authz_policy_definition (id {key}, variant VARCHAR(32), "
        f"subject_type VARCHAR(16), subject_id {id_type}, target_type VARCHAR(16), "
        f"target_id {id_type}, action VARCHAR(16), effect VARCHAR(16), domain VARCHAR(64))"
    )
    site.sql(f"INSERT INTO authz_permission VALUES ('{id_(1)}', 'Order')")
    user, role, org = (f"{type_}_{id_(1)}" for type_ in ("User", "Role", "Org"))
    shops = [f"Merchant_{id_(n)}" for n in range(4)]
    site.add(
        read(org, role),
        read(subject=role),
        read(shops[3], user, effect="deny"),
        read("Merchant_no-id", user),
        *(AssignRole(user, role, domain=shop) for shop in [*shops[1:], "Merchant_odd"]),
        read(f"Org_{id_(2)}", role, effect="deny"),
        DomainInherits(shops[2], f"Org_{id_(2)}"),
        read(org, user),
        DomainInherits(shops[0], org),
    )
    with site.app.app_context():
        expected = {*shops[:2], org, "Merchant_no-id", "Merchant_odd"}
        assert set(site.authz.domains_for("read", "Order", user=user)) == expected
        for shop in shops:
            allowed = site.authz.can("read", "Order", domain=shop, user=user)
            assert allowed == (shop in expected)
            assert list(site.authz.who_can("read", "Order", domain=shop)) == [user] * allowed
        soon = datetime.now(timezone.utc) + timedelta(hours=1)
        for name, value in (("conditions", {"a": 1}), ("expires_at", soon)):
            with pytest.raises(PolicyError, match=f"no column {name}"):
                site.authz.policy.add(read(subject=user, **{name: value}))


# Loads, the cache and time


def test_a_shared_roles_grants_in_other_tenants_are_not_read(db_site):
    mine = [read(HERE, "Role_clerk"), CLERK[1], DomainInherits(HERE, "Organizer_1")]
    db_site.add(
        *mine, read("Merchant_2", "Role_clerk"), DomainInherits("Merchant_2", "Organizer_1")
    )
    db_site.add(AssignRole("User_2", "Role_clerk", domain="Merchant_2"))
    with db_site.app.app_context():
        rows = ScopedAdapter(db_site.db).read("User_1", Everywhere.DOMAINS)
    assert {row.edge() for row in rows} == set(mine)


def test_a_deny_counts_from_any_height(db_site):
    chain = [HERE, *(f"Level_{n}" for n in range(1100))]
    db_site.add(*map(DomainInherits, chain, chain[1:]), *CLERK, read(subject="User_2"))
    db_site.add(*(read(chain[-1], subject, effect="deny") for subject in ("Role_clerk", "User_2")))
    with db_site.app.app_context():
        assert not site_domains(db_site, "User_1")
        assert site_domains(db_site, "User_2").excluded == set(chain)


def site_domains(site, user="User_1"):
    return site.authz.domains_for("read", "Order", user=user)


def test_a_request_loads_once_and_sees_its_own_writes(site):
    site.add(*CLERK)
    with site.app.test_request_context():
        with site.statements() as statements:
            site.authz.where("read", "Order", domain=A_ROW, user="User_1")
            site.authz.where("update", "Order", domain=A_ROW, user="User_1")
            assert list(site_domains(site)) == [HERE]
        assert len(statements) == 1
        site.authz.policy.remove(CLERK[1])
        assert not site_domains(site)


def test_a_request_loads_again_for_another_cache_scope(site, monkeypatch):
    site.add(read(HERE))
    loads = []
    with site.app.test_request_context():
        for scope in ("north", "north", "south"):
            monkeypatch.setattr(site.app.extensions["authz"], "cache_scope", lambda s=scope: s)
            with site.statements() as statements:
                assert list(site_domains(site, "User_1")) == [HERE]
            loads.append(bool(statements))
    assert loads == [True, False, True]


def test_a_warm_cache_needs_no_query_and_follows_every_kind_of_write(make_site, valkey, tmp_path):
    reader, writer = (
        make_site(f"sqlite:///{tmp_path}/policy.db", AUTHZ_REDIS_URL=valkey.url) for _ in range(2)
    )
    needed = [
        AssignRole("User_1", "Role_boss", domain=HERE),
        RoleInherits("Role_boss", "Role_clerk"),
        Grant("Role_clerk", "manage", "Sales", domain="Organizer_1"),
        DomainInherits(HERE, "Organizer_1"),
        ResourceInherits("Order", "Sales"),
        ActionInherits("read", "manage"),
    ]
    writer.add(*needed)
    for edge in needed:
        assert answer_for(reader)
        with reader.app.app_context(), reader.statements() as statements:
            assert list(site_domains(reader)) == [HERE]
        assert statements == []
        writer.remove(edge)
        assert not answer_for(reader)
        writer.add(edge)


@pytest.mark.parametrize(
    ("lasting", "expiring", "before"),
    [
        ([], read, True),
        ([read()], lambda **expiry: read(HERE, effect="deny", **expiry), False),
        (
            CLERK[:1],
            lambda **expiry: AssignRole("User_1", "Role_clerk", domain=HERE, **expiry),
            True,
        ),
        ([read(ANY_MEMBER)], lambda **expiry: JoinDomain("User_1", HERE, **expiry), True),
    ],
    ids=["allow", "deny", "assignment", "membership"],
)
def test_an_edge_expires_in_a_warm_cache_with_nobody_having_written(
    make_site, valkey, monkeypatch, lasting, expiring, before
):
    site = make_site(AUTHZ_REDIS_URL=valkey.url)
    end = datetime.now(timezone(timedelta(hours=-8))) + timedelta(seconds=100)
    site.add(*lasting, expiring(expires_at=end))
    for seconds, expected in ((-1, before), (1, not before)):
        clock = SimpleNamespace(time=lambda seconds=seconds: end.timestamp() + seconds)
        monkeypatch.setattr(records, "time", clock)
        with site.app.app_context(), site.statements() as statements:
            assert (HERE in site_domains(site)) == expected
        assert len(statements) == (seconds < 0)
        assert answer_for(site) == expected
        with site.app.app_context():
            assert list(site.authz.who_can("read", "Order", domain=HERE)) == ["User_1"] * expected


def test_an_expiry_needs_a_time_zone(site):
    with pytest.raises(PolicyError, match="no time zone"):
        site.add(read(expires_at=datetime(2101, 1, 1)))


def test_a_remembered_condition_is_for_its_own_columns_and_values(make_site, valkey):
    site = make_site(AUTHZ_REDIS_URL=valkey.url)
    orders = Orders(site, sa.Integer, [1, 1, 2], a=(sa.Integer, [1, 2, 1]))
    site.add(read(HERE, conditions={"a": 1}))
    c = orders.table.c
    assert orders.readable("id") == [0]
    with site.app.app_context():
        for domain, a, expected in [
            (from_column(c.merchant_id, "Merchant"), 1, [0, 1]),
            (from_column(c.merchant_id, "Merchant"), True, []),
            (from_column(c.merchant_id, "Merchant"), c.id, [1]),
            (from_column(c.merchant_id, "Shop"), 1, []),
            (from_column(c.a, "Merchant"), 1, [0, 2]),
        ]:
            asking = {"domain": domain, "user": "User_1", "conditions": {"a": a}}
            allowed = site.authz.where("read", "Order", **asking)
            assert site.db.session.scalars(sa.select(c.id).where(allowed)).all() == expected


def test_names_from_urls_do_not_grow_the_memo():
    everywhere = UserDomains("User_1", EdgeIndex([records.Record.of(read())], Schema()))
    for n in range(200):
        assert everywhere.domains("read", f"Order.{n}", {}).everywhere
    assert 0 < len(everywhere.answers) <= UserDomains.MAX_ANSWERS


# Each listing's own ways


def test_domains_can_be_all_but_some(site):
    site.add(read(), read("Merchant_2", effect="deny"), read(HERE, "User_2"))
    with site.app.app_context():
        most, one, none = (site_domains(site, f"User_{n}") for n in (1, 2, 3))
    assert (most.everywhere, most.excluded, bool(most)) == (True, {"Merchant_2"}, True)
    assert [name in most for name in (HERE, "Merchant_2", None, 2)] == [True, False, False, False]
    assert repr(most) == "<DomainSet everywhere but 'Merchant_2'>"
    assert json.dumps(most.to_dict()) == '{"everywhere": true, "excluded": ["Merchant_2"]}'
    with pytest.raises(ConfigurationError, match="cannot be listed"):
        list(most)
    assert (list(one), len(one), one.excluded) == ([HERE], 1, set())
    assert one.to_dict() == {"everywhere": False, "domains": [HERE]}
    assert not none


def test_permissions_are_spelt_out_down_the_hierarchies_less_the_denies(site):
    site.add(
        Grant("User_1", "manage", "Sales", domain=HERE),
        Grant("User_1", "manage", "Refund", domain=HERE, effect="deny"),
        *(ResourceInherits(child, "Sales") for child in ("Order", "Refund")),
        ResourceInherits("Invoice", "Books"),
        ActionInherits("read", "manage"),
    )
    with site.app.app_context():
        permissions = site.authz.permissions_for(user="User_1", domain=HERE)
    assert list(permissions) == [(a, r) for a in ("manage", "read") for r in ("Order", "Sales")]
    assert ("read", "Order.items") in permissions
    assert "read" not in permissions


@pytest.mark.parametrize("domains", [[HERE] * 300, [f"Merchant_{n}" for n in range(300)]])
def test_many_checks_cost_one_load_even_with_no_request(site, domains):
    site.add(*CLERK)
    loads = []
    site.authz.user_loader(lambda: loads.append("user") or {"id": 1})
    with site.app.app_context(), site.statements() as statements:
        answers = site.authz.can_many(("read", "Order", domain) for domain in domains)
    assert answers == [domain == HERE for domain in domains]
    assert len(statements) == len(loads) == 1


def test_a_rule_among_many_checks_keeps_its_voters_and_conditions(site):
    site.add(read(conditions={"a": 1, "b": 2}))
    checks = [
        Rule("read", "Order", conditions={"b": 2}),
        Rule("read", "Order", conditions={"b": 2}, voters=[lambda request: False]),
        ("read", "Order"),
    ]
    heard = []
    listening = decision_made.connected_to(lambda app, allowed, **_: heard.append(allowed))
    with site.app.app_context(), listening:
        answers = site.authz.can_many(checks, user="User_1", conditions={"a": 1})
        assert site.authz.can_many([]) == []
    assert answers == heard == [True, False, False]
    assert checks[0].conditions == {"b": 2}


@pytest.mark.parametrize("checks", [None, "ab", ("read", "Order"), [("read", "Order", None)]])
def test_what_is_no_list_of_checks_is_refused(site, checks):
    with site.app.app_context(), pytest.raises(ConfigurationError, match="list of checks"):
        site.authz.can_many(checks, user="User_1")
