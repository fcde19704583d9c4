"""Look inside a stack of decorators, for what it really calls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from inspect import CO_VARKEYWORDS, getclosurevars
from types import FunctionType
from typing import Any

from flask import Flask


def layers(function: Any) -> Iterator[Any]:
    """``function``, and what ``functools.wraps`` says is under it, outermost first."""
    seen: list[Any] = []
    while function is not None and not any(function is layer for layer in seen):
        seen.append(function)
        yield function
        function = getattr(function, "__wrapped__", None)


def functions_under(function: Any) -> Iterator[Any]:
    """``layers``, and those that a decorator without ``functools.wraps`` hides."""
    seen: list[Any] = []
    waiting = [function]
    while waiting:
        for layer in layers(waiting.pop()):
            if any(layer is other for other in seen):
                break
            seen.append(layer)
            yield layer
            if _is_unnamed_wrapper(layer):
                waiting += [value for value in _held_by(layer) if type(value) is FunctionType]


def only_imitates(wrapper: Any) -> bool:
    """Whether it took another function's attributes with ``wraps``, but does not hold it."""
    wrapped = getattr(wrapper, "__wrapped__", None)
    if wrapped is None or type(wrapper) is not FunctionType:
        return False
    seen, waiting = set(), [wrapper]
    while waiting:
        for value in _held_by(waiting.pop()):
            if value is wrapped:
                return False
            if id(value) not in seen:
                seen.add(id(value))
                waiting.append(value)
    return True


def answers_preflight(app: Flask, view: Callable[..., Any]) -> bool:
    """Whether the outermost decorator is Flask-CORS's, and answers OPTIONS without the view."""
    if type(view) is not FunctionType or view.__globals__.get("__name__") != "flask_cors.decorator":
        return False
    options = getclosurevars(view).nonlocals.get("_options")
    if not isinstance(options, dict):
        return False
    return bool(options.get("automatic_options", app.config.get("CORS_AUTOMATIC_OPTIONS", True)))


def _is_unnamed_wrapper(function: Any) -> bool:
    return (
        type(function) is FunctionType
        and not hasattr(function, "__wrapped__")
        and bool(function.__code__.co_flags & CO_VARKEYWORDS)
    )


def _held_by(function: Any) -> list[Any]:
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
