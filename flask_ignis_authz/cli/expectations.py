"""``flask authz test``, which checks a file of expected answers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from textwrap import indent
from typing import IO

import click

from .. import questions
from ..core.decision import EdgeIndex, UserGrants, implied_principals, implied_resources
from ..core.edges import ACYCLIC, require_all_kinds
from ..core.explain import explain_decision
from ..core.explanation import Explanation
from ..core.graph import reach
from ..core.names import ANYONE, STORED_ENFORCER
from ..core.records import Record
from ..guard.rule import Rule
from ..policy_files.expectations import Expectation, read_expectations
from ..policy_files.lines import cycles, refusals
from ..policy_files.streams import Remark, read_source
from ..state import AppState
from .files import read_policy_file, reporting_lines, say_notes
from .group import (
    NO,
    can,
    echo_json,
    encoding_option,
    json_option,
    progress,
    without_last_resort_log,
)
from .questions import caller_named

#: Gives ``None`` if the answer is the expected one.
_ExplainFailure = Callable[[Expectation], Explanation | None]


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
    explain_failure = _by_database() if policy is None else _by_file(policy, encoding, as_json)

    with without_last_resort_log():
        answers = ((case, explain_failure(case)) for case in progress(cases, "Testing", len(cases)))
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


def _by_database() -> _ExplainFailure:
    state = AppState.current()
    _ = state.writer  # with no database, this raises the error that says so

    def explain_failure(case: Expectation) -> Explanation | None:
        rule = Rule(
            case.action,
            case.resource,
            domain=case.domain,
            conditions=case.conditions,
            enforcer=STORED_ENFORCER,
        )
        user = caller_named(case.user)
        if can(rule, user) == case.allowed:
            return None
        return questions.explain(state, rule, user)

    return explain_failure


def _by_file(file: IO[bytes], encoding: str | None, as_json: bool) -> _ExplainFailure:
    state = AppState.current()
    with reporting_lines(file, as_json, "Nothing was tested."):
        policy = read_policy_file(file, encoding)
        policy.refuse([*cycles(policy.lines), *refusals(policy.lines, state.settings)])
    say_notes(file, policy.notes)
    edges, schema = _FileEdges(policy.lines), state.schema

    def explain_failure(case: Expectation) -> Explanation | None:
        action, resource = case.action, case.resource
        if case.user == ANYONE and not state.settings.allow_anonymous:
            why = questions.explain(state, Rule(action, resource, domain=case.domain), None)
        else:
            index = EdgeIndex(edges.reachable_from(case), schema)
            grants = UserGrants(case.user, case.domain, index)
            why = explain_decision(grants, action, resource, case.conditions)
        return None if why.allowed == case.allowed else why

    return explain_failure


class _FileEdges:
    """A file's edges by their subject, so that a check reads only those that it can reach."""

    def __init__(self, records: Iterable[Record]) -> None:
        followed, final = {"assign_role", *ACYCLIC}, {"grant", "join_domain"}
        require_all_kinds(followed | final)
        self._by_subject: dict[str, list[Record]] = defaultdict(list)
        self._targets: dict[str, list[str]] = defaultdict(list)
        for record in records:
            self._by_subject[record.subject].append(record)
            if record.variant in followed:
                self._targets[record.subject].append(record.target)

    def reachable_from(self, case: Expectation) -> list[Record]:
        starts = [*implied_principals(case.user), *implied_resources(case.resource)]
        names = reach(self._targets, [*starts, case.domain, case.action])
        return [record for name in names for record in self._by_subject.get(name, ())]
