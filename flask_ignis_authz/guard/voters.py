"""Ask a rule's voters, which may be ``async``."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from inspect import isawaitable

from ..core.constants import Decision
from ..core.protocols import AccessRequest

Voter = Callable[[AccessRequest], object]


def poll(voters: Iterable[Voter], request: AccessRequest) -> Decision:
    """The first answer that is not an abstention."""
    for voter in voters:
        answer = voter(request)
        decision = Decision.of(wait_for(answer) if isawaitable(answer) else answer)
        if decision is not Decision.ABSTAIN:
            return decision
    return Decision.ABSTAIN


def wait_for(answer: Awaitable[object]) -> object:
    """The result of an ``async`` callback."""

    async def result() -> object:
        return await answer

    if not _is_in_event_loop():
        return asyncio.run(result())
    # Inside an async view. Its loop cannot be entered twice, so the voter gets one of its own.
    with ThreadPoolExecutor(max_workers=1) as executor:
        return executor.submit(copy_context().run, asyncio.run, result()).result()


def _is_in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
