"""Finding legs' pasts in topics of format 1, where each portfolio was sent its own copy of their prices."""

from collections import defaultdict
from collections.abc import Sequence

from aiokafka import TopicPartition

from streamer.kafka.cluster import Cluster, partition_of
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
        inbox = TopicPartition(cluster.topics.books, partition_of(name, cluster.partitions[cluster.topics.books]))
        # The offset first, then the journal, then the inbox: a price on its way between them is seen at least once.
        offset = (await cluster.committed([inbox])).get(inbox, 0)
        entries = await _values(cluster, TopicPartition(cluster.topics.journal, inbox.partition), 0, name)
        journal = [decode(body) for body in entries if entry_of(name, body).kind != "day"]
        unread = [already_checked(body) for body in await _values(cluster, inbox, offset, name)]
        for leg in wanted:
            copies[leg].append(copy_of(leg, name, journal, unread))
    return copies


async def _values(cluster: Cluster, partition: TopicPartition, start: int, name: str) -> list[bytes]:
    key = name.encode()
    return [record.value async for batch in cluster.read(partition, start) for record in batch if record.key == key]
