"""A consistent copy of a deployment's history, which its daemons need not stop for.

The order of reading makes it consistent. First each book stage's bookmark, which says where its journal and its inbox
stood together; then the routers' bookmarks, which are no earlier; then the journal up to the one, and the inboxes from
there up to the other. So every input before the routers' bookmarks is in the backup once, and no later one is.
"""

from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from aiokafka import TopicPartition
from msgspec import UNSET

from streamer.errors import UserError
from streamer.kafka.backups.file import Item, Journalled, Reached, RoutedMessage, writing
from streamer.kafka.backups.tally import JournalCheck
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.stages.resume import Loss
from streamer.kafka.stages.routed import kind_of, origin_of, ticks_in
from streamer.kafka.stored.state import Bookmark, Place, StateTopic
from streamer.published.rejections import Origin


async def back_up(cluster: Cluster, path: Path) -> JournalCheck:
    """The cluster's topics have been looked at. Raises UserError."""
    topics = cluster.topics
    if await cluster.is_empty(topics.journal):
        raise UserError(f"the journal topic {topics.journal} is missing or empty, so there is nothing to back up")
    tally = JournalCheck()
    with writing(path) as write:
        async for item in _items(cluster):
            tally.check(item)
            write(item)
    return tally


async def _items(cluster: Cluster) -> AsyncIterator[Item]:
    state = StateTopic(cluster)
    topics = cluster.topics
    inboxes = [TopicPartition(topics.books, index) for index in range(cluster.partitions[topics.journal])]
    facts = [await state.read(inbox.partition) for inbox in inboxes]
    stages = {inbox: state.bookmark_in(own, inbox) for inbox, own in zip(inboxes, facts, strict=True)}
    latest = [entry for own in facts for entry in own.entries()]
    later = [await state.read(inbox.partition) for inbox in inboxes]
    for partition in cluster.partitions_of(*cluster.inputs):
        stages[partition] = state.bookmark_in(later[partition.partition % len(later)], partition)
    bookmarks = await _completed(cluster, stages)
    for inbox in inboxes:
        async for item in _journal(cluster, TopicPartition(topics.journal, inbox.partition), bookmarks.get(inbox)):
            yield item
    for name, body in latest:
        yield Journalled(name, msgspec.Raw(body))
    for inbox in inboxes if topics.books in cluster.partitions else ():
        start = bookmarks.get(inbox, Bookmark(0)).next
        if (first := (await cluster.bounds([inbox]))[inbox][0]) > start:
            loss = Loss(inbox.topic, inbox.partition, start, first - start)
            yield RoutedMessage(None, "loss", msgspec.json.encode(loss).decode(), Origin())
        async for records in cluster.read(inbox, start):
            for unread in (unread for record in records for unread in _unread(record)):
                if not _will_come_again(unread.origin, bookmarks):
                    yield unread
    for partition, bookmark in bookmarks.items():
        if partition not in inboxes:
            yield Reached(state.subject_of(partition), bookmark)


async def _completed(
    cluster: Cluster, stages: Mapping[TopicPartition, Bookmark | None]
) -> dict[TopicPartition, Bookmark]:
    """The first release kept no bookmarks. The group's offsets do as well, but only while nothing moves."""
    bookmarks = {partition: bookmark for partition, bookmark in stages.items() if bookmark}
    if len(bookmarks) == len(stages):
        return bookmarks
    if await cluster.has_members(cluster.kafka.group):
        raise UserError("a daemon is still starting, or is of the first release; try again, or stop the daemons first")
    offsets = await cluster.committed(list(stages))
    return {partition: Bookmark(offset) for partition, offset in offsets.items()} | bookmarks


async def _journal(cluster: Cluster, partition: TopicPartition, bookmark: Bookmark | None) -> AsyncIterator[Item]:
    if (await cluster.bounds([partition]))[partition][0] > 0:
        raise UserError(f"the start of {partition.topic} partition {partition.partition} has been deleted")
    end = bookmark.journal if bookmark else None
    last = Place()
    async for records in cluster.read(partition, 0, end.offset + 1 if end else None):
        last = Place.of(records[-1].offset, records[-1].value)
        for record in records:
            yield Journalled((record.key or b"").decode(errors="replace"), msgspec.Raw(record.value or b"null"))
    if end and last.checksum != end.checksum:
        raise UserError(f"{partition.topic} partition {partition.partition} is not the journal that the group wrote")


def _unread(record: Any) -> list[RoutedMessage]:
    """Word of a loss is in every partition, and is kept from each. The next quotes take the place of unread ones."""
    kind = kind_of(record)
    if kind == "ticks":
        ticks = ticks_in(record)
        return [RoutedMessage(t.symbol, "price", t.json_bytes().decode(), origin_of(record, t.offset)) for t in ticks]
    if kind == "quotes":
        return []
    name = record.key.decode(errors="replace") if record.key else None
    return [RoutedMessage(name, kind, (record.value or b"").decode(errors="replace"), origin_of(record))]


def _will_come_again(origin: Origin, bookmarks: Mapping[TopicPartition, Bookmark]) -> bool:
    router = bookmarks.get(TopicPartition(origin.topic, origin.partition))
    return router is not None and origin.offset is not UNSET and origin.offset >= router.next
