"""What the commands share: their exit statuses, their errors and their transaction."""

from __future__ import annotations

import io
import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

import click
import sqlalchemy as sa
from flask.cli import with_appcontext
from werkzeug.exceptions import HTTPException

from ..core.errors import AuthzError
from ..state import AppState

if TYPE_CHECKING:
    from ..extension import Authz

#: The command worked, and its answer is no. Click's own errors would have this status too.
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
    exit_code = 2


class Commands(click.Group):
    """Runs each command in the app's context, and turns whatever it raises into one message."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Or a name in another script would fail a command whose write has been committed.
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
            with suppress(OSError, ValueError):  # or the flush at exit would complain again
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_BROKEN_PIPE)
        except Exception as error:
            raise Failure(_cause(error)) from error
        return result


def _cause(error: BaseException) -> str:
    if isinstance(error, HTTPException) and error.__cause__:
        return _cause(error.__cause__)  # a response hides the cause, which is wanted here
    if isinstance(error, (AuthzError, click.ClickException)):
        return str(error)
    if isinstance(error, sa.exc.DBAPIError):
        return "The database failed: " + str(error.orig).strip().partition("\n")[0]
    return f"{type(error).__name__}: {error}"


def current_authz() -> Authz:
    return AppState.current().authz


@contextmanager
def committing() -> Iterator[Authz]:
    authz = current_authz()
    session = authz._store().database.session
    try:
        yield authz
        session.commit()
    except BaseException:
        session.rollback()
        raise


@contextmanager
def asking() -> Iterator[Authz]:
    """A check logs its outage and raises it. Where no log is set up, both would be printed."""
    log, handler = logging.getLogger("flask_ignis_authz"), logging.NullHandler()
    log.addHandler(handler)
    try:
        yield current_authz()
    finally:
        log.removeHandler(handler)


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
    """Tell the person something, and leave standard output to the result."""
    click.echo(remark, err=True)


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
