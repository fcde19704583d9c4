"""Where a request's domain comes from."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeGuard

from werkzeug.exceptions import HTTPException
from werkzeug.routing import Rule as UrlRule

from ..core.errors import AuthzError, ConfigurationError
from ..core.names import SYSTEM_WIDE, id_text, require_type
from .compat import refuses_socket_connection
from .coroutines import result_of
from .errors import NoDomain
from .guard import current_guard
from .request_state import current_flask, current_g, current_request
from .row_source import as_row


class Row(Protocol):
    """An object of a mapped class. Flask-SQLAlchemy's ``db.Model`` is ``Any`` to a type checker."""

    @property
    def __mapper__(self) -> Any: ...


#: A name, a domain's row, a ``from_*`` source, or a function (maybe ``async``) that gives one of
#: the first two or ``None``.
Domain = str | Row | Callable[[], str | Row | Awaitable[str | Row | None] | None]
Convert = Callable[[Any], object]


def path_value(name: str) -> object:
    request = current_request()
    if request.view_args and name in request.view_args:
        return request.view_args[name]
    if request.url_rule is None or name not in request.url_rule.arguments:
        return None
    # A url_value_preprocessor removed it from view_args, so the URL is matched again.
    urls = current_flask().create_url_adapter(request)
    return urls.match()[1].get(name) if urls else None


def _query_value(name: str) -> object:
    values = set(current_request().args.getlist(name))
    # Of two different values, the view might read the one that was not checked.
    return values.pop() if len(values) == 1 else None


_PLACES: Mapping[str, tuple[Callable[[str], object], str]] = {
    "path": (path_value, "URL part"),
    "query": (_query_value, "query parameter"),
    "header": (lambda name: current_request().headers.get(name), "header"),
    "g": (lambda name: current_g().get(name), "value"),
}


@dataclass(frozen=True)
class DomainSource:
    """Reads the domain from the request. Calling it gives the domain's name, or answers 400."""

    place: str
    name: str
    type: str
    convert: Convert | None

    def __post_init__(self) -> None:
        require_type(self.type, f"from_{self.place}'s type")
        if not (isinstance(self.name, str) and self.name):
            raise ConfigurationError(f"from_{self.place} needs a name; got {self.name!r:.80}.")
        if self.convert is not None and not callable(self.convert):
            raise ConfigurationError(f"from_{self.place}'s convert must be a function, like int.")

    @refuses_socket_connection
    def __call__(self) -> str:
        read, noun = _PLACES[self.place]
        value = read(self.name)
        if value is None or value == "":
            raise NoDomain(f"The request needs exactly one {noun} {self.name}.")
        try:
            if self.convert is not None:
                value = result_of(self.convert(value))
            if id_ := id_text(value):
                return f"{self.type}_{id_}"
            raise TypeError(f"{value!r:.80} is no string, integer or UUID: see convert=")
        except (HTTPException, AuthzError):
            raise
        except Exception as error:  # the caller chose the value, and each parser has its own error
            raise NoDomain(f"The {noun} {self.name} is not valid.") from error

    def __repr__(self) -> str:
        return f"from_{self.place}({self.name!r}, {self.type!r})"


def from_path(name: str, type: str, *, convert: Convert | None = None) -> DomainSource:
    """The domain's id is the URL variable ``name``."""
    return DomainSource("path", name, type, convert)


def from_query(name: str, type: str, *, convert: Convert | None = None) -> DomainSource:
    """The domain's id is the query parameter ``name``."""
    return DomainSource("query", name, type, convert)


def from_header(name: str, type: str, *, convert: Convert | None = None) -> DomainSource:
    """The domain's id is the header ``name``."""
    return DomainSource("header", name, type, convert)


def from_g(name: str, type: str, *, convert: Convert | None = None) -> DomainSource:
    """The domain's id is the attribute ``name`` of ``flask.g``."""
    return DomainSource("g", name, type, convert)


def lacks_variable(url: UrlRule, domain: Domain | None) -> bool:
    """Whether ``domain`` is read from a URL variable that ``url`` does not have."""
    if isinstance(domain, DomainSource) and domain.place == "path":
        return domain.name not in url.arguments
    return False


def is_source(domain: object) -> TypeGuard[Callable[[], Any]]:
    """Whether it is a function. A proxy of a row is callable too."""
    return callable(domain) and as_row(domain) is None


def domain_name(domain: Domain) -> str:
    """The name that a domain argument stands for now."""
    if type(domain) is str and domain:
        return domain
    name = domain
    if is_source(domain):
        name = result_of(domain())
        if name is None:
            return SYSTEM_WIDE
        if name == "":  # an empty header, say, passed on as it came
            raise NoDomain("The request does not say which domain it is for.")
    if isinstance(name, str) and name:
        return str.__str__(name)  # the value, also of a str Enum
    if (row := as_row(name)) is not None:
        return current_guard().rows.domain_name(row)
    raise ConfigurationError(
        f"A domain is a name, such as 'Merchant_1' or SYSTEM_WIDE; got {name!r:.80}."
    )
