"""Keeps the local SQLite journal equal to the journal topic, so that a restart reads only what is new."""

from collections.abc import Sequence
from typing import Any

import msgspec
from aiokafka import TopicPartition

from streamer.errors import StateError
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.stored.state import Bookmark, Place
from streamer.storage.entries import JournalEntry, entry_of
from streamer.storage.journal import Journal

PARTITIONS = "partitions"  # the note of how many the topic has


class Mirror:
    """A daemon's copy of the journal partitions that it owns, or has owned."""

    def __init__(self, cluster: Cluster, journal: Journal) -> None:
        self.cluster = cluster
        self.journal = journal
        self.topic = cluster.topics.journal
        self.ask = journal.ask
        journal.as_mirror()

    async def append(self, index: int, entries: Sequence[JournalEntry], end: Place, bookmark: Bookmark | None) -> None:
        """The `bookmark` is for `volstream restore`, and is unknown while the mirror is behind."""
        notes = {PARTITIONS: str(self.cluster.partitions[self.topic])}
        notes[f"bookmark {index}"] = msgspec.json.encode(bookmark).decode()
        if end.offset >= 0:
            notes[f"cursor {index}"] = f"{end.offset} {end.checksum}"
        await self.ask(self.journal.append, entries, notes)

    async def catch_up(self, index: int, last: Place | None) -> tuple[Place, bool]:
        """Mirror one partition to its end. Gives the last entry, and whether others follow what should be the `last`.

        Those are not mirrored, so that the folder stays fit for a restore.
        """
        partition = TopicPartition(self.topic, index)
        if (await self.cluster.bounds([partition]))[partition][0] > 0:
            raise StateError(
                f"the start of {self.topic} partition {index} has been deleted, and with it its books' history; "
                f"{self._advice}"
            )
        cursor = await self.ask(self.journal.note, f"cursor {index}")
        end = Place(*map(int, cursor.split())) if cursor else Place()
        unconfirmed = cursor is not None
        async for records in self.cluster.read(partition, max(end.offset, 0)):
            if unconfirmed:
                if Place.of(records[0].offset, records[0].value) != end:
                    break
                unconfirmed = False
                records = records[1:]
            sound = _through(last, end, records)
            if sound:
                end = Place.of(sound[-1].offset, sound[-1].value)
                await self.append(index, await self.ask(self._entries, sound, index), end, None)
            if len(sound) < len(records):
                return end, True
        if unconfirmed:
            raise StateError(
                f"{self.journal.path} mirrors another journal than {self.topic} on this cluster. If that topic is the "
                f"right one, start on another state folder; if it was lost, {self._advice}"
            )
        return end, False

    @property
    def _advice(self) -> str:
        return f"keep {self.journal.path.parent}, which may hold the last copy, and see `volstream restore`"

    async def names(self, index: int) -> list[str]:
        """Of one partition's series and books."""
        return [name for name in await self.ask(self.journal.names) if self.cluster.place_of(name) == index]

    def _entries(self, records: Sequence[Any], index: int) -> list[JournalEntry]:
        entries = [entry_of((record.key or b"").decode(errors="replace"), record.value or b"") for record in records]
        if any(self.cluster.place_of(name) != index for name in {entry.book for entry in entries}):
            raise StateError(f"partitions were added to {self.topic}, which parts books from their history")
        return entries


def _through(last: Place | None, end: Place, records: Sequence[Any]) -> Sequence[Any]:
    """Those of the records after `end` that do not follow the `last`."""
    if last is None:
        return records
    if last == end:
        return []
    for count, record in enumerate(records, 1):
        if record.offset == last.offset and Place.of(record.offset, record.value) == last:
            return records[:count]
    return records
