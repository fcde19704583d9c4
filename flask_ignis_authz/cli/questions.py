"""The commands that ask the policy, and change nothing."""

from __future__ import annotations

import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import wraps
from textwrap import indent
from typing import IO

import click

from .. import questions
from ..core.decision import EdgeIndex, UserGrants, implied_principals, implied_resources
from ..core.edges import ACYCLIC, require_all_kinds
from ..core.explain import explain_decision
from ..core.explanation import Explanation
from ..core.graph import reach
from ..core.names import ANYONE, EVERYONE, SYSTEM_WIDE
from ..core.records import Record
from ..guard.rule import Rule
from ..policy_files.csv import escape, is_plain
from ..policy_files.expectations import Expectation, caller_fault, read_expectations
from ..policy_files.lines import cycles, read_facts, refusals
from ..policy_files.streams import Remark, read_source
from ..state import AppState
from .files import read_policy_file, reporting_lines, say_notes
from .group import (
    NO,
    Failure,
    can,
    echo_json,
    encoding_option,
    json_option,
    progress,
    without_last_resort_log,
)

#: Gives ``None`` if the answer is the expected one.
_ExplainFailure = Callable[[Expectation], Explanation | None]


def _takes_rule(command: Callable[..., None]) -> Callable[..., None]:
    @click.argument("action")
    @click.argument("resource")
    @click.option("--domain", "-d", default=SYSTEM_WIDE, show_default=True, metavar="NAME")
    @click.option("--conditions", metavar="JSON", help="Facts about the request.")
    @click.option("--enforcer", metavar="NAME", help="The one to ask, if not the default.")
    @json_option
    @wraps(command)
    def ask(
        action: str,
        resource: str,
        domain: str,
        conditions: str | None,
        enforcer: str | None,
        **rest: object,
    ) -> None:
        facts = None if conditions is None else read_facts(conditions)
        command(Rule(action, resource, domain=domain, conditions=facts, enforcer=enforcer), **rest)

    return ask


def _caller(name: str) -> str | None:
    """What a check takes for its user. ``None`` is nobody."""
    if name.upper() in EVERYONE and (fault := caller_fault(name, AppState.current().schema)):
        raise Failure(f"The user {name!r} {fault}")
    return None if name == ANYONE else name


@click.command()
@click.argument("user")
@_takes_rule
def check(rule: Rule, user: str, as_json: bool) -> None:
    """Say whether USER may do ACTION on RESOURCE.

    For someone who is not signed in, USER is ANYONE.

    The exit status is 0 if they may, 1 if they may not, and 2 for an error.
    """
    allowed = can(rule, _caller(user))
    if as_json:
        request = {"action": rule.action, "resource": rule.resource, "domain": rule.domain}
        echo_json({"allowed": allowed, "user": user, **request})
    else:
        click.echo("allowed" if allowed else "denied")
    if not allowed:
        raise click.exceptions.Exit(NO)


@click.command()
@click.argument("user")
@_takes_rule
def explain(rule: Rule, user: str, as_json: bool) -> None:
    """Say why USER may or may not do ACTION on RESOURCE.

    For someone who is not signed in, USER is ANYONE.
    """
    with without_last_resort_log():
        explanation = questions.explain(AppState.current(), rule, _caller(user))
    if as_json:
        echo_json(explanation.to_dict())
    else:
        click.echo(str(explanation))


@click.command("who-can")
@_takes_rule
def who_can(rule: Rule, as_json: bool) -> None:
    """List the users who may do ACTION on RESOURCE.

    A group's members are listed, and not the group. AUTHENTICATED or ANYONE stands for the users
    who are allowed only through it.
    """
    with without_last_resort_log():
        users = questions.who_can(AppState.current(), rule)
        if not sys.stdout.isatty():  # on a terminal, the names themselves show the progress
            users = progress(users, "Listing")
        if not as_json:
            for user in users:
                click.echo(user if is_plain(user) else escape(user))
            return
        # The bracket closes last, so a list that an error cut short is not valid JSON.
        opening = "["
        for user in users:
            click.echo(f"{opening}\n  {json.dumps(user)}", nl=False)
            opening = ","
        click.echo("[]" if opening == "[" else "\n]")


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
            enforcer="casbin",
        )
        user = _caller(case.user)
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
