"""What was declared, and has not yet turned up in an app that passed its start-up checks.

While there is any, each request in the process is watched, since the app that most needs
stopping is one on which ``init_app`` was forgotten. Once there is none, watching ends, because
it costs a request some 4%.
"""

from __future__ import annotations

from contextlib import suppress
from types import FunctionType
from typing import Any
from weakref import WeakSet

from flask import Flask

from .wrappers import functions_under

#: Apps, functions that a decorator of ours wrapped, and blueprints protected after registering.
unseen: WeakSet[Any] = WeakSet()


def note_seen(app: Flask) -> None:
    unseen.discard(app)
    for view in app.view_functions.values():
        classes = getattr(getattr(view, "view_class", None), "__mro__", ())
        methods = [member for class_ in classes for member in vars(class_).values()]
        for function in [view, *(method for method in methods if type(method) is FunctionType)]:
            for inner in functions_under(function):
                with suppress(TypeError):  # then it could not be added either
                    unseen.discard(inner)
