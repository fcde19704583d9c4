"""How a view function shows what was declared on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple
from weakref import WeakSet

from flask.views import MethodView

from .rule import Rule
from .unseen import unseen
from .wrappers import functions_under, layers, only_imitates


class Marker(Enum):
    PUBLIC = "public"
    AUTHENTICATED = "authenticated"


Declaration = Rule | Marker

# functools.wraps copies attributes outwards, so this shows through other decorators.
_MARKS = "__authz_marks__"

# Functions that one of our decorators has wrapped. Should Flask serve one, it serves it bare.
_wrapped: WeakSet[Callable[..., Any]] = WeakSet()


def declarations_of(function: object) -> tuple[Declaration, ...]:
    return getattr(function, _MARKS, ())


def set_marks(function: object, *marks: Declaration) -> None:
    setattr(function, _MARKS, marks)


def note_wrapped(function: Callable[..., Any]) -> None:
    for inner in functions_under(function):
        with suppress(TypeError):  # not everything that can be called can be weakly referenced
            _wrapped.add(inner)
            unseen.add(inner)


def was_wrapped(function: Callable[..., Any]) -> bool:
    try:
        return function in _wrapped
    except TypeError:
        return False


class Declared(NamedTuple):
    """What a view's decorators declare for one method, outermost first."""

    #: Checked by the decorators themselves.
    running: tuple[Declaration, ...]
    #: Declared for GET, by decorators that Flask-RESTful leaves out when HEAD runs ``get``.
    left_out: tuple[Declaration, ...]
    #: Rules that ``functools.wraps`` copied from a function that may never be called.
    copied: tuple[Declaration, ...]


def declared_on(view: Callable[..., Any], method: str) -> Declared:
    name = method.lower()
    carriers: list[Any] = [view]
    left_out: list[Any] = []
    if view_class := getattr(view, "view_class", None):
        carriers.append(getattr(view_class, "dispatch_request", None))
    if isinstance(view_class, type) and issubclass(view_class, MethodView):
        handler = getattr(view_class, name, None)
        decorators = _method_decorators(view_class, name)
        if name == "head" and handler is None:
            handler = getattr(view_class, "get", None)
            if not any(map(declarations_of, decorators)):
                left_out = _method_decorators(view_class, "get")
        carriers += [*decorators, handler]

    running: list[Declaration] = []
    copied: list[Declaration] = []
    for carrier in carriers:
        marks = declarations_of(carrier)
        imitated = (
            next(map(declarations_of, filter(only_imitates, layers(carrier))), ()) if marks else ()
        )
        running += marks[: len(marks) - len(imitated)]
        copied += [mark for mark in imitated if mark is not Marker.PUBLIC]
    return Declared(
        tuple(running),
        tuple(mark for decorator in left_out for mark in declarations_of(decorator)),
        tuple(copied),
    )


def _method_decorators(view_class: Any, name: str) -> list[Any]:
    """Those that Flask-RESTful puts around a resource's method at each request."""
    if not hasattr(view_class, "representations"):
        return []
    decorators = getattr(view_class, "method_decorators", ())
    if isinstance(decorators, Mapping):
        decorators = decorators.get(name, ())
    return [*decorators][::-1]
