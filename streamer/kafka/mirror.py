"""Keeps the local SQLite journal equal to the journal topic, so that a restart reads only what is new."""

import asyncio
import datetime as dt
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import orjson
from aiokafka import TopicPartition

from streamer.errors import UserError
from streamer.kafka.cluster import Cluster, partition_of
from streamer.market.days import Event
from streamer.settings import Portfolio
from streamer.storage.entries import Entry, decode
from streamer.storage.journal import Journal
from streamer.workers.jobs import Past

Answer = TypeVar("Answer")


class Mirror:
    def __init__(self, cluster: Cluster, journal: Journal) -> None:
        self.cluster, self.journal, self.topic = cluster, journal, cluster.topics.journal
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

    async def catch_up(self, index: int) -> dict[str, bool]:
        """Mirror one partition to its end. Returns its books, and whether each is retired."""
        partition, count = TopicPartition(self.topic, index), self.cluster.partitions[self.topic]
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
                unconfirmed, records = False, records[1:]
            if records:
                await self.append(index, await self.ask(self._entries, records, index, count), records[-1].offset)
        if unconfirmed:
            raise UserError(
                f"{self.journal.path} mirrors another journal than "
                f"{self.topic} on this cluster; use an empty state folder"
            )
        books = await self.ask(self.journal.books)
        return {book: retired for book, retired in books.items() if partition_of(book, count) == index}

    def _entries(self, records: Sequence[Any], index: int, count: int) -> list[Entry]:
        events = [decode(record.value or b"") for record in records]
        if any(partition_of(key.decode(), count) != index for key in {record.key for record in records}):
            raise UserError(f"partitions were added to {self.topic}, which parts books from their history")
        return [
            Entry(r.key.decode(), e["kind"], e.get("symbol", ""), r.value) for r, e in zip(records, events, strict=True)
        ]

    async def past_of(self, name: str, portfolio: Portfolio) -> Past:
        """What a portfolio's legs saw before prices began to be routed to the portfolio itself."""
        cluster, inbox = self.cluster, self.cluster.topics.books
        count, legs = cluster.partitions[inbox], {leg.encode() for leg in portfolio.legs}
        places = sorted({partition_of(leg, count) for leg in portfolio.legs})
        # Offsets first, then the journal, then what is not yet consumed: a price on its way between them is seen at
        # least once. The portfolio's own copies come last, since each was committed together with the leg's.
        offsets = await cluster.committed(cluster.partitions_of(inbox))
        events: list[Event] = []
        for index in places:
            async for records in cluster.read(TopicPartition(self.topic, index), 0):
                events += [event for r in records if r.key in legs and (event := decode(r.value))["kind"] != "day"]

        async def unconsumed(index: int, keys: set[bytes]) -> list[dict[str, Any]]:
            partition = TopicPartition(inbox, index)
            batches = cluster.read(partition, offsets.get(partition, 0))
            return [orjson.loads(record.value) async for records in batches for record in records if record.key in keys]

        messages = [message for index in places for message in await unconsumed(index, legs)]
        own = await unconsumed(partition_of(name, count), {name.encode()})
        first_copy = min((_date(message) for message in own), default="9")
        return Past(
            [event for event in events if _date(event) < first_copy],
            [orjson.dumps(message) for message in messages if _date(message) < first_copy],
        )


def _date(item: dict[str, Any]) -> str:
    if "date" not in item and "time" in item:
        return dt.datetime.fromtimestamp(item["time"], dt.UTC).date().isoformat()
    return str(item.get("date") or item.get("timestamp", ""))[:10]
