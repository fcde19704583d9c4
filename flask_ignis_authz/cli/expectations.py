"""``flask authz test``: hold a policy to a file of expected answers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from textwrap import indent
from typing import IO

import click

from ..core.decision import UserGrants, implied_resources
from ..core.explain import explain_decision
from ..core.explanation import Explanation
from ..core.graph import reach
from ..core.records import Record
from ..core.schema import Schema
from ..policy_files.expectations import Expectation, read_expectations
from ..policy_files.lines import cycles
from ..policy_files.streams import Remark, read_source
from ..state import AppState
from .files import read_policy_file, reporting_lines, say_notes
from .group import NO, asking, current_authz, echo_json, encoding_option, json_option, progress

#: Explains an answer that is not the expected one.
Judge = Callable[[Expectation], Explanation | None]

_REQUEST = ("action", "resource", "domain", "user", "conditions")


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--policy", type=click.File("rb"), help="A policy file, in place of the database.")
@encoding_option
@json_option
def test(file: IO[bytes], policy: IO[bytes] | None, encoding: str | None, as_json: bool) -> None:
    """Check the policy against a file of expected answers.

    The exit status is 0 if all are as expected, 1 if not, and 2 for an error. FILE has lines like:

    \b
      User_7, Merchant_1, Order, read, allow
    """
    schema = AppState.current().schema
    notes: list[Remark] = []
    with reporting_lines(file, as_json, "Nothing was tested."):
        data, its_encoding = read_source(file, encoding)
        cases = read_expectations(data, schema, its_encoding, notes)
    say_notes(file, notes)
    judge = _by_database() if policy is None else _by_file(policy, schema, encoding, as_json)

    with asking():
        answers = ((case, judge(case)) for case in progress(cases, "Testing", len(cases)))
        failures = [(case, why) for case, why in answers if why is not None]

    passed = len(cases) - len(failures)
    if as_json:
        details = [
            {"line": case.line, "expected": case.allowed, "explanation": why.to_dict()}
            for case, why in failures
        ]
        echo_json({"passed": passed, "failed": len(failures), "failures": details})
    else:
        for case, why in failures:
            click.echo(f"Line {case.line} expects {'allow' if case.allowed else 'deny'}.")
            click.echo(indent(str(why), "  "))
        click.echo(f"{passed:,} passed, {len(failures):,} failed.")
    if failures:
        raise click.exceptions.Exit(NO)


def _by_database() -> Judge:
    authz = current_authz()
    authz._store()  # with no database, this is the error that says so

    def judge(case: Expectation) -> Explanation | None:
        request = {name: getattr(case, name) for name in _REQUEST}
        request["enforcer"] = "casbin"
        return None if authz.can(**request) == case.allowed else authz.explain(**request)

    return judge


def _by_file(file: IO[bytes], schema: Schema, encoding: str | None, as_json: bool) -> Judge:
    with reporting_lines(file, as_json, "Nothing was tested."):
        policy = read_policy_file(file, encoding)
        policy.refuse(cycles(policy.lines))
    say_notes(file, policy.notes)
    edges = _Edges(policy.lines)

    def judge(case: Expectation) -> Explanation | None:
        snapshot = UserGrants(case.user, case.domain, edges.around(case))
        why = explain_decision(snapshot, case.action, case.resource, case.conditions, schema=schema)
        return None if why.allowed == case.allowed else why

    return judge


class _Edges:
    """A file's edges by their subject, so that a check reads only those that it can reach."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._from: dict[str, list[Record]] = defaultdict(list)
        self._next: dict[str, list[str]] = defaultdict(list)
        for record in records:
            self._from[record.subject].append(record)
            if record.variant not in ("grant", "join_domain"):
                self._next[record.subject].append(record.target)

    def around(self, case: Expectation) -> list[Record]:
        starts = [case.user, case.domain, case.action, *implied_resources(case.resource)]
        return [r for name in reach(self._next, starts) for r in self._from.get(name, ())]
