"""Listing a cluster's books, and asking their owners to retire or release them."""

import asyncio
import time
from collections.abc import Iterable, Sequence

from streamer.errors import UserError, shown, suggestion
from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.broker.outgoing import send
from streamer.kafka.stages.routed import routed
from streamer.kafka.stored.state import StateTopic
from streamer.published.listings import BookListing
from streamer.workers.jobs import Command

_WAIT_SECONDS = 60.0


async def listings(cluster: Cluster, partitions: Iterable[int] | None = None) -> dict[str, BookListing]:
    """As the daemons last wrote them, so none need be running."""
    topic = cluster.topics.state
    if topic not in cluster.partitions or cluster.topics.books not in cluster.partitions:
        raise UserError(f"there is no topic {topic}, so no daemon of this release has run with this config")
    found: dict[str, BookListing] = {}
    for index in range(cluster.partitions[topic]) if partitions is None else partitions:
        found |= (await StateTopic(cluster).read(index)).all("listing", BookListing)
    return dict(sorted(found.items()))


async def order(cluster: Cluster, command: Command, names: Sequence[str]) -> list[BookListing] | None:
    """Gives how the books stand afterwards; None if the command still waits for a daemon."""
    known = await listings(cluster)
    for name in names:
        if name not in known:
            raise UserError(f"there is no book {shown(name)}{suggestion(name, known)}")
        if command == "release" and known[name].condition == "running":
            raise UserError(f"{name} is running; only a quarantined or retired book can be released")
    messages = [routed(cluster.topics.books, name, command, b"{}") for name in names]
    async with cluster.producer() as producer:
        offsets = await send(producer, cluster, messages)
    inboxes = cluster.partitions_of(cluster.topics.books)
    awaited = {inboxes[cluster.place_of(name)]: offset for name, offset in zip(names, offsets, strict=True)}
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        reached = await cluster.committed(list(awaited))
        if all(reached.get(inbox, 0) > offset for inbox, offset in awaited.items()):
            after = await listings(cluster, {inbox.partition for inbox in awaited})
            return [after[name] for name in names if name in after]
        if time.monotonic() > deadline or await cluster.has_members(cluster.kafka.group) is False:
            return None
        await asyncio.sleep(0.2)
