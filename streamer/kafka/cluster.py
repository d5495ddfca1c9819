"""A Kafka cluster's topics, offsets and partitions."""

from collections.abc import AsyncGenerator, Sequence
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.partitioner import murmur2

from streamer.kafka.clients import Clients
from streamer.kafka.topics import ensure_topics
from streamer.settings import Settings


def partition_of(key: str, partitions: int) -> int:
    """Where Java clients would put it."""
    return int(murmur2(key.encode()) & 0x7FFFFFFF) % partitions


class Cluster(Clients):
    """Answers questions about one cluster's topics."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.topics = settings.kafka.topics
        self.partitions: dict[str, int] = {}

    async def prepare(self, names: Sequence[str], attempts: int | None = None) -> None:
        """Wait for the broker, create the topics that are missing, and learn their partition counts."""
        self.partitions = await self.when_reachable(lambda admin: ensure_topics(admin, self.kafka, names), attempts)

    @property
    def inputs(self) -> list[str]:
        """The input topics that there are, once it is prepared."""
        topics = self.topics
        return [name for name in (topics.daily, topics.intraday, topics.positions) if name in self.partitions]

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
        async with self.consumer(isolation_level="read_uncommitted") as consumer:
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
