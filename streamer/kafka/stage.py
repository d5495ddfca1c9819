"""The exactly-once loop that runs for each partition which this daemon is assigned.

The commit order, on which every guarantee rests:

1. Start the producer under the partition's transactional id. This fences any former owner and settles its open
   transaction, so nothing read afterwards can still change.
2. Restore from the journal topic, and seek to the committed offset.
3. Read a batch and work on it, in memory only.
4. In one transaction, write the outputs, the market table's rows, the journal entries and the input offset.
5. Only then mirror the entries to the local journal, show the results, and allow a snapshot.

After any failure, including a commit whose outcome is unknown, forget what is in memory and begin again at 1.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import structlog
from aiokafka import TopicPartition, errors

from streamer.errors import UserError
from streamer.kafka.clients import TRANSIENT
from streamer.kafka.cluster import Cluster, partition_of
from streamer.kafka.inbound import Inbound
from streamer.settings import Settings
from streamer.web.metrics import Metrics
from streamer.workers.processes import WorkerDied

log = structlog.get_logger()

_BATCH = 2000
_COMMIT_SECONDS = 60.0
_REFUSALS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class Outgoing(NamedTuple):
    """A message to write in the round's transaction."""

    topic: str
    key: str | None
    value: bytes
    headers: Sequence[tuple[str, bytes]] = ()


@dataclass(frozen=True)
class Surroundings:
    """What every stage of a daemon works with."""

    settings: Settings
    cluster: Cluster
    metrics: Metrics
    member: asyncio.Event  # set while the group has this daemon as a member in good standing
    inbound: Inbound


class Stage(ABC):
    """Reads one partition, and commits what it makes of each batch together with the batch's offset."""

    def __init__(self, partition: TopicPartition, around: Surroundings) -> None:
        self.partition = partition
        self.around = around
        self.settings = around.settings
        self.cluster = around.cluster
        self.metrics = around.metrics
        self.topics = around.cluster.topics
        self.log = log.bind(topic=partition.topic, partition=partition.partition)
        self.stopping = asyncio.Event()
        self.ready = False
        self.position = 0

    async def restore(self) -> None:  # noqa: B027
        """Step 2."""

    @abstractmethod
    async def process(self, records: Sequence[Any]) -> list[Outgoing]:
        """Step 3. Also called with no records, a few times a second."""

    async def committed(self, sent: Sequence[tuple[Outgoing, int]]) -> None:  # noqa: B027
        """Step 5, with each message's offset. Also called after a round that had nothing to commit."""

    async def finish(self) -> None:  # noqa: B027
        """On a clean stop, when all is committed."""

    def forget(self) -> None:  # noqa: B027
        """Drop all that is in memory."""

    @property
    def poll_ms(self) -> int:
        """How long to wait for input before the next round."""
        return 200

    @property
    def restored(self) -> bool:
        return self.ready

    async def run(self) -> None:
        delay = 0.2
        while not self.stopping.is_set():
            try:
                await self.around.member.wait()
                await self._session()
            except _REFUSALS as error:
                raise UserError(f"Kafka refuses an operation that volstream needs: {error}") from None
            except (*TRANSIENT, WorkerDied) as error:
                delay = 0.2 if self.ready else min(2 * delay, 5.0)
                # If another daemon owns the partition now, the group says so within this wait. Starting again at once
                # would fence the rightful owner.
                wait = self.cluster.kafka.session_seconds / 3 if isinstance(error, errors.ProducerFenced) else delay
                self.metrics.recoveries.inc()
                self.log.warning("starting again from the last commit", cause=str(error) or type(error).__name__)
            else:
                return
            finally:
                self.ready = False
                self.forget()
                with suppress(KeyError):
                    self.metrics.lag.remove(*map(str, self.partition))
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stopping.wait(), wait)

    async def _session(self) -> None:
        cluster, partition = self.cluster, self.partition
        identity = f"{cluster.kafka.group}.{partition.topic}.{partition.partition}"
        async with cluster.producer(identity) as producer, cluster.consumer() as consumer:
            await self.restore()
            consumer.assign([partition])
            if (offset := (await cluster.committed([partition])).get(partition)) is not None:
                consumer.seek(partition, offset)
            self.position = await consumer.position(partition)
            self.ready = True
            while not self.stopping.is_set():
                batch = await consumer.getmany(timeout_ms=self.poll_ms, max_records=_BATCH)
                position = await consumer.position(partition)
                outgoing = await self.process(batch.get(partition, ()))
                offsets = []
                if outgoing or position != self.position:
                    offsets = await self._commit(producer, outgoing, position)
                self.position = position
                await self.committed(list(zip(outgoing, offsets, strict=True)))
                self.metrics.lag.labels(*partition).set(max((consumer.highwater(partition) or 0) - position, 0))
            await self.finish()

    async def _commit(self, producer: Any, outgoing: Sequence[Outgoing], position: int) -> list[int]:
        with self.metrics.commit.time():
            async with asyncio.timeout(_COMMIT_SECONDS):
                await producer.begin_transaction()
                receipts = []
                for topic, key, value, headers in outgoing:
                    place = partition_of(key or "", self.cluster.partitions[topic])
                    receipts.append(
                        await producer.send(topic, value, key and key.encode(), place, headers=list(headers))
                    )
                offsets = producer.send_offsets_to_transaction({self.partition: position}, self.cluster.kafka.group)
                # Every receipt is checked first: aiokafka would commit a transaction in which a send had failed.
                *written, _ = await asyncio.gather(*receipts, offsets)
                await producer.commit_transaction()
        self.metrics.rejections.inc(sum(message.topic == self.topics.rejected for message in outgoing))
        return [receipt.offset for receipt in written]
