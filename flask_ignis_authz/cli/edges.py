"""The commands that change a few edges, and the one that drops what is cached of them."""

from __future__ import annotations

from collections.abc import Sequence

import click

from ..core.decision import is_live
from ..core.edges import FieldType, Grant
from ..core.names import ADMIN_ACTIONS, ADMIN_RESOURCE, STORED_ENFORCER, SYSTEM_WIDE
from ..core.records import Record, now
from ..core.schema import is_group
from ..core.validation import name_fault
from ..guard.rule import Rule
from ..policy import Policy
from ..policy_files.csv import rows
from ..policy_files.lines import LineReader, format_line, unknown_prefix, with_options
from ..policy_files.streams import Remark
from ..state import AppState
from ..store.shared import require_known_roles
from .group import Failure, can, committing, count, echo_json, json_option, say

_line = click.argument("line", nargs=-1, required=True, metavar="LINE")
_conditions = click.option("--conditions", metavar="JSON", help="A grant's conditions.")


@click.command()
@_line
@_conditions
@click.option("--expires-at", metavar="TIME", help="With a zone, such as 2030-01-31T18:00Z.")
def add(line: Sequence[str], **options: str | None) -> None:
    """Store one policy line.

    LINE is one argument, or one for each cell:

    \b
      flask authz add "p, Role_clerk, SYSTEM_WIDE, Order, read"
      flask authz add g User_7 Role_clerk Merchant_1
      flask authz add g User_7 Team_support
    """
    record = _record(line, options, checked=True)
    with committing() as writer:
        require_known_roles(writer, [record])
        changes = writer.apply(add=[record])
    outcome = "Already stored" if not changes else "New expiry" if changes[0].before else "Added"
    click.echo(f"{outcome}: {format_line(record)}")
    if not is_live(record, now()):
        say("Warning: that time has passed, so the edge does not count.")


@click.command()
@_line
@_conditions
def remove(line: Sequence[str], **options: str | None) -> None:
    """Remove one policy line, whatever its expiry.

    LINE is written as for add. It is an error if no such line is stored.
    """
    record = _record(line, options, checked=False)
    with committing() as writer:
        removed = Policy(writer).remove(record.edge())
    if not removed:
        # A misspelt revoke must not look as if it had worked.
        raise Failure(f"Nothing was removed, since this is not stored: {format_line(record)}")
    click.echo(f"Removed: {format_line(record)}")


@click.command()
@json_option
def prune(as_json: bool) -> None:
    """Remove the edges that have expired."""
    with committing() as writer:
        removed = Policy(writer).prune()
    if as_json:
        echo_json({"removed": removed})
    else:
        click.echo(f"Removed {count(removed, 'expired edge')}.")


@click.command()
@click.argument("user")
def admin(user: str) -> None:
    """Let USER manage the whole policy in the admin pages."""
    if is_group(user, AppState.current().schema):
        raise Failure(
            f"{user!r:.80} is a group. Name one of its members, or grant it read, create and "
            f"delete on {ADMIN_RESOURCE} in {SYSTEM_WIDE} with 'flask authz add'."
        )
    _require(user, FieldType.USER)
    with committing() as writer:
        Policy(writer).add(
            *(Grant(user, act, ADMIN_RESOURCE, domain=SYSTEM_WIDE) for act in ADMIN_ACTIONS)
        )
        denied = [
            action
            for action in ADMIN_ACTIONS
            if not can(
                Rule(action, ADMIN_RESOURCE, domain=SYSTEM_WIDE, enforcer=STORED_ENFORCER), user
            )
        ]
    click.echo(f"{user} was granted read, create and delete on {ADMIN_RESOURCE} in {SYSTEM_WIDE}.")
    if denied:
        raise Failure(f"A deny still refuses {', '.join(denied)}. 'flask authz explain' names it.")


@click.command()
@click.argument("subject", required=False)
def invalidate(subject: str | None) -> None:
    """Drop the cached rules of SUBJECT, or of everyone.

    Run it after writing the tables with your own SQL. SUBJECT is the subject of the changed rows:
    a user, a group, a role, AUTHENTICATED or ANYONE.
    """
    if subject is not None:
        _require(subject, FieldType.SUBJECT)
    AppState.current().invalidate(subject)
    click.echo(f"Dropped any cached rules of {subject or 'everyone'}.")


def _require(name: str, field_type: FieldType) -> None:
    if fault := name_fault(name, field_type, AppState.current().schema):
        raise Failure(f"The user {name!r:.80} {fault}")


def _record(words: Sequence[str], options: dict[str, str | None], *, checked: bool) -> Record:
    cells = list(words)
    if len(words) == 1 or "," in words[0]:  # the shell splits a line that has no quotes around it
        problems: list[Remark] = []
        found = list(rows(" ".join(words).splitlines(keepends=True), problems))
        if problems:
            raise Failure(problems[0][1])
        if len(found) != 1:
            raise Failure("Give exactly one policy line. For several, use 'flask authz import'.")
        cells = found[0][1]
    record = LineReader(AppState.current().schema, checked=checked).read(cells)
    if record is None:
        raise unknown_prefix(cells[0])
    return with_options(record, [f"{k}={v}" for k, v in options.items() if v is not None])
