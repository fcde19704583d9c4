"""The conditions of a grant: their form, how a request meets them, and how they read in words.

A condition is a value that a fact must equal, or a *comparison*: a ``dict`` from operators to
operands. Either is a list of *tests*, and a fact passes a test, fails it, or leaves it in doubt.
"""

from __future__ import annotations

import json
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, Final

from .names import is_storable

MAX_CONDITIONS_LENGTH = 4000

#: The operators that take a number, which is called their *bound*.
ORDERINGS: Final[Mapping[str, Callable[[Any, Any], Any]]] = {
    "gt": operator.gt,
    "ge": operator.ge,
    "lt": operator.lt,
    "le": operator.le,
}
#: Every operator, with the words that stand between "is" and its operand.
OPERATORS: Final[Mapping[str, str]] = {
    "in": "",
    "ne": "not ",
    "gt": "over ",
    "ge": "at least ",
    "lt": "under ",
    "le": "at most ",
}

MISSING: Final = object()
#: The fact that a declared model's ``owner=`` gives.
OWN: Final = "own"
_LISTS = (list, tuple, set, frozenset)


class Conditions(Mapping[str, Any]):
    """A frozen mapping in which ``1``, ``1.0``, ``True`` and ``"1"`` all differ, at any depth."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = {key: _canonical(value) for key, value in values.items()}

    def __getitem__(self, key: str) -> Any:
        # A comparison is copied, so it is ready for JSON and still cannot be changed from outside.
        return _canonical(self._values[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        # Building an edge never fails, so a value may be something that has no hash.
        return hash(
            frozenset(
                (key, name, value if isinstance(value, (str, int, float)) else None)
                for key, condition in self._values.items()
                for name, operand in tests_of(condition)
                for value in as_list(operand)
            )
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        theirs = other if isinstance(other, Conditions) else Conditions(other)
        return self._values == theirs._values and self._types() == theirs._types()

    def __repr__(self) -> str:
        return repr(self._values)

    def _types(self) -> dict[tuple[str, str], list[type]]:
        return {
            (key, name): [value_type(value) for value in as_list(operand)]
            for key, condition in self._values.items()
            for name, operand in tests_of(condition)
        }


def value_type(value: object) -> type:
    """The type that counts in a comparison: a ``str`` enum's member is a string."""
    for type_ in (str, bool, int, float):
        if isinstance(value, type_):
            return type_
    return type(value)


def number_of(value: object) -> Decimal | None:
    """What an ordering compares, if anything. A float is the number that its ``repr`` spells."""
    if isinstance(value, bool) or not isinstance(value, (int, float, Decimal)):
        return None
    number = Decimal(float.__repr__(value) if isinstance(value, float) else value)
    return None if number.is_nan() else number


def tests_of(condition: Any) -> Iterable[tuple[str, Any]]:
    """Each operator of a condition with its operand. Plain equality is ``eq``."""
    return condition.items() if isinstance(condition, dict) else (("eq", condition),)


