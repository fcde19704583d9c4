import enum
import json
import math
import pickle
from collections import Counter
from dataclasses import replace
from decimal import Context, Decimal, FloatOperation, Inexact, localcontext
from itertools import product
from types import MappingProxyType

import pytest
from hypothesis import given, settings

from flask_ignis_authz import Grant, PolicyError
from flask_ignis_authz.core.conditions import conditions_hold, describe, dump_conditions, why_unmet
from flask_ignis_authz.core.implication import deny_implies, excludes, implies

from ..support import comparisons as model
from ..support.sizes import size

#: A fact on each side of, and between, all that the random conditions name, in each type.
NUMBERS = ["0", "1", "1.05", "1.1", "1.5", "2", "2.5", "3", "4"]
EVERY_FACT = [
    *model.FACTS,
    *model.ODD_FACTS,
    *(type_(number) for type_ in (float, Decimal) for number in NUMBERS),
]
ONE_KEY = [{}, *({"a": fact} for fact in EVERY_FACT)]
one_key = model.comparisons_of(model.VALUES, model.BOUNDS).map(lambda value: {"a": value})


def meeting(conditions, requests, *, deny):
    return {n for n, facts in enumerate(requests) if conditions_hold(conditions, facts, deny=deny)}


def relations(first, second, among, requests):
    """What each function claims, beside what is true of ``requests``."""
    sure = [meeting(c, requests, deny=False) for c in (first, second, among)]
    maybe = [meeting(c, requests, deny=True) for c in (first, second)]
    return [
        (implies(first, second), sure[0] <= sure[1]),
        (excludes(first, second), not sure[0] & maybe[1]),
        (deny_implies(first, second), maybe[0] <= maybe[1]),
        (deny_implies(first, second, among=among), sure[2] & maybe[0] <= maybe[1]),
        (deny_implies({}, second, among=first), sure[0] <= maybe[1]),
    ]


@settings(max_examples=size(100, 1000))
@given(one_key)
def test_conditions_hold_where_the_plain_model_says(conditions):
    for facts, deny in product(ONE_KEY, (False, True)):
        assert conditions_hold(conditions, facts, deny=deny) == model.holds(
            conditions, facts, deny=deny
        ), (facts, deny)


@settings(max_examples=size(150, 2000))
@given(one_key, one_key, one_key)
def test_on_one_key_the_relations_are_exact(first, second, among):
    for claimed, true in relations(first, second, among, ONE_KEY):
        assert claimed == true


@settings(max_examples=size(20, 200))
@given(model.conditions, model.conditions, model.conditions)
def test_on_several_keys_the_relations_are_sound(first, second, among):
    requests = [*ONE_KEY, *({**facts, "b": fact} for facts in ONE_KEY for fact in EVERY_FACT)]
    for claimed, true in relations(first, second, among, requests):
        assert true or not claimed


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"lt": 500}, {"le": 500}, True),
        ({"le": 500}, {"lt": 500}, False),
        ({"lt": 501}, {"le": 500}, False),  # 500.5
        ({"gt": 1, "lt": 3, "ne": 7}, 2, True),  # only an int is sure to differ from 7
        ({"le": 500}, {"ne": 900}, False),  # a float is in doubt
        ({"le": 500}, {"ne": None}, True),
        ({"ne": "shut"}, {"ne": None}, False),
        ({"ge": 0.3}, {"gt": 0.1 + 0.2}, False),
        ({"gt": 0}, {"ge": 5e-324}, False),  # a Decimal lies between
        ({"le": 10**23}, {"le": 1e23}, True),
        ({"gt": 10**400}, {"ge": 10**400 + 1}, False),
        ({"gt": 10**400 + 1}, {"ge": 10**400}, True),
    ],
)
def test_what_one_condition_implies(first, second, expected):
    assert implies({"a": first}, {"a": second}) is expected


@pytest.mark.parametrize(
    ("fact", "bound", "order"),
    [
        (Decimal("19.99"), 19.99, 0),
        (Decimal("19.990000000000000000000000000000001"), 19.99, 1),
        (0.1 + 0.2, 0.3, 1),
        (500.0, 500, 0),
        (1e23, 10**23, 0),
        (2**53 + 1, 2.0**53, 1),
        (math.inf, 10**400, 1),
        (Decimal("-1e999999999"), -(10**400), -1),
    ],
)
def test_numbers_compare_by_value_whatever_the_decimal_context(fact, bound, order):
    with localcontext(Context(prec=2, traps=[FloatOperation, Inexact])):
        met = [
            conditions_hold({"a": {name: bound}}, {"a": fact}, deny=False)
            for name in ("lt", "le", "ge", "gt")
        ]
    assert met == [order < 0, order <= 0, order >= 0, order > 0]


@pytest.mark.parametrize("fact", [None, True, "1", math.nan, Decimal("sNaN"), [1], {"le": 5}])
def test_what_is_no_number_fails_an_allow_and_satisfies_a_deny(fact):
    for name, deny in product(("le", "gt"), (False, True)):
        assert conditions_hold({"a": {name: 5}}, {"a": fact}, deny=deny) is deny


class Status(str, enum.Enum):
    OPEN = "open"


