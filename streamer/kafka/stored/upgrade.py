"""Finding legs' pasts in topics of format 1, where each portfolio was sent its own copy of their prices."""

from collections import defaultdict
from collections.abc import Sequence

from aiokafka import TopicPartition

from streamer.kafka.broker.cluster import Cluster
from streamer.kafka.stages.routed import kind_of
from streamer.market.messages import already_checked
from streamer.series.upgrade import Copy
from streamer.settings import Settings
from streamer.storage.entries import decode, entry_of
from streamer.workers.copies import copy_of


async def copies_of(legs: Sequence[str], settings: Settings, cluster: Cluster) -> dict[str, list[Copy]]:
    """By leg. Any daemon may own the portfolios, so this reads the topics themselves."""
    copies = defaultdict(list)
    for name, portfolio in settings.portfolio.items():
        if not (wanted := [leg for leg in portfolio.legs if leg in legs]):
            continue
        inbox = TopicPartition(cluster.topics.books, cluster.place_of(name))
        # The offset first, then the journal, then the inbox: a price on its way between them is seen at least once.
        offset = await _offset(inbox, cluster)
        entries = await _values(cluster, TopicPartition(cluster.topics.journal, inbox.partition), 0, name)
        journal = [decode(body) for body in entries if entry_of(name, body).kind != "day"]
        unread = [already_checked(body) for body in await _values(cluster, inbox, offset, name)]
        for leg in wanted:
            copies[leg].append(copy_of(leg, name, journal, unread))
    for leg, found in copies.items():
        # A portfolio may have been ahead of the leg's own book, whose prices are then still in its inbox.
        if settings.has_book(leg) and any(copy.held for copy in found):
            inbox = TopicPartition(cluster.topics.books, cluster.place_of(leg))
            offset = await _offset(inbox, cluster)
            coming = [already_checked(body) for body in await _values(cluster, inbox, offset, leg)]
            for copy in found:
                copy.leave_out(coming)
    return copies


async def _offset(inbox: TopicPartition, cluster: Cluster) -> int:
    return (await cluster.committed([inbox])).get(inbox, 0)


async def _values(cluster: Cluster, partition: TopicPartition, start: int, name: str) -> list[bytes]:
    key = name.encode()
    records = [record async for batch in cluster.read(partition, start) for record in batch if record.key == key]
    return [record.value for record in records if kind_of(record) == "price"]
