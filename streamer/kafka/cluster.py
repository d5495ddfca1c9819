"""Connecting to Kafka, and reading its offsets and partitions."""

import asyncio
import logging
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.partitioner import murmur2

from streamer.errors import UserError
from streamer.kafka.topics import LARGEST_RECORD, ensure_topics
from streamer.settings import KafkaSettings, Settings, secret

log = structlog.get_logger()

TRANSIENT = (errors.KafkaError, OSError, TimeoutError)
_CLOSE_SECONDS = 3.0


def partition_of(key: str, partitions: int) -> int:
    """Where Java clients would put it."""
    return int(murmur2(key.encode()) & 0x7FFFFFFF) % partitions


def _security(kafka: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": kafka.security_protocol}
    if kafka.security_protocol.endswith("SSL"):
        try:
            options["ssl_context"] = context = ssl.create_default_context(cafile=kafka.ca_file)
            if kafka.certificate_file:
                context.load_cert_chain(kafka.certificate_file, kafka.key_file)
        except OSError as error:
            raise UserError(f"cannot load kafka.ca_file, certificate_file or key_file: {error.strerror}") from None
    if kafka.security_protocol.startswith("SASL"):
        password = secret(kafka.password, kafka.password_file)
        if not kafka.username or not password:
            raise UserError(
                f"{kafka.security_protocol} needs kafka.username, and kafka.password or kafka.password_file"
            )
        options |= {
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.username,
            "sasl_plain_password": password,
        }
    return options


class _Causes(logging.Handler):
    """aiokafka raises one bare error for every failure to connect, and only logs the cause."""

    cause: BaseException | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.cause = next((item for item in record.args or () if isinstance(item, BaseException)), self.cause)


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


class Cluster:
    """Makes the clients for one Kafka cluster, and answers questions about its topics."""

    def __init__(self, settings: Settings) -> None:
        if not settings.bootstrap:
            raise UserError("no broker is given; use --bootstrap HOST:PORT")
        self.kafka, self.topics, self.address = settings.kafka, settings.kafka.topics, ",".join(settings.bootstrap)
        self._options = {
            "bootstrap_servers": list(settings.bootstrap),
            "client_id": "volstream",
            "request_timeout_ms": 20_000,
        }
        self._options |= _security(settings.kafka)
        self.partitions: dict[str, int] = {}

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

    def producer(self, transactional_id: str | None = None) -> Any:
        producer = AIOKafkaProducer(
            **self._options, transactional_id=transactional_id, enable_idempotence=True, compression_type="lz4",
            max_request_size=LARGEST_RECORD, max_batch_size=2**19, retry_backoff_ms=20,
        )  # fmt: skip
        return self._started(producer)

    def consumer(self, **options: Any) -> Any:
        consumer = AIOKafkaConsumer(
            **self._options,
            enable_auto_commit=False,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            **options,
        )
        return self._started(consumer)

    async def prepare(self, names: Sequence[str], attempts: int | None = None) -> None:
        """Wait for the broker, create the topics that are missing, and learn their partition counts."""
        causes, logger, delay, attempt = _Causes(), logging.getLogger("aiokafka"), 0.5, 0
        logger.addHandler(causes)
        try:
            while True:
                causes.cause, attempt = None, attempt + 1
                try:
                    async with self.admin() as admin:
                        self.partitions = await ensure_topics(admin, self.kafka, names)
                        return
                except TRANSIENT as error:
                    problem = self._explain(causes.cause or error)
                if attempt == attempts:
                    raise UserError(problem)
                if attempts is None:
                    log.warning(problem, retry_in_seconds=delay)
                await asyncio.sleep(delay)
                delay = min(2 * delay, 10.0)
        finally:
            logger.removeHandler(causes)

    @property
    def inputs(self) -> list[str]:
        """The input topics that there are, once it is prepared."""
        topics = self.topics
        return [name for name in (topics.daily, topics.intraday, topics.positions) if name in self.partitions]

    def _explain(self, error: BaseException) -> str:
        """Raises where trying again cannot help."""
        if isinstance(error, errors.SaslAuthenticationFailed | errors.AuthenticationFailedError):
            raise UserError(
                f"Kafka at {self.address} refused the credentials of "
                f"{self.kafka.username!r} ({self.kafka.sasl_mechanism})"
            )
        if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
            raise UserError(f"Kafka at {self.address} does not offer SASL {self.kafka.sasl_mechanism}")
        if isinstance(error, ssl.SSLCertVerificationError):
            raise UserError(
                f"the certificate of Kafka at {self.address} is not trusted ({error.verify_message}); see kafka.ca_file"
            )
        return (
            f"cannot reach Kafka at {self.address} over {self.kafka.security_protocol}: "
            f"{str(error) or type(error).__name__}"
        )

    def partitions_of(self, *topics: str) -> list[TopicPartition]:
        return [TopicPartition(topic, index) for topic in topics for index in range(self.partitions[topic])]

    async def committed(self, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        """The group's offsets, leaving out partitions that have none."""
        async with self.admin() as admin:
            offsets = await admin.list_consumer_group_offsets(self.kafka.group, partitions=partitions)
        if len(offsets) < len(partitions):  # aiokafka reports a coordinator that is still loading as "no offsets"
            raise errors.GroupCoordinatorNotAvailableError("the group's offsets cannot be read yet")
        return {partition: found.offset for partition, found in offsets.items() if found.offset >= 0}

    async def bounds(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, tuple[int, int]]:
        """First and end offsets, the end counting transactions that are still open."""
        async with self._started(AIOKafkaConsumer(**self._options)) as consumer:
            first, end = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
        return {partition: (first[partition], end[partition]) for partition in partitions}

    async def read(self, partition: TopicPartition, start: int) -> AsyncGenerator[list[Any], None]:
        """The committed records from `start` to the present end, in batches."""
        first, end = (await self.bounds([partition]))[partition]
        if max(start, first) >= end:
            return
        async with self.consumer(fetch_max_wait_ms=50) as consumer:
            consumer.assign([partition])
            consumer.seek(partition, max(start, first))
            # Transaction markers use up offsets, so the position tells when the end is reached, not the last record.
            while await consumer.position(partition) < end:
                if records := (await consumer.getmany(timeout_ms=100, max_records=5000)).get(partition):
                    yield records
