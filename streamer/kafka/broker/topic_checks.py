"""Checking that the topics' settings will not lose what is written to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import structlog
from aiokafka import errors
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streamer.errors import UserError
from streamer.kafka.broker.topics import INTERNAL, KEEP_FOR_EVER
from streamer.settings.kafka import KafkaSettings

log = structlog.get_logger()

_HOUR_MS = 3_600_000
_ASKED = (*KEEP_FOR_EVER, "min.insync.replicas", "max.message.bytes")
_INPUTS = ("daily", "intraday", "positions")


@dataclass(frozen=True)
class Topic:
    """A topic as the broker has it. `settings` is empty where the daemon may not read them."""

    job: str
    name: str
    partitions: int
    replicas: int
    settings: Mapping[str, str]

    @property
    def compacted(self) -> bool:
        return "compact" in self.settings.get("cleanup.policy", "")

    def number(self, key: str, default: int) -> int:
        return int(self.settings.get(key) or default)


async def check_topics(admin: Any, kafka: KafkaSettings) -> int:
    """Raises UserError, or warns. Returns the size in bytes that every topic which the daemon writes to takes."""
    topics = await _describe(admin, kafka)
    for job, topic in topics.items():
        if job in INTERNAL and topic.partitions != topics["books"].partitions:
            books = topics["books"]
            raise UserError(
                f"{topic.name} has {topic.partitions} partitions and {books.name} has {books.partitions}; "
                "they must match"
            )
        _check_retention(topic)
        if job not in _INPUTS:
            _check_replicas(topic, kafka.min_insync_replicas)
    written = (topic for topic in topics.values() if topic.job not in _INPUTS)
    return min(topic.number("max.message.bytes", kafka.max_message_bytes) for topic in written)


async def _describe(admin: Any, kafka: KafkaSettings) -> dict[str, Topic]:
    layouts = {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics()}
    jobs = {name: job for job, name in kafka.topics if name in layouts}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(_ASKED)) for name in jobs]
    topics = {}
    for code, text, _, name, entries in (await admin.describe_configs(resources))[0].resources:
        if code not in (0, errors.TopicAuthorizationFailedError.errno):
            raise errors.for_code(code)(text)
        replicas = min(len(partition["replicas"]) for partition in layouts[name])
        settings = {key: value for key, value, *_ in entries}
        topics[jobs[name]] = Topic(jobs[name], name, len(layouts[name]), replicas, settings)
    return topics


def _check_retention(topic: Topic) -> None:
    name = topic.name
    if topic.job in ("journal", "market"):
        if not topic.settings:
            raise UserError(f"cannot check that {name} never expires; allow DescribeConfigs on it")
        if wrong := [
            f"{key}={value}" for key, value in KEEP_FOR_EVER.items() if topic.settings.get(key, value) != value
        ]:
            raise UserError(f"the {topic.job} topic {name} must never expire or be compacted; set {', '.join(wrong)}")
    elif topic.job in ("state", "snapshots") and topic.settings.get("cleanup.policy", "compact") != "compact":
        raise UserError(f"the {topic.job} topic {name} must keep each key's last message; set cleanup.policy=compact")
    elif topic.job == "books":
        _check_inbox(topic)
    elif topic.job in _INPUTS and topic.compacted:
        log.warning("an input topic is compacted, so days that wait in it can vanish unnoticed", topic=name)


def _check_inbox(topic: Topic) -> None:
    name = topic.name
    milliseconds = topic.number("retention.ms", -1)
    if topic.compacted:
        raise UserError(f"the books topic {name} must not be compacted, which drops prices; set cleanup.policy=delete")
    if 0 <= milliseconds < _HOUR_MS:
        raise UserError(f"the books topic {name} drops prices within the hour; set retention.ms={7 * 24 * _HOUR_MS}")
    if 0 <= milliseconds < 24 * _HOUR_MS or topic.number("retention.bytes", -1) >= 0:
        log.warning("the books topic's retention may drop prices while a daemon is behind", topic=name)


def _check_replicas(topic: Topic, wanted: int | None) -> None:
    if "min.insync.replicas" not in topic.settings:
        return
    in_sync = topic.number("min.insync.replicas", 1)
    if wanted and min(in_sync, topic.replicas) < wanted:
        raise UserError(
            f"{topic.name} has min.insync.replicas={in_sync} and {topic.replicas} replicas, "
            f"and kafka.min_insync_replicas asks for {wanted}"
        )
    if in_sync > topic.replicas:
        log.warning("min.insync.replicas is above the replicas, so writes may never succeed", topic=topic.name)
    elif not wanted and in_sync < 2 <= topic.replicas:
        log.warning("min.insync.replicas is 1, so losing one broker can lose what was committed", topic=topic.name)
