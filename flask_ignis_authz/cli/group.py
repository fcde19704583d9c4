"""What the commands share: their exit statuses, their errors and their transaction."""

from __future__ import annotations

import io
import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import click
import sqlalchemy as sa
from flask.cli import with_appcontext
from werkzeug.exceptions import HTTPException

from ..core.errors import AuthzError
from ..guard.pipeline import decide
from ..guard.rule import Rule
from ..guard.signals import Verdict, publish
from ..state import AppState
from ..store.writer import Writer

#: The exit status of a command that worked and whose answer is no. Errors exit with 2.
NO = 1
_INTERRUPTED, _BROKEN_PIPE = 130, 141
#: Work with fewer steps than this is over too soon for a progress bar.
MANY_STEPS = 1000

Item = TypeVar("Item")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for a script.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="For a file that is not UTF-8, UTF-16 or Windows-1252."
)


class Failure(click.ClickException):
    """An error. Click's own status for one is 1, which here means no."""

    exit_code = 2


class CommandGroup(click.Group):
    """Runs each command in the app's context, and turns whatever it raises into one message."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Otherwise, printing a name that the console cannot encode would fail after the commit.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            result = with_appcontext(super().invoke)(ctx)
            sys.stdout.flush()
        except (click.UsageError, click.exceptions.Exit, Failure):
            raise
        except (KeyboardInterrupt, click.Abort):
            say("Interrupted.")
            ctx.exit(_INTERRUPTED)
        except BrokenPipeError:
            with suppress(OSError, ValueError):  # otherwise the flush at exit fails too
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_BROKEN_PIPE)
        except Exception as error:
            raise Failure(_cause(error)) from error
        return result


def _cause(error: BaseException) -> str:
    if isinstance(error, HTTPException) and error.__cause__:
        return _cause(error.__cause__)  # an HTTP error's own text hides the cause
    if isinstance(error, (AuthzError, click.ClickException)):
        return str(error)
    if isinstance(error, sa.exc.DBAPIError):
        return "The database failed: " + str(error.orig).strip().partition("\n")[0]
    return f"{type(error).__name__}: {error}"


@contextmanager
def committing() -> Iterator[Writer]:
    writer = AppState.current().writer
    session = writer.database.session
    try:
        yield writer
        session.commit()
    except BaseException:
        session.rollback()
        raise


@contextmanager
def without_last_resort_log() -> Iterator[None]:
    """Keep an outage, which a check both logs and raises, from being printed twice."""
    log, handler = logging.getLogger("flask_ignis_authz"), logging.NullHandler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def verdict_on(rule: Rule, user: str | None) -> Verdict:
    with without_last_resort_log():
        verdict = decide(AppState.current(), rule, user)
    publish(verdict)
    return verdict


def can(rule: Rule, user: str | None) -> bool:
    return verdict_on(rule, user).allowed


def progress(items: Iterable[Item], label: str, length: int | None = None) -> Iterator[Item]:
    """``items``, with a progress bar if standard error is a terminal."""
    if not sys.stderr.isatty() or (length is not None and length < MANY_STEPS):
        yield from items
        return
    with click.progressbar(
        items, length, label, show_pos=not length, file=sys.stderr, update_min_steps=100
    ) as bar:
        yield from bar


def say(remark: str) -> None:
    """Print a note on standard error, since standard output is for the result."""
    click.echo(remark, err=True)


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
