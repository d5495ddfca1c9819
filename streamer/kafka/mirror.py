"""Keeps the local SQLite journal equal to the journal topic, so that a restart reads only what is new."""

import asyncio
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from aiokafka import TopicPartition

from streamer.errors import UserError
from streamer.kafka.cluster import Cluster, partition_of
from streamer.storage.entries import Entry, entry_of
from streamer.storage.journal import Journal

Answer = TypeVar("Answer")


class Mirror:
    """A daemon's copy of the journal partitions that it owns, or has owned."""

    def __init__(self, cluster: Cluster, journal: Journal) -> None:
        self.cluster = cluster
        self.journal = journal
        self.topic = cluster.topics.journal
        self._thread = ThreadPoolExecutor(1)
        journal.as_mirror()

    async def ask(self, question: Callable[..., Answer], *arguments: Any) -> Answer:
        """Use the journal, off the event loop and in order."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, question, *arguments)

    def close(self) -> None:
        self._thread.shutdown()

    async def append(self, index: int, entries: Sequence[Entry], last_offset: int) -> None:
        cursor = {f"cursor {index}": f"{last_offset} {zlib.crc32(entries[-1].body)}"}
        await self.ask(self.journal.append, entries, cursor)

    async def catch_up(self, index: int) -> list[str]:
        """Mirror one partition to its end. Returns the names of its series and books."""
        partition = TopicPartition(self.topic, index)
        count = self.cluster.partitions[self.topic]
        if (await self.cluster.bounds([partition]))[partition][0] > 0:
            raise UserError(
                f"the start of {self.topic} partition {index} has been deleted, and with it its books' history"
            )
        cursor = await self.ask(self.journal.note, f"cursor {index}")
        offset, checksum = map(int, cursor.split()) if cursor else (0, 0)
        unconfirmed = cursor is not None
        async for records in self.cluster.read(partition, offset):
            if unconfirmed:
                if (records[0].offset, zlib.crc32(records[0].value)) != (offset, checksum):
                    break
                unconfirmed = False
                records = records[1:]
            if records:
                await self.append(index, await self.ask(self._entries, records, index, count), records[-1].offset)
        if unconfirmed:
            raise UserError(
                f"{self.journal.path} mirrors another journal than "
                f"{self.topic} on this cluster; use an empty state folder"
            )
        return [name for name in await self.ask(self.journal.names) if partition_of(name, count) == index]

    def _entries(self, records: Sequence[Any], index: int, count: int) -> list[Entry]:
        entries = [entry_of((record.key or b"").decode(errors="replace"), record.value or b"") for record in records]
        if any(partition_of(name, count) != index for name in {entry.book for entry in entries}):
            raise UserError(f"partitions were added to {self.topic}, which parts books from their history")
        return entries
