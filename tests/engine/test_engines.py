"""The engines' ties to pycasbin, to apps and to memory."""

import ast
import gc
import logging
import sys

import pytest
from casbin.core_enforcer import CoreEnforcer
from flask import Flask
from flask_sqlalchemy import SQLAlchemy

from flask_ignis_authz import (
    SCOPED_MODEL,
    SYSTEM_WIDE,
    AssignRole,
    Authz,
    AuthzError,
    CasbinEnforcer,
    ConfigurationError,
    Grant,
    Schema,
    ScopedAdapter,
    authorize,
)
from flask_ignis_authz.core.edges import KINDS
from flask_ignis_authz.core.records import Record
from flask_ignis_authz.engine.matcher import syntax_tree
from flask_ignis_authz.engine.pool import PooledEnforcer

from ..support.sizes import size
from . import models
from .conftest import Served
from .test_whole_policies import MAY, MAY_NOT, Counting, count_calls

CLERK = "p, Role_clerk, doc, read\ng, User_1, Role_clerk, Shop_1"


class Edges:
    """A store that costs nothing, so that very many checks are quick."""

    schema = Schema()

    def read(self, user, domain):
        return [
            Record("grant", "Role_clerk", "doc", SYSTEM_WIDE, "read", "allow"),
            Record("assign_role", "User_1", "Role_clerk", "Shop_1"),
        ]

    def identity(self):
        return "edges"


@pytest.fixture(params=["scoped", "general"])
def build(request, serve):
    if request.param == "scoped":
        return lambda: serve(SCOPED_MODEL, Edges(), scoped=True)
    return lambda: serve(models.ROLES_BY_DOMAIN, CLERK, domain_matching=("g", "keyMatch"))


def test_pycasbin_still_calls_the_hook_and_the_matcher_is_parsed_at_start_up(build, monkeypatch):
    hooked = count_calls(monkeypatch, PooledEnforcer, "_get_expression")
    parsed = count_calls(monkeypatch, ast, "parse")
    syntax_tree.cache_clear()
    ours = build()
    assert parsed
    hooked.clear()
    parsed.clear()
    assert [ours.can(domain=f"Shop_{n}") for n in range(5)] == [False, True, False, False, False]
    assert (len(hooked), len(parsed)) == (5, 0)


def test_pycasbin_is_handed_only_the_lines_that_may_match(serve, monkeypatch):
    policy = "\n".join(f"p, r{n}, doc{n % 50}, read" for n in range(1000))
    ours, handed = serve(models.RBAC, f"{policy}\ng, User_1, r7"), []

    def enforce_ex(self, *values):
        handed.append(len(self.model["p"]["p"].policy))
        return CoreEnforcer.enforce_ex(self, *values)

    monkeypatch.setattr(PooledEnforcer, "enforce_ex", enforce_ex)
    assert [ours.can(resource="doc7"), ours.can(resource="doc8")] == [True, False]
    assert handed == [1, 0]


def test_the_casbin_loggers_stay_on_and_hear_of_no_request(build, monkeypatch, caplog):
    names = ["casbin", "casbin.enforcer", "casbin.policy", "casbin.role"]
    loggers = list(map(logging.getLogger, names))
    for logger in loggers:
        monkeypatch.setattr(logger, "disabled", False)
    assert not build().can(domain="Shop_2")
    assert not any(logger.disabled for logger in loggers)
    assert caplog.records == []


def test_unknown_domains_users_and_resources_leave_memory_flat(build):
    ours = build()

    def blocks_after(numbers):
        with ours.app.app_context():
            for n in numbers:
                user, resource = ("User_1", "doc") if n % 2 else (f"User_x{n}", f"doc{n}")
                assert not ours.authz.can("read", resource, user=user, domain=f"Shop_x{n}")
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(range(-1000, 0))
    assert blocks_after(range(size(10_000, 100_000))) - before < 1000


def test_a_second_scoped_enforcer_reads_its_own_tables(make_site, valkey):
    site = make_site(create=False, AUTHZ_REDIS_URL=valkey.url)
    schema = Schema(policy_table="partner_policy", permission_table="partner_permission")
    adapter = ScopedAdapter(site.db, schema)
    site.authz.add_enforcer(
        "partners", CasbinEnforcer(model_text=SCOPED_MODEL, adapter=adapter, scoped=True)
    )
    with site.app.app_context():
        site.db.create_all()
    site.add(Grant("User_1", "read", "doc", domain=SYSTEM_WIDE))
    site.sql("INSERT INTO partner_permission SELECT * FROM authz_permission")
    site.sql("INSERT INTO partner_policy SELECT * FROM authz_policy_definition")
    site.sql("UPDATE partner_policy SET subject_id = '2'")
    site.app.get("/own", endpoint="own")(authorize("read", "doc")(lambda: "ok"))
    site.app.get("/partners")(authorize("read", "doc", enforcer="partners")(lambda: "ok"))

    assert [site.status("/own", user) for user in (1, 2)] == [200, 403]
    assert [site.status("/partners", user) for user in (1, 2)] == [403, 200]


