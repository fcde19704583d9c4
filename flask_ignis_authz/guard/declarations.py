"""What decorators declare on a view, and how that is read through other decorators."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import partial
from inspect import CO_VARKEYWORDS
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakSet

from flask.views import MethodView

from .compat import method_decorators
from .rule import Rule


class Marker(Enum):
    PUBLIC = "public"
    AUTHENTICATED = "authenticated"


Declaration = Rule | Marker

# functools.wraps copies attributes outwards, so this one shows through other decorators.
_ATTRIBUTE = "__authz_declarations__"

#: The functions under our decorators. If Flask serves one directly, its decorator never runs.
decorated_functions: WeakSet[Callable[..., Any]] = WeakSet()


def declare(function: object, *declarations: Declaration) -> None:
    setattr(function, _ATTRIBUTE, declarations)


def declarations_of(function: object) -> tuple[Declaration, ...]:
    for layer in _layers(function):
        declarations: tuple[Declaration, ...] = getattr(layer, _ATTRIBUTE, ())
        if declarations:
            return declarations
    return ()


class ViewDeclarations(NamedTuple):
    """What a view's decorators declare for one method, outermost first."""

    #: Checked by the decorators themselves.
    running: tuple[Declaration, ...]
    #: Declared for GET, by decorators that Flask-RESTful leaves out when HEAD runs ``get``.
    left_out: tuple[Declaration, ...]
    #: Copied by ``functools.wraps`` from a function that the view does not call.
    copied: tuple[Declaration, ...]


def callables_of(view: Callable[..., Any], method: str) -> list[Any]:
    """What ``method`` runs, outermost first: the view, and the parts of its class if it has one."""
    view_class = getattr(view, "view_class", None)
    if view_class is None:
        return [view]
    callables = [view, getattr(view_class, "dispatch_request", None)]
    if isinstance(view_class, type) and issubclass(view_class, MethodView):
        name = method.lower()
        handler = getattr(view_class, name, None)
        if handler is None and name == "head":
            handler = getattr(view_class, "get", None)
        callables += [*method_decorators(view_class, name), handler]
    return callables


def declared_on(view: Callable[..., Any], method: str) -> ViewDeclarations:
    running: list[Declaration] = []
    copied: list[Declaration] = []
    is_called = True  # until a wrapper is met that cannot call what it wraps
    for function in callables_of(view, method):
        declarations = declarations_of(function)
        imitator = next(filter(_only_imitates, _layers(function)), None)
        # The imitator's declarations come last, after those of any decorators above it.
        runs = len(declarations) - len(declarations_of(imitator)) if is_called else 0
        running += declarations[:runs]
        copied += [each for each in declarations[runs:] if each is not Marker.PUBLIC]
        is_called = is_called and imitator is None
    left_out = _left_out_of_head(getattr(view, "view_class", None)) if method == "HEAD" else ()
    return ViewDeclarations(tuple(running), left_out, tuple(copied))


def _left_out_of_head(view_class: Any) -> tuple[Declaration, ...]:
    def declared_for(name: str) -> tuple[Declaration, ...]:
        return sum(map(declarations_of, method_decorators(view_class, name)), ())

    return () if getattr(view_class, "head", None) or declared_for("head") else declared_for("get")


def functions_under(function: Any) -> Iterator[Any]:
    """``function`` and those it wraps, also through decorators that lack ``functools.wraps``."""

    def inner(layer: Any) -> list[Any]:
        if (wrapped := getattr(layer, "__wrapped__", None)) is not None:
            return [wrapped]
        # A function that takes **kwargs is taken for a wrapper of the functions that it holds.
        if type(layer) is FunctionType and layer.__code__.co_flags & CO_VARKEYWORDS:
            return [value for value in held_by(layer) if type(value) is FunctionType]
        return []

    return _reachable(function, inner)


def held_by(function: Any) -> list[Any]:
    """The values that a function closes over or has as defaults, or that a ``partial`` binds."""
    # By type(), since isinstance would look through a proxy such as current_user.
    if type(function) is partial:
        return [function.func, *function.args, *function.keywords.values()]
    if type(function) is not FunctionType:
        return []
    held = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            held.append(cell.cell_contents)
    return held


def _layers(function: Any) -> Iterator[Any]:
    """``function``, and what ``functools.wraps`` or ``partial`` puts under it, outermost first."""

    def inner(layer: Any) -> list[Any]:
        is_partial = issubclass(type(layer), partial)
        return [layer.func if is_partial else getattr(layer, "__wrapped__", None)]

    return _reachable(function, inner)


def _reachable(start: Any, inner: Callable[[Any], list[Any]]) -> Iterator[Any]:
    """``start`` and all that ``inner`` leads to from there, each once."""
    seen, waiting = {id(None)}, [start]
    while waiting:
        if id(value := waiting.pop()) not in seen:
            seen.add(id(value))
            yield value
            waiting += inner(value)


def _only_imitates(wrapper: Any) -> bool:
    """Whether it took another function's attributes with ``wraps``, but has no way to call it."""
    if type(wrapper) is MethodType:
        wrapper = wrapper.__func__
    wrapped = getattr(wrapper, "__wrapped__", None)
    if wrapped is None or type(wrapper) is not FunctionType:
        return False
    held = _reachable(wrapper, held_by)
    return not any(part is wrapped for value in held for part in (value, *_parts_of(value)))


def _parts_of(value: Any) -> list[Any]:
    """An object's attributes or items, one level deep: the app itself leads to every view."""
    if type(value) is MethodType:
        value = value.__self__
    kind = type(value)
    if issubclass(kind, (type, ModuleType, FunctionType)):
        return []
    if issubclass(kind, (dict, list, tuple)):
        return list(value.values() if issubclass(kind, dict) else value)
    parts: list[Any] = []
    for name in ("__dict__", *getattr(kind, "__slots__", ())):
        # Not getattr, which a proxy would pass on to an object that needs a request.
        with suppress(AttributeError, RuntimeError):
            part = object.__getattribute__(value, name)
            parts += part.values() if name == "__dict__" else [part]
    return parts
