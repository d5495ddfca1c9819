"""The topics that volstream needs: creating them, and checking that the journal and the market table are safe."""

import asyncio
from collections.abc import Sequence
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streamer.errors import UserError
from streamer.settings import KafkaSettings

_KEEP_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "cleanup.policy": "delete"}


async def ensure_topics(admin: Any, kafka: KafkaSettings, names: Sequence[str]) -> dict[str, int]:
    """Create those that are missing. Returns every topic's number of partitions."""
    partitions = await _list(admin)
    if missing := [name for name in names if name not in partitions]:
        await _create(admin, kafka, partitions, missing)
        async with asyncio.timeout(15):
            while not all(map(partitions.get, names)):
                await asyncio.sleep(0.05)
                partitions = await _list(admin)
    if kafka.topics.journal in names:
        await _check_kept(admin, "journal", kafka.topics.journal, kafka.topics.books, partitions)
        await _check_kept(admin, "market", kafka.topics.market, kafka.topics.books, partitions)
    return partitions


async def _list(admin: Any) -> dict[str, int]:
    # All topics, since asking for one by name may create it with the broker's defaults.
    return {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}


async def _create(admin: Any, kafka: KafkaSettings, partitions: dict[str, int], missing: Sequence[str]) -> None:
    topics = kafka.topics
    replication = kafka.replication or min(len((await admin.describe_cluster())["brokers"]), 3)
    paired = partitions.get(topics.journal) or partitions.get(topics.books)
    configs = {
        topics.journal: _KEEP_FOR_EVER,
        topics.market: _KEEP_FOR_EVER,
        topics.forecasts: {"max.message.bytes": str(kafka.max_message_bytes)},
    }
    requests = []
    for name in missing:
        count = paired if paired and name in (topics.journal, topics.books, topics.market) else kafka.partitions
        requests.append(NewTopic(name, count, replication, topic_configs=configs.get(name)))
    failures = [
        row
        for row in (await admin.create_topics(requests)).topic_errors
        if row[1] not in (0, errors.TopicAlreadyExistsError.errno)
    ]
    if failures:
        kind = errors.for_code(failures[0][1])
        if kind.retriable:
            raise kind()
        names, cause = ", ".join(sorted(row[0] for row in failures)), failures[0][2] or kind.__name__
        raise UserError(f"these topics are missing and cannot be created: {names} ({cause})")


async def _check_kept(admin: Any, job: str, name: str, books: str, partitions: dict[str, int]) -> None:
    if partitions[name] != partitions[books]:
        raise UserError(
            f"{name} has {partitions[name]} partitions and {books} has {partitions[books]}; they must match"
        )
    resource = ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(_KEEP_FOR_EVER))
    code, text, _, _, entries = (await admin.describe_configs([resource]))[0].resources[0]
    if code == errors.TopicAuthorizationFailedError.errno:
        raise UserError(f"cannot check that {name} never expires; allow DescribeConfigs on it")
    if code:
        raise errors.for_code(code)(text)
    if wrong := [f"{key}={_KEEP_FOR_EVER[key]}" for key, value, *_ in entries if value != _KEEP_FOR_EVER[key]]:
        raise UserError(f"the {job} topic {name} must never expire or be compacted; set {', '.join(wrong)}")
