"""Turn the database's errors into the package's own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from ..core.errors import ConfigurationError, PolicyError, UnavailableError
from .dialects import DriverFailure, LockTimeout, failure_of, is_outage, message_of


@contextmanager
def own_errors(*, is_reading: bool) -> Iterator[None]:
    """Turn the database's errors into ours.

    A write's deadlock or unknown error stays SQLAlchemy's, since an app's retry loop looks for it.
    """
    try:
        yield
    except sa.exc.DBAPIError as error:
        failure = failure_of(error)
        if failure is DriverFailure.MISSING_TABLE:
            raise ConfigurationError(
                "The authorization tables are missing. Create them with db.create_all(), or with "
                "'flask db migrate' and 'flask db upgrade', after Authz(db=db) has declared them. "
                f"The database said: {message_of(error)}"
            ) from error
        if is_reading or is_outage(error):
            raise _outage(error) from error
        if failure is DriverFailure.BAD_VALUE:
            raise PolicyError(f"The database refused the write: {message_of(error)}") from error
        raise
    except (sa.exc.TimeoutError, sa.exc.PendingRollbackError, ConnectionError) as error:
        raise _outage(error) from error


def _outage(error: Exception) -> UnavailableError:
    return UnavailableError(f"The policy's database did not answer: {message_of(error)}")


def is_conflict(error: BaseException | None) -> bool:
    """Whether the error, or one that caused it, says that a new attempt may succeed."""
    while error is not None and not isinstance(error, sa.exc.DBAPIError):
        if isinstance(error, LockTimeout):
            return True
        error = error.__cause__
    return error is not None and failure_of(error) is DriverFailure.CONFLICT
