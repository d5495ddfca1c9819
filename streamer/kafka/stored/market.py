"""Every daemon reads the whole market topic into its own copy of the table, so any portfolio can find any symbol."""

import asyncio
import zlib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import structlog
from aiokafka import TopicPartition

from streamer.kafka.broker.clients import TRANSIENT
from streamer.kafka.broker.cluster import Cluster
from streamer.series.rows.table import Run, Subscription
from streamer.storage.market import StoredTable

log = structlog.get_logger()


class MarketMirror:
    """Keeps the table in the state folder equal to the market topic."""

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self.table = StoredTable(folder)
        self._cluster = cluster
        self._positions: dict[TopicPartition, int] = {}

    async def news(self, subscription: Subscription) -> list[Run]:
        return await self.table.ask(subscription.news)

    async def whole(self, symbols: Collection[str]) -> list[Run]:
        return await self.table.ask(lambda: [Run(symbol, 0, self.table.since(symbol, 0)) for symbol in symbols])

    async def catch_up(self, partitions: Sequence[TopicPartition]) -> None:
        """Wait until the table has all that is now in these partitions."""
        bounds = await self._cluster.bounds(partitions)
        while any(self._positions.get(partition, -1) < end for partition, (_, end) in bounds.items()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    async def follow(self) -> None:
        while True:
            try:
                await self._read(await self._starts())
            except TRANSIENT as error:
                log.warning("lost the market topic, and will read on", cause=str(error) or type(error).__name__)
                await asyncio.sleep(1)

    async def _starts(self) -> dict[TopicPartition, int]:
        """Where to read on. A copy of some other topic, such as one that was deleted, is thrown away."""
        partitions = self._cluster.partitions_of(self._cluster.topics.market)
        starts = await asyncio.gather(*map(self._start, partitions))
        if None in starts:
            self._positions.clear()
            await self.table.ask(self.table.clear)
            return dict.fromkeys(partitions, 0)
        return {partition: start or 0 for partition, start in zip(partitions, starts, strict=True)}

    async def _start(self, partition: TopicPartition) -> int | None:
        """None unless the last message that the table took is still in its place."""
        cursor = await self.table.ask(self.table.note, f"cursor {partition.partition}")
        if cursor is None:
            return 0
        offset = int(cursor.split()[0])
        record = await self._cluster.first_record(partition, offset, offset + 1)
        return offset + 1 if record is not None and _cursor(record) == cursor else None

    async def _read(self, starts: Mapping[TopicPartition, int]) -> None:
        async with self._cluster.consumer() as consumer:
            consumer.assign(list(starts))
            for partition, start in starts.items():
                consumer.seek(partition, start)
            while True:
                batches = await consumer.getmany(timeout_ms=100, max_records=5000)
                positions = {partition: await consumer.position(partition) for partition in starts}
                if batches := {partition: records for partition, records in batches.items() if records}:
                    bodies = [record.value or b"" for records in batches.values() for record in records]
                    cursors = {f"cursor {p.partition}": _cursor(records[-1]) for p, records in batches.items()}
                    await self.table.ask(self.table.add, bodies, cursors)
                self._positions = positions


def _cursor(record: Any) -> str:
    return f"{record.offset} {zlib.crc32(record.value or b'')}"
