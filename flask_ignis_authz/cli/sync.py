"""The command that stores the roles that the app defines in code."""

from __future__ import annotations

import click

from ..policy import Policy
from .group import NO, committing, echo_json, json_option


@click.command()
@click.option("--prune", is_flag=True, help="Also remove roles and links that are not defined.")
@click.option("--dry-run", is_flag=True, help="Print the difference, and change nothing.")
@click.option("--check", is_flag=True, help="Change nothing, and exit with 1 if they differ.")
@json_option
def sync(prune: bool, dry_run: bool, check: bool, as_json: bool) -> None:
    """Make the stored shared policy equal to the definitions."""
    dry_run |= check
    with committing() as writer:
        difference = Policy(writer).sync(prune=prune or check, dry_run=dry_run)
    if as_json:
        changed = difference._by_change()
        echo_json({"dry_run": dry_run, **changed, "unchanged": difference.unchanged})
    else:
        for line in difference._lines():
            click.echo(line)
        outcome = "Dry run" if dry_run else "Synced"
        if check:
            outcome = "Not in sync" if difference else "In sync"
        click.echo(f"{outcome}: {difference._summary()}.")
    if check and difference:
        raise click.exceptions.Exit(NO)
