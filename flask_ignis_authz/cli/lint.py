"""``flask authz lint``: print the linter's findings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

import click

from ..guard.request_state import current_flask
from ..lint import lint as find_mistakes
from ..state import AppState
from .group import NO, count, echo_json, json_option, progress


@click.command()
@click.option("--ignore", multiple=True, metavar="NAME", help="A kind, or a name that is right.")
@json_option
def lint(ignore: Sequence[str], as_json: bool) -> None:
    """Look for mistakes in the routes and the stored policy.

    The exit status is 0 if there are none, 1 if there are, and 2 for an error.
    """
    findings = find_mistakes(
        current_flask(), AppState.current(), ignore, lambda batches: progress(batches, "Reading")
    )
    listed = findings.listed()
    if as_json:
        echo_json({"findings": [*map(asdict, listed)], "left_out": findings.left_out})
    else:
        for finding in listed:
            click.echo(f"{finding.kind}: {finding.message}")
            if finding.example:
                more = f" (and {finding.edges - 1:,} more)" if finding.edges > 1 else ""
                click.echo(f"  Edge: {finding.example}{more}")
            click.echo(f"  Fix: {finding.fix}")
        for kind, number in findings.left_out.items():
            click.echo(f"{kind}: {number:,} more left out. Mend those above, and run it again.")
        click.echo(f"{count(len(listed), 'finding')}." if listed else "No findings.")
    if listed:
        raise click.exceptions.Exit(NO)
