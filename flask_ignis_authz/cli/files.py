"""The commands that move the whole policy in and out."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import click
import sqlalchemy as sa

from ..core.errors import PolicyFileError
from ..policy_files.difference import Difference
from ..policy_files.lines import PolicyFile, parse_policy
from ..policy_files.streams import Remark, read_source, write_lines
from ..state import AppState
from ..store.database import Database
from ..store.exporting import Export
from ..store.importing import import_policy
from .group import (
    MANY_STEPS,
    Failure,
    committing,
    count,
    echo_json,
    encoding_option,
    json_option,
    progress,
    say,
)


@click.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--replace", is_flag=True, help="Also remove every edge that the file lacks.")
@click.option("--dry-run", is_flag=True, help="Print the difference, and change nothing.")
@encoding_option
@json_option
def import_(
    file: IO[bytes], replace: bool, dry_run: bool, encoding: str | None, as_json: bool
) -> None:
    """Store every line of a policy file, or none.

    FILE may be - for standard input.
    """
    with reporting_lines(file, as_json, "Nothing was changed."), committing() as writer:
        policy = read_policy_file(file, encoding)
        with _storing(writer.database, 0 if dry_run or policy.problems else len(policy.lines)):
            difference = import_policy(writer, policy, replace=replace, dry_run=dry_run)
    if as_json:
        echo_json({"dry_run": dry_run, **_as_json(difference)})
        return
    say_notes(file, difference.notes)
    if dry_run:
        for line in difference._lines():
            click.echo(line)
    click.echo(f"{'Dry run' if dry_run else 'Imported'}: {difference._summary()}.")


@click.command()
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write to this file, in place of standard output.",
)
def export(output: Path | None) -> None:
    """Write every edge as a policy file, in a stable order."""
    database = AppState.current().writer.database
    lines = Export(database, partial(progress, label="Reading"))
    # On a terminal, the lines themselves show the progress.
    is_shown = not output and sys.stdout.isatty()
    write_lines(
        output or sys.stdout.buffer,
        lines if is_shown else progress(lines, "Writing", lines.rows),
    )
    for warning in lines.warnings():
        say(f"Warning: {warning}")


def read_policy_file(file: IO[bytes], encoding: str | None) -> PolicyFile:
    data, encoding = read_source(file, encoding)
    bar = partial(progress, label="Reading", length=data.count(b"\n") or data.count(b"\r"))
    return parse_policy(data, AppState.current().schema, encoding=encoding, progress=bar)


@contextmanager
def reporting_lines(file: IO[bytes], as_json: bool, outcome: str) -> Iterator[None]:
    """Name the file in the error about its lines, and give a script the same as JSON."""
    try:
        yield
    except PolicyFileError as error:
        if as_json:
            echo_json({"file": _name(file), "problems": _remarks(error.problems)})
        problems = count(len(error.problems), "problem")
        raise Failure(f"{_name(file)} has {problems}. {outcome}\n{error}") from error


def say_notes(file: IO[bytes], notes: Iterable[Remark]) -> None:
    for number, note in notes:
        say(f"{_name(file)}, line {number}: {note}")


def _name(file: IO[bytes]) -> str:
    return click.format_filename(str(getattr(file, "name", "<stdin>")))


def _remarks(remarks: Iterable[Remark]) -> list[dict[str, object]]:
    return [{"line": number, "message": message} for number, message in remarks]


def _as_json(difference: Difference) -> dict[str, object]:
    notes = _remarks(difference.notes)
    return {**difference._by_change(), "unchanged": difference.unchanged, "notes": notes}


@contextmanager
def _storing(database: Database, edges: int) -> Iterator[None]:
    """A progress bar that counts the rows sent to the database, for edges and their history."""
    if edges < MANY_STEPS or not sys.stderr.isatty():
        yield
        return
    rows = edges * (1 if database.history is None else 2)
    with click.progressbar(range(rows), label="Storing", file=sys.stderr) as bar:

        def advance(parameters: Any, executemany: bool, **_: Any) -> None:
            if executemany and isinstance(parameters, list):
                bar.update(len(parameters))

        sa.event.listen(database.connect()[0], "after_cursor_execute", advance, named=True)
        yield
        bar.update(rows - bar.pos)  # edges that were already stored sent no rows