def grant(condition):
    return Grant("User_1", "read", "Order", domain="Merchant_1", conditions={"a": condition})


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ({"lte": 5}, "unknown operator 'lte'. Use ne, in, lt, le, gt or ge"),
        ({"eq": 5}, "give the value alone"),
        ({"le": 5, 1: 5}, "unknown operator 1"),
        ({}, "empty mapping. Give it an operator"),
        ({"in": []}, "empty 'in'.*List a value"),
        ({"in": "open"}, "needs a list"),
        ({"in": [1, True]}, "mixes bool and int.*one type"),
        ({"in": (1, 1.0, None)}, "mixes float and int"),
        ({"in": [[1]]}, "each of whose values must be a string"),
        ({"in": [math.nan]}, "a finite number"),
        ({"in": list(range(2000))}, "at most 4000"),
        ({"ne": {"in": [1]}}, "'ne', whose value must be a string"),
        ({"ne": "\0"}, "no NUL"),
        ({"ne": Decimal(1)}, "only by lt, le, gt and ge"),
        (["open"], r"write \{'in'"),
        *(
            ({"le": bound}, "needs a finite number for 'le', such as 500")
            for bound in ("5", True, None, [5], math.inf, math.nan, Decimal("sNaN"))
        ),
        *(
            ({"gt": bound}, "without loss.*Round it")
            for bound in (Decimal("0.10000000000000000001"), Decimal("1e999999999"), 10**5000)
        ),
    ],
)
def test_a_wrong_comparison_is_refused_with_its_fix(site, condition, cause):
    assert hash(grant(condition)) == hash(grant(condition))
    with pytest.raises(PolicyError, match=cause) as raised:
        site.add(grant(condition))
    assert raised.value.field == "conditions"


SPELLINGS = [
    [{"in": ["open", "paid", None]}, {"in": (None, "paid", Status.OPEN, "open")}],
    [{"in": [2, 10]}, {"in": {10, 2}}, MappingProxyType({"in": frozenset([2, 10])})],
    [{"ge": 1, "le": 19.99}, {"le": Decimal("19.990"), "ge": Decimal("1.0")}],
    [{"ne": 0.0}, {"ne": -0.0}],
    *([{"in": [value]}] for value in (1, 1.0, True, "1")),
    *([{"ne": value}] for value in (1, 1.0, True, "1")),
    *([{"le": value}] for value in (1, 1.0, 10**30)),
]


def test_equal_comparisons_are_one_edge_and_others_are_not(db_site):
    groups = [[grant(condition) for condition in group] for group in SPELLINGS]
    assert len({edge for group in groups for edge in group}) == len(groups)
    for group in groups:
        assert {dump_conditions(edge.conditions) for edge in group} == {
            json.dumps(dict(group[0].conditions), sort_keys=True, separators=(",", ":"))
        }
        for edge in group:
            db_site.add(edge)
    assert Counter(db_site.edges()) == Counter(group[0] for group in groups)
    db_site.remove(*(group[-1] for group in groups))
    assert db_site.edges() == []


def test_a_comparison_cannot_be_changed_once_it_is_in_an_edge():
    comparison = {"in": ["paid", "open"]}
    edge = grant(comparison)
    for reached in (comparison, edge.conditions["a"]):
        reached["in"].append("shut")
        reached["ne"] = "open"
    assert edge.conditions == {"a": {"in": ["paid", "open"]}}
    assert pickle.loads(pickle.dumps(edge)) == edge
    assert len({hash(grant({"in": [n], "le": 5})) for n in range(100)}) == 100


@pytest.mark.parametrize("stored", ['{"lte":5}', '{"in":[]}', '{"le":"5"}', '{"le":1e999}', "{}"])
def test_a_stored_comparison_that_cannot_be_read_lets_nobody_in(site, stored):
    def can():
        return site.can("User_1", "read", "Order", "Merchant_1", conditions={"a": 1})

    spoil = "UPDATE authz_policy_definition SET conditions = :text WHERE conditions IS NOT NULL"
    site.add(grant({"le": 5}))
    assert can()
    site.sql(spoil, text=f'{{"a":{stored}}}')
    assert not can()
    site.add(replace(grant(1), conditions=None), replace(grant({"gt": 5}), effect="deny"))
    assert can()
    site.sql(spoil, text=f'{{"a":{stored}}}')
    assert not can()


def test_conditions_in_words():
    conditions = {"total": {"le": 500}, "status": {"in": ["paid", "open"]}}
    assert describe(conditions) == "total is at most 500 and status is open or paid"
    conditions = {"n": {"lt": 9.5, "ge": 1, "ne": 3}, "own": True, "s": {"in": ["1", "true", None]}}
    assert describe(conditions) == (
        'n is not 3 and at least 1 and under 9.5 and own is true and s is "1", "true" or null'
    )


@pytest.mark.parametrize(
    ("condition", "facts", "text"),
    [
        ({"ge": 1, "le": 500}, {"a": 501}, "a is over 500"),
        ({"ge": 1, "le": 500}, {"a": 0}, "a is under 1"),
        ({"lt": 500}, {"a": 500}, "a is 500 or more"),
        ({"gt": 0}, {"a": 0}, "a is 0 or less"),
        ({"le": 500}, {}, "a must be at most 500, and is not given"),
        ({"le": 500}, {"a": "7"}, "a must be at most 500, and is '7', which is not a number"),
        ({"in": ["open", "paid"]}, {"a": "shut"}, "a must be open or paid, and is 'shut'"),
        ({"ne": 1}, {"a": 1}, "a must be other than 1, and is 1"),
        ({"ne": 1}, {"a": 2.0}, "a must be other than 1, and is 2.0, which is of another type"),
        ("open", {"a": "shut"}, "a must be 'open', and is 'shut'"),
    ],
)
def test_why_a_condition_is_not_met(condition, facts, text):
    assert why_unmet({"a": condition, "met": 1}, {**facts, "met": 1}) == [text]
