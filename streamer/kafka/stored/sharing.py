"""Snapshots in Kafka, so that a book's new owner need not recompute it from its first day.

A snapshot goes in parts to a compacted topic, and then a pointer to them goes to the state topic. This needs no
transaction: a snapshot proves by its digest and fingerprint that it is whole and of the right days.
"""

import asyncio
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import structlog
from aiokafka import TopicPartition

from streamer.kafka.broker.clients import TRANSIENT
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.broker.outgoing import Outgoing, TooLarge, send
from streamer.kafka.stored.state import SnapshotPointer, StateTopic
from streamer.storage.snapshots import SnapshotFile, Snapshots, digest_of, is_sound, kernel_version
from streamer.workers.processes import WorkerDied, WorkerProcesses

log = structlog.get_logger()

_BETWEEN_PASSES_SECONDS = 0.5
_AFTER_A_FAILURE_SECONDS = 30.0
_UPLOAD_SECONDS = 300.0


async def upload(producer: Any, cluster: Cluster, name: str, file: SnapshotFile, parts_before: int) -> SnapshotPointer:
    """In place of one that had so many parts."""
    size = cluster.batch_bytes
    parts: list[bytes | None] = [file.content[start : start + size] for start in range(0, len(file.content), size)]
    count = len(parts)
    parts += [None] * (parts_before - count)
    place = cluster.place_of(name)
    messages = [
        Outgoing(cluster.topics.snapshots, f"{k} {name}", part, partition=place) for k, part in enumerate(parts)
    ]
    offsets = await send(producer, cluster, messages)
    digest = digest_of(file.content)
    pointer = SnapshotPointer(file.days, file.fingerprint, file.kernels, digest, offsets[0], offsets[count - 1], count)
    await send(producer, cluster, [StateTopic(cluster).set("snapshot", name, pointer)])
    return pointer


class SharedSnapshots:
    """Fetches the snapshots of the books that a daemon takes over, and uploads its own in the background."""

    def __init__(self, cluster: Cluster, folder: Path, workers: WorkerProcesses) -> None:
        self._cluster = cluster
        self._files = Snapshots(folder)
        self._workers = workers
        self._pointers: dict[str, SnapshotPointer] = {}
        self._offered: dict[str, None] = {}
        self._resting = False  # after a failure
        self._idle = asyncio.Event()
        self._idle.set()

    def adopt(self, pointers: Mapping[str, SnapshotPointer]) -> None:
        self._pointers |= pointers

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._pointers.pop(name, None)
            self._offered.pop(name, None)

    async def fetch(self, name: str) -> None:
        """Into the state folder, unless it is there or is of no use to this release."""
        pointer = self._pointers.get(name)
        if pointer is None or pointer.kernels != kernel_version() or pointer.digest == self._files.shared_digest(name):
            return
        partition = TopicPartition(self._cluster.topics.snapshots, self._cluster.place_of(name))
        parts: dict[bytes, bytes | None] = {}
        async for records in self._cluster.read(partition, pointer.first, pointer.last + 1):
            parts |= {record.key: record.value for record in records}
        content = b"".join(parts.get(f"{k} {name}".encode()) or b"" for k in range(pointer.parts))
        if digest_of(content) == pointer.digest and await asyncio.to_thread(is_sound, content):
            await asyncio.to_thread(self._files.keep_shared, name, content)
        else:
            log.warning("a shared snapshot is incomplete, and is passed over", book=name)
            del self._pointers[name]

    def offer(self, names: Collection[str]) -> None:
        """These books have moved on, perhaps enough for a new snapshot."""
        if names and self._cluster.kafka.share_snapshots:
            self._offered |= dict.fromkeys(names)
            self._idle.clear()

    async def settle(self) -> None:
        """Wait until all that was offered has been seen to, or has failed."""
        if not self._resting:
            await self._idle.wait()

    async def keep_up(self) -> None:
        """A failure here costs only a later owner's time, so it stops nothing."""
        while True:
            try:
                async with self._cluster.producer() as producer:
                    await self._share_all(producer)
            except (*TRANSIENT, TooLarge) as error:
                log.warning("cannot share snapshots for now", cause=str(error) or type(error).__name__)
                self._resting = True
                self._idle.set()
                await asyncio.sleep(_AFTER_A_FAILURE_SECONDS)
                self._resting = False

    async def _share_all(self, producer: Any) -> None:
        while True:
            for name in list(self._offered):
                self._offered.pop(name, None)
                try:
                    async with asyncio.timeout(_UPLOAD_SECONDS):
                        await self._share(producer, name)
                except WorkerDied:
                    continue  # the book is offered again once it has been opened again
                except Exception:
                    self._offered[name] = None
                    raise
            if not self._offered:
                self._idle.set()
            await asyncio.sleep(_BETWEEN_PASSES_SECONDS)

    async def _share(self, producer: Any, name: str) -> None:
        before = self._pointers.get(name)
        usable = (before.days, before.fingerprint) if before and before.kernels == kernel_version() else (0, "")
        if file := await self._workers.snapshot_to_share(name, *usable):
            self._pointers[name] = await upload(producer, self._cluster, name, file, before.parts if before else 0)
            await asyncio.to_thread(self._files.keep_shared, name, file.content)
            log.info("shared a snapshot", book=name, days=file.days, bytes=len(file.content))
