"""The topics that volstream needs, and creating those that are missing."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any

import structlog
from aiokafka import errors
from aiokafka.admin import NewTopic

from streamer.errors import UserError
from streamer.settings.kafka import KafkaSettings

log = structlog.get_logger()

INTERNAL = ("books", "journal", "market", "state", "snapshots")  # a name has the same partition in each
KEEP_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}
_NEEDED = {
    "books": {"cleanup.policy": "delete"},
    "journal": KEEP_FOR_EVER,
    "market": KEEP_FOR_EVER,
    "state": {"cleanup.policy": "compact"},
    "snapshots": {"cleanup.policy": "compact"},
}
# Kafka never compacts the open segment, and a new owner reads the whole of its partition of the state.
_SEGMENT_BYTES = {"state": 2 * 2**20, "snapshots": 128 * 2**20}
_REFUSED_SETTINGS = (errors.PolicyViolationError, errors.InvalidConfigurationError)


async def list_topics(admin: Any) -> dict[str, int]:
    """With their numbers of partitions. All of them, since asking for one by name may create it."""
    return {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}


async def ensure_topics(admin: Any, kafka: KafkaSettings, names: Sequence[str]) -> dict[str, int]:
    """Create those that are missing. Returns every topic's number of partitions."""
    partitions = await list_topics(admin)
    if missing := {job: name for job, name in kafka.topics if name in names and name not in partitions}:
        await _create(admin, kafka, partitions, missing)
        async with asyncio.timeout(15):
            while not all(map(partitions.get, names)):
                await asyncio.sleep(0.05)
                partitions = await list_topics(admin)
    return partitions


def settings_for(job: str, kafka: KafkaSettings, replication: int, small_segments: bool = True) -> dict[str, str]:
    """Of a new topic. The user's go on top, where an empty value leaves a setting to the broker."""
    settings = {}
    if in_sync := kafka.min_insync_replicas or (2 if replication >= 3 else None):
        settings["min.insync.replicas"] = str(in_sync)
    if job == "forecasts":
        settings["max.message.bytes"] = str(kafka.max_message_bytes)
    if small_segments and job in _SEGMENT_BYTES:
        settings["segment.bytes"] = str(_SEGMENT_BYTES[job])
    settings |= kafka.topic_settings.get("all", {}) | _NEEDED.get(job, {}) | kafka.topic_settings.get(job, {})
    return {key: value for key, value in settings.items() if value}


async def _create(admin: Any, kafka: KafkaSettings, partitions: Mapping[str, int], missing: Mapping[str, str]) -> None:
    replication = kafka.replication or min(len((await admin.describe_cluster())["brokers"]), 3)
    if (kafka.min_insync_replicas or 1) > replication:
        raise UserError(f"kafka.min_insync_replicas is more than the {replication} replicas that a new topic gets")
    existing = (partitions.get(name) for job, name in kafka.topics if job in INTERNAL)
    paired = next(filter(None, existing), kafka.partitions)

    async def failures(small_segments: bool) -> list[Any]:
        requests = [
            NewTopic(
                name,
                paired if job in INTERNAL else kafka.partitions,
                replication,
                topic_configs=settings_for(job, kafka, replication, small_segments),
            )
            for job, name in missing.items()
        ]
        rows = (await admin.create_topics(requests)).topic_errors
        return [row for row in rows if row[1] not in (0, errors.TopicAlreadyExistsError.errno)]

    failed = await failures(small_segments=True)
    if failed and errors.for_code(failed[0][1]) in _REFUSED_SETTINGS:
        log.warning("Kafka refuses a new topic's settings; trying with its own segment size", cause=failed[0][2])
        failed = await failures(small_segments=False)
    if not failed:
        return
    kind = errors.for_code(failed[0][1])
    if kind.retriable:
        raise kind()
    names = ", ".join(sorted(row[0] for row in failed))
    hint = "; see kafka.max_message_bytes and kafka.topic_settings" if kind in _REFUSED_SETTINGS else ""
    raise UserError(f"these topics are missing and cannot be created: {names} ({failed[0][2] or kind.__name__}){hint}")
