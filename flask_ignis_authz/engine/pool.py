"""The pycasbin enforcer that checks borrow, and the bounded pool that lends it."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Generic, TypeVar

from casbin.core_enforcer import CoreEnforcer
from casbin.util import SimpleEval

from ..core.errors import UnavailableError
from ..core.protocols import PolicyRows
from .matcher import MAX_EXPRESSIONS, syntax_tree
from .model import CasbinModel, parse_model

Item = TypeVar("Item")
Result = TypeVar("Result")

# pycasbin logs each refusal with the request's raw text. The pipeline logs them, escaped.
_SILENT = logging.Logger("casbin.enforcer", logging.CRITICAL)


class PooledEnforcer(CoreEnforcer):  # type: ignore[misc]
    """A pycasbin enforcer that holds policy lines only for the length of one check.

    :param links: The functions that answer ``g()``, ``g2()`` and so on, in place of role managers.
    """

    def __init__(self, model: CasbinModel, links: Mapping[str, Callable[..., bool]]) -> None:
        # CoreEnforcer.__init__ is not called, since it switches off every casbin logger.
        self.logger = _SILENT
        self.init_with_model_and_adapter(parse_model(model.text))
        # A check looks sections up many times, and the plain dict is much faster than Model.
        self.model: dict[str, Any] = self.model.model  # type: ignore[attr-defined]
        # With role definitions, pycasbin would overwrite the links at each check.
        self.model.pop("g", None)
        for name, function in {**model.functions, **links}.items():
            self.fm.add_function(name, function)
        self._expressions: dict[str, Any] = {}
        self._p, self._m = self.model["p"]["p"], self.model["m"]["m"]
        self._matcher: str = self._m.value
        self._matcher_without_policy = model.matcher.without_policy

    def enforce_lines(self, lines: PolicyRows, values: Sequence[Any]) -> bool:
        """pycasbin's verdict on the request ``values``, by these ``p`` lines."""
        self._p.policy = lines
        # Given no lines, pycasbin tries one of empty strings, which a regular expression or a
        # negation in the matcher would accept.
        self._m.value = self._matcher if lines else self._matcher_without_policy
        allowed: bool = self.enforce_ex(*values)[0]
        self._p.policy = []
        return allowed

    def _get_expression(self, expr: str, functions: dict[str, Callable[..., Any]]) -> Any:
        # pycasbin would parse the matcher at each check. This hook is private, which is why
        # pycasbin's version has an upper bound, and a test checks that the hook is still called.
        expression = self._expressions.get(expr)
        if expression is None:
            if len(self._expressions) >= MAX_EXPRESSIONS:
                self._expressions.clear()
            expression = self._expressions[expr] = SimpleEval("", functions)
            expression.expr, expression.ast_parsed_value = expr, syntax_tree(expr)
        return expression


class Pool(Generic[Item]):
    """Lends out at most ``size`` items, each built when it is first needed.

    It holds no lock. A deque's ends are atomic, and a waiter makes its event only when it has to
    wait, so the event is gevent's even if the process was patched after the pool was made.
    """

    def __init__(self, build: Callable[[], Item], size: int, timeout: float) -> None:
        self._build = build
        self._size = size
        self._timeout = timeout
        # None is a free place with no item yet. Items return on the right, to be reused first.
        self._idle: deque[Item | None] = deque([None] * size)
        self._waiters: deque[threading.Event] = deque()

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Call ``work(item, *arguments)``. An item whose work raised is never lent again."""
        try:
            item = self._idle.pop()
        except IndexError:
            item = self._wait()
        try:
            if item is None:
                item = self._build()
            result = work(item, *arguments)
        except BaseException:
            self._idle.appendleft(None)
            raise
        else:
            self._idle.append(item)
            return result
        finally:
            if self._waiters:
                self._wake_one()

    def _wait(self) -> Item | None:
        deadline = time.monotonic() + self._timeout
        woken = threading.Event()
        try:
            while True:
                # Join the queue before looking, so that an item returned in between wakes us.
                woken.clear()
                self._waiters.append(woken)
                with suppress(IndexError):
                    return self._idle.pop()
                if not woken.wait(deadline - time.monotonic()):
                    raise UnavailableError(
                        f"All {self._size} enforcers stayed busy for {self._timeout:g} seconds. "
                        "See AUTHZ_POOL_SIZE and AUTHZ_POOL_TIMEOUT."
                    )
        finally:
            woken.set()  # _wake_one skips the events that are set
            if self._idle:
                self._wake_one()

    def _wake_one(self) -> None:
        with suppress(IndexError):
            while (waiter := self._waiters.popleft()).is_set():
                pass
            waiter.set()
