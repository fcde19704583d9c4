"""Which row a rule is about: one that is at hand, or one that a route's URL names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from werkzeug.local import LocalProxy

from ..core.errors import ConfigurationError


@dataclass(frozen=True)
class RowSource:
    """The row of ``model`` whose key is in the URL variable ``name``."""

    #: A class, or the name of its resource.
    model: type | str
    name: str
    #: The attribute to look in, if not the primary key.
    by: str | None = None

    def __repr__(self) -> str:
        model = self.model if isinstance(self.model, str) else self.model.__name__
        return f"from_row({model}, {self.name!r}{f', by={model}.{self.by}' if self.by else ''})"


def from_row(model: type, name: str, *, by: Any = None) -> RowSource:
    """For ``row=``: the URL variable ``name`` holds the primary key of a ``model``.

    :param by: A unique column to look in, in place of the primary key.
    """
    if not (isinstance(model, type) and hasattr(model, "__mapper__")):
        raise ConfigurationError(f"from_row takes a model class first; got {model!r:.80}.")
    if not (isinstance(name, str) and name):
        raise ConfigurationError(f"from_row needs the name of a URL variable; got {name!r:.80}.")
    owner = getattr(by, "class_", None)
    if by is not None and not (isinstance(owner, type) and issubclass(model, owner)):
        raise ConfigurationError(
            f"by= takes a unique column of {model.__name__}, such as {model.__name__}.code; "
            f"got {by!s:.80}."
        )
    return RowSource(model, name, None if by is None else by.key)


def as_row(value: Any) -> Any:
    """The mapped object that ``value`` is, or is a proxy of. Else ``None``."""
    while type(value) is LocalProxy:
        value = value._get_current_object()
    return value if hasattr(type(value), "__mapper__") else None


def row_argument(value: Any, resource: str | type) -> Any:
    """What ``row=`` means: a ``RowSource`` or a mapped object."""
    if type(value) is str and value:
        return RowSource(resource, value)
    row = value if type(value) is RowSource else as_row(value)
    if row is None:
        raise ConfigurationError(
            "row= takes a model's object or, on a route, the name of a URL variable or "
            f"from_row(...); got {value!r:.80}."
        )
    return row
