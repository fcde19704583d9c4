"""The admin's refusals, each with its HTTP status."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..core.errors import AuthzError, PolicyError
from ..core.records import Record


class Refusal(AuthzError):
    """The message is shown to the administrator, so it must reveal no hidden edge."""

    status: int

    def __init__(self, message: str, errors: Mapping[Any, Any] | None = None) -> None:
        super().__init__(message)
        #: Lists of messages by field; for a list of edges, by position first.
        self.errors = errors or {}


class Forbidden(Refusal):
    status = 403


class EdgeForbidden(Forbidden):
    """A write is forbidden because of one edge, ``record``."""

    def __init__(
        self, record: Record, message: str, errors: Mapping[Any, Any] | None = None
    ) -> None:
        super().__init__(message, errors)
        self.record = record


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Invalid(Refusal):
    status = 422


class EdgeInvalid(Invalid):
    """A write is refused because one edge, ``record``, names what does not exist."""

    def __init__(self, record: Record, field: str, message: str) -> None:
        super().__init__(message, {field: [message]})
        self.record = record


class Choices(list[str]):
    """The messages about one field, with the names that may have been meant."""

    names: Sequence[str] = ()


class Unclear(Invalid):
    """What was typed is not the name of exactly one. ``choices`` may have been meant."""

    def __init__(self, message: str, choices: Sequence[str], field: str = "_schema") -> None:
        messages = Choices([message])
        messages.names = self.choices = choices
        super().__init__(message, {field: messages})


class UnknownName(Unclear):
    """Nothing that the administrator may see is called so."""


class UnsupportedMediaType(Refusal):
    status = 415


class NotInstalled(Refusal):
    status = 501


def invalid(field: str, message: str) -> Invalid:
    """An error in one field. The field ``_schema`` stands for the input as a whole."""
    return Invalid(message, {field: [message]})


def refusal_of(error: Refusal | PolicyError) -> Refusal:
    return error if isinstance(error, Refusal) else invalid(error.field or "_schema", str(error))
