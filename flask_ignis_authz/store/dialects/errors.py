"""What each driver's errors mean."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

import sqlalchemy as sa

from ...core.errors import UnavailableError


class DriverFailure(Enum):
    MISSING_TABLE = auto()
    #: A value does not fit its column, or breaks a constraint.
    BAD_VALUE = auto()
    #: The transaction lost to another one, and may succeed if it is run again.
    CONFLICT = auto()
    OUTAGE = auto()


# By the start of PostgreSQL's SQLSTATE or of SQLite's message, or by MySQL's number.
_FAILURES: Mapping[DriverFailure, tuple[tuple[str, ...], tuple[int, ...]]] = {
    DriverFailure.MISSING_TABLE: (("42P01", "no such table"), (1146,)),
    DriverFailure.BAD_VALUE: (("22", "23"), (1292,)),
    DriverFailure.CONFLICT: (("40001", "40P01", "55P03", "database is locked"), (1020, 1205, 1213)),
    DriverFailure.OUTAGE: (
        (
            *("08", "53", "57", "58", "25006", "25P02"),
            *("unable to open", "disk I/O", "database or disk is full"),
        ),
        (1021, 1040, 1053, 1114, 1290, 1792, 1836, 1927, 1969, 2006, 2013, 2055, 3024),
    ),
}


class LockTimeout(UnavailableError):
    """The wait for a lock ran out. It may be free once this transaction has rolled back."""


def failure_of(error: sa.exc.DBAPIError) -> DriverFailure | None:
    """What a driver's error means, if it is one that the store treats in a way of its own."""
    cause: Any = error.orig
    code = next(iter(cause.args), None)
    if isinstance(code, dict):  # pg8000 gives the server's fields, and C is the SQLSTATE
        code = code.get("C")
    code = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None) or code
    number = _number_of(cause)
    if error.connection_invalidated:
        return DriverFailure.OUTAGE
    if isinstance(error, (sa.exc.DataError, sa.exc.IntegrityError)):
        return DriverFailure.BAD_VALUE
    for failure, (prefixes, numbers) in _FAILURES.items():
        if number in numbers if isinstance(number, int) else str(code).startswith(prefixes):
            return failure
    return None


def message_of(error: BaseException) -> str:
    """The first line of what the database said."""
    cause = getattr(error, "orig", None) or error
    fields = next(iter(cause.args), None)
    return str(fields.get("M") if isinstance(fields, dict) else cause).partition("\n")[0]


def is_outage(error: Exception) -> bool:
    """Whether the database could not be reached."""
    if not isinstance(error, sa.exc.DBAPIError):
        return isinstance(error, sa.exc.TimeoutError)
    failure = failure_of(error)
    # An error with no statement comes from connecting, or from the commit.
    return failure is DriverFailure.OUTAGE or (failure is None and error.statement is None)


def is_unspellable(error: sa.exc.DBAPIError) -> bool:
    """Whether MySQL refused to compare a column with text that its character set lacks."""
    return _number_of(error.orig) in (1267, 1270, 1271)


def _number_of(cause: Any) -> object:
    """MySQL's number for an error, which each of its drivers keeps in one of two places."""
    return getattr(cause, "errno", None) or next(iter(cause.args), None)
