"""Get the result of an app's ``async`` callback from a check, which is synchronous.

In an ``async`` view the callback gets a new loop on another thread. Else it gets the app's loop if
``async_to_sync`` is overridden, one that all greenlets share under gevent, or a new one.
"""

from __future__ import annotations

import asyncio
import sys
from collections.abc import Awaitable, Coroutine
from concurrent import futures
from contextvars import copy_context
from functools import cache
from inspect import CO_COROUTINE, currentframe
from threading import get_native_id
from traceback import walk_stack
from types import CoroutineType
from typing import Any

from .request_state import current_flask

# How soon a waiting greenlet notices that nobody is running the shared loop any more.
_HANDOVER_SECONDS = 0.002


def result_of(value: Any) -> Any:
    """What a callback returned, awaited if the callback is ``async``."""
    return wait_for(value) if type(value) is CoroutineType else value


def wait_for(awaitable: Awaitable[object]) -> object:
    async def result() -> object:
        return await awaitable

    running = _running_loop()
    if running and _is_called_by_coroutine():
        return _run_in_thread(result())  # an async view's loop cannot run until the check ends
    async_to_sync = current_flask().async_to_sync
    # An app that overrides this has a loop of its own, to which its clients may be tied.
    # Flask's own version is not used, because it needs asgiref and fails under gevent.
    if getattr(async_to_sync, "__module__", None) != "flask.app":
        return async_to_sync(result)()
    if _has_greenlets() and running in (None, loop := _shared_loop(get_native_id())):
        return _run_on_shared_loop(loop, result())
    return _run_in_thread(result()) if running else asyncio.run(result())


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def _is_called_by_coroutine() -> bool:
    """Read from the stack, because under gevent a running loop may be another greenlet's."""
    return any(frame.f_code.co_flags & CO_COROUTINE for frame, _ in walk_stack(currentframe()))


def _has_greenlets() -> bool:
    monkey = sys.modules.get("gevent.monkey")
    return monkey is not None and bool(monkey.is_module_patched("threading"))


@cache
def _shared_loop(thread_id: int) -> asyncio.AbstractEventLoop:
    """asyncio runs one loop at a time in a thread, so the thread's greenlets must share one."""
    return asyncio.new_event_loop()


def _run_on_shared_loop(loop: asyncio.AbstractEventLoop, call: Coroutine[Any, Any, Any]) -> object:
    """Whichever greenlet finds the loop idle runs it, for all, until its own result is there."""
    future = asyncio.run_coroutine_threadsafe(call, loop)
    try:
        while not future.done():
            if _running_loop():
                futures.wait([future], _HANDOVER_SECONDS)
            else:
                loop.run_until_complete(asyncio.wrap_future(future, loop=loop))
        return future.result()
    finally:
        future.cancel()  # if the greenlet was killed, its callback must not outlive its request


def _run_in_thread(call: Coroutine[Any, Any, Any]) -> object:
    # gevent turns the standard pool's threads into greenlets, which would see the running loop.
    if _has_greenlets():
        return (
            sys.modules["gevent"]
            .get_hub()
            .threadpool.apply(copy_context().run, (asyncio.run, call))
        )
    with futures.ThreadPoolExecutor(max_workers=1) as executor:
        return executor.submit(copy_context().run, asyncio.run, call).result()
