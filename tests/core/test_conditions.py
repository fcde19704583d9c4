from decimal import Decimal
from itertools import product

from hypothesis import given, settings

from flask_ignis_authz.core.conditions import (
    conditions_hold,
    deny_implies,
    excludes,
    implies,
)

from ..support import comparisons as model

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


@settings(max_examples=300)
@given(one_key)
def test_conditions_hold_where_the_plain_model_says(conditions):
    for facts, deny in product(ONE_KEY, (False, True)):
        assert conditions_hold(conditions, facts, deny=deny) == model.holds(
            conditions, facts, deny=deny
        ), (facts, deny)


@settings(max_examples=500)
@given(one_key, one_key, one_key)
def test_on_one_key_the_relations_are_exact(first, second, among):
    for claimed, true in relations(first, second, among, ONE_KEY):
        assert claimed == true


@settings(max_examples=60)
@given(model.conditions, model.conditions, model.conditions)
def test_on_several_keys_the_relations_are_sound(first, second, among):
    requests = [{**a, **{"b": v for v in b.values()}} for a, b in product(ONE_KEY, ONE_KEY)]
    for claimed, true in relations(first, second, among, requests):
        assert true or not claimed
