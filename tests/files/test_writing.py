"""A written line reads back the same, stays text in a spreadsheet, and cannot mislead Casbin."""

import csv
import io
import logging
from datetime import datetime, timezone

import casbin
import pytest
from casbin.persist.adapter import load_policy_line
from hypothesis import example, given, settings
from hypothesis import strategies as st

from flask_ignis_authz import (
    ANY_MEMBER,
    SCOPED_MODEL,
    SYSTEM_WIDE,
    ActionInherits,
    AssignRole,
    Grant,
    JoinDomain,
    JoinGroup,
    PolicyError,
    ResourceInherits,
    RoleInherits,
    Schema,
)
from flask_ignis_authz.core.validation import checked_record
from flask_ignis_authz.policy_files.lines import format_line

from ..support import comparisons
from ..support.model import FUTURE
from ..support.sizes import size
from .test_reading import read_records

SCHEMA = Schema(group_types=["Team"])
PIECES = [
    *",;\t\r\n \"'()[]=+-@#\\%_.1aé山\x0b\x1a\x85\xa0\u200b\u2028\ufeff\ufffd\u201c",
    *("\\u{41}", "deny", "TRUE", "stop-casbin)", "conditions=", "\np, "),
]
texts = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join) | st.text(min_size=1)
users, groups, roles, domains = (texts.map(f"{t}_".__add__) for t in ("User", "Team", "Role", "M"))
expiries = st.none() | st.datetimes(datetime(1970, 1, 1), timezones=st.just(timezone.utc))
values = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | texts
values |= st.fixed_dictionaries({"in": st.lists(texts, min_size=1, max_size=3), "ne": values})


def storable(edge):
    try:
        return checked_record(edge, SCHEMA)
    except PolicyError:
        return None


def as_record(*arguments):
    return storable(ResourceInherits(*arguments))


odd_records = (
    st.one_of(
        st.builds(
            Grant,
            users | roles | texts.map("{}_1".format),
            texts,
            texts,
            domain=domains,
            effect=st.sampled_from(["allow", "deny"]),
            conditions=comparisons.conditions | st.dictionaries(texts, values, max_size=2),
            expires_at=expiries,
        ),
        st.builds(AssignRole, users, roles, domain=domains, expires_at=expiries),
        st.builds(JoinDomain, users, domains, expires_at=expiries),
        st.builds(JoinGroup, users | groups, groups, expires_at=expiries),
        st.builds(RoleInherits, roles, roles),
        st.builds(ResourceInherits, texts, texts),
        st.builds(ActionInherits, texts, texts),
    )
    .map(storable)
    .filter(lambda record: record and record.subject != record.target)
)


def casbin_model():
    model = casbin.Model()
    model.load_model_from_text(SCOPED_MODEL)
    return model


@settings(max_examples=size(150, 2000))
@given(odd_records, st.booleans())
@example(as_record("a", "stop-casbin)"), False)
@example(as_record("=a", "conditions=x"), False)
@example(as_record("a;=1+1", "b,=1+1"), False)
@example(as_record("='", "b,"), False)
@example(storable(AssignRole("User_1", "Role_a", domain="expires_at=1", expires_at=FUTURE)), False)
@example(as_record("a'", "'=b"), True)
def test_any_edge_survives_a_spreadsheet_and_reads_back_the_same(record, carries_deny):
    line = format_line(record, carries_deny=carries_deny)
    assert line.splitlines() == [line]
    assert read_records(line.encode(), SCHEMA) == [record]

    for separator in ",;\t":
        [row] = csv.reader([line], delimiter=separator)
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)

    [row] = csv.reader([line])
    for dialect in ({}, {"quoting": csv.QUOTE_ALL}, {"delimiter": ";"}):
        saved = io.StringIO()
        csv.writer(saved, **dialect).writerow(row)
        assert read_records(saved.getvalue().encode("utf-8-sig"), SCHEMA) == [record]


