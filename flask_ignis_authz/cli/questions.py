"""The commands that ask the policy, and change nothing."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import click

from ..core.names import SYSTEM_WIDE
from ..policy_files.csv import escape, is_plain
from ..policy_files.lines import read_conditions
from .group import NO, asking, echo_json, json_option, progress

#: The arguments of ``authz.can`` and its kin.
Request = Mapping[str, Any]


def _takes_request(command: Callable[[Request, bool], None]) -> Callable[..., None]:
    @click.argument("action")
    @click.argument("resource")
    @click.option("--domain", "-d", default=SYSTEM_WIDE, show_default=True, metavar="NAME")
    @click.option("--conditions", metavar="JSON", help="Facts about the request.")
    @click.option("--enforcer", metavar="NAME", help="The one to ask, if not the default.")
    @json_option
    @wraps(command)
    def ask(conditions: str | None, as_json: bool, **request: Any) -> None:
        facts = None if conditions is None else read_conditions(conditions)
        command({**request, "conditions": facts}, as_json)

    return ask


@click.command()
@click.argument("user")
@_takes_request
def check(request: Request, as_json: bool) -> None:
    """Say whether USER may do ACTION on RESOURCE.

    The exit status is 0 if they may, 1 if they may not, and 2 for an error.
    """
    with asking() as authz:
        allowed = authz.can(**request)
    if as_json:
        facts = ("user", "action", "resource", "domain")
        echo_json({"allowed": allowed, **{name: request[name] for name in facts}})
    else:
        click.echo("allowed" if allowed else "denied")
    if not allowed:
        raise click.exceptions.Exit(NO)


@click.command()
@click.argument("user")
@_takes_request
def explain(request: Request, as_json: bool) -> None:
    """Say why USER may or may not do ACTION on RESOURCE."""
    with asking() as authz:
        explanation = authz.explain(**request)
    if as_json:
        echo_json(explanation.to_dict())
    else:
        click.echo(str(explanation))


@click.command("who-can")
@_takes_request
def who_can(request: Request, as_json: bool) -> None:
    """List the users who may do ACTION on RESOURCE."""
    with asking() as authz:
        users = authz.who_can(**request)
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
