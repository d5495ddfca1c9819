"""Fills an empty journal topic from a backup or from state folders, and sets where the daemons read on."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata
from msgspec import structs

from streamer.errors import UserError
from streamer.kafka.backups.file import Item, Journalled, Reached, RoutedMessage, items_in
from streamer.kafka.backups.folders import Folders
from streamer.kafka.backups.tally import JournalCheck
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.broker.outgoing import Outgoing, send
from streamer.kafka.stages.routed import routed
from streamer.kafka.stored.sharing import upload
from streamer.kafka.stored.state import Bookmark, Claim, Place, StateTopic
from streamer.storage.entries import REPLACEABLE, entry_of

_BATCH = 2000


async def restore(cluster: Cluster, sources: Sequence[Path], partial: bool, attempts: int) -> JournalCheck:
    """The cluster's topics have been looked at. Nothing is written until the whole source has been checked."""
    with ExitStack() as stack:
        folders = Folders(sources, stack) if len(sources) > 1 or sources[0].is_dir() else None
        items: Callable[[], Iterable[Item]] = folders.items if folders else lambda: items_in(sources[0])
        if folders and (missing := folders.missing_partitions()) and not partial:
            raise UserError(
                f"these folders have no copy of partitions {', '.join(map(str, missing))} of the journal. Give the "
                "other daemons' folders too, or --partial to go on without those books"
            )
        await _refuse_a_used_target(cluster)
        tally = JournalCheck()
        for item in items():
            tally.check(item)
        if not tally.entries:
            raise UserError("there is nothing to restore: the journal to be copied is empty")
        await cluster.prepare_all(attempts)
        async with cluster.producer() as producer:
            await _Restorer(cluster, producer).run(items(), folders)
    return tally


async def _refuse_a_used_target(cluster: Cluster) -> None:
    topics = cluster.topics
    if await cluster.has_members(cluster.kafka.group):
        raise UserError(f"daemons of the group {cluster.kafka.group} are running; stop them all first")
    if used := [topic for topic in (topics.journal, topics.market) if not await cluster.is_empty(topic)]:
        raise UserError(f"a restore never overwrites history; delete {' and '.join(used)} first")


class _Restorer:
    def __init__(self, cluster: Cluster, producer: Any) -> None:
        self._cluster = cluster
        self._producer = producer
        self._state = StateTopic(cluster)
        self._inboxes = cluster.partitions_of(cluster.topics.books)
        self._bookmarks: dict[TopicPartition, Bookmark] = {}
        self._journal_ends: dict[int, Place] = {}

    async def run(self, items: Iterable[Item], folders: Folders | None) -> None:
        cluster = self._cluster
        identity = uuid.uuid4().hex[:12]
        claim = Claim(cluster.kafka.group, identity, restored=identity, restoring=True)
        await self._send([self._state.set_claim(claim)])  # no daemon starts on half a journal
        await self._forget_old_facts(with_routers=folders is None)
        self._bookmarks = await self._inbox_starts(folders)
        if folders is None:  # a partition that the backup does not know is newer than it
            self._bookmarks |= dict.fromkeys(cluster.partitions_of(*cluster.inputs), Bookmark(0))
        remaining = iter(items)
        while batch := list(islice(remaining, _BATCH)):
            await self._send([message for item in batch for message in self._messages(item)])
        if folders and cluster.kafka.share_snapshots:
            for name, file in folders.snapshots():
                await upload(self._producer, cluster, name, file, parts_before=0)
        await self._set_bookmarks()
        await self._send([self._state.set_claim(structs.replace(claim, restoring=False))])

    async def _send(self, messages: Sequence[Outgoing]) -> None:
        for message, offset in zip(messages, await send(self._producer, self._cluster, messages), strict=True):
            if message.topic == self._cluster.topics.journal:
                self._journal_ends[self._cluster.place_of(message.key or "")] = Place.of(offset, message.value)

    async def _forget_old_facts(self, with_routers: bool) -> None:
        """Shared snapshots stay, since each proves whether it fits."""
        for inbox in self._inboxes:
            facts = await self._state.read(inbox.partition)
            old = [(kind, subject) for kind, subject in facts.values if kind in ("listing", *REPLACEABLE.values())]
            old += [
                ("bookmark", own)
                for own in facts.raw("bookmark")
                if with_routers or own == self._state.subject_of(inbox)
            ]
            await self._send([self._state.set(kind, subject, None, inbox.partition) for kind, subject in old])

    async def _inbox_starts(self, folders: Folders | None) -> dict[TopicPartition, Bookmark]:
        """A backup brings its own unread messages. A mirror knows how far it had read the old ones."""
        if folders is None:
            return {inbox: Bookmark(end) for inbox, (_, end) in (await self._cluster.bounds(self._inboxes)).items()}
        if folders.partitions != len(self._inboxes):
            return {}
        return {inbox: bookmark for inbox in self._inboxes if (bookmark := folders.bookmark(inbox.partition))}

    def _messages(self, item: Item) -> list[Outgoing]:
        topics = self._cluster.topics
        match item:
            case Journalled() if fact := REPLACEABLE.get(entry_of(item.name, bytes(item.entry)).kind):
                return [self._state.set(fact, item.name, bytes(item.entry))]
            case Journalled():
                return [Outgoing(topics.journal, item.name, bytes(item.entry))]
            case RoutedMessage():
                message = routed(topics.books, item.name, item.kind, item.message.encode(), item.origin)
                return [message] if item.name else [message._replace(partition=k) for k in range(len(self._inboxes))]
            case Reached():
                partition = self._state.partition_named(item.stage)
                if partition.partition < self._cluster.partitions.get(partition.topic, 0):
                    self._bookmarks[partition] = item.bookmark
                return []

    async def _set_bookmarks(self) -> None:
        """In one transaction. The group's own offsets may be ahead of the backup, and must no longer count."""
        cluster = self._cluster
        unmarked = [inbox for inbox in self._inboxes if inbox not in self._bookmarks]
        offsets = await cluster.committed(unmarked) if unmarked else {}
        for inbox in self._inboxes:
            bookmark = self._bookmarks.get(inbox) or Bookmark(offsets.get(inbox, 0))
            self._bookmarks[inbox] = structs.replace(bookmark, journal=self._journal_ends.get(inbox.partition, Place()))
        bookmarks = {partition: structs.replace(own, claim="") for partition, own in self._bookmarks.items()}
        messages = [self._state.set_bookmark(partition, own) for partition, own in bookmarks.items()]
        commits = {
            partition: OffsetAndMetadata(own.next, msgspec.json.encode(own).decode())
            for partition, own in bookmarks.items()
        }
        async with cluster.producer(f"{cluster.kafka.group}.restore") as producer:
            await producer.begin_transaction()
            await send(producer, cluster, messages)
            await producer.send_offsets_to_transaction(commits, cluster.kafka.group)
            await producer.commit_transaction()