@settings(max_examples=size(100, 1000))
@given(odd_records)
def test_pycasbin_reads_a_line_rightly_or_skips_it_but_never_skips_a_deny(record):
    line, model = format_line(record), casbin_model()
    is_plus = line.split(",")[0].endswith("+")
    if is_plus and record.effect == "deny":
        with pytest.raises(IndexError):
            load_policy_line(line, model)
        return
    load_policy_line(line, model)
    loaded = [rule for key in "pg" for kind in model[key].values() for rule in kind.policy]
    if is_plus:
        assert loaded == []
    elif '"' not in line:
        edge = record.edge()
        assert loaded[0][: len(edge.fields)] == [getattr(edge, field.name) for field in edge.fields]
        assert record.conditions is record.expires is None


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "007", "1e5", "2030-01-31", "TRUE"])
def test_a_name_that_a_spreadsheet_would_change_gets_an_apostrophe(name):
    assert format_line(as_record(name, "Order")) == f"g4+, '{name}, Order"


@pytest.mark.parametrize("name", ["2fa", "Shop #4", "O'Brien", "a;b", "f(x)", "A\\b", "山田 太郎"])
def test_a_harmless_name_stays_on_an_ordinary_line(name):
    assert format_line(as_record(name, "Order")) == f"g4, {name}, Order"


STAFF = [
    Grant("Role_clerk", "read", "Order", domain="M_1"),
    AssignRole("User_1", "Role_clerk", domain="M_1"),
    Grant("Role_banned", "read", "Order", domain="M_1", effect="deny"),
    RoleInherits("Role_suspended", "Role_banned"),
]


@pytest.fixture
def pycasbin_after(site, tmp_path, monkeypatch):
    def load(*edges):
        site.add(*STAFF, *edges)
        with site.transaction() as policy:
            policy.export(tmp_path / "policy.csv")
        # Or a new Enforcer would switch off these loggers for the tests that follow.
        monkeypatch.setattr("casbin.core_enforcer.disabled_logging", lambda: None)
        return casbin.Enforcer(casbin_model(), casbin.FileAdapter(str(tmp_path / "policy.csv")))

    return load


def test_pycasbin_takes_no_limited_allow_for_a_permanent_one(pycasbin_after, caplog):
    enforcer = pycasbin_after(
        AssignRole("User_2", "Role_clerk", domain="M_1", expires_at=FUTURE),
        Grant("User_3", "read", "Order", domain="M_1", conditions={"own": True}),
        Grant("User_4", "read", "Order", domain=ANY_MEMBER),
        JoinDomain("User_4", "M_1", expires_at=FUTURE),
        AssignRole("User_5 ", "Role_clerk", domain="M_1"),
        JoinDomain("User_x\np, User_6, M_1, Order, read, allow\n#", "M_1"),
    )
    allowed = [n for n in range(1, 7) if enforcer.enforce(f"User_{n}", "M_1", "Order", "read")]
    assert allowed == [1]
    [(level, warning)] = [(r.levelno, r.message) for r in caplog.records if "Casbin" in r.message]
    assert level == logging.WARNING
    assert "will not understand 5 of the lines" in warning


@pytest.mark.parametrize(
    "edges",
    [
        [Grant("User_1", "read", "Order", domain=SYSTEM_WIDE, effect="deny", expires_at=FUTURE)],
        [Grant("User_1", "read", "Order", domain="M_1", effect="deny", conditions={"a": "("})],
        [AssignRole("User_1", "Role_suspended", domain="M_1", expires_at=FUTURE)],
        [
            Grant("Role_clerk", "read", "Order", domain=ANY_MEMBER, effect="deny"),
            JoinDomain("User_1", "M_1", expires_at=FUTURE),
        ],
        [ResourceInherits("@secret", "Order")],
    ],
    ids=["expiry", "conditions", "role", "membership", "hierarchy"],
)
def test_pycasbin_refuses_the_file_rather_than_lose_a_deny(pycasbin_after, edges, caplog):
    with pytest.raises(IndexError):
        pycasbin_after(*edges)
    assert "refuse the whole file" in caplog.text
