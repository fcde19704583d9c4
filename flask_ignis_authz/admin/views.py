"""How a module declares its views. They get the ``Administrator`` as their first argument."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from flask.typing import ResponseReturnValue

MIB = 1024 * 1024
MAX_BODY = 2 * MIB

Function = TypeVar("Function", bound=Callable[..., ResponseReturnValue])


class AdminView(NamedTuple):
    path: str
    methods: tuple[str, ...]
    function: Callable[..., ResponseReturnValue]
    #: What the user must be allowed on ``Authz``, in at least one domain, to reach it.
    action: str
    max_body: int

    @property
    def is_api(self) -> bool:
        return self.path.startswith("/api/")


class Views(list[AdminView]):
    def route(
        self, path: str, *methods: str, action: str = "read", max_body: int = MAX_BODY
    ) -> Callable[[Function], Function]:
        def declare(function: Function) -> Function:
            self.append(AdminView(path, methods or ("GET",), function, action, max_body))
            return function

        return declare
