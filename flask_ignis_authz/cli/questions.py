"""The commands that ask the policy, and change nothing."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import click
from click.core import ParameterSource

from .. import questions
from ..core.names import ANYONE, EVERYONE, SYSTEM_WIDE, split_name
from ..guard.request_state import current_state
from ..guard.row_source import RowSource
from ..guard.rule import Rule
from ..policy_files.csv import escape, is_plain
from ..policy_files.expectations import caller_fault
from ..policy_files.lines import read_facts
from ..state import AppState
from .group import (
    NO,
    Failure,
    echo_json,
    json_option,
    progress,
    say,
    verdict_on,
    without_last_resort_log,
)


def _takes_rule(command: Callable[..., None]) -> Callable[..., None]:
    @click.argument("action")
    @click.argument("resource")
    @click.option("--row", "row_id", metavar="ID", help="The primary key of a row of RESOURCE.")
    @click.option(
        "--domain",
        "-d",
        default=SYSTEM_WIDE,
        metavar="NAME",
        help="Else the row's, or SYSTEM_WIDE.",
    )
    @click.option("--conditions", metavar="JSON", help="Facts about the request.")
    @click.option("--enforcer", metavar="NAME", help="The one to ask, if not the default.")
    @json_option
    @wraps(command)
    def ask(
        action: str,
        resource: str,
        row_id: str | None,
        domain: str,
        conditions: str | None,
        enforcer: str | None,
        **rest: object,
    ) -> None:
        facts = None if conditions is None else read_facts(conditions)
        row = None if row_id is None else _find_row(resource, row_id)
        if row is None:
            _suggest_row(resource, domain)
        source = click.get_current_context().get_parameter_source("domain")
        where = None if row is not None and source is ParameterSource.DEFAULT else domain
        rule = Rule(action, resource, row=row, domain=where, conditions=facts, enforcer=enforcer)
        command(rule, **rest)

    return ask


def _find_row(resource: str, id_: str) -> Any:
    state, model = AppState.current(), resource.partition(".")[0]
    if model not in state.models.resolved.classes:
        raise Failure(f"--row needs a model that authz.model has declared, and {model!r} is none.")
    if len(state.models.resolved.classes[model].__mapper__.primary_key) > 1:
        raise Failure(f"--row needs a primary key of one column, and that of {model} has several.")
    with without_last_resort_log():
        row = state.rows.find(RowSource(model, "row"), id_, state.rows.finder(current_state()))
    if row is None:
        raise Failure(f"No {model} has the primary key {id_!r}.")
    return row


def _suggest_row(*names: str) -> None:
    """``Issue_7`` is a valid resource or domain, but whoever types it likely means that row."""
    for type_, id_ in map(split_name, names):
        if id_ and (model := AppState.current().models.of_type(type_)) and not model.is_domain:
            say(f"To ask about a row, give the resource {model.cls.__name__} and --row {id_!r}.")


def caller_named(name: str) -> str | None:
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
    verdict = verdict_on(rule, caller_named(user))
    allowed = verdict.allowed
    if as_json:
        domain = rule.domain or verdict.domain
        request = {"action": rule.action, "resource": rule.resource, "domain": domain}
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
        explanation = questions.explain(AppState.current(), rule, caller_named(user))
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
