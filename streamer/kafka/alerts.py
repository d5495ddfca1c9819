"""Reading the alerts that the daemons have committed."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec

from streamer.errors import UserError
from streamer.kafka.broker.cluster import Cluster

Alert = dict[str, Any]  # as it was written, since a later release may have further types and fields


def _alerts_in(records: list[Any], topic: str) -> list[Alert]:
    try:
        alerts = [msgspec.json.decode(record.value or b"", type=dict[str, Any]) for record in records]
    except msgspec.MsgspecError:
        alerts = [{}]
    if not all(isinstance(alert.get(name), str) for alert in alerts for name in ("date", "book", "type", "message")):
        raise UserError(f"{topic} holds a message that is no alert; check kafka.topics.alerts")
    return alerts


async def read_alerts(cluster: Cluster, follow: bool) -> AsyncIterator[Alert]:
    """Those so far, by date; and with `follow`, each new one as it comes."""
    topic = cluster.topics.alerts
    if topic not in cluster.partitions:
        raise UserError(f"there is no topic {topic}, so no daemon has run with this config")
    partitions = cluster.partitions_of(topic)
    async with cluster.consumer(isolation_level="read_committed", auto_offset_reset="earliest") as consumer:
        consumer.assign(partitions)
        ends = await consumer.end_offsets(partitions)

        async def fetched() -> list[Alert]:
            batches = await consumer.getmany(timeout_ms=200)
            return _alerts_in([record for records in batches.values() for record in records], topic)

        past = []
        while any([await consumer.position(partition) < end for partition, end in ends.items()]):
            past += await fetched()
        for alert in sorted(past, key=lambda alert: (alert["date"], alert["book"])):
            yield alert
        while follow:
            for alert in await fetched():
                yield alert
