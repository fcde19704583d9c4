"""Where a request's domain comes from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from flask import g, request
from werkzeug.exceptions import HTTPException

from ..core.errors import ConfigurationError
from ..core.names import SYSTEM_WIDE, id_text, require_type
from .refusals import NoDomain

#: A fixed name, a ``from_*`` source, or a function that gives a name or ``None``.
Domain = str | Callable[[], str | None]
Convert = Callable[[Any], object]


def _query_value(name: str) -> object:
    values = set(request.args.getlist(name))
    # The view might read another of them than the one that was checked.
    return values.pop() if len(values) == 1 else None


_PLACES: Mapping[str, tuple[Callable[[str], object], str]] = {
    "path": (lambda name: (request.view_args or {}).get(name), "URL part"),
    "query": (_query_value, "query parameter"),
    "header": (lambda name: request.headers.get(name), "header"),
    "g": (lambda name: g.get(name), "value"),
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

    def __call__(self) -> str:
        read, noun = _PLACES[self.place]
        value = read(self.name)
        if self.convert is not None and value not in (None, ""):
            try:
                value = self.convert(value)
            except HTTPException:
                raise
            except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
                raise NoDomain(f"The {noun} {self.name} is not valid.") from error
        if id_ := id_text(value):
            return f"{self.type}_{id_}"
        if value in (None, ""):
            raise NoDomain(f"The request needs exactly one {noun} {self.name}.")
        raise ConfigurationError(
            f"{self!r} found {value!r:.80}, which is no id. Pass convert= a function that gives "
            "a string, an integer or a UUID."
        )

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


def domain_name(domain: Domain) -> str:
    """The name that a domain argument stands for now."""
    name = domain
    if callable(domain):
        name = domain()  # type: ignore[assignment]
        if name is None:
            return SYSTEM_WIDE
    if isinstance(name, str) and name:
        return str.__str__(name)
    raise ConfigurationError(
        f"A domain is a name, such as 'Merchant_1' or SYSTEM_WIDE; got {name!r:.80}."
    )
