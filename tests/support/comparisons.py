"""Conditions, written to be obviously right, and random ones to compare the package on."""

import math
from decimal import Decimal
from fractions import Fraction

from hypothesis import strategies as st


def holds(conditions, facts, *, deny):
    """Whether ``facts`` meet a grant's ``conditions``. Either may be ``None``."""
    facts = facts or {}
    verdicts = [
        _verdict(operator, operand, facts[key]) if key in facts else None
        for key, wanted in (conditions or {}).items()
        for operator, operand in (wanted if isinstance(wanted, dict) else {"eq": wanted}).items()
    ]
    return all(deny if verdict is None else verdict for verdict in verdicts)


def _verdict(operator, operand, fact):
    """True, false, or ``None`` for doubt."""
    if operator in ("eq", "ne", "in"):
        values = operand if operator == "in" else [operand]
        if fact is not None and any(v is not None and _type(v) != _type(fact) for v in values):
            return None
        return any(fact == value for value in values) != (operator == "ne")
    if _type(fact) not in (int, float, Decimal) or str(fact).lower() in ("nan", "snan"):
        return None
    a, b = _number(fact), _number(operand)
    return {"lt": a < b, "le": a <= b, "gt": a > b, "ge": a >= b}[operator]


def _type(value):
    return next((t for t in (bool, int, float, str) if isinstance(value, t)), type(value))


def _number(value):
    if isinstance(value, int):
        return int(value)
    return float(value) if value in (math.inf, -math.inf) else Fraction(str(value))


pick = st.sampled_from


def comparisons_of(values, bounds):
    """One condition. ``values`` is a list for each type, and ``bounds`` a list of numbers."""
    plain = pick([None, *(value for of_type in values for value in of_type)])
    lists = pick(values).flatmap(lambda of: st.lists(pick([*of, None]), min_size=1, max_size=3))
    tests = st.one_of(
        st.tuples(st.just("ne"), plain),
        st.tuples(st.just("in"), lists),
        st.tuples(pick(["lt", "le"]), pick(bounds)),
        st.tuples(pick(["gt", "ge"]), pick(bounds)),
    )
    compared = st.lists(tests, min_size=1, max_size=2).map(dict)
    return st.one_of(plain, compared, compared.map(dict))


#: Few keys and values, so that random conditions and facts often meet.
KEYS = "ab"
VALUES = [[1, 2, 3], [1.0, 1.1], ["1", "x"], [True, False]]
BOUNDS = [1, 1.1, 2, 2.0, 3]
FACTS = [1, 2, 3, 1, 2, 0, 4, 1.0, 1.1, 2.5, "1", "x", "X", True, False, None]
#: Facts that JSON cannot carry.
ODD_FACTS = [Decimal("1.1"), Decimal(2), Decimal("NaN"), math.nan, math.inf, -math.inf, b"1"]

conditions = st.dictionaries(pick(KEYS), comparisons_of(VALUES, BOUNDS), max_size=2)
json_facts = st.dictionaries(pick(KEYS), pick(FACTS), max_size=2)
facts = st.dictionaries(pick(KEYS), pick(FACTS + ODD_FACTS), max_size=2)
