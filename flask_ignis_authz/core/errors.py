"""The library's exceptions."""

from __future__ import annotations

from collections.abc import Sequence


class AuthzError(Exception):
    """The base of every error that this library raises."""


class ConfigurationError(AuthzError):
    """The library is set up or called wrongly. The message says how to put it right."""


class IdentityError(AuthzError):
    """A user object does not say clearly who it is."""


class PolicyError(AuthzError):
    """A policy write was refused, and nothing of that call was stored."""

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        #: The name of the edge's argument at fault, if it is one argument.
        self.field = field


class PolicyFileError(PolicyError):
    """A policy file was refused. ``problems`` has a (line number, cause) for each wrong line."""

    def __init__(self, problems: Sequence[tuple[int, str]]) -> None:
        super().__init__("\n".join(f"Line {line}: {cause}" for line, cause in problems))
        self.problems = list(problems)


class UnavailableError(AuthzError):
    """The database, Redis or the enforcer pool did not answer."""
