"""How two sets of conditions relate, for the limits on what an administrator may give.

An answer of True is always right. False may be too cautious.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Context, Decimal
from typing import Any

from .conditions import (
    MAX_CONDITIONS_LENGTH,
    MISSING,
    ORDERINGS,
    as_list,
    fact_meets,
    number_of,
    tests_of,
    value_type,
)


def implies(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether every request that surely meets ``first`` surely meets ``second``."""
    return all(
        fact_meets(condition, fact, deny=False)
        for key, condition in second.items()
        for fact in _facts_meeting(first, key, [condition])
    )


def excludes(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether no request that surely meets ``first`` meets ``second``, even in doubt."""
    return any(
        not any(
            fact_meets(condition, f, deny=True) for f in _facts_meeting(first, key, [condition])
        )
        for key, condition in second.items()
    )


def deny_implies(
    first: Mapping[str, Any], second: Mapping[str, Any], *, among: Mapping[str, Any] | None = None
) -> bool:
    """Whether a deny with ``second`` stops every request that a deny with ``first`` stops.

    Only the requests that surely meet ``among`` count. So ``deny_implies({}, deny, among=allow)``
    says that the deny leaves nothing of the allow.
    """
    for key, condition in second.items():
        stopped = first.get(key, {})  # with no tests, every fact meets it
        if repr(stopped) == repr(condition):  # unlike ==, this tells 1 from True
            continue
        for fact in _facts_meeting(among or {}, key, [stopped, condition]):
            if fact_meets(stopped, fact, deny=True) and not fact_meets(condition, fact, deny=True):
                return False
    return True


def outcomes(
    tested: Sequence[tuple[Mapping[str, Any], bool]],
    wanted: Collection[int],
    on_step: Callable[[], None],
) -> Iterator[frozenset[int]]:
    """Each set of ``tested`` that one request can meet, failing the rest, if it has a ``wanted``.

    ``tested`` are conditions, each with whether it is a deny's, and the sets hold their positions.
    The answer is exact, and may take exponentially many steps, so ``on_step`` may raise to end it.
    """
    keys = sorted({key for conditions, _ in tested for key in conditions})
    pending = [(0, frozenset(range(len(tested))))]
    seen = set(pending)
    while pending:
        depth, met = pending.pop()
        if depth == len(keys):
            yield met
            continue
        on_step()
        key = keys[depth]
        tests = {n: (tested[n][0][key], tested[n][1]) for n in met if key in tested[n][0]}

        def meeting(fact: object, among: Iterable[int], tests: Any = tests) -> frozenset[int]:
            return frozenset(
                n
                for n in among
                if n not in tests or fact_meets(tests[n][0], fact, deny=tests[n][1])
            )

        still_wanted = met.intersection(wanted)
        for fact in _representatives(condition for condition, _ in tests.values()):
            if (
                meeting(fact, still_wanted)
                and (step := (depth + 1, meeting(fact, met))) not in seen
            ):
                seen.add(step)
                pending.append(step)


def _facts_meeting(conditions: Mapping[str, Any], key: str, others: Sequence[Any]) -> Iterator[Any]:
    """Facts that surely meet the condition on ``key``: one for each way ``others`` can judge it."""
    condition = conditions.get(key, {})
    tests = dict(tests_of(condition))
    listed = [tests["eq"]] if "eq" in tests else tests.get("in")
    facts = listed or _representatives([condition, *others])
    return (fact for fact in facts if fact_meets(condition, fact, deny=False))


#: Nearer than any two bounds are to each other, and enough digits to add it to the largest.
_STEP, _WIDE = Decimal("1e-400"), Context(prec=MAX_CONDITIONS_LENGTH)


def _representatives(conditions: Iterable[Any]) -> Iterator[Any]:
    """Facts such that any other fact gets the same verdicts from ``conditions`` as one of these.

    Within one type, a verdict changes only at a value or a bound that some test names. So it is
    enough to take those, and their neighbours of each type.
    """
    # No condition holds a NUL, so that string stands for all that are not named.
    yield from (MISSING, None, "\0", True, False, 0, 0.0, math.nan, Decimal(0), object())
    for condition in conditions:
        for name, operand in tests_of(condition):
            values = as_list(operand)
            if name in ORDERINGS and (bound := number_of(operand)) is not None:
                yield from (_WIDE.subtract(bound, _STEP), bound, _WIDE.add(bound, _STEP))
                values = [int(bound), float(bound)]
            for value in values:
                yield value
                if value_type(value) is int:
                    yield from (value - 1, value + 1)
                elif value_type(value) is float:
                    yield from (math.nextafter(value, -math.inf), math.nextafter(value, math.inf))
