"""The decision rule by itself, with no app and no database."""

from importlib import import_module
from importlib.util import module_from_spec
from itertools import product

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from flask_ignis_authz import SYSTEM_WIDE, AuthzError, Edge, Schema
from flask_ignis_authz.core import tags
from flask_ignis_authz.core.decision import FOREVER, EdgeIndex, UserGrants, deny_wins
from flask_ignis_authz.core.domain_set import DomainSet
from flask_ignis_authz.core.edges import (
    HIERARCHIES,
    KINDS,
    ROLE_FIELDS,
    SCOPE_COLUMNS,
    Field,
    FieldType,
    require_all_kinds,
)
from flask_ignis_authz.core.explain import explain_decision
from flask_ignis_authz.core.listings import UserDomains
from flask_ignis_authz.core.records import Record, to_microseconds

from ..support import model
from ..support.sizes import size

HERE = "Merchant_1"


@pytest.mark.parametrize(("allowed", "denied"), list(product([True, False], repeat=2)))
def test_a_deny_wins_alike_in_bools_domains_and_sql(allowed, denied):
    expected = (allowed, denied) == (True, False)
    assert deny_wins(allowed, denied) is expected

    def with_here(holds):
        """A finite set and an infinite one, which have HERE if ``holds``."""
        here, other = frozenset([HERE]), frozenset(["Merchant_2"])
        return DomainSet(here if holds else other), DomainSet(other if holds else here, True)

    for sets in product(with_here(allowed), with_here(denied)):
        assert (HERE in deny_wins(*sets)) is expected

    engine = sa.create_engine("sqlite://")
    with engine.connect() as connection:
        condition = deny_wins(*(sa.literal(int(truth)) == 1 for truth in (allowed, denied)))
        assert connection.scalar(sa.select(condition)) is expected
    engine.dispose()


@settings(max_examples=size(25, 200))
@given(model.rich_policies, st.booleans())
def test_the_index_foresees_which_grants_a_later_check_will_have(edges, cascade):
    schema = model.rich_app(cascade)["schema"]
    records = [Record.of(edge) for edge in edges]
    index, expiry = EdgeIndex(records, schema), to_microseconds(model.FUTURE)
    for user, domain in product(model.USERS, [*model.DOMAINS, SYSTEM_WIDE]):
        found = list(index.grants_through(user, domain, index.holdings(user, domain)))
        assert {until for _, until in found} <= {expiry, FOREVER}
        for moment in (index.at, expiry - 1, expiry):
            checked = UserGrants(user, domain, EdgeIndex(records, schema, moment)).grants.values()
            assert {grant for grant, until in found if until > moment} == set().union(*checked)


@pytest.fixture
def new_kind(monkeypatch):
    """A record of a kind of edge that is declared, and that no other code has heard of."""

    class Befriend(Edge):
        variant, prefix, fields = "befriend", "g9", KINDS["join_domain"].fields

    monkeypatch.setitem(KINDS, "befriend", Befriend)
    return Record("befriend", "User_2", "User_3")


@pytest.mark.parametrize(
    "use",
    [
        lambda records: UserGrants("User_1", HERE, EdgeIndex(records, Schema())),
        lambda records: UserDomains("User_1", EdgeIndex(records, Schema())),
        lambda records: explain_decision(
            UserGrants("User_1", HERE, EdgeIndex([], Schema())),
            "read",
            "Order",
            nearby=lambda: records,
        ),
        lambda records: tags.touched_by(records, Schema()),
        lambda records: tags.needed_by("User_1", HERE, records),
        lambda records: require_all_kinds(KINDS.keys() - {record.variant for record in records}),
    ],
    ids=["checks", "listings", "explain", "touched tags", "needed tags", "a list of kinds"],
)
def test_a_new_kind_of_edge_is_an_error_wherever_it_is_unknown(new_kind, use):
    use([])
    with pytest.raises(AuthzError, match="does not know the kind of edge 'befriend'"):
        use([new_kind])


@pytest.mark.parametrize(
    "name",
    [
        *(f"admin.{name}" for name in ("access", "labels", "lookup", "names", "pages.subjects")),
        *(f"admin.{name}" for name in ("report", "role_changes", "roles")),
        *("core.definitions", "core.explanation", "lint.grants", "lint.names"),
        *("policy_files.columns", "rights.escalation", "rights.impact", "rights.view"),
        *("store.domains", "store.reader", "store.shared"),
    ],
)
def test_a_new_kind_of_edge_stops_the_import_of_a_module_that_lists_kinds(name, monkeypatch):
    spec = import_module(f"flask_ignis_authz.{name}").__spec__

    class Lend(Edge):
        variant, prefix = "lend", "g"
        fields = (*KINDS["assign_role"].fields, Field("lender", FieldType.DOMAIN, "action"))

    monkeypatch.setitem(KINDS, "lend", Lend)
    monkeypatch.setitem(SCOPE_COLUMNS, "lend", "domain")
    with pytest.raises(AuthzError, match="does not know the kind of edge 'lend'"):
        spec.loader.exec_module(module_from_spec(spec))


def test_a_new_kind_of_edge_that_names_no_role_leaves_the_code_for_roles_alone(new_kind):
    about_roles = {"grant", "assign_role", "role_inherits"}
    require_all_kinds(about_roles, ROLE_FIELDS)
    with pytest.raises(AuthzError, match="'role_inherits'"):
        require_all_kinds(about_roles - {"role_inherits"}, ROLE_FIELDS)


def test_a_hierarchy_has_nothing_that_its_reader_would_drop():
    for kind in map(KINDS.get, HIERARCHIES):
        assert ([field.name for field in kind.fields], kind.options) == (["child", "parent"], ())
