"""How a view function shows what was declared on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from typing import Any
from weakref import WeakSet

from flask.views import MethodView

from .rule import Rule


class Marker(Enum):
    PUBLIC = "public"
    AUTHENTICATED = "authenticated"


Mark = Rule | Marker

# functools.wraps copies attributes outwards, so this shows through other decorators.
_MARKS = "__authz_marks__"

# Functions that one of our decorators has wrapped. Should Flask serve one, it serves it bare.
_wrapped: WeakSet[Callable[..., Any]] = WeakSet()


def marks_of(function: object) -> tuple[Mark, ...]:
    return getattr(function, _MARKS, ())


def set_marks(function: object, *marks: Mark) -> None:
    setattr(function, _MARKS, marks)


def note_wrapped(function: Callable[..., Any]) -> None:
    inner: Any = function
    with suppress(TypeError):  # not everything that can be called can be weakly referenced
        while inner is not None:
            _wrapped.add(inner)
            inner = getattr(inner, "__wrapped__", None)


def was_wrapped(function: Callable[..., Any]) -> bool:
    try:
        return function in _wrapped
    except TypeError:
        return False


def declared_on(view: Callable[..., Any], method: str) -> Iterator[Mark]:
    """What the decorators that run for ``method`` declare, outermost first."""
    yield from marks_of(view)
    view_class = getattr(view, "view_class", None)
    if view_class is None:
        return
    yield from marks_of(view_class.dispatch_request)
    if not issubclass(view_class, MethodView):
        return
    name = method.lower()
    # Flask-RESTful applies these at each request, and looks them up by the request's own method.
    decorators = getattr(view_class, "method_decorators", ())
    if isinstance(decorators, Mapping):
        decorators = decorators.get(name, ())
    if hasattr(view_class, "representations"):
        for decorator in decorators:
            yield from marks_of(decorator)
    if name == "head" and not hasattr(view_class, "head"):
        name = "get"
    yield from marks_of(getattr(view_class, name, None))