def dump_conditions(conditions: Mapping[str, Any]) -> str:
    """The one JSON spelling of ``conditions``, so that equal ones are equal text."""
    values = {key: _canonical(value) for key, value in conditions.items()}
    return json.dumps(values, sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def _canonical(condition: Any) -> Any:
    """A copy of a comparison in its one form. What is wrong with it stays, to be reported."""
    if not isinstance(condition, Mapping):
        return condition
    comparison = dict(condition)
    for name, operand in comparison.items():
        if name == "in" and isinstance(operand, _LISTS):
            values = [_builtin(value) for value in operand]
            if all(map(_is_plain, values)) and len(_types_among(values)) <= 1:
                values = sorted(set(values), key=lambda value: (value is None, value))
            comparison[name] = values
        elif name in ORDERINGS and isinstance(operand, Decimal):
            comparison[name] = _without_loss(operand)
        else:
            comparison[name] = _builtin(operand)
    return comparison


def _builtin(value: Any) -> Any:
    """An enum's member as its value, and ``-0.0`` as ``0.0``."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, float):
        return float(value) or 0.0
    return int(value) if value_type(value) is int else value


def _without_loss(bound: Decimal) -> int | float | Decimal:
    """The ``int`` or ``float`` that means ``bound``, if there is one."""
    if not bound.is_finite() or bound.adjusted() > MAX_CONDITIONS_LENGTH:
        return bound
    if bound == int(bound):
        return int(bound)
    return float(bound) if number_of(float(bound)) == bound else bound


def as_list(operand: Any) -> list[Any]:
    return operand if isinstance(operand, list) else [operand]


def _types_among(values: Iterable[object]) -> set[type]:
    return {value_type(value) for value in values if value is not None}


# What may be written


def conditions_fault(conditions: object) -> str | None:
    """Why a grant may not have these conditions."""
    return _mapping_fault(conditions, _condition_fault)


def facts_fault(facts: object) -> str | None:
    """Why these may not be the facts of a request that comes as text. A fact is no comparison."""
    return _mapping_fault(facts, _value_fault)


def _mapping_fault(mapping: object, fault_of: Callable[[Any], str | None]) -> str | None:
    if not isinstance(mapping, Mapping):
        return f"Conditions are a mapping, such as {{'status': 'open'}}; got {mapping!r:.80}."
    for key, value in mapping.items():
        if not (isinstance(key, str) and key and is_storable(key)):
            return f"A condition's key must be a name; got {key!r:.80}."
        if fault := fault_of(value):
            return f"The condition {key!r:.80} {fault}"
    if len(dump_conditions(mapping)) > MAX_CONDITIONS_LENGTH:
        return f"Conditions may take at most {MAX_CONDITIONS_LENGTH} characters as JSON."
    return None


def _condition_fault(condition: object) -> str | None:
    if isinstance(condition, _LISTS):
        return f"{_value_fault(condition)} For one of several values, write {{'in': [...]}}."
    if not isinstance(condition, Mapping):
        return _value_fault(condition)
    if not condition:
        return "is an empty mapping. Give it an operator, as in {'le': 500}, or leave it out."
    faults = (_test_fault(name, operand) for name, operand in _canonical(condition).items())
    return next(filter(None, faults), None)


def _test_fault(name: object, operand: object) -> str | None:
    if name in ORDERINGS:
        return _bound_fault(name, operand)
    if name == "in":
        return _list_fault(operand)
    if name == "ne":
        fault = _value_fault(operand)
        return fault and f"has 'ne', whose value {fault}"
    return (
        f"has the unknown operator {name!r:.80}. Use ne, in, lt, le, gt or ge; "
        "for equality, give the value alone."
    )


def _bound_fault(name: object, bound: object) -> str | None:
    number = number_of(bound)
    if number is None or not number.is_finite():
        return (
            f"needs a finite number for {name!r}, such as 500 or 19.99; got {_shown(bound)}. "
            "For no limit, leave the operator out."
        )
    if not _is_plain(bound):
        return (
            f"has a number for {name!r} that cannot be stored without loss: {_shown(bound)}. "
            "Round it to 15 significant digits, within the range of a float."
        )
    return None


def _list_fault(values: object) -> str | None:
    if not isinstance(values, list):
        return f"needs a list for 'in', such as ['open', 'paid']; got {_shown(values)}."
    if not values:
        return "has an empty 'in', which no value is in. List a value, or remove the grant."
    if fault := next(filter(None, map(_value_fault, values)), None):
        return f"has 'in', each of whose values {fault}"
    if len(types := _types_among(values)) > 1:
        names = " and ".join(sorted(type_.__name__ for type_ in types))
        return (
            f"mixes {names} in 'in'. List values of one type, and perhaps None; "
            "for another type, add another grant."
        )
    return None


def _value_fault(value: object) -> str | None:
    if _is_plain(value):
        return None
    return (
        f"must be a string with no NUL, a finite number, a bool or None; got {_shown(value)}."
        + (
            " A Decimal is compared only by lt, le, gt and ge."
            if isinstance(value, Decimal)
            else ""
        )
    )


def _is_plain(value: object) -> bool:
    if isinstance(value, str):
        return is_storable(value)
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or (isinstance(value, int) and value.bit_length() <= MAX_CONDITIONS_LENGTH)


def _shown(value: object) -> str:
    try:
        return f"{value!r:.80}"
    except ValueError:  # Python refuses to spell an integer of thousands of digits
        return "a number too long to show"


# Whether a request meets conditions


def conditions_hold(required: Mapping[str, Any], given: Mapping[str, Any], *, deny: bool) -> bool:
    """Whether a grant's conditions match a request's facts.

    What the request leaves out, or gives as a type that a test cannot judge, is in doubt. Doubt
    fails an allow and satisfies a deny, so a forgotten key never opens anything.
    """
    for key, condition in required.items():
        if not (fact_meets(condition, given[key], deny=deny) if key in given else deny):
            return False
    return True


def fact_meets(condition: Any, fact: object, *, deny: bool) -> bool:
    """Whether one fact meets one condition."""
    if type(fact) is type(condition) is not dict:  # the usual case, which every check pays for
        return bool(fact == condition)
    for name, operand in tests_of(condition):
        verdict = _verdict(name, operand, fact)
        if not (deny if verdict is None else verdict):
            return False
    return True


def _verdict(name: str, operand: Any, fact: object) -> bool | None:
    """Whether a fact passes a test, or ``None`` if that is in doubt."""
    if fact is MISSING:
        return None
    if name in ORDERINGS:
        number = number_of(fact)
        return None if number is None else bool(ORDERINGS[name](number, number_of(operand)))
    values = operand if name == "in" else (operand,)
    sample = (
        values[0] if values[0] is not None else next((v for v in values if v is not None), None)
    )
    if fact is None or sample is None:
        is_among = fact is None and None in values
    elif value_type(fact) is value_type(sample):
        is_among = fact in values
    else:
        return None
    return not is_among if name == "ne" else is_among


# In words

_FAILURES = {"gt": "{} or less", "ge": "under {}", "lt": "{} or more", "le": "over {}"}
#: Text that needs no quotes, since it cannot be taken for another type or for more of the sentence.
_WORD = re.compile(r"(?!(?:true|false|null|none|and|or|not)\Z)[^\W\d][\w.-]*", re.IGNORECASE)


def describe(conditions: Mapping[str, Any]) -> str:
    """Such as ``total is at most 500 and status is open or paid``."""
    return " and ".join(f"{key} is {_in_words(value)}" for key, value in conditions.items())


def why_unmet(required: Mapping[str, Any], facts: Mapping[str, Any]) -> list[str]:
    """A clause for each condition of an allow that ``facts`` do not meet."""
    return [
        _why_unmet(key, condition, facts.get(key, MISSING))
        for key, condition in required.items()
        if not conditions_hold({key: condition}, facts, deny=False)
    ]


def _why_unmet(key: str, condition: Any, fact: object) -> str:
    given = "not given" if fact is MISSING else _shown(fact)
    if not isinstance(condition, dict):
        return f"{key} must be {condition!r}, and is {given}"
    verdicts = {name: _verdict(name, operand, fact) for name, operand in condition.items()}
    for name, failure in _FAILURES.items():
        if verdicts.get(name) is False:
            return f"{key} is {failure.format(_word(condition[name]))}"
    if fact is not MISSING and False not in verdicts.values():
        needs_number = number_of(fact) is None and not ORDERINGS.keys().isdisjoint(condition)
        given += ", which is not a number" if needs_number else ", which is of another type"
    return f"{key} must be {_in_words(condition, ne='other than ')}, and is {given}"


def _in_words(condition: Any, **wording: str) -> str:
    if not isinstance(condition := _canonical(condition), dict):
        return _word(condition)
    clauses = []
    for name, words in {**OPERATORS, **wording}.items():
        if name in condition:
            *others, last = map(_word, as_list(condition[name]))
            clauses.append(f"{', '.join(others)} or {last}" if others else words + last)
    return " and ".join(clauses)


def _word(value: object) -> str:
    if isinstance(value, str) and _WORD.fullmatch(value):
        return str.__str__(value)
    return json.dumps(value, ensure_ascii=False)
