"""A daemon's place in the consumer group."""

import asyncio
from collections.abc import Collection
from pathlib import Path

import structlog
from aiokafka import ConsumerRebalanceListener, TopicPartition

from streamer.kafka.clients import TRANSIENT
from streamer.kafka.cluster import Cluster
from streamer.web.peers import Peers

log = structlog.get_logger()


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Learns which partitions are this daemon's, and reads none of them.

    Each stage has its own consumer, so a long refit delays neither heartbeats nor a rebalance. Nothing needs to be
    finished before a partition moves: its next owner fences this one.
    """

    def __init__(self, cluster: Cluster, member: asyncio.Event, folder: Path, peers: Peers) -> None:
        self.cluster = cluster
        self.member = member
        self.assigned: set[TopicPartition] = set()
        self.changed = asyncio.Event()
        self.reachable = True

    def on_partitions_revoked(self, _: Collection[TopicPartition]) -> None:
        self.member.clear()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self.assigned = set(assigned)
        self.changed.set()

    async def keep(self) -> None:
        kafka, topics = self.cluster.kafka, self.cluster.topics
        session = int(kafka.session_seconds * 1000)
        timing = {
            "session_timeout_ms": session,
            "heartbeat_interval_ms": min(session // 6, 1000),
            "metadata_max_age_ms": 30_000,
        }
        while True:
            try:
                async with self.cluster.consumer(group_id=kafka.group, **timing) as self._consumer:
                    self._consumer.subscribe([*self.cluster.inputs, topics.books], listener=self)
                    while True:
                        await self._consumer.getmany(timeout_ms=1000)
            except TRANSIENT as error:
                self.member.clear()
                log.warning("lost the consumer group, and will join again", cause=str(error) or type(error).__name__)
                await asyncio.sleep(1)

    async def probe(self) -> None:
        """The clients retry in silence while a broker is down, so someone has to look."""
        while True:
            await asyncio.sleep(3)
            try:
                async with self.cluster.admin():
                    reachable = True
            except TRANSIENT:
                reachable = False
            if reachable != self.reachable:
                log.warning("Kafka is back" if reachable else f"cannot reach Kafka at {self.cluster.address}; retrying")
            self.reachable = reachable
