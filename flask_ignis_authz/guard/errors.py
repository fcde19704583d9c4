"""What a refused request raises. The response says nothing of the policy; the log does."""

from __future__ import annotations

from werkzeug.exceptions import BadRequest, Forbidden, NotFound, ServiceUnavailable, Unauthorized

from ..core.errors import AuthzError, UnavailableError


class NotSignedIn(AuthzError, Unauthorized):
    """401: there is no user."""


class NotAllowed(AuthzError, Forbidden):
    """403: the user may not do this. The attributes are for the app's error handler."""

    action: str | None = None
    resource: str | None = None
    domain: str | None = None


class NoRow(AuthzError, NotFound):
    """404: the row does not exist, or the user may not know that it does."""


class NoDomain(AuthzError, BadRequest):
    """400: the request does not say which domain it is for."""

    @property
    def cause(self) -> str:
        """For the log, which may know more than the response."""
        if self.__cause__ is None:
            return str(self.description)
        return f"{self.description} {self.__cause__!r:.200}"


class Outage(UnavailableError, ServiceUnavailable):
    """503: the policy cannot be read. The cause is in the log and ``str()``, not the response."""

    def __init__(self, cause: UnavailableError) -> None:
        super().__init__()
        self._cause = str(cause)

    def __str__(self) -> str:
        return self._cause
