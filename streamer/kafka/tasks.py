"""Ending tasks for certain."""

import asyncio
from collections.abc import Collection
from typing import Any

_AGAIN_SECONDS = 4.0  # longer than a client is given to close


async def cancel_all(tasks: Collection[asyncio.Task[Any]]) -> None:
    """aiokafka and `asyncio.wait_for` can each swallow a cancellation, so it is repeated until it has worked."""
    running = set(tasks)
    while running:
        for task in running:
            task.cancel()
        _, running = await asyncio.wait(running, timeout=_AGAIN_SECONDS)
    await asyncio.gather(*tasks, return_exceptions=True)
