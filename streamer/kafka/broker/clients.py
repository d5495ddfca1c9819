"""Connecting to Kafka."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, TypeVar

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from streamer.errors import UserError
from streamer.kafka.broker.client_logs import forward_client_logs
from streamer.kafka.security.login import Login
from streamer.kafka.security.tokens import NoToken
from streamer.settings import Settings

log = structlog.get_logger()
Answer = TypeVar("Answer")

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


class Clients:
    """Makes the clients for one Kafka cluster. Each is a context manager."""

    def __init__(self, settings: Settings) -> None:
        if not settings.bootstrap:
            raise UserError("no broker is given; use --bootstrap HOST:PORT")
        self.kafka = settings.kafka
        self.address = ",".join(settings.bootstrap)
        self._login = Login(self.kafka, self.address)
        self._options = {
            "bootstrap_servers": list(settings.bootstrap),
            "client_id": "volstream",
            "request_timeout_ms": 20_000,
        }
        self._options |= self._login.client_options()
        forward_client_logs(self.kafka.client_log_level)

    @asynccontextmanager
    async def _started(self, client: Any) -> AsyncIterator[Any]:
        try:
            with _stray_cancellation_as_error():
                await client.start()
                yield client
        finally:
            await _close(client)

    def admin(self) -> Any:
        return self._started(AIOKafkaAdminClient(**self._options))

    def producer(self, transactional_id: str | None = None, batch_bytes: int = 2**19) -> Any:
        producer = AIOKafkaProducer(
            **self._options,
            transactional_id=transactional_id,
            enable_idempotence=True,
            compression_type=None if self.kafka.compression == "none" else self.kafka.compression,
            max_request_size=self.kafka.max_message_bytes,
            max_batch_size=batch_bytes,
            retry_backoff_ms=20,
        )
        return self._started(producer)

    def consumer(self, **options: Any) -> Any:
        defaults = {"enable_auto_commit": False, "isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        return self._started(AIOKafkaConsumer(**self._options | defaults | options))

    async def when_reachable(self, ask: Callable[[Any], Awaitable[Answer]], attempts: int | None = None) -> Answer:
        """Put a question to an admin client, trying again until the broker answers or the attempts are used up."""
        delay = 0.5
        attempt = 0
        while True:
            attempt += 1
            try:
                async with self.admin() as admin:
                    return await ask(admin)
            except TRANSIENT as error:
                problem = self._explain(self._login.failure or error)
            if attempt == attempts:
                raise UserError(problem)
            if attempts is None:
                log.warning(problem, retry_in_seconds=delay)
            await asyncio.sleep(delay)
            delay = min(2 * delay, 10.0)

    def _explain(self, error: BaseException) -> str:
        """Raises where trying again cannot help."""
        if refusal := self._login.refusal(error):
            raise UserError(refusal)
        if isinstance(error, NoToken):
            return str(error)
        return (
            f"cannot reach Kafka at {self.address} over {self.kafka.security_protocol}: "
            f"{str(error) or type(error).__name__}"
        )
