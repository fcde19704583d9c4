"""A check is one statement, whose work does not grow with the rest of the policy.

Work is what the database counts: SQLite's steps, or the rows that the servers read.
"""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from flask_ignis_authz import (
    ANYONE,
    AUTHENTICATED,
    SYSTEM_WIDE,
    AssignRole,
    DomainInherits,
    Grant,
    JoinDomain,
    JoinGroup,
    RoleInherits,
    Schema,
    authorize,
    from_path,
)
from flask_ignis_authz.core.records import Record

from ..support.model import rich_app
from ..support.sizes import spread
from .edges import READ, SEVEN, reads
from .ignis import Ignis

#: PostgreSQL's default for jit_above_cost.
JIT_COST = 100_000
OWN = [*SEVEN[:-1], Grant("Role_2", "read", "Order", domain="Organizer_1")]


def crowd(numbers):
    """Edges that do not bear on User_1 in Merchant_1, though each is close to one that does."""
    for n in numbers:
        merchant, user = f"Merchant_{n}", f"User_{n}"
        yield AssignRole("User_1", "Role_1", domain=merchant)
        yield JoinDomain("User_1", merchant)
        yield Grant("Role_2", "read", "Order", domain=merchant)
        yield Grant("User_1", "read", "Order", domain=merchant)
        yield DomainInherits(merchant, "Organizer_1" if n % 2 else "Merchant_1")
        yield AssignRole(user, "Role_1", domain="Merchant_1" if n % 2 else "*")
        yield JoinDomain(user, "Merchant_1")
        yield Grant(user, "read", "Order", domain="Merchant_1" if n % 2 else SYSTEM_WIDE)
        yield Grant(f"Role_{n}", "read", "Order", domain="ANY_MEMBER")
        yield RoleInherits(f"Role_{n}", "Role_1")


def crowd_of_groups(numbers):
    """The same for a user in Team_1 and Team_2."""
    for n in numbers:
        merchant, user, team = f"Merchant_{n}", f"User_{n}", f"Team_{n}"
        yield from (JoinGroup(user, "Team_1"), JoinGroup(user, team), JoinGroup(team, "Team_2"))
        yield from (JoinDomain(team, "Merchant_1"), JoinDomain("Team_2", merchant))
        yield AssignRole(team, "Role_1", domain="Merchant_1")
        for subject in ("Team_1", AUTHENTICATED, ANYONE):
            yield AssignRole(subject, "Role_1", domain=merchant)
            yield Grant(subject, "read", "Order", domain=merchant)


@contextmanager
def queries(site):
    seen = []

    def note(connection, cursor, statement, parameters, *_):
        seen.append((statement, parameters))

    sa.event.listen(site.engine, "before_cursor_execute", note)
    yield seen
    sa.event.remove(site.engine, "before_cursor_execute", note)


def plan_of(connection, query):
    sql, parameters = query
    explain = f"EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) {sql}"
    return connection.exec_driver_sql(explain, parameters).scalar()[0]["Plan"]


def rows_read(plan):
    own = 0
    if "Relation Name" in plan:
        own = (plan["Actual Rows"] + plan.get("Rows Removed by Filter", 0)) * plan["Actual Loops"]
    return own + sum(map(rows_read, plan.get("Plans", ())))


def work(site, query):
    with site.engine.connect() as connection:
        if site.engine.name == "postgresql":
            return rows_read(plan_of(connection, query))
        if site.engine.name == "sqlite":
            steps = []
            connection.connection.set_progress_handler(lambda: steps.append(1), 1)
            connection.exec_driver_sql(*query).all()
            connection.connection.set_progress_handler(None, 0)
            return len(steps)
        connection.exec_driver_sql("FLUSH STATUS")
        connection.exec_driver_sql(*query).all()
        counters = "SHOW STATUS WHERE variable_name RLIKE 'Handler_(read|icp_attempts)'"
        return sum(int(value) for _, value in connection.exec_driver_sql(counters))


def the_query(site):
    assert reads(site)  # an owner's tables are reflected at first use
    with queries(site) as seen:
        assert reads(site)
    (query,) = seen
    return query


def analyze(site, table):
    site.sql(f"ANALYZE TABLE {table}" if site.engine.name == "mysql" else f"ANALYZE {table}")


@pytest.fixture(params=["own", "integer integer integer", "integer integer text", "pair"])
def tables(request, make_site, database_url):
    if request.param == "own":
        site = make_site(database_url, schema=Schema(history=False))
        return SimpleNamespace(site=site, policy="authz_policy_definition", columns=["domain"])
    if request.param == "pair":
        ignis = Ignis(make_site, database_url, "integer text text", domains="pair", subsets=True)
    else:
        ignis = Ignis(make_site, database_url, request.param)
    name = ignis.site.engine.dialect.identifier_preparer.format_table(ignis.policy)
    return SimpleNamespace(site=ignis.site, policy=name, columns=ignis.policy.c)


