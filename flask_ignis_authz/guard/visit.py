"""What is remembered for the length of one request."""

from __future__ import annotations

from typing import Any

from flask import Flask, Request, current_app, has_request_context, request

# A page may ask about any number of domains; its memory must not grow with them.
_MAX_RULES = 256


class Visit:
    """It lives on the request. ``g`` would not do: an app context may outlive many requests."""

    __slots__ = ("domain", "rules", "skipped")

    def __init__(self) -> None:
        self.skipped = False
        #: The domain that this route's rules were checked in.
        self.domain: str | None = None
        #: What enforcers built, by enforcer, user and domain.
        self.rules: dict[object, Any] = {}

    def keep(self, key: object, rules: object) -> None:
        if len(self.rules) >= _MAX_RULES:
            self.rules.clear()
        self.rules[key] = rules


def current_flask() -> Flask:
    """The app itself: each attribute read through one of Flask's proxies costs a microsecond."""
    return current_app._get_current_object()  # type: ignore[attr-defined,no-any-return]


def current_request() -> Request:
    return request._get_current_object()  # type: ignore[attr-defined,no-any-return]


def current_visit() -> Visit:
    """This request's state. Outside a request, one that is forgotten at once."""
    if not has_request_context():
        return Visit()
    attributes = current_request().__dict__
    visit: Visit | None = attributes.get("_authz_visit")
    if visit is None:
        visit = attributes["_authz_visit"] = Visit()
    return visit
