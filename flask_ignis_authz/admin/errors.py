"""Why the admin refuses what one of its administrators asked for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.errors import AuthzError, PolicyError
from ..core.records import Record


class Refusal(AuthzError):
    """Its message is meant for the administrator, and tells of no edge that they cannot see."""

    status: int

    def __init__(self, message: str, errors: Mapping[Any, Any] | None = None) -> None:
        super().__init__(message)
        #: Lists of messages by field; for a list of edges, by position first.
        self.errors = errors or {}


class BeyondAuthority(Refusal):
    status = 403


class EdgeBeyondAuthority(BeyondAuthority):
    """It knows which edge of a write is the cause."""

    def __init__(
        self, record: Record, message: str, errors: Mapping[Any, Any] | None = None
    ) -> None:
        super().__init__(message, errors)
        self.record = record


class NotThere(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Invalid(Refusal):
    status = 422


class NotJson(Refusal):
    status = 415


class NotInstalled(Refusal):
    status = 501


def refusal_of(error: Refusal | PolicyError) -> Refusal:
    if isinstance(error, Refusal):
        return error
    return Invalid(str(error), {error.field or "_schema": [str(error)]})