@spread
def test_the_work_does_not_grow_with_other_users_tenants_or_the_tree(tables):
    site = tables.site
    site.add(*OWN)
    query = the_query(site)
    amounts = []
    for numbers in (range(10, 100), range(100, 500)):
        site.add(*crowd(numbers))
        if "domain" in tables.columns:  # as IGNIS writes them
            site.sql(
                f"UPDATE {tables.policy} SET domain = NULL WHERE domain IN ('*', 'ANY_MEMBER')"
            )
        amounts.append(work(site, query))
        analyze(site, tables.policy)
        amounts.append(work(site, query))
    assert 0 < max(amounts[2:]) <= 1.2 * min(amounts[:2]), amounts


@pytest.mark.parametrize("cascade", [False, True])
@spread
def test_the_work_does_not_grow_with_a_groups_size_or_with_other_groups(
    make_site, database_url, cascade
):
    site = make_site(database_url, **rich_app(cascade, history=False))
    site.add(*OWN, JoinGroup("User_1", "Team_1"), JoinGroup("Team_1", "Team_2"))
    site.add(
        AssignRole("Team_2", "Role_2", domain="Organizer_1"), JoinDomain("Team_2", "Organizer_1")
    )
    query = the_query(site)
    amounts = []
    for numbers in (range(10, 100), range(100, 400)):
        site.add(*crowd(numbers), *crowd_of_groups(numbers))
        amounts.append(work(site, query))
        analyze(site, "authz_policy_definition")
        amounts.append(work(site, query))
    assert 0 < max(amounts[2:]) <= 1.2 * min(amounts[:2]), amounts


def test_with_both_forms_of_a_domain_the_work_does_not_grow_with_other_subjects(
    make_site, database_url
):
    ignis = Ignis(make_site, database_url, domains="both", subsets=True)
    site, amounts = ignis.site, []
    site.add(*OWN)
    query = the_query(site)
    for numbers in (range(10, 200), range(200, 500)):
        site.add(*(e for e in crowd(numbers) if Record.of(e).subject not in ("User_1", "Role_2")))
        analyze(site, site.engine.dialect.identifier_preparer.format_table(ignis.policy))
        amounts.append(work(site, query))
    assert 0 < amounts[1] <= 1.2 * amounts[0], amounts


@pytest.mark.parametrize("options", [{}, {"group_types": ["Team"], "cascade": True}])
def test_postgresql_expects_too_little_work_to_start_its_compiler(make_site, postgresql, options):
    site = make_site(postgresql.new_database(), schema=Schema(history=False, **options))
    site.add(*OWN)
    # The estimates are worst where most rows have the same few ids.
    site.sql(
        "INSERT INTO authz_policy_definition (id, variant, subject_type, subject_id, target_type, "
        "target_id, domain) SELECT n, variant, type, '1', 'Role', '3', "
        "CASE WHEN variant <> 'join_domain' THEN 'Shop_' || n END "
        "FROM (SELECT n, (ARRAY['assign_role', 'join_domain', 'grant'])[n % 3 + 1] variant, "
        "'User' AS type FROM generate_series(1, 20000) n) rows"
    )
    analyze(site, "authz_policy_definition")
    with site.engine.connect() as connection:
        assert plan_of(connection, the_query(site))["Total Cost"] < JIT_COST / 4
        with queries(site) as seen, site.app.app_context():
            site.authz.domains_for("read", "Order", user="User_2")
        assert plan_of(connection, seen[-1])["Total Cost"] < JIT_COST


def test_a_request_is_one_statement_however_many_checks_it_makes(db_site):
    merchant = from_path("merchant", "Merchant")

    @db_site.app.get("/<merchant>")
    @authorize("read", "Order", domain=merchant)
    @authorize("manage", "Sales", domain=merchant)
    def view(merchant):
        return str(db_site.authz.can("read", "Invoice"))

    db_site.add(*SEVEN)
    with queries(db_site) as seen:
        assert db_site.open("/1", 1).text == "False"
    assert len(seen) == 1


def test_a_write_reads_no_other_tenants_edges(db_site):
    db_site.add(*OWN, *crowd(range(10, 200)))
    analyze(db_site, "authz_policy_definition")
    with queries(db_site) as seen:
        for edge in (*OWN, READ):
            db_site.add(edge)
    check = work(db_site, the_query(db_site))
    lookups = [query for query in seen if query[0].startswith("SELECT")]
    assert max(work(db_site, query) for query in lookups) < 2 * check


def test_adding_for_many_users_reads_only_theirs_before_postgresql_has_statistics(
    make_site, postgresql
):
    site = make_site(postgresql.new_database(), schema=Schema(history=False))
    site.sql("ALTER TABLE authz_policy_definition SET (autovacuum_enabled = false)")
    edges = [JoinDomain(f"User_{n}", f"Merchant_{n}") for n in range(3000)]
    site.add(*edges)
    with queries(site) as seen:
        site.add(*edges[:100])
    assert sum(work(site, query) for query in seen if query[0].startswith("SELECT")) == 100