def test_a_scoped_model_may_change_its_matcher_but_not_its_definitions(serve):
    text = SCOPED_MODEL.replace("g4(r.obj, p.obj)", "keyMatch(p.obj, r.obj)")
    ours = serve(text, Edges(), scoped=True)
    assert ours.can(resource="d*", domain="Shop_1")
    assert not ours.can(resource="e*", domain="Shop_1")
    with pytest.raises(ConfigurationError, match="definitions of SCOPED_MODEL"):
        serve(models.ACL, Edges(), scoped=True)


RESPACED = [
    SCOPED_MODEL.replace(" ", ""),
    SCOPED_MODEL.replace("(", "(  ").replace(" == ", "\t==\t"),
    "# A copy\r\n" + SCOPED_MODEL.replace("\\\n", "").replace("\n", "\r\n"),
]


@pytest.mark.parametrize("text", RESPACED, ids=["no spaces", "more spaces", "other line ends"])
def test_a_model_that_differs_only_in_spaces_is_the_stock_one(text, site):
    enforcer = CasbinEnforcer(model_text=text, adapter=ScopedAdapter(site.db), scoped=True)
    site.authz.add_enforcer("own", enforcer)
    site.add(Grant("User_1", "read", "doc", domain=SYSTEM_WIDE))
    assert site.can("User_1", "read", "doc.title", "Shop_1", enforcer="own")
    with site.app.app_context():
        assert list(site.authz.who_can("read", "doc", enforcer="own")) == ["User_1"]


def test_a_space_inside_a_string_makes_another_matcher(serve):
    text = SCOPED_MODEL.replace('"SYSTEM_WIDE"', '"SYSTEM_ WIDE"')
    assert serve(SCOPED_MODEL, Edges(), scoped=True).can(domain="Shop_1")
    assert not serve(text, Edges(), scoped=True).can(domain="Shop_1")


def test_the_scoped_model_is_refused_without_scoped(serve):
    for text in (SCOPED_MODEL, *RESPACED, SCOPED_MODEL.replace(f"{models.ALLOW} && ", "")):
        with pytest.raises(ConfigurationError, match="SCOPED_MODEL needs scoped=True"):
            serve(text, "p, User_1, SYSTEM_WIDE, doc, read, deny")


def test_a_changed_scoped_matcher_allows_nothing_to_a_user_with_no_grants(serve):
    text = f"{SCOPED_MODEL.partition('[matchers]')[0]}[matchers]\nm = regexMatch(r.obj, p.obj)"
    ours = serve(text, Edges(), scoped=True)
    assert [ours.can(user, domain="Shop_1") for user in ("User_1", "User_2")] == [True, False]


def test_a_kind_of_edge_that_the_scoped_engine_does_not_know_is_an_error(serve, monkeypatch):
    monkeypatch.setitem(KINDS, "befriend", AssignRole)
    with pytest.raises(AuthzError, match="befriend"):
        serve(SCOPED_MODEL, Edges(), scoped=True)


def test_one_scoped_enforcer_serves_two_apps_from_their_own_databases():
    db = SQLAlchemy()
    authz, apps = Authz(db=db), [Flask("one"), Flask("other")]
    for number, app in enumerate(apps):
        app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
        db.init_app(app)
        authz.init_app(app)
        with app.app_context():
            db.create_all()
            authz.policy.add(
                Grant("Role_clerk", "read", "doc", domain=SYSTEM_WIDE),
                AssignRole(f"User_{number}", "Role_clerk", domain="*"),
            )
            db.session.commit()
    answers = []
    for app in apps:
        with app.app_context():
            answers += [authz.can("read", "doc", user=f"User_{number}") for number in (0, 1)]
            db.session.close()
            db.engine.dispose()
    assert answers == [True, False, False, True]


def test_one_enforcer_keeps_a_policy_for_each_app():
    adapter = Counting(MAY)
    enforcer = CasbinEnforcer(model_text=models.ACL, adapter=adapter)
    one, other = Served(enforcer), Served(enforcer)
    assert [one.can(), other.can()] == [True, True]
    adapter.line = MAY_NOT
    one.invalidate()
    assert [one.can(), other.can()] == [False, True]


def test_a_request_that_enters_another_app_does_not_bring_its_rules_along():
    db = SQLAlchemy()
    authz, apps = Authz(db=db), [Flask("first"), Flask("second")]
    for app in apps:
        app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
        db.init_app(app)
        authz.init_app(app)
        with app.app_context():
            db.create_all()
    with apps[0].test_request_context():
        authz.policy.add(Grant("User_1", "read", "doc", domain=SYSTEM_WIDE))
        assert authz.can("read", "doc", user="User_1")
        with apps[1].app_context():
            assert not authz.can("read", "doc", user="User_1")
    for app in apps:
        with app.app_context():
            db.engine.dispose()
