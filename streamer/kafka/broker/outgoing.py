"""Messages on their way to Kafka, and the errors that sending them can bring."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aiokafka import errors

from streamer.errors import UserError
from streamer.kafka.broker.cluster import Cluster, partition_of

_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
# aiokafka calls far more errors "not retriable", but most of those pass once the client has been started again.
PERMANENT = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.InvalidTopicError,
    errors.InvalidGroupIdError,
    errors.InvalidRequiredAcksError,
    errors.InvalidTimestampError,
    errors.InvalidTransactionTimeout,
    errors.OffsetMetadataTooLargeError,
    errors.PolicyViolationError,
    errors.UnsupportedCodecError,
    errors.UnsupportedForMessageFormatError,
    errors.UnsupportedVersionError,
    errors.IncompatibleBrokerVersion,
)


class Outgoing(NamedTuple):
    """A message to write. Without a `partition`, it goes where its key falls."""

    topic: str
    key: str | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()
    partition: int | None = None


class TooLarge(UserError):
    """A message that the broker, or the client's own limit, will never let through."""

    def __init__(self, message: Outgoing) -> None:
        self.message = message
        self.size = len(message.value or b"")
        super().__init__(
            f"a message of {self.size:,} bytes is too large for {message.topic}; "
            "raise that topic's max.message.bytes, and kafka.max_message_bytes if it is lower. Nothing is lost"
        )


async def send(producer: Any, cluster: Cluster, messages: Sequence[Outgoing]) -> list[int]:
    """Returns their offsets, once the broker has every one. Raises TooLarge."""
    receipts = []
    for message in messages:
        topic, key, value, headers, partition = message
        if partition is None:
            partition = partition_of(key or "", cluster.partitions[topic])
        try:
            receipts.append(await producer.send(topic, value, key and key.encode(), partition, headers=list(headers)))
        except _TOO_LARGE:
            raise TooLarge(message) from None
    offsets = []
    # In turn, since the batches behind one that is refused may never be answered.
    for message, receipt in zip(messages, receipts, strict=True):
        try:
            offsets.append((await receipt).offset)
        except _TOO_LARGE:
            raise TooLarge(message) from None
    return offsets
