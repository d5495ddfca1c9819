"""Starting and closing aiokafka's clients, whatever has become of the broker."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

TRANSIENT = (errors.KafkaError, OSError, TimeoutError)
_CLOSE_SECONDS = 3.0


@contextmanager
def _stray_cancellation_as_error() -> Iterator[None]:
    """When a broker dies, aiokafka can pass on the cancellation of a task of its own, as if ours had been cancelled."""
    try:
        yield
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) is None or task.cancelling():
            raise
        raise errors.KafkaConnectionError("a request was cut off") from None


async def _close(client: Any) -> None:
    with suppress(Exception), _stray_cancellation_as_error():
        stopping = client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop()
        await asyncio.wait_for(stopping, _CLOSE_SECONDS)
    if isinstance(client, AIOKafkaProducer):
        # Against a dead broker `stop` waits for ever to flush, and leaves the sender and its sockets behind.
        if client._sender.sender_task is not None:
            client._sender.sender_task.cancel()
        with suppress(Exception), _stray_cancellation_as_error():
            await client.client.close()


@asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    try:
        with _stray_cancellation_as_error():
            await client.start()
            yield client
    finally:
        await _close(client)
