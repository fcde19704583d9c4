"""The commands that ask the policy, and change nothing."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from functools import wraps

import click

from .. import questions
from ..core.names import ANYONE, EVERYONE, SYSTEM_WIDE
from ..guard.rule import Rule
from ..policy_files.csv import escape, is_plain
from ..policy_files.expectations import caller_fault
from ..policy_files.lines import read_facts
from ..state import AppState
from .group import (
    NO,
    Failure,
    can,
    echo_json,
    json_option,
    progress,
    without_last_resort_log,
)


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
    allowed = can(rule, caller_named(user))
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
