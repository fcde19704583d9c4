"""``methods=``: rules that hold for only some of a view's HTTP methods."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flask import has_request_context

from ..core.errors import ConfigurationError
from .declarations import Declaration
from .request_state import current_request
from .rule import Rule

STANDARD_METHODS = frozenset(
    {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT"}
)
_METHOD = re.compile(r"[A-Za-z][\w-]*", re.ASCII)


def method_names(methods: object) -> frozenset[str]:
    """The argument of ``methods=`` in upper case, with HEAD where it has GET."""
    listed = [methods] if isinstance(methods, str) else methods
    names = list(listed) if isinstance(listed, Iterable) else []
    if not (names and all(isinstance(name, str) and _METHOD.fullmatch(name) for name in names)):
        raise ConfigurationError(
            f"methods= lists one or more HTTP methods, such as ['POST']; got {methods!r:.80}."
        )
    upper = frozenset(name.upper() for name in names)
    return upper | {"HEAD"} if "GET" in upper else upper


def methods_of(declaration: Declaration) -> frozenset[str]:
    """The methods that it is limited to. Empty if it holds for all."""
    return declaration.methods if isinstance(declaration, Rule) else frozenset()


def holds_for(declaration: Declaration, method: str) -> bool:
    methods = methods_of(declaration)
    return not methods or method in methods


def is_for_other_methods(declaration: Declaration) -> bool:
    """Whether it has ``methods=``, and the current request's method is not among them."""
    if not (methods_of(declaration) and has_request_context()):
        return False
    request = current_request()
    # A gRPC call or a Socket.IO event has a request too, whose method says nothing about it.
    is_http = request.url_rule is not None and not hasattr(request, "sid")
    return is_http and not holds_for(declaration, request.method)
