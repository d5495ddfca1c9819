"""Deciding that a feed has really gone quiet, and is not merely stuck behind a backlog in Kafka."""

import asyncio
import time
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from streamer.kafka.cluster import Cluster


@dataclass
class Silence:
    """Tracks the books that wait for a message which may never come.

    Once one has waited long enough, everything that is then in the input topics must be routed, and read by this
    partition's owner, before the wait is called off.
    """

    cluster: Cluster
    inbox: TopicPartition
    seconds: float
    waiting_since: dict[str, float] = field(default_factory=dict)
    heard_at: dict[str, float] = field(default_factory=dict)
    _began: float = 0.0
    _drained: asyncio.Task[int] | None = None

    def note(self, book: str, heard: bool, waiting: bool, settled: bool) -> None:
        now = time.monotonic()
        if heard or book not in self.heard_at:
            self.heard_at[book] = now
        if not waiting:
            self.waiting_since.pop(book, None)
        elif book not in self.waiting_since or (heard and settled):  # a steady feed must not keep a new book unsettled
            self.waiting_since[book] = now

    def overdue(self, position: int) -> dict[str, bool]:
        """The books whose wait is over, given the owner's committed position; and whether each has been silent."""
        if self._drained is None:
            self._began = time.monotonic()
            if self._began - min(self.waiting_since.values(), default=self._began + 1) >= self.seconds:
                self._drained = asyncio.create_task(self._routed_end())
            return {}
        if not self._drained.done() or position < self._drained.result():
            return {}
        self._drained, deadline = None, self._began - self.seconds
        books = [book for book, since in self.waiting_since.items() if since <= deadline]
        for book in books:
            del self.waiting_since[book]
        return {book: self.heard_at[book] <= deadline for book in books}

    async def _routed_end(self) -> int:
        """The inbox's end offset, once the routers have caught up with the input as it is now."""
        inputs = self.cluster.partitions_of(self.cluster.topics.daily, self.cluster.topics.intraday)
        bounds = await self.cluster.bounds(inputs)
        while True:
            routed = await self.cluster.committed(inputs)
            if all(routed.get(partition, 0) >= end or first == end for partition, (first, end) in bounds.items()):
                return (await self.cluster.bounds([self.inbox]))[self.inbox][1]
            await asyncio.sleep(0.5)

    def cancel(self) -> None:
        if self._drained is not None and not self._drained.cancel() and not self._drained.cancelled():
            self._drained.exception()  # retrieved, so that asyncio does not log it
